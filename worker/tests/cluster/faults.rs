//! One kind of failure at a time.

use dbam_cluster::store::{MachineStore, Store};
use dbam_cluster::{Access, Error, MachineStatus};
use dbam_schemas::PartitionId;
use dbam_schemas::call::Fault;
use dbam_schemas::stored::{Entry, Storage};
use nix::sys::signal::Signal;

use crate::support::models::{boxes, hash, locality, rooms, streets};
use crate::support::{Proxy, Rig, assert_says, detached, done, go_on, refusal, steps, until};

const SHORT_LEASE: [&str; 2] = ["--lease-seconds", "1.5"];

#[tokio::test]
async fn an_attached_run_outlives_the_worker_of_partition_0_and_takes_exactly_its_steps() {
    let (mut rig, model) = (Rig::start(0).await, streets(8, hash(6)));
    rig.add_workers(2, &SHORT_LEASE).await;
    let machine = rig.load("streets", &model).await;
    let partition_0 = rig.settled(&machine).await.partitions[0].worker.clone().unwrap();
    let client = rig.client.clone();
    let kill = async {
        let seen = rig.status_when(&machine, "a reaction", |status| status.reactions() > 0).await.reactions();
        rig.kill_worker(partition_0.as_str()).await;
        seen
    };
    let (report, seen) = tokio::join!(done(client.run(&machine, steps(5000), go_on)), kill);
    assert!(seen < 5000, "the run ended before the kill");
    assert_eq!((report.tally.reactions, rig.audit(&machine, &model).await), (5000, 5000));
}

#[tokio::test]
async fn a_worker_that_wakes_past_its_lease_has_lost_its_partitions() {
    let (mut rig, model) = (Rig::start(0).await, boxes(30, hash(6)));
    rig.add_workers(2, &SHORT_LEASE).await;
    let machine = rig.load("boxes", &model).await;
    done(rig.client.start(&machine, detached())).await;
    rig.settled(&machine).await;

    let sleeper = rig.workers.remove("w1").unwrap();
    sleeper.signal(Signal::SIGSTOP);
    rig.settled(&machine).await;
    rig.progress(&machine, 50).await;
    let before_waking = rig.log("w1").len();
    sleeper.signal(Signal::SIGCONT);
    rig.workers.insert("w1".into(), sleeper);

    rig.settled(&machine).await;
    assert_says(&rig.log("w1")[before_waking..], "lost the lease");
    let reported = rig.progress(&machine, 50).await;
    assert!(rig.audit(&machine, &model).await >= reported);
}

#[tokio::test]
async fn lost_repeated_and_late_frames_leave_gamma_right() {
    let (mut rig, model) = (Rig::start(0).await, streets(12, hash(4)));
    let proxy = Proxy::start(vec![rig.servers[0].port()], 5).await;
    for worker in ["w1", "w2"] {
        rig.spawn_worker(worker, &proxy.url, &[]);
    }
    let machine = rig.load("streets", &model).await;
    rig.settled(&machine).await;
    rig.run(&machine, steps(200)).await;
    assert_eq!(rig.audit(&machine, &model).await, 200);
}

#[tokio::test]
async fn a_worker_that_is_dropped_as_a_slow_consumer_catches_up() {
    let config = "jetstream {}\nmax_payload: 256KB\nmax_pending: 512KB\nwrite_deadline: \"200ms\"";
    let (mut rig, model) = (Rig::with_servers(1, config).await, streets(12, hash(4)));
    rig.add_workers(2, &["--lease-seconds", "60"]).await;
    let machine = rig.load("streets", &model).await;
    done(rig.client.start(&machine, detached())).await;
    let status = rig.settled(&machine).await;
    let hosted =
        status.partitions.iter().find(|partition| partition.worker.as_ref().unwrap().as_str() == "w1");
    let (raw, inbound) = (rig.raw().await, machine.peer_subject(PartitionId(0), hosted.unwrap().id));
    rig.progress(&machine, 100).await;

    rig.workers["w1"].signal(Signal::SIGSTOP);
    until("the server to drop the worker", async || {
        raw.0.publish(inbound.clone(), vec![0; 200_000].into()).await.unwrap();
        rig.server_log(0).contains("Slow Consumer").then_some(())
    })
    .await;
    rig.workers["w1"].signal(Signal::SIGCONT);

    until("a reconnect", async || rig.log("w1").contains("lost the connection").then_some(())).await;
    let reported = rig.progress(&machine, 200).await;
    assert!(rig.audit(&machine, &model).await >= reported);
}

#[tokio::test]
async fn the_journal_fences_off_a_stale_writer_whatever_it_believes() {
    let (mut rig, model) = (Rig::start(0).await, streets(4, hash(2)));
    let machine = rig.load("streets", &model).await;
    let store = done(Store::connect(&Access::to(rig.url()), "stale")).await;
    let stored = MachineStore::new(&store, machine.clone(), done(rig.client.manifest(&machine)).await.layout);
    let mut stale = stored.entries(PartitionId(1), Default::default());
    stale.stage(&Entry::Claimed("stale".parse().unwrap()));
    done(stale.flush()).await;

    rig.add_workers(1, &[]).await;
    rig.run(&machine, steps(10)).await;
    stale.stage(&Entry::Sealed);
    assert!(matches!(stale.flush().await, Err(Error::Conflict(_))));
    rig.run(&machine, steps(10)).await;
    assert_eq!(rig.audit(&machine, &model).await, 20);
}

