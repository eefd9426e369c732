//! With one partition down for good, whatever does not involve it goes on.

use dbam_analysis::workloads::{self, RuleWorkload};
use dbam_schemas::PartitionId;
use dbam_schemas::command::{Command, Reply, RunPlan};
use dbam_schemas::live::Answer;
use dbam_schemas::record::Record;

use crate::workload::Workload;

/// Partition 1 then has children in the tree of processes.
const PARTITIONS: u32 = 11;
const VICTIMS: [PartitionId; 3] = [PartitionId(0), PartitionId(1), PartitionId(10)];

fn stops(workload: &Workload) -> usize {
    workload.count(|record| matches!(record, Record::Stopped(_)))
}

#[test]
fn steps_go_on_beside_a_dead_partition_and_through_its_takeover() {
    let prioritised = [RuleWorkload::Doors, RuleWorkload::Lights, RuleWorkload::Parking];
    let models = prioritised
        .map(|model| model.model(1500))
        .into_iter()
        .chain([workloads::Workload::Streets.model(1500)]);
    for (model, detached) in models.zip([false, true, true, false]) {
        for dead in VICTIMS {
            let mut workload = Workload::new(&model, PARTITIONS);
            workload.run(RunPlan { detached, ..RunPlan::default() });
            let stops_before = stops(&workload);
            workload.world.kill(dead);
            workload.until_each_steps(200, |id| id != dead);
            workload.world.start_host(dead);
            workload.until_each_steps(50, |_| true);
            assert_eq!(stops(&workload), stops_before, "the machine has stopped for partition {dead}");
            workload.ask(Command::Pause);
            workload.verify();
        }
    }
}

#[test]
fn a_request_that_needs_a_dead_partition_holds_nobody_else_up() {
    let (mut workload, dead) = (Workload::new(&RuleWorkload::Doors.model(1500), PARTITIONS), PartitionId(9));
    workload.run(RunPlan::default());
    workload.world.kill(dead);
    let count = workload.request(|_| true);
    workload.send(PartitionId::CONDUCTOR, count, Command::Matches(0));
    workload.until_each_steps(2000, |id| id != dead);
    let Reply::Status(status) = workload.ask(Command::Status) else { panic!("no status") };
    assert!(!status.recovered && status.tally.reactions > 2000, "{status:?}");
    assert_eq!(workload.reply_to(count), None);
    workload.world.start_host(dead);
    workload
        .rounds_until("the count", |workload| matches!(workload.reply_to(count), Some(Reply::Matches(_))));
}

#[test]
fn edits_go_on_beside_a_dead_partition_and_the_others_wait_for_it() {
    for (dead, is_running) in VICTIMS.into_iter().flat_map(|dead| [(dead, false), (dead, true)]) {
        let mut workload = Workload::new(&RuleWorkload::Doors.model(600), PARTITIONS);
        if is_running {
            workload.run(RunPlan { detached: true, ..RunPlan::default() });
        }
        workload.world.kill(dead);
        let (mut free, mut held) = (Vec::new(), Vec::new());
        for (room, owner) in workload.rooms.clone() {
            let request = workload.request(|home| home != dead);
            workload.send(PartitionId(5), request, workload.furnish(room));
            if owner == dead { held.push(request) } else { free.push(request) }
        }
        let is_edited = |workload: &Workload, &request| {
            matches!(workload.reply_to(request), Some(Reply::Answered { answer: Answer::Edited(_), .. }))
        };
        workload
            .rounds_until("the edits elsewhere", |workload| free.iter().all(|one| is_edited(workload, one)));
        assert!(!held.is_empty() && held.iter().all(|&request| workload.reply_to(request).is_none()));
        workload.world.start_host(dead);
        workload.rounds_until("the other edits", |workload| held.iter().all(|one| is_edited(workload, one)));
        assert_eq!(workload.count(|record| matches!(record, Record::Edited(_))), workload.rooms.len());
        workload.ask(Command::Pause);
        workload.verify();
    }
}

#[test]
fn a_partition_starts_again_while_another_is_dead() {
    let (mut workload, dead) = (Workload::new(&RuleWorkload::Lights.model(1500), PARTITIONS), PartitionId(0));
    workload.run(RunPlan { detached: true, ..RunPlan::default() });
    workload.world.kill(dead);
    workload.world.kill(PartitionId(3));
    workload.world.start_host(PartitionId(3));
    workload.until_each_steps(500, |id| id != dead);
    workload.verify();
}

#[test]
fn what_waits_for_a_dead_partition_is_bounded() {
    let (mut workload, dead) =
        (Workload::new(&RuleWorkload::Parking.model(1500), PARTITIONS), PartitionId(0));
    workload.run(RunPlan { detached: true, ..RunPlan::default() });
    workload.world.kill(dead);
    let mut backlog_after = |steps| {
        workload.until_each_steps(steps, |id| id != dead);
        (0..100).for_each(|_| workload.round());
        workload.world.hosts.iter().map(|host| host.process.backlog()).sum::<usize>()
    };
    let (early, late) = (backlog_after(200), backlog_after(2000));
    assert!(early > 0 && late <= 2 * early, "it has grown from {early} to {late}");
}

#[test]
fn edits_that_wait_for_a_dead_partition_leave_room_for_the_others() {
    let (mut workload, dead) = (Workload::new(&RuleWorkload::Doors.model(600), PARTITIONS), PartitionId(9));
    workload.run(RunPlan { detached: true, ..RunPlan::default() });
    workload.world.kill(dead);
    let room = |is_dead| workload.rooms.iter().rfind(|(_, owner)| (*owner == dead) == is_dead).unwrap().0;
    let (held, free, mut asked) = (room(true), room(false), Vec::new());
    for _ in 0..60 {
        for turn in 0..100 {
            asked.push(workload.request(|home| (home == dead) == (turn % 2 == 0)));
            workload.send(PartitionId(5), *asked.last().unwrap(), workload.furnish(held));
        }
        (0..4).for_each(|_| workload.round());
    }
    let last = workload.request(|home| home != dead);
    workload.send(PartitionId(5), last, workload.furnish(free));
    workload.rounds_until("room", |workload| workload.world.replies.len() + 3000 > asked.len());
    workload.rounds_until("the edit", |workload| workload.reply_to(last).is_some());
    assert_eq!(workload.count(|record| matches!(record, Record::Edited(_))), 1);
}
