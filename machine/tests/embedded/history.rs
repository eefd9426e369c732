//! Journals, and what a verifying replay refuses.

use std::io::Write;
use std::sync::{Arc, Mutex};

use dbam_machine::{Embedded, Error, JournalReader, Replay, Snapshot};
use dbam_schemas::command::{Refusal, Stop};
use dbam_schemas::live::{Amendment, Edit, Observation};
use dbam_schemas::record::{Change, Reaction, Record, StepMark, StepStage};
use dbam_schemas::{Epoch, PartitionId, RequestId, RuleId, Settings, Strategy, TransactionId};

use crate::{compile, run, streets};

#[derive(Clone, Default)]
struct Tape(Arc<Mutex<Vec<u8>>>);

impl Write for Tape {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

fn record(model: &str, seed: u64, threads: usize, steps: u64) -> (Vec<u8>, Snapshot) {
    let (program, snapshot) =
        compile(model, Settings { partitions: 5, strategy: Strategy::Hash, seed, ..Settings::default() });
    let tape = Tape::default();
    let mut machine = Embedded::start(program, &snapshot, threads, Some(Box::new(tape.clone()))).unwrap();
    assert_eq!(run(&mut machine, steps).tally.reactions, steps);
    (tape.0.lock().unwrap().clone(), machine.snapshot().unwrap())
}

/// Replays a journal, after `tamper` has had its way with the reactions.
fn verify(journal: &[u8], tamper: impl FnOnce(&mut Vec<(PartitionId, Reaction)>)) -> Result<Snapshot, Error> {
    let (mut reader, program, checkpoints) = JournalReader::open(journal)?;
    let mut reactions = Vec::new();
    while let Some((partition, records)) = reader.next_batch()? {
        reactions.extend(records.into_iter().filter_map(|record| {
            if let Record::Reacted(reaction) = record { Some((partition, reaction)) } else { None }
        }));
    }
    tamper(&mut reactions);
    let mut replay = Replay::new(program, checkpoints, true)?;
    reactions
        .into_iter()
        .try_for_each(|(partition, reaction)| replay.apply(partition, &Record::Reacted(reaction)))?;
    replay.snapshot()
}

fn refusal(journal: &[u8], tamper: impl FnOnce(&mut Vec<(PartitionId, Reaction)>)) -> (u64, String) {
    match verify(journal, tamper) {
        Err(Error::Invalid { step, cause, .. }) => (step, cause),
        other => panic!("{other:?}"),
    }
}

#[test]
fn one_thread_repeats_exactly_from_its_seed() {
    let journal = |seed| record(&streets(8), seed, 1, 500).0;
    assert_eq!(journal(3), journal(3));
    assert_ne!(record(&streets(8), 3, 1, 500).1.bigraph(), record(&streets(8), 4, 1, 500).1.bigraph());
}

#[test]
fn a_run_on_several_threads_replays_to_the_same_state() {
    let (journal, end) = record(&streets(12), 1, 3, 3000);
    assert_eq!(verify(&journal, |_| {}).unwrap().bigraph(), end.bigraph());
}

#[test]
fn verification_names_the_first_bad_reaction() {
    let (journal, _) = record(&streets(8), 1, 1, 50);
    let twice = refusal(&journal, |reactions| reactions.insert(20, reactions[19].clone()));
    assert_eq!(twice, (21, "the redex does not embed there".to_owned()));
    let in_vain = refusal(&journal, |reactions| {
        reactions[6].1.changes.retain(|change| !matches!(change, Change::Put(..)))
    });
    assert_eq!(in_vain, (7, "its recorded effect is not that of the rule".to_owned()));
}

#[test]
fn verification_holds_reactions_to_priorities_and_conditions() {
    let model = |rules: &str| {
        format!(
            "atomic ctrl A = 0; atomic ctrl B = 0; atomic ctrl C = 0;
             react a = A --> C; react b = B --> C; react last = B --> C if !A in ctx;
             big start = A | B; begin brs init start; rules = [{rules}]; end"
        )
    };
    let (journal, _) = record(&model("{a}, {b}"), 1, 1, 2);
    assert_eq!(
        refusal(&journal, |reactions| reactions.reverse()),
        (1, "rule a is enabled and comes first".to_owned())
    );
    let (journal, _) = record(&model("{a, last}"), 1, 1, 2);
    assert_eq!(
        refusal(&journal, |reactions| reactions.reverse()),
        (1, "a condition does not hold".to_owned())
    );
    assert!(matches!(
        verify(&journal, |reactions| reactions[0].1.rule = RuleId(9)),
        Err(Error::Malformed(_))
    ));
}

#[test]
fn a_journal_that_is_cut_short_or_damaged_is_an_error() {
    let (journal, _) = record(&streets(2), 1, 1, 4);
    let whole = (0..journal.len()).filter(|&length| verify(&journal[..length], |_| {}).is_ok());
    assert_eq!(whole.count(), 1, "only the rest before the run is a whole journal");
    for position in 0..journal.len() {
        let mut damaged = journal.clone();
        damaged[position] ^= 0x10;
        assert!(verify(&damaged, |_| {}).is_err(), "byte {position}");
    }
}

const DOORS: &str =
    "ctrl Door = 0; atomic ctrl Open = 0; atomic ctrl Shut = 0; atomic ctrl Idle = 0; atomic ctrl Go = 0;
    react start = Idle --> Go; react shut = Go || Door.Open --> Go || Door.Shut; react done = Go --> Idle;
    big hall = Idle | par(6, Door.Open);
    begin brs init hall; rules = [ (shut, done), {start} ]; end";

/// A verifying replay of one step of `DOORS`, up to its third reaction, and the records that are left.
fn within_a_step() -> (Replay, Vec<(PartitionId, Record)>) {
    let journal = record(DOORS, 1, 1, 1).0;
    let (mut reader, program, checkpoints) = JournalReader::open(&journal[..]).unwrap();
    let (mut replay, mut rest) = (Replay::new(program, checkpoints, true).unwrap(), Vec::new());
    while let Some((partition, records)) = reader.next_batch().unwrap() {
        for record in records {
            if replay.tally().instantaneous < 2 {
                replay.apply(partition, &record).unwrap()
            } else {
                rest.push((partition, record))
            }
        }
    }
    (replay, rest)
}

#[test]
fn verifying_refuses_whatever_comes_within_a_step() {
    let request = RequestId(99);
    let transaction = TransactionId { epoch: Epoch(1), serial: 99, coordinator: PartitionId(0) };
    let (vanished, appeared) = Default::default();
    for intruder in [
        Record::Edited(Box::new(Edit {
            request,
            first_serial: 99,
            changes: Vec::new(),
            transaction,
            inserted: Vec::new(),
        })),
        Record::Amended(Box::new(Amendment { revision: 1, ..Amendment::default() })),
        Record::Observed(Box::new(Observation {
            number: 1,
            query: "q".into(),
            reactions: 1,
            vanished,
            appeared,
            overflowed: false,
        })),
        Record::Refused(request, Refusal::NoOccurrence),
        Record::Agenda(Box::default()),
        Record::Step(StepMark { number: 1, stage: StepStage::Ended }),
    ] {
        let refused = within_a_step().0.apply(PartitionId(0), &intruder);
        assert!(matches!(refused, Err(Error::StepInterrupted { step: 1, .. })), "{intruder:?}: {refused:?}");
    }
    assert!(matches!(within_a_step().0.end_layout(), Err(Error::StepInterrupted { .. })));

    let (mut replay, rest) = within_a_step();
    rest.iter().for_each(|(partition, record)| replay.apply(*partition, record).unwrap());
    replay.end_history().unwrap();
    assert_eq!(replay.tally().instantaneous, 7);
}

#[test]
fn a_run_that_meets_a_limit_within_a_step_keeps_the_state_before_it() {
    let growing = DOORS.replace("Go || Door.Shut;", "Go || (Door.Shut | Door.Shut);");
    let settings = Settings { partitions: 5, strategy: Strategy::Hash, max_nodes: 18, ..Settings::default() };
    let (program, start) = compile(&growing, settings);
    let mut machine = Embedded::start(program, &start, 2, None).unwrap();
    let report = run(&mut machine, 1);
    assert!(
        matches!(&report.stop, Stop::Failed(cause) if cause.contains("past the limit of 18")),
        "{report:?}"
    );
    assert_eq!((report.tally.reactions, report.tally.instantaneous, report.tally.nodes), (0, 0, 13));
    assert_eq!(machine.snapshot().unwrap().bigraph(), start.bigraph());
}
