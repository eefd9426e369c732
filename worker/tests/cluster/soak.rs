//! A long run, for flat memory and bounded storage: `cargo test -p dbam-worker soak -- --ignored --nocapture`.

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

/// `SOAK_SECONDS` sets its length.
#[tokio::test]
#[ignore = "takes ten minutes"]
async fn memory_is_flat_and_storage_is_bounded() {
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
