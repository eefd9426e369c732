//! Rebuilds a state from its history, and checks each reaction on one process.

use std::collections::BTreeMap;
use std::sync::Arc;

use dbam_schemas::message::Tally;
use dbam_schemas::record::{Change, Checkpoint, Ledger, NodeFacts, Reaction, Record};
use dbam_schemas::{Address, ComponentId, PartitionId, Settings, Strategy};

use crate::commit::claims;
use crate::commit::hearing::judge;
use crate::commit::rewrite::{Mint, rewrite};
use crate::conductor::{Conductor, Mismatch, at_once};
use crate::process::Core;
use crate::process::books::{count_reaction, serial_after, sum};
use crate::process::validate::Validator;
use crate::share::Share;
use crate::tree::TOP;
use crate::{Error, Program, Snapshot};

/// Rebuilds the whole state from a history.
pub struct Replay {
    program: Arc<Program>,
    state: State,
    tally: Tally,
    next_serial: u64,
}

enum State {
    Plain(Box<Share>),
    Verified(Conductor),
}

/// The same change on a machine of one partition, where nothing is counted from afar.
fn gathered(change: &Change) -> Option<Change> {
    let here = |address: &Address| Address::new(address.id(), TOP);
    match change {
        Change::Remove(node) => Some(Change::Remove(here(node))),
        Change::Put(node, NodeFacts { control, parent, links }) => Some(Change::Put(
            here(node),
            NodeFacts { control: *control, parent: here(parent), links: links.iter().map(here).collect() },
        )),
        Change::Count { .. } => None,
    }
}

/// What each node is after all of `changes`.
fn outcome<'a>(changes: impl IntoIterator<Item = &'a Change>) -> BTreeMap<ComponentId, Option<NodeFacts>> {
    let last = changes.into_iter().filter_map(gathered).filter_map(|change| match change {
        Change::Remove(node) => Some((node.id(), None)),
        Change::Put(node, facts) => Some((node.id(), Some(facts))),
        Change::Count { .. } => None,
    });
    last.collect()
}

impl Replay {
    /// `checkpoints` has one for each partition, in order, all at one cut of the journal. Decisions that a
    /// participant had not yet applied at the cut are settled. With `verify`, each reaction is checked on the
    /// one-process engine, priorities and conditions included.
    pub fn new(program: Arc<Program>, checkpoints: Vec<Checkpoint>, verify: bool) -> Result<Self, Error> {
        if checkpoints.len() != program.settings.partitions as usize {
            return Err(Error::Malformed("there is not one checkpoint for each partition"));
        }
        let mut pending = vec![Vec::new(); checkpoints.len()];
        for (checkpoint, me) in checkpoints.iter().zip((0..).map(PartitionId)) {
            Validator { program: &program, me }.checkpoint(checkpoint)?;
            for (participant, account) in &checkpoint.ledger.accounts {
                let applied = checkpoints[participant.index()]
                    .ledger
                    .accounts
                    .get(&me)
                    .map_or(0, |account| account.applied);
                let unapplied: Vec<_> =
                    account.unconfirmed.iter().filter(|decision| decision.number > applied).collect();
                if applied.checked_add(unapplied.len() as u64) != Some(account.decided) {
                    return Err(Error::Malformed("the checkpoints are not at one cut of the journal"));
                }
                pending[participant.index()]
                    .extend(unapplied.into_iter().flat_map(|decision| decision.changes.clone()));
            }
        }
        let (mut share, mut tally, mut next_serial) = (Share::new(TOP), Tally::default(), 0);
        let exhausting = checkpoints[TOP.index()].ledger.agenda.exhausting;
        for (checkpoint, pending) in checkpoints.into_iter().zip(pending) {
            let settled = outcome(&pending);
            let is_unsettled =
                |change: &Change| matches!(change, Change::Put(node, _) if !settled.contains_key(&node.id()));
            checkpoint
                .share
                .iter()
                .filter_map(gathered)
                .filter(is_unsettled)
                .for_each(|change| share.apply_all([&change]));
            for (id, facts) in settled {
                share.apply_all(&facts.map(|facts| Change::Put(share.address(id), facts)));
            }
            tally = sum(&tally, &checkpoint.ledger.tally);
            next_serial = next_serial.max(checkpoint.ledger.next_serial);
        }
        let mut replay = Self { program, state: State::Plain(Box::new(share)), tally, next_serial };
        if verify {
            replay.snapshot()?;
            replay.start_engine(exhausting, replay.program.settings.predicates)?;
        }
        Ok(replay)
    }

    fn share(&self) -> &Share {
        match &self.state {
            State::Plain(share) => share,
            State::Verified(engine) => &engine.core.share,
        }
    }

