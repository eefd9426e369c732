//! Only those involved wait: partition 0 has no part in steps and edits that lie elsewhere.

use dbam_machine::Allocation;
use dbam_schemas::PartitionId;
use dbam_schemas::json::Request;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::models::{Compiled, lights, locality, parsed};
use crate::support::{Rig, assert_says, detached, done, until};

/// Enough that the homes of some lie on the workers that go on.
const EDITS: usize = 60;

fn rooms_in(model: &Compiled, is_meant: impl Fn(PartitionId) -> bool) -> Vec<String> {
    let (state, signature) = (model.snapshot.bigraph(), &model.program.system().signature);
    let allocation = Allocation::new(&model.program, &model.snapshot);
    let rooms = state.nodes().filter(|&node| signature[state.control(node)].name == "Room");
    let meant = rooms.filter(|&room| is_meant(allocation.owner(room)));
    meant.map(|room| model.snapshot.node_id(room).to_string()).collect()
}

#[tokio::test]
async fn steps_and_edits_go_on_while_the_worker_of_partition_0_is_frozen() {
    let (mut rig, model) = (Rig::start(0).await, lights(600, locality(6)));
    rig.add_workers(3, &["--lease-seconds", "600"]).await;
    let machine = rig.load("lights", &model).await;
    let hosts = rig.settled(&machine).await.partitions;
    let frozen = hosts[0].worker.clone().unwrap();
    let rooms = rooms_in(&model, |owner| hosts[owner.index()].worker.as_ref() != Some(&frozen));
    let enter = |number: usize| {
        let insert = json!({ "op": "insert", "parent": rooms[number % rooms.len()], "term": "Person" });
        let edit = json!({ "id": format!("edit-{number}"), "operations": [insert] });
        rig.client.request(&machine, Request::Edit(serde_json::from_value(edit).unwrap()))
    };
    done(rig.client.start(&machine, detached())).await;
    rig.progress(&machine, 100).await;

    rig.workers[frozen.as_str()].signal(Signal::SIGSTOP);
    let mut edits: FuturesUnordered<_> = (0..EDITS).map(enter).collect();
    for _ in 0..EDITS / 4 {
        done(async { edits.next().await.unwrap() }).await;
    }
    let mut steps = done(rig.client.steps(&machine, None)).await;
    until("a step", async || Some(steps.next().await.unwrap()).filter(|steps| !steps.is_empty())).await;

    // The client has repeated the others many times by now, and each must still happen once.
    rig.workers[frozen.as_str()].signal(Signal::SIGCONT);
    while !edits.is_empty() {
        done(async { edits.next().await.unwrap() }).await;
    }
    done(rig.client.pause(&machine)).await;
    let signature = &model.program.system().signature;
    let after = rig.verified(&machine).await.snapshot.controls(signature);
    assert_eq!(after["Person"], model.snapshot.controls(signature)["Person"] + EDITS as u64);
}

#[tokio::test]
async fn status_names_a_rule_that_stops_every_partition_and_no_other() {
    let global = "atomic ctrl A = 0; atomic ctrl B = 0; atomic ctrl C = 0; ctrl Room = 0;
        react meet = A || B --> C || B; react wake = C --> A; react rest = A --> C;
        big start = par(4, Room.C) | Room.B; begin brs init start; rules = [ {meet}, {wake, rest} ]; end";
    let rig = Rig::start(2).await;
    let mut reasons = Vec::new();
    for (name, model) in [("local", lights(100, locality(2))), ("global", parsed(global, locality(2)))] {
        let machine = rig.load(name, &model).await;
        done(rig.client.start(&machine, detached())).await;
        rig.progress(&machine, 10).await;
        let status =
            rig.status_when(&machine, "an answer of partition 0", |status| status.conductor.is_some()).await;
        reasons.push(status.conductor.unwrap().serial_because);
    }
    assert_eq!(reasons[0], None);
    assert_says(reasons[1].as_ref().unwrap(), "can enable the earlier rule meet");
}
