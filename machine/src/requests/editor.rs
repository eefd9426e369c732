//! Edits on a released machine. Each is a transaction: it finds and locks what it names, reads what else it
//! needs, and then commits like a reaction.

use dbam_bigraph::Control;
use dbam_schemas::command::Refusal;
use dbam_schemas::live::{Answer, Edit, Operation};
use dbam_schemas::message::{Claim, ReadSet};
use dbam_schemas::{Address, ComponentId, ComponentKind, PartitionId, RequestId, TransactionId};
use rand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};

use super::directory::Directory;
use super::edit::Translated;
use crate::error::Error;
use crate::matcher::claim_check::absorb;
use crate::transactions::{EditNews, Partition};

const MOST_UNDER_WAY: usize = 1024;
/// A larger edit would keep its participants from answering anyone else, so partition 0 makes it.
const MOST_CHANGES: usize = 8192;

/// How one try at an edit has ended.
pub(super) enum Ending {
    Committed(Answer),
    /// It can be tried again at once.
    Again,
    GivenUp,
    NeedsStop,
    Refused(String),
}

fn refused(error: Error) -> Ending {
    let refusal = Refusal::from(error);
    Ending::Refused(refusal.code().attach_to(refusal.reason()))
}

struct UnderWay {
    request: RequestId,
    edit: Translated,
    /// Where each named component is sought.
    sought: Vec<Address>,
    /// Those that have not been asked for yet.
    unasked: Vec<Claim>,
    read_set: ReadSet,
    /// Once all that it names is found: how many processes it needs for new subjects, and how many it has sought.
    lodgings: Option<(usize, usize)>,
}

#[derive(Default)]
pub(super) struct Editor {
    under_way: FxHashMap<TransactionId, UnderWay>,
    directory: Directory,
}

impl Editor {
    pub fn has_room(&self) -> bool {
        self.under_way.len() < MOST_UNDER_WAY
    }

    pub fn request_of(&self, transaction: TransactionId) -> Option<RequestId> {
        self.under_way.get(&transaction).map(|edit| edit.request)
    }

    /// If it does not end at once, it ends in [`Self::go_on`] or [`Self::hear_here`].
    pub fn begin(
        &mut self,
        partition: &mut Partition,
        request: RequestId,
        (controls, operations): (&[Control], &[Operation]),
        age: u32,
    ) -> Option<Ending> {
        let edit = match Translated::new(partition.program(), controls, operations) {
            Ok((edit, new_controls)) if new_controls.is_empty() => edit,
            Ok(_) => return Some(Ending::NeedsStop),
            Err(error) => return Some(refused(error)),
        };
        let mut sought = Vec::new();
        for id in edit
            .named()
            .into_iter()
            .filter(|id| matches!(id.kind(), ComponentKind::Node | ComponentKind::Edge))
        {
            let Some(owner) = self.directory.guess(partition, id) else {
                self.directory.search(partition, id, request);
                return None;
            };
            sought.push(Address::new(id, owner));
        }
        // A second try begins at one partition, where it can wait its turn instead of losing again.
        let first = sought.iter().max_by_key(|at| edit.writes(at.id())).map(|at| at.owner());
        let is_first = age > 0 || sought.iter().all(|at| Some(at.owner()) == first);
        let claim = |&at: &Address| Claim::Find {
            at,
            writes: edit.writes(at.id()),
            is_first: is_first && Some(at.owner()) == first,
        };
        let (claims, unasked) =
            sought.iter().map(claim).partition(|claim| !is_first || Some(claim.owner()) == first);
        let transaction = partition.begin_edit(age, claims);
        let under_way =
            UnderWay { request, edit, sought, unasked, read_set: ReadSet::default(), lodgings: None };
        self.under_way.insert(transaction, under_way);
        None
    }

    pub fn go_on(
        &mut self,
        partition: &mut Partition,
        transaction: TransactionId,
        news: EditNews,
    ) -> Option<Ending> {
        let request = self.request_of(transaction)?;
        let ending = match news {
            EditNews::Read(read_set) => {
                let ending = self.take_read(partition, transaction, read_set)?;
                partition.give_up_edit(transaction);
                ending
            }
            EditNews::Committed => Ending::Committed(partition.ledger().memory().answer_to(request)?.clone()),
            EditNews::GivenUp => Ending::GivenUp,
            EditNews::NeedsStop => Ending::NeedsStop,
        };
        self.under_way.remove(&transaction);
        Some(ending)
    }

    fn take_read(
        &mut self,
        partition: &mut Partition,
        transaction: TransactionId,
        read: ReadSet,
    ) -> Option<Ending> {
        let (under_way, program) = (self.under_way.get_mut(&transaction)?, partition.program().clone());
        absorb(&mut under_way.read_set, read);
        let mut claims = std::mem::take(&mut under_way.unasked);
        if claims.is_empty() && under_way.lodgings.is_none() {
            let read_set = &under_way.read_set;
            let found: FxHashSet<_> =
                read_set.nodes.iter().map(|(node, _)| node).chain(&read_set.edges).collect();
            let missed: Vec<_> = under_way.sought.iter().filter(|at| !found.contains(at)).collect();
            if !missed.is_empty() {
                missed.into_iter().for_each(|at| self.directory.learn(at.id(), None));
                return Some(Ending::Again);
            }
            let subjects;
            (claims, subjects) = under_way.edit.further_claims(&program, read_set);
            under_way.lodgings = Some((subjects, 0));
        }
        let lodgings = &under_way.read_set.lodgings;
        if let Some((needed, sought)) = &mut under_way.lodgings
            && claims.is_empty()
            && *sought == lodgings.len()
            && *sought < *needed
        {
            *sought += 1;
            claims.push(program.placement.lodging(partition.random().random(), lodgings));
        }
        if !claims.is_empty() {
            partition.read_more(transaction, claims);
            return None;
        }
        let first_serial = partition.ledger().next_serial();
        let mut outcome = match under_way.edit.build(partition, std::mem::take(&mut under_way.read_set)) {
            Ok(outcome) if outcome.containment.is_empty() && outcome.changes.len() <= MOST_CHANGES => outcome,
            Ok(_) => return Some(Ending::NeedsStop),
            Err(error) => return Some(refused(error)),
        };
        outcome
            .claims
            .retain(|claim| !matches!(claim, Claim::Write(node) if under_way.edit.writes(node.id())));
        let (request, changes, inserted) = (under_way.request, outcome.changes, outcome.inserted);
        let edit = Edit { request, first_serial, changes, transaction, inserted };
        partition.propose_edit(edit, outcome.claims, outcome.growth > 0);
        None
    }

    /// Only a stopped machine can show that nobody has a component, since it may be on its way.
    pub fn hear_here(
        &mut self,
        from: PartitionId,
        id: ComponentId,
        is_here: bool,
    ) -> Vec<(RequestId, Ending)> {
        let ended = self.directory.hear(from, id, is_here).into_iter();
        ended.map(|request| (request, if is_here { Ending::Again } else { Ending::NeedsStop })).collect()
    }

    pub fn repeat_searches(&self, partition: &mut Partition, peer: PartitionId) {
        self.directory.repeat_searches(partition, peer);
    }
}
