//! A flow of edits that never pauses holds nothing up, and comes back to the homes when it can.

use dbam_analysis::workloads::RuleWorkload;
use dbam_schemas::command::{Command, Reply, RunPlan};
use dbam_schemas::record::Record;
use dbam_schemas::{Order, PartitionId};

use crate::workload::Workload;

const PARTITIONS: u32 = 4;
const MOST_ROUNDS: usize = 1000;

fn edit_until(workload: &mut Workload, what: &str, is_done: impl Fn(&Workload) -> bool) {
    for turn in 0..MOST_ROUNDS {
        if is_done(workload) {
            return;
        }
        for entry in 0..PARTITIONS {
            let (room, _) = workload.rooms[(31 * turn + 17 * entry as usize) % workload.rooms.len()];
            let request = workload.request(|_| true);
            workload.send(PartitionId(entry), request, workload.furnish(room));
        }
        workload.round();
    }
    panic!("it never came to this: {what}");
}

fn edits(workload: &Workload) -> usize {
    workload.count(|record| matches!(record, Record::Edited(_)))
}

#[test]
fn a_run_of_so_many_steps_ends() {
    let mut workload = Workload::new(&RuleWorkload::Doors.model(300), PARTITIONS);
    edit_until(&mut workload, "edits", |workload| edits(workload) > 50);
    let run = workload.request(|_| true);
    workload.send(
        PartitionId::CONDUCTOR,
        run,
        Command::Run(RunPlan { steps: Some(500), ..RunPlan::default() }),
    );
    let releases = |workload: &Workload| {
        workload.count(|record| matches!(record, Record::Released(permit, _) if !permit.has_turn))
    };
    let reactions = |workload: &Workload| workload.count(|record| matches!(record, Record::Reacted(_)));
    let before = releases(&workload);
    edit_until(&mut workload, "its end", |workload| {
        reactions(workload) == 500 && releases(workload) > before
    });
    assert!(matches!(workload.ask(Command::Status), Reply::Status(status) if status.run.is_none()));
}

#[test]
fn edits_are_no_longer_forwarded_after_a_serial_run() {
    let mut workload = Workload::new(&RuleWorkload::Doors.model(300), PARTITIONS);
    let forwarded = |workload: &Workload| workload.count(|record| matches!(record, Record::Forwarded(_)));
    workload.ask(Command::Run(RunPlan { order: Some(Order::Serial), ..RunPlan::default() }));
    edit_until(&mut workload, "a forwarded edit", |workload| forwarded(workload) > 0);
    let pause = workload.request(|_| true);
    workload.send(PartitionId::CONDUCTOR, pause, Command::Pause);
    let releases = |workload: &Workload| workload.count(|record| matches!(record, Record::Released(..)));
    let before = releases(&workload);
    edit_until(&mut workload, "a release", |workload| releases(workload) > before);
}
