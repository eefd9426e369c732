//! Workers share partitions by themselves, and hand them over.

use dbam_cluster::MachineStatus;
use dbam_cluster::local::LocalProcess;
use dbam_schemas::PartitionId;

use crate::support::models::{hash, locality, rooms, streets};
use crate::support::{Rig, WORKER, assert_says, detached, done, refusal, steps};

fn moved(before: &MachineStatus, after: &MachineStatus) -> usize {
    before
        .partitions
        .iter()
        .zip(&after.partitions)
        .filter(|(before, after)| before.worker != after.worker)
        .count()
}

#[tokio::test]
async fn workers_come_and_go_while_the_machine_runs() {
    // No lease ends within this test, so every move is a handover.
    let flags = ["--lease-seconds", "600"];
    let (mut rig, model) = (Rig::start(0).await, streets(10, hash(12)));
    rig.add_workers(2, &flags).await;
    let machine = rig.load("streets", &model).await;
    done(rig.client.start(&machine, detached())).await;
    let two = rig.settled(&machine).await;

    rig.add_worker("w3", &flags).await;
    let three = rig.settled(&machine).await;
    assert_eq!(moved(&two, &three), 4);
    rig.progress(&machine, 100).await;

    rig.stop_worker("w1").await;
    assert_eq!(moved(&three, &rig.settled(&machine).await), 4);
    let reported = rig.progress(&machine, 100).await;
    assert!(rig.audit(&machine, &model).await >= reported);
}

#[tokio::test]
async fn a_pin_holds_until_it_is_handed_back() {
    let (rig, model) = (Rig::start(2).await, streets(4, hash(4)));
    let machine = rig.load("streets", &model).await;
    for partition in (0..4).map(PartitionId) {
        done(rig.client.assign(&machine, partition, "w2".parse().ok())).await;
    }
    rig.run(&machine, steps(50)).await;
    let status = done(rig.client.status(&machine)).await;
    assert!(status.partitions.iter().all(|partition| partition.worker == "w2".parse().ok()));
    assert_says(
        &refusal(rig.client.assign(&machine, PartitionId(0), "w9".parse().ok())).await,
        "no worker named w9",
    );
    assert_says(&refusal(rig.client.assign(&machine, PartitionId(4), None)).await, "no partition 4");

    for partition in (0..4).map(PartitionId) {
        done(rig.client.assign(&machine, partition, None)).await;
    }
    rig.settled(&machine).await;
    assert_eq!(rig.audit(&machine, &model).await, 50);
}

#[tokio::test]
async fn small_machines_spread_over_the_workers() {
    let (rig, model) = (Rig::start(2).await, rooms(1, locality(1)));
    for machine in ["a", "b", "c", "d"] {
        rig.run(&rig.load(machine, &model).await, steps(1)).await;
    }
    let hosted: Vec<_> = done(rig.client.workers()).await.iter().map(|worker| worker.hosted).collect();
    assert_eq!(hosted, [2, 2]);
}

#[tokio::test]
async fn a_running_worker_keeps_its_name() {
    let rig = Rig::start(1).await;
    let log = tempfile::NamedTempFile::new().unwrap();
    let arguments = ["--server", &rig.url(), "--name", "w1"];
    let mut twin = LocalProcess::spawn(WORKER.as_ref(), arguments, log.reopen().unwrap().into()).unwrap();
    assert_eq!(done(twin.wait()).await.code(), Some(1));
    assert_says(&std::fs::read_to_string(log.path()).unwrap(), "is running already");
    assert!(!rig.log("w1").contains("lost the lease"));
}
