//! The figures in `docs/guarantees.md`. They check totals and print times; run them alone, on a release build, with
//! `--ignored --nocapture --test-threads 1`.

use std::time::{Duration, Instant};

use dbam_schemas::stored::Storage;

use crate::support::models::{hash, locality, rooms, streets};
use crate::support::{Rig, detached, done, setting, until};

const MIB: u64 = 1 << 20;

/// The resident memory of the largest worker.
fn largest_worker_bytes(rig: &Rig) -> u64 {
    let resident = |id: u32| -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{id}/status")).ok()?;
        status.split("VmRSS:").nth(1)?.split_whitespace().next()?.parse().ok()
    };
    rig.workers.values().map(|worker| resident(worker.id().unwrap()).unwrap() << 10).max().unwrap()
}

/// From the signal until every partition is running at the remaining workers and has reacted again.
#[tokio::test]
#[ignore = "a measurement"]
async fn takeover_times() {
    for buildings in [1000, 10_000, 100_000] {
        let (mut rig, model) = (Rig::start(2).await, rooms(buildings, locality(12)));
        let storage = Storage { retain_bytes: Some(64 * MIB), ..Storage::default() };
        let machine = rig.load_with("rooms", &model, storage).await;
        done(rig.client.start(&machine, detached())).await;
        for kill in [false, true] {
            let mut seconds = Vec::new();
            for _ in 0..3 {
                rig.add_worker("victim", &[]).await;
                rig.settled(&machine).await;
                let reported = rig.progress(&machine, 200_000).await;
                let began = Instant::now();
                if kill {
                    rig.kill_worker("victim").await
                } else {
                    rig.stop_worker("victim").await
                }
                assert!(rig.progress(&machine, 1).await > reported);
                seconds.push(began.elapsed().as_secs_f64());
            }
            eprintln!(
                "{} nodes, {}: {seconds:.2?} s",
                buildings * 10,
                if kill { "SIGKILL" } else { "SIGTERM" }
            );
        }
    }
}

/// `SOAK_SECONDS` sets its length.
#[tokio::test]
#[ignore = "takes ten minutes"]
async fn soak() {
    const RETAINED: u64 = 32 * MIB;
    const SAMPLES: u32 = 60;
    let (rig, length) = (Rig::start(3).await, Duration::from_secs(setting("SOAK_SECONDS", 600)));
    let mut machines = Vec::new();
    for (name, model) in [("rooms", rooms(10_000, locality(6))), ("streets", streets(50, hash(6)))] {
        let machine =
            rig.load_with(name, &model, Storage { retain_bytes: Some(RETAINED), ..Storage::default() }).await;
        done(rig.client.start(&machine, detached())).await;
        machines.push((machine, model));
    }
    let (raw, began, mut memory, mut storage) = (rig.raw().await, Instant::now(), Vec::new(), Vec::new());
    for sample in 1..=SAMPLES {
        until("the next sample", async || (began.elapsed() >= length * sample / SAMPLES).then_some(())).await;
        memory.push(largest_worker_bytes(&rig) / MIB);
        storage.push(raw.api("INFO", serde_json::Value::Null).await["storage"].as_u64().unwrap() / MIB);
    }
    eprintln!("largest worker, MiB: {memory:?}\nall streams and buckets, MiB: {storage:?}");
    for (machine, _) in &machines {
        done(rig.client.pause(machine)).await;
    }
    for (machine, model) in &machines {
        eprintln!("{machine}: {} reactions", rig.audit(machine, model).await);
    }
    let (early, late) = memory.split_at(memory.len() / 2);
    assert!(*late.iter().max().unwrap() <= early.iter().max().unwrap() * 5 / 4);
    assert!(storage.iter().all(|&size| size * MIB < 4 * RETAINED));
}
