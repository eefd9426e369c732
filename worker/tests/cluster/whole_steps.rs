//! Nobody sees or keeps half of a step: a reaction without all the instantaneous ones that follow from it.

use dbam_cluster::{ReplayOptions, State};
use dbam_language::{Model, Options};
use dbam_schemas::call::Fault;
use dbam_schemas::json::{Apply, Named, Outcome, Query, Request, Step, Watch};
use dbam_schemas::record::Record;
use dbam_schemas::stored::{Entry, Piece};
use dbam_schemas::{MachineName, codec};

use crate::support::models::{Compiled, compile, hash, locality};
use crate::support::{Rig, assert_says, done, name, until};

const DOORS: u64 = 1000;

fn doors(rules: &str) -> Compiled {
    let text = format!(
        "ctrl Door = 0; atomic ctrl Open = 0; atomic ctrl Shut = 0; atomic ctrl Idle = 0; atomic ctrl Go = 0;
         react shut = Go || Door.Open --> Go || Door.Shut;
         react done = Go --> Idle;
         react dither = Go --> Go;
         big start = Idle | par({}, Door.Open);
         big busy = Go;
         begin brs init start; rules = [ ({rules}) ]; preds = {{ busy }}; end",
        if rules.contains("done") { DOORS } else { 5 }
    );
    let settings = dbam_schemas::Settings { max_instantaneous: 0, ..hash(4) };
    compile(Model::parse("doors.big", &text, &Options::default()).unwrap(), settings)
}

fn go() -> Request {
    Request::Apply(Apply { id: Some("go".into()), rule: "Idle --> Go".into() })
}

/// How many doors are open, and whether the machine is idle.
fn door_state(State { program, snapshot }: &State) -> (u64, bool) {
    let controls = snapshot.controls(&program.system().signature);
    (controls["Open"], controls["Idle"] == 1)
}

async fn count(rig: &Rig, machine: &MachineName, pattern: &str) -> u64 {
    let query = Request::Query(Query { pattern: pattern.into(), limit: Some(0) });
    match done(rig.client.request(machine, query)).await.outcome {
        Outcome::Found { count, .. } => count,
        other => panic!("{other:?}"),
    }
}

/// A journal's limit holds the machine while the doors are shutting. Its worker is then killed, its client
/// gives up, and the limit is lifted.
async fn killed_within_a_step() -> (Rig, MachineName) {
    let mut rig = Rig::start(0).await;
    rig.add_workers(1, &["--checkpoint-seconds", "0.1", "--lease-seconds", "2"]).await;
    let machine = rig.load("doors", &doors("shut, done")).await;
    let watch = Watch { name: "busy".into(), pattern: None, every_state: Some(true) };
    done(rig.client.request(&machine, Request::Watch(watch))).await;
    let used = done(rig.client.status(&machine)).await.journal_bytes;
    done(rig.client.set_limit(&machine, Some(2 * used + 4096))).await;
    let is_full = |status: &dbam_cluster::MachineStatus| {
        status.troubles().any(|(_, trouble)| matches!(trouble, Fault::StoreFull(_)))
    };
    tokio::select! {
        answer = rig.client.request(&machine, go()) => panic!("answered within the step: {answer:?}"),
        _ = rig.status_when(&machine, "a full journal", is_full) => {}
    }
    rig.kill_worker("w1").await;
    done(rig.client.set_limit(&machine, None)).await;

    let entries = rig.raw().await.messages(&machine.journal_stream(), "dbam.doors.journal.*.entry.*").await;
    let reactions = entries.iter().map(|message| {
        match codec::decode(&codec::decode::<Piece>(&message.bytes).unwrap().bytes).unwrap() {
            Entry::Records(records) => {
                records.iter().filter(|record| matches!(record, Record::Reacted(_))).count()
            }
            _ => 0,
        }
    });
    let reactions = reactions.sum::<usize>() as u64;
    assert!((2..DOORS).contains(&reactions), "the journal has {reactions} reactions");
    (rig, machine)
}

#[tokio::test]
async fn readers_get_the_state_before_an_unended_step_and_a_takeover_finishes_it() {
    let (mut rig, machine) = killed_within_a_step().await;
    let before = rig.verified(&machine).await;
    assert_eq!((door_state(&before), before.snapshot.tally().reactions), ((DOORS, true), 0));
    let too_far = rig.client.replay(&machine, ReplayOptions { to: Some(1), verify: false }).await;
    assert_says(&too_far.err().unwrap().to_string(), "there is no reaction 1");
    let mut steps = done(rig.client.steps(&machine, Some(0))).await;

    rig.add_worker("w2", &[]).await;
    assert_eq!(count(&rig, &machine, "Open").await, 0);
    assert_eq!(door_state(&rig.verified(&machine).await), (0, true));
    assert!(done(rig.client.request(&machine, go())).await.repeated);
    assert!(
        done(rig.client.events(&machine, Some(0))).await.stored().await.unwrap().is_none(),
        "`busy` was reported"
    );
    let first =
        until("the step", async || Some(steps.next().await.unwrap()).filter(|steps| !steps.is_empty())).await;
    assert_eq!(first.len() as u64, DOORS + 2, "a watcher hears of a step all at once");
    assert!(matches!(&first[0], Step::Reacted { instantaneous: false, .. }));
}