#[tokio::test]
async fn the_machine_resumes_after_every_worker_and_then_the_server_is_killed() {
    let (mut rig, model) = (Rig::start(0).await, streets(8, hash(6)));
    rig.add_workers(2, &SHORT_LEASE).await;
    let machine = rig.load("streets", &model).await;
    done(rig.client.start(&machine, detached())).await;

    let reported = rig.progress(&machine, 200).await;
    rig.kill_worker("w1").await;
    rig.kill_worker("w2").await;
    assert!(done(rig.client.dump(&machine)).await.snapshot.tally().reactions >= reported);
    rig.add_worker("w3", &SHORT_LEASE).await;
    rig.add_worker("w1", &SHORT_LEASE).await;

    let reported = rig.progress(&machine, 200).await;
    rig.kill_server(0).await;
    rig.restart_server(0).await;
    assert!(done(rig.client.dump(&machine)).await.snapshot.tally().reactions >= reported);
    let reported = rig.progress(&machine, 200).await;
    assert!(rig.audit(&machine, &model).await >= reported);
}

#[tokio::test]
async fn losing_a_leader_among_three_servers_loses_nothing_and_moves_nothing() {
    let (mut rig, model) = (Rig::with_servers(3, "jetstream {}").await, streets(8, hash(6)));
    rig.add_workers(2, &[]).await;
    let machine = rig.load("streets", &model).await;
    done(rig.client.start(&machine, detached())).await;
    rig.settled(&machine).await;
    let takeovers = |rig: &Rig| (rig.log("w1") + &rig.log("w2")).matches("took over").count();
    let before = takeovers(&rig);

    for stream in ["KV_dbam-workers".to_owned(), machine.journal_stream()] {
        let reported = rig.progress(&machine, 100).await;
        let leader = rig.raw().await.leader(&stream).await;
        rig.kill_server(leader).await;
        assert!(rig.progress(&machine, 300).await > reported);
        rig.restart_server(leader).await;
    }
    rig.audit(&machine, &model).await;
    assert_eq!(takeovers(&rig), before);
}

#[tokio::test]
async fn a_full_journal_stops_reactions_until_there_is_room() {
    let (rig, model) = (Rig::start(1).await, rooms(40, locality(2)));
    let storage = Storage { limit_bytes: Some(500_000), ..Storage::default() };
    let machine = rig.load_with("rooms", &model, storage).await;
    done(rig.client.start(&machine, detached())).await;
    let all_full = |status: &MachineStatus| {
        status.troubles().filter(|(_, trouble)| matches!(trouble, Fault::StoreFull(_))).count() == 2
    };
    let full = rig.status_when(&machine, "a full store", all_full).await;
    assert!(full.journal_bytes <= 500_000);
    assert_eq!(rig.verified(&machine).await.snapshot.tally().reactions, full.reactions());
    let waiting = full.partitions.iter().filter_map(|partition| partition.report.as_ref());
    assert!(waiting.map(|report| report.unstored_records).all(|records| (1..100_000).contains(&records)));

    assert_says(&refusal(rig.client.set_limit(&machine, Some(1000))).await, "at least twice");
    done(rig.client.set_limit(&machine, None)).await;
    assert!(rig.audit(&machine, &model).await > full.reactions());
}

#[tokio::test]
async fn a_machine_whose_journal_is_full_holds_no_other_up() {
    let (mut rig, model) = (Rig::start(0).await, streets(6, hash(6)));
    let (full, raw) = (rig.load("full", &model).await, rig.raw().await);
    let mut info = raw.info(&full.journal_stream()).await;
    info["config"]["max_bytes"] = info["state"]["bytes"].clone();
    raw.api(&format!("STREAM.UPDATE.{}", full.journal_stream()), info["config"].take()).await;
    rig.add_workers(1, &[]).await;
    rig.status_when(&full, "takeovers that wait for room", |status| status.troubles().count() >= 4).await;

    let other = rig.load("other", &model).await;
    rig.run(&other, steps(50)).await;
    done(rig.client.set_limit(&full, None)).await;
    rig.run(&full, steps(50)).await;
    assert_eq!((rig.audit(&other, &model).await, rig.audit(&full, &model).await), (50, 50));
}

#[tokio::test]
async fn a_full_server_goes_on_once_a_machine_is_deleted() {
    let mut rig = Rig::with_servers(1, "jetstream { max_file_store: 3MB }").await;
    rig.add_workers(1, &[]).await;
    let (storage, model) = (Storage { edge_bytes: 0, ..Storage::default() }, streets(4, hash(2)));
    let small = rig.load_with("small", &model, storage.clone()).await;
    let greedy = rig.load_with("greedy", &rooms(40, locality(2)), storage).await;
    done(rig.client.start(&greedy, detached())).await;
    let is_full = |status: &MachineStatus| {
        let of_workers = status.workers.iter().filter_map(|worker| worker.trouble.as_ref());
        status
            .troubles()
            .map(|(_, trouble)| trouble)
            .chain(of_workers)
            .any(|trouble| matches!(trouble, Fault::StoreFull(_)))
    };
    rig.status_when(&greedy, "a full store", is_full).await;

    done(rig.client.delete(&greedy)).await;
    rig.run(&small, steps(100)).await;
    assert_eq!(rig.audit(&small, &model).await, 100);
}
