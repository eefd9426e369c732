//! Takes a reaction or an edit through two-phase commit, with all that follows from it on a released machine.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

use dbam_schemas::live::{Edit, Inserted};
use dbam_schemas::message::{
    Attempt, Candidate, Claim, Draw, Errand, Finding, Message, ReadSet, Rest, Trial,
};
use dbam_schemas::record::{Change, Reaction, Record};
use dbam_schemas::{PartitionId, RequestId, RuleId, TransactionId};
use rand::Rng;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Partition;
use super::border_step::{BorderStep, Next};
use super::ledger::decided_by;
use super::local_step::further_steps;
use crate::matcher::claim_check::absorb;
use crate::matcher::claims;
use crate::matcher::rewrite::{IdAllocator, rewrite};

/// How many serials each trial may use. A reaction that needs more is worked out by the coordinator.
const SERIALS_PER_TRIAL: u64 = 64;

/// What has become of an edit's transaction.
pub(crate) enum EditNews {
    /// Its claims so far hold, and have found this. It waits to be told what to do.
    Read(ReadSet),
    Committed,
    /// It has lost a lock, or needs a partition that does not answer.
    GivenUp,
    NeedsStop,
}

#[derive(Default)]
pub(super) struct Coordinator {
    begun: u64,
    open: FxHashMap<TransactionId, Box<Transaction>>,
    edit_news: Vec<(TransactionId, EditNews)>,
}

struct Transaction {
    id: TransactionId,
    /// Absent for an edit.
    attempt: Option<Attempt>,
    age: u32,
    participants: SmallVec<[PartitionId; 4]>,
    missing_votes: u32,
    read_set: ReadSet,
    stage: Stage,
    /// Present once the first change is known, unless nothing can follow from it.
    step: Option<Box<BorderStep>>,
}

enum Stage {
    /// It reads for an edit.
    Reading,
    /// It reads a reaction's parameters.
    Firing(Firing),
    /// It waits for the last claims of this change. The flag says whether trials must follow.
    Claiming(Record, bool),
    Following,
    Drawing,
}

struct Firing {
    rule: RuleId,
    candidate: Candidate,
    /// Claims that go out with those of the rewrite, to save their owners a round.
    deferred: Vec<Claim>,
    /// How many new subjects it has sought a process for.
    lodgings_sought: usize,
}

impl Partition {
    fn next_transaction(&mut self) -> TransactionId {
        self.coordinator.begun += 1;
        TransactionId { epoch: self.ledger.epoch(), serial: self.coordinator.begun, coordinator: self.id }
    }

    fn open(&mut self, attempt: Option<Attempt>, age: u32) -> Box<Transaction> {
        let (id, (participants, read_set)) = (self.next_transaction(), Default::default());
        let stage = Stage::Reading;
        Box::new(Transaction {
            id,
            attempt,
            age,
            participants,
            missing_votes: 0,
            read_set,
            stage,
            step: None,
        })
    }

    pub fn has_open_transactions(&self) -> bool {
        !self.coordinator.open.is_empty()
    }

    fn is_guarding(&self) -> bool {
        self.release.as_ref().is_some_and(|release| release.is_guarding)
    }

    pub(super) fn begin_firing(&mut self, rule: RuleId, candidate: &Candidate, attempt: Attempt) {
        let transaction = self.open(Some(attempt), attempt.age);
        self.read_parameters(transaction, rule, candidate.clone());
    }

    fn read_parameters(&mut self, mut transaction: Box<Transaction>, rule: RuleId, candidate: Candidate) {
        let mut claims = Vec::new();
        claims::embedding(self.program(), rule, &candidate, &mut claims);
        claims::parameters(self.program(), rule, &candidate, &mut claims);
        let readers: SmallVec<[_; 4]> =
            claims.iter().filter(|claim| matches!(claim, Claim::Below { .. })).map(Claim::owner).collect();
        let (first, deferred) = claims.into_iter().partition(|claim| readers.contains(&claim.owner()));
        transaction.stage = Stage::Firing(Firing { rule, candidate, deferred, lodgings_sought: 0 });
        self.ask(transaction, first, None);
    }