#[tokio::test]
async fn a_repartition_finishes_the_step_that_it_finds() {
    let (mut rig, machine) = killed_within_a_step().await;
    done(rig.client.repartition(&machine, locality(3), drop)).await;
    let after = rig.verified(&machine).await;
    assert_eq!((door_state(&after), after.snapshot.tally().reactions), ((0, true), 1));
    rig.add_worker("w2", &[]).await;
    assert!(done(rig.client.request(&machine, go())).await.repeated);
}

#[tokio::test]
async fn a_branch_never_starts_within_a_step() {
    let (rig, machine) = killed_within_a_step().await;
    let end = done(rig.client.replay(&machine, ReplayOptions::default())).await;
    let (copy, start) = (name("copy"), end.snapshot.without_history());
    done(rig.client.load(&copy, &end.program, &start, Default::default(), drop)).await;
    assert_eq!(door_state(&rig.verified(&copy).await), (DOORS, true));
}

#[tokio::test]
async fn a_step_that_never_ends_is_refused_whole() {
    let rig = Rig::start(1).await;
    let machine = rig.load("doors", &doors("shut, dither")).await;
    let mut steps = done(rig.client.steps(&machine, None)).await;
    let Outcome::Refused { reason, .. } = done(rig.client.request(&machine, go())).await.outcome else {
        panic!("it was not refused")
    };
    assert_says(&reason, "(shut, dither) has not ended");
    assert_eq!(count(&rig, &machine, "Open").await, 5);
    assert_eq!(door_state(&rig.verified(&machine).await), (5, true));

    done(rig.client.request(&machine, Request::RemoveRule(Named { id: None, name: "dither".into() }))).await;
    done(rig.client.request(&machine, Request::Apply(Apply { id: None, rule: "Idle --> Go".into() }))).await;
    assert_eq!(door_state(&rig.verified(&machine).await), (0, false));
    let heard =
        until("a step", async || Some(steps.next().await.unwrap()).filter(|steps| !steps.is_empty())).await;
    assert_eq!(heard.len(), 6, "a watcher hears nothing of a step that was undone");
}

/// A machine that has taken 12 steps, each with two instantaneous reactions.
async fn after_twelve_steps() -> (Rig, MachineName) {
    let text = "atomic ctrl Idle = 0; atomic ctrl Go = 0; atomic ctrl Half = 0;
        react start = Idle --> Go; react half = Go --> Half; react done = Half --> Idle;
        big idle = par(8, Idle); begin brs init idle; rules = [ (half, done), {start} ]; end";
    let rig = Rig::start(1).await;
    let machine = rig
        .load("flip", &compile(Model::parse("flip.big", text, &Options::default()).unwrap(), hash(3)))
        .await;
    rig.run(&machine, crate::support::steps(12)).await;
    (rig, machine)
}

#[tokio::test]
async fn a_replay_to_any_step_ends_with_that_step_whole() {
    let (rig, machine) = after_twelve_steps().await;
    for (to, verify) in (0..=12).flat_map(|to| [(to, false), (to, true)]) {
        let end = done(rig.client.replay(&machine, ReplayOptions { to: Some(to), verify })).await;
        let (tally, controls) =
            (end.snapshot.tally(), end.snapshot.controls(&end.program.system().signature));
        assert_eq!((tally.reactions, tally.instantaneous, controls["Idle"]), (to, 2 * to, 8));
    }
}

#[tokio::test]
async fn a_machine_that_is_deleted_within_a_step_leaves_nothing_of_it() {
    let (mut rig, machine) = killed_within_a_step().await;
    done(rig.client.delete(&machine)).await;
    rig.add_worker("w2", &[]).await;
    let machine = rig.load("doors", &doors("shut, done")).await;
    assert_eq!(count(&rig, &machine, "Open").await, DOORS);
    assert!(!done(rig.client.request(&machine, go())).await.repeated);
    assert_eq!(door_state(&rig.verified(&machine).await), (0, true));
}

#[tokio::test]
async fn a_watcher_that_resumes_anywhere_gets_each_later_step_whole() {
    let (rig, machine) = after_twelve_steps().await;
    let heard_after = async |after, count| {
        let (mut steps, mut heard) = (done(rig.client.steps(&machine, Some(after))).await, Vec::new());
        until("the steps", async || {
            heard.extend(steps.next().await.unwrap());
            (heard.len() >= count).then_some(())
        })
        .await;
        heard
    };
    let position = |step: &Step| match *step {
        Step::Reacted { position, .. } | Step::Edited { position } => position,
    };
    let all = heard_after(0, 36).await;
    for after in position(&all[0])..position(&all[35]) {
        let later: Vec<_> = all.iter().filter(|step| position(step) > after).cloned().collect();
        assert!(matches!(later[0], Step::Reacted { instantaneous: false, .. }), "after {after}");
        assert_eq!(heard_after(after, later.len()).await, later, "after {after}");
    }
}