    fn start_engine(&mut self, exhausting: Option<u32>, predicates: bool) -> Result<(), Error> {
        let settings = Settings {
            partitions: 1,
            strategy: Strategy::Locality,
            predicates,
            ..self.program.settings.clone()
        };
        let program = Program::new(self.program.definition.clone(), settings)?;
        let share = match &mut self.state {
            State::Plain(share) => &mut **share,
            State::Verified(engine) => &mut engine.core.share,
        };
        let mut core = Core::new(&program, std::mem::replace(share, Share::new(TOP)), Ledger::default());
        core.books.ledger.agenda.exhausting = exhausting;
        self.state = State::Verified(Conductor::solo(program, core));
        Ok(())
    }

    /// Takes every partition's records, in the journal's order. The error names the first bad reaction.
    pub fn apply(&mut self, partition: PartitionId, record: &Record) -> Result<(), Error> {
        let Record::Reacted(reaction) = record else { return Ok(()) };
        Validator { program: &self.program, me: partition }.record(record)?;
        let changes = reaction.changes.iter().filter_map(gathered);
        match &mut self.state {
            State::Plain(share) => changes.for_each(|change| share.apply_all([&change])),
            State::Verified(engine) => {
                let (program, rule) = (&self.program, reaction.rule);
                at_once(verify(engine, partition, reaction)).map_err(|cause| Error::Invalid {
                    step: self.tally.reactions + u64::from(program.is_step(record)),
                    rule: program.instance(rule).to_string(),
                    matched: reaction.matched.to_string(),
                    cause,
                })?;
                changes.for_each(|change| engine.core.apply(&engine.program, &change));
                engine.core.books.ledger.agenda.exhausting =
                    program.is_instantaneous(rule).then_some(program.rules[rule.index()].class as u32);
                at_once(engine.synchronise());
            }
        }
        count_reaction(
            &mut self.tally,
            &self.program,
            reaction.rule,
            reaction.transaction.is_some(),
            reaction.time,
        );
        self.next_serial = self.next_serial.max(serial_after(partition, reaction));
        Ok(())
    }

    /// `reactions` counts the steps since the machine was first loaded. To replay up to step N, stop before
    /// the first record that [`Program::is_step`] once it is N.
    pub fn tally(&self) -> Tally {
        Tally { nodes: self.share().len() as i64, ..self.tally }
    }

    /// Each predicate's embeddings now. It needs `verify`.
    pub fn predicates(&mut self) -> Result<Vec<u128>, Error> {
        match &mut self.state {
            State::Plain(_) => Err(Error::Settings("only a verifying replay counts predicates".to_owned())),
            State::Verified(engine) if engine.program.settings.predicates => {
                at_once(engine.count_predicates())
            }
            State::Verified(engine) => {
                let exhausting = engine.core.books.ledger.agenda.exhausting;
                self.start_engine(exhausting, true)?;
                self.predicates()
            }
        }
    }

    /// The state now.
    pub fn snapshot(&self) -> Result<Snapshot, Error> {
        Ok(Snapshot::assemble(&self.program.definition.face, self.share().nodes())?
            .with_history(self.tally, self.next_serial))
    }
}

/// Whether the engine could fire this reaction now, and to the same effect.
async fn verify(engine: &mut Conductor, maker: PartitionId, reaction: &Reaction) -> Result<(), String> {
    let rule = reaction.rule;
    let candidate =
        engine.recognise(rule, &reaction.matched).await.map_err(|mismatch| mismatch.to_string())?;
    let first = engine.turn().await.map(|turn| turn.rule);
    let (program, share) = (&*engine.program, &engine.core.share);
    let mut claimed = Vec::new();
    claims::embedding(program, rule, &candidate, &mut claimed);
    claims::parameters(program, rule, &candidate, &mut claimed);
    let (Some(mut parameters), Some(first)) = (judge(program, share, &claimed, &mut Vec::new()), first)
    else {
        return Err(Mismatch::Embedding.to_string());
    };
    if first != rule && (program.is_instantaneous(first) || !engine.classmates(first).contains(&rule.0)) {
        return Err(format!("rule {} is enabled and comes first", program.instance(first)));
    }
    if program.rules[rule.index()].weight == 0.0 {
        return Err("its weight is 0".to_owned());
    }
    let mint = Mint { maker, next_serial: &mut reaction.first_serial.clone() };
    let expected = outcome(&rewrite(program, rule, &candidate, &mut parameters, mint, &mut claimed).changes);
    let mut recorded = outcome(&reaction.changes);
    // A node that was only handed over is as it was.
    recorded.retain(|&id, facts| facts.is_none() || facts.as_ref() != share.node(id));
    if expected.keys().any(|&id| {
        id.maker() == Some(maker) && id.serial() >= reaction.first_serial && share.node(id).is_some()
    }) {
        return Err("it gives a new node an id that is in use".to_owned());
    }
    if recorded == expected { Ok(()) } else { Err("its recorded effect is not that of the rule".to_owned()) }
}