    /// Asks for `claims`, and for the filters of a rule at a candidate.
    fn ask(
        &mut self,
        transaction: Box<Transaction>,
        claims: Vec<Claim>,
        filters: Option<(RuleId, &Candidate)>,
    ) {
        let mut errands = BTreeMap::<_, (Vec<_>, _)>::new();
        claims.into_iter().for_each(|claim| errands.entry(claim.owner()).or_default().0.push(claim));
        if let Some((rule, candidate)) = filters {
            let Some(columns) = self.matcher.filter_columns(rule, candidate) else {
                return self.give_up(&transaction, false);
            };
            for owner in columns.into_iter().map(|column| self.program().placement.owner(column)) {
                errands.entry(owner).or_default().1 = Some((rule, Box::new(candidate.clone())));
            }
        }
        let errands =
            errands.into_iter().map(|(owner, (claims, filters))| (owner, Errand::Judge(claims, filters)));
        self.send_out(transaction, errands.collect());
    }

    /// Goes on to the next stage if no answer is missing.
    fn send_out(&mut self, mut transaction: Box<Transaction>, errands: Vec<(PartitionId, Errand)>) {
        if errands.iter().any(|(owner, _)| self.silent().contains(owner)) {
            return self.give_up(&transaction, false);
        }
        for (owner, errand) in errands {
            let changes = transaction.step.as_ref().map_or_else(Vec::new, |step| step.changes_at(owner));
            let message = match errand {
                Errand::Judge(claims, None) if changes.is_empty() => {
                    Message::Prepare { transaction: transaction.id, age: transaction.age, claims }
                }
                errand => {
                    let mut trial = Trial::new(transaction.id, transaction.age, errand);
                    trial.changes = changes;
                    Message::Try(Box::new(trial))
                }
            };
            self.outbox.send(owner, message);
            transaction.missing_votes += 1;
            if !transaction.participants.contains(&owner) {
                transaction.participants.push(owner);
            }
        }
        if transaction.missing_votes > 0 {
            self.coordinator.open.insert(transaction.id, transaction);
        } else {
            self.proceed(transaction);
        }
    }

    /// The transaction that an answer is for. One that comes after an abort is dropped: the `Release` is already
    /// on its way to the voter.
    fn answered(&mut self, id: TransactionId) -> Option<Box<Transaction>> {
        let mut transaction = self.coordinator.open.remove(&id)?;
        let Some(missing) = transaction.missing_votes.checked_sub(1) else {
            self.give_up(&transaction, false);
            return None;
        };
        transaction.missing_votes = missing;
        Some(transaction)
    }

    pub fn count_vote(&mut self, id: TransactionId, vote: Option<ReadSet>) {
        let Some(mut transaction) = self.answered(id) else { return };
        let Some(read_set) = vote else { return self.give_up(&transaction, false) };
        let further = absorb(&mut transaction.read_set, read_set);
        self.ask(transaction, further, None);
    }

    pub fn take_finding(&mut self, from: PartitionId, id: TransactionId, mut finding: Finding) {
        let Some(mut transaction) = self.answered(id) else { return };
        match (&transaction.stage, &mut transaction.step) {
            (Stage::Following, Some(step)) => {
                step.take_finding(from, finding);
                self.send_out(transaction, Vec::new());
            }
            (Stage::Drawing, _) => match std::mem::take(&mut finding.rest) {
                Rest::Draw(draw, at) => self.go_on_drawing(transaction, draw, at),
                _ => self.give_up(&transaction, false),
            },
            _ => self.give_up(&transaction, false),
        }
    }

    fn go_on_drawing(&mut self, mut transaction: Box<Transaction>, draw: Box<Draw>, at: Option<PartitionId>) {
        if let Some(next) = at {
            transaction.stage = Stage::Drawing;
            return self.send_out(transaction, vec![(next, Errand::Draw(draw))]);
        }
        match self.instance_to_fire(RuleId(draw.guest.0), &draw.sighting.candidate, false) {
            Some(rule) => self.read_parameters(transaction, rule, draw.sighting.candidate),
            None => self.give_up(&transaction, false),
        }
    }

