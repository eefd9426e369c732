//! Runs random models on random partition maps, over a simulated network and store, against a naive oracle.
//!
//! `DBAM_SEEDS=1000..120000` replaces the quick set of seeds. A failure prints its seed, and `DBAM_SEEDS=17`
//! runs that one again, exactly. With `DBAM_TRACE=1` it prints each record.

mod crowd;
mod edits;
mod faults;
mod flow;
mod history;
mod live;
mod oracle;
mod outage;
mod scaling;
mod scenario;
mod stepping;
mod store;
mod workload;
mod world;

use std::ops::Range;
use std::panic::catch_unwind;

use faults::Weather;
use scenario::{Coverage, Focus};

const MOST_FAILURES: usize = 8;

fn seeds(quick: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("DBAM_SEEDS") else { return quick };
    let number = |text: &str| text.parse::<u64>().expect("DBAM_SEEDS is N or FROM..TO");
    text.split_once("..")
        .map_or_else(|| number(&text)..number(&text) + 1, |(from, to)| number(from)..number(to))
}

/// Returns what happened, if there were enough seeds to expect some of everything.
fn simulate(quick: Range<u64>, weather: Weather, focus: Focus) -> Option<Coverage> {
    let (seeds, mut coverage) = (seeds(quick.clone()), Coverage::default());
    let mut failed = Vec::new();
    for seed in seeds.clone() {
        match catch_unwind(|| scenario::play(seed, weather, focus)) {
            Ok(seen) => coverage.add(&seen),
            Err(_) => {
                println!("seed {seed} failed");
                failed.push(seed);
            }
        }
        if failed.len() >= MOST_FAILURES {
            break;
        }
    }
    assert!(failed.is_empty(), "the seeds {failed:?} failed; run one again with DBAM_SEEDS=N");
    println!("{weather:?}, seeds {seeds:?}: {coverage:?}");
    // Rare events are counted on the quick seeds. Other seeds need to be more to be sure of as many.
    let has_quick = seeds.start <= quick.start && quick.end <= seeds.end;
    (has_quick || seeds.count() >= 5 * quick.count()).then_some(coverage)
}

#[test]
fn delayed_messages_change_no_match_and_no_history() {
    let Some(coverage) = simulate(0..1000, Weather::Calm, Focus::Anything) else { return };
    for event in [
        "embeddings",
        "reactions",
        "two-phase commits",
        "aborts",
        "handovers",
        "requested reactions",
        "edits",
        "applied rules",
        "amendments",
        "observations",
        "vetoes",
        "clients that give up",
        "repartitions",
        "replays under retention",
        "released reactions",
        "edits at their homes",
        "forwarded requests",
    ] {
        assert!(coverage.count(event) > 100, "too few {event}: {coverage:?}");
    }
}

#[test]
fn faults_lose_nothing_and_the_machine_goes_on() {
    let Some(coverage) = simulate(0..1300, Weather::Stormy, Focus::Anything) else { return };
    let events = [
        "two-phase commits",
        "crashes",
        "stale owners",
        "fenced appends",
        "dropped frames",
        "restored Γ",
        "full stores",
        "repeated pauses",
        "frozen hosts",
        "starts while released",
    ];
    for event in [
        "epochs within a step",
        "dumps within a step",
        "repartitions within a step",
        "failed repartitions",
        "undone steps",
    ] {
        assert!(coverage.count(event) > 5, "too few {event}: {coverage:?}");
    }
    for event in events {
        assert!(coverage.count(event) > 100, "too few {event}: {coverage:?}");
    }
}

#[test]
fn steps_of_several_reactions_stay_whole_across_borders_and_faults() {
    let Some(coverage) = simulate(0..300, Weather::Stormy, Focus::Steps) else { return };
    for event in [
        "border steps with guarded rows",
        "other border steps of several reactions",
        "released instantaneous reactions",
        "edits at their homes",
        "starts while released",
    ] {
        assert!(coverage.count(event) > 100, "too few {event}: {coverage:?}");
    }
}

#[test]
fn a_repartition_after_an_amendment_that_names_a_held_value() {
    scenario::play(1130, Weather::Stormy, Focus::Anything);
}

#[test]
fn an_old_owner_that_takes_the_epoch_of_its_successor_acknowledges_nothing() {
    scenario::play(1347, Weather::Stormy, Focus::Anything);
}

#[test]
fn an_old_owner_mends_no_edge_in_the_place_of_its_successor() {
    scenario::play(2588, Weather::Stormy, Focus::Steps);
}
