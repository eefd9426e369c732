//! Counts what a step costs as partitions of a fixed size are added. Run it with `--nocapture` for the table.

use dbam_analysis::workloads::{self, RuleWorkload};
use dbam_schemas::PartitionId;
use dbam_schemas::command::{Command, RunPlan};
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::workload::Workload;

const PARTITIONS: [u32; 4] = [4, 16, 64, 256];
const NODES_EACH: u64 = 400;
const ROUNDS: u32 = 10;
const EDITS_EACH_ROUND: u32 = 2;

/// For each step: the messages and the appends. And the busiest partition's load over the mean, where its load is its
/// steps, the frames that it takes in and its appends.
fn measure(workload: &mut Workload, mut feed: impl FnMut(&mut Workload), warm_up: u32) -> [f64; 3] {
    let mut go_on = |workload: &mut Workload, rounds| {
        for _ in 0..rounds {
            feed(workload);
            workload.round();
        }
        let counts = workload.world.hosts.iter().map(|host| {
            let (id, messages) = (host.partition.index(), host.process.process().summary().tally.messages);
            [workload.steps[id], workload.world.usage[id][0], workload.world.usage[id][1], messages]
        });
        counts.collect::<Vec<_>>()
    };
    let (before, after) = (go_on(workload, warm_up), go_on(workload, ROUNDS));
    let each: Vec<_> = before
        .iter()
        .zip(after)
        .map(|(before, after)| [0, 1, 2, 3].map(|at| after[at] - before[at]))
        .collect();
    let [steps, frames, appends, messages] =
        [0, 1, 2, 3].map(|at| each.iter().map(|counts| counts[at]).sum::<u64>() as f64);
    let busiest = each.iter().map(|counts| counts[..3].iter().sum::<u64>()).max().unwrap() as f64;
    [messages / steps, appends / steps, busiest * each.len() as f64 / (steps + frames + appends)]
}

fn check(name: &str, figures: [[f64; 3]; 4]) {
    for (partitions, [messages, appends, load]) in PARTITIONS.into_iter().zip(figures) {
        println!("| {name} | {partitions} | {messages:.3} | {appends:.4} | {load:.2} |");
    }
    for (partitions, these) in PARTITIONS.into_iter().zip(figures) {
        let most = f64::from(partitions).ln() / f64::from(PARTITIONS[0]).ln();
        let is_slow = |at: usize| these[at] <= most * figures[0][at];
        assert!((0..3).all(is_slow), "{name} grows faster than the logarithm: {figures:?}");
    }
}

fn check_run(name: &str, model: impl Fn(u64) -> String) {
    check(
        name,
        PARTITIONS.map(|partitions| {
            let mut workload = Workload::new(&model(NODES_EACH * u64::from(partitions)), partitions);
            workload.ask(Command::Run(RunPlan { detached: true, ..RunPlan::default() }));
            measure(&mut workload, |_| {}, ROUNDS)
        }),
    );
}

#[test]
fn a_step_with_a_priority_costs_no_more_on_many_partitions() {
    check_run("`doors`", |nodes| RuleWorkload::Doors.model(nodes));
}

#[test]
fn a_step_with_conditions_costs_no_more_on_many_partitions() {
    check_run("`lights`", |nodes| RuleWorkload::Lights.model(nodes));
}

#[test]
fn a_step_that_crosses_borders_costs_no_more_on_many_partitions() {
    check_run("`streets`", |nodes| workloads::Workload::Streets.model(nodes));
}

#[test]
fn an_edit_costs_no_more_on_many_partitions() {
    check(
        "Edits",
        PARTITIONS.map(|partitions| {
            let mut workload =
                Workload::new(&RuleWorkload::Doors.model(NODES_EACH * u64::from(partitions)), partitions);
            let feed = |workload: &mut Workload| {
                for _ in 0..EDITS_EACH_ROUND * partitions {
                    let (request, random) = (workload.request(|_| true), &mut workload.world.random);
                    let (entry, (room, _)) =
                        (random.random_range(0..partitions), *workload.rooms.choose(random).unwrap());
                    workload.send(PartitionId(entry), request, workload.furnish(room));
                }
            };
            measure(&mut workload, feed, 4 * ROUNDS)
        }),
    );
}