    /// No answer is missing.
    fn proceed(&mut self, mut transaction: Box<Transaction>) {
        match std::mem::replace(&mut transaction.stage, Stage::Following) {
            Stage::Reading => {
                transaction.stage = Stage::Reading;
                let news = EditNews::Read(std::mem::take(&mut transaction.read_set));
                self.coordinator.edit_news.push((transaction.id, news));
                self.coordinator.open.insert(transaction.id, transaction);
            }
            Stage::Firing(firing) => self.work_out(transaction, firing),
            Stage::Claiming(record, false) => self.commit(&transaction, vec![record], Vec::new()),
            Stage::Claiming(record, true) => {
                transaction.step.get_or_insert_default().add(self.program(), record, None);
                self.go_on_following(transaction);
            }
            Stage::Following => self.go_on_following(transaction),
            Stage::Drawing => self.give_up(&transaction, false),
        }
    }

    /// Every parameter has been read.
    fn work_out(&mut self, mut transaction: Box<Transaction>, mut firing: Firing) {
        let (program, read_set) = (self.matcher.program(), &transaction.read_set);
        if firing.lodgings_sought == read_set.lodgings.len()
            && firing.lodgings_sought < claims::new_subjects(program, firing.rule, read_set)
        {
            firing.lodgings_sought += 1;
            let search = program.placement.lodging(self.random.random(), &read_set.lodgings);
            transaction.stage = Stage::Firing(firing);
            return self.ask(transaction, vec![search], None);
        }
        let Firing { rule, candidate, deferred: mut claims, .. } = firing;
        let mut parameters = std::mem::take(&mut transaction.read_set);
        let rewrite = rewrite(program, rule, &candidate, &mut parameters, self.ledger.ids(), &mut claims);
        let Attempt { time, request, .. } =
            transaction.attempt.filter(|_| transaction.step.is_none()).unwrap_or_default();
        let reaction = Reaction { time, request, ..self.reaction(rule, &candidate, rewrite) };
        let is_guarding = self.is_guarding();
        transaction.stage =
            Stage::Claiming(Record::Reacted(reaction), is_guarding || transaction.step.is_some());
        self.ask(transaction, claims, is_guarding.then_some((rule, &candidate)));
    }

    fn go_on_following(&mut self, mut transaction: Box<Transaction>) {
        let (Some(step), Some(release)) = (&mut transaction.step, &self.release) else {
            return self.give_up(&transaction, false);
        };
        match step.next(self.matcher.program()) {
            Next::Try(partitions) => {
                let (begun, is_edit) = (step.begun, step.is_edit());
                let lent = if release.guards.makes_components { SERIALS_PER_TRIAL } else { 0 };
                let errands = partitions.into_iter().map(|partition| {
                    let next = self.ledger.ids().next_serial;
                    *next += lent;
                    (partition, Errand::Follow { begun, serials: *next - lent..*next, is_edit })
                });
                let errands = errands.collect();
                self.send_out(transaction, errands);
            }
            Next::Draw(draw, at) => self.go_on_drawing(transaction, draw, at),
            Next::Stop => self.give_up(&transaction, true),
            Next::Commit => {
                let further = step.records[1..].iter().filter_map(|record| match record {
                    Record::Reacted(reaction) => Some(reaction),
                    _ => None,
                });
                if self.allowance.spend(further_steps(further)) {
                    let (rows, records) = (step.rows().cloned().collect(), std::mem::take(&mut step.records));
                    self.commit(&transaction, records, rows);
                } else {
                    // An edit cannot wait for a quota, so partition 0 takes it.
                    self.give_up(&transaction, transaction.attempt.is_none());
                }
            }
        }
    }

    fn commit(&mut self, transaction: &Transaction, mut records: Vec<Record>, rows: Vec<Change>) {
        let (id, me) = (transaction.id, self.id);
        let changes = records.iter().filter_map(decided_by).flat_map(|(changes, _)| changes).chain(&rows);
        let mut written = SmallVec::<[_; 4]>::new();
        for owner in changes.map(Change::owner).filter(|&owner| owner != me) {
            written.extend((!written.contains(&owner)).then_some(owner));
        }
        for &reader in
            transaction.participants.iter().filter(|&other| *other != me && !written.contains(other))
        {
            self.outbox.send(reader, Message::Release(id));
        }
        tracing::trace!(transaction = %id, "committed");
        records.iter().filter_map(decided_by).for_each(|(changes, _)| self.apply(changes));
        self.apply(&rows);
        if !written.is_empty() || transaction.participants.iter().any(|&other| other != me) {
            for record in &mut records {
                if let Record::Reacted(reaction) = record {
                    reaction.transaction = Some(id);
                }
            }
            if records.len() > 1 || !rows.is_empty() {
                self.write(Record::Grouped { transaction: id, length: records.len() as u32, rows });
            }
        }
        records.into_iter().for_each(|record| self.write(record));
        match transaction.attempt {
            Some(attempt) => self.report(attempt, true),
            None => self.coordinator.edit_news.push((id, EditNews::Committed)),
        }
        self.release(id);
    }

    fn give_up(&mut self, transaction: &Transaction, needs_stop: bool) {
        tracing::trace!(transaction = %transaction.id, "aborted");
        for &participant in &transaction.participants {
            self.outbox.send(participant, Message::Release(transaction.id));
        }
        if let Some(attempt) = transaction.attempt {
            self.allowance.wants_stop |= needs_stop;
            return self.abandon(attempt);
        }
        let news = if needs_stop { EditNews::NeedsStop } else { EditNews::GivenUp };
        self.coordinator.edit_news.push((transaction.id, news));
    }

    /// Gives up each undecided transaction whose participants are meant.
    pub(super) fn give_up_all(&mut self, is_meant: impl Fn(&[PartitionId]) -> bool) {
        let mut meant: Vec<_> =
            self.coordinator.open.extract_if(|_, open| is_meant(&open.participants)).collect();
        meant.sort_unstable_by_key(|&(id, _)| id);
        meant.into_iter().for_each(|(_, transaction)| self.give_up(&transaction, false));
    }
}

/// Edits. On a released machine, each of these calls leads to one piece of news.
impl Partition {
    pub fn begin_edit(&mut self, age: u32, claims: Vec<Claim>) -> TransactionId {
        let transaction = self.open(None, age);
        let id = transaction.id;
        self.ask(transaction, claims, None);
        id
    }

    pub fn read_more(&mut self, id: TransactionId, claims: Vec<Claim>) {
        if let Some(transaction) = self.coordinator.open.remove(&id) {
            self.ask(transaction, claims, None);
        }
    }

    /// Commits the edit if its last claims hold. One that `grows` must stay within each partition's room.
    pub fn propose_edit(&mut self, edit: Edit, claims: Vec<Claim>, grows: bool) {
        let (id, is_guarding) = (edit.transaction, self.is_guarding());
        let Some(mut transaction) = self.coordinator.open.remove(&id) else { return };
        transaction.stage = Stage::Claiming(Record::Edited(Box::new(edit)), grows || is_guarding);
        self.ask(transaction, claims, None);
        // A trial that only asks for room does not depend on those claims, so it goes out beside them.
        if let Entry::Occupied(open) = self.coordinator.open.entry(id)
            && matches!(open.get().stage, Stage::Claiming(_, true))
            && !is_guarding
        {
            let transaction = open.remove();
            self.proceed(transaction);
        }
    }

    pub fn give_up_edit(&mut self, id: TransactionId) {
        if let Some(transaction) = self.coordinator.open.remove(&id) {
            self.give_up(&transaction, false);
        }
    }

    pub fn has_edit_news(&self) -> bool {
        !self.coordinator.edit_news.is_empty()
    }

    pub fn take_edit_news(&mut self) -> Vec<(TransactionId, EditNews)> {
        std::mem::take(&mut self.coordinator.edit_news)
    }

    /// Commits an edit that was worked out on a stable machine, and so needs no votes.
    pub fn commit_edit(
        &mut self,
        request: RequestId,
        first_serial: u64,
        changes: Vec<Change>,
        inserted: Vec<Inserted>,
    ) {
        self.apply(&changes);
        let transaction = self.next_transaction();
        self.write(Record::Edited(Box::new(Edit { request, first_serial, changes, transaction, inserted })));
    }

    /// What an edit needs to name the regions and outer names, and to make components.
    pub fn face_owners_and_ids(&mut self) -> (&[PartitionId], IdAllocator<'_>) {
        self.ledger.face_owners_and_ids()
    }
}
