//! Reaction rates of the embedded machine.

use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use dbam_analysis::workloads::Workload;
use dbam_schemas::{Settings, Strategy};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::measure::{Compiled, Repeats, layout, row, table};

const REACTIONS: u64 = 150_000;
pub const NODES: u64 = 100_000;

pub fn report(repeats: Repeats) -> Result<()> {
    table("Reactions a second, on one thread", &["Model", "10,000 nodes", "1,000,000 nodes", "Ratio"]);
    for workload in Workload::ALL {
        let small = Compiled::workload(workload, 10_000, Settings::default())?;
        let large = Compiled::workload(workload, 1_000_000, Settings::default())?;
        let [small, large] =
            repeats.medians(|| Ok([small.rate(1, REACTIONS)?, large.rate(1, REACTIONS)?]))?;
        row(&format!("`{}`", workload.name()), &[small, large, large / small]);
    }

    table("Reactions a second, at 100,000 nodes", &["Comparison", "This", "That", "Ratio"]);
    let compare = |label, this: &dyn Fn() -> Result<f64>, that: &dyn Fn() -> Result<f64>| {
        repeats.medians(|| Ok([this()?, that()?])).map(|[this, that]| row(label, &[this, that, this / that]))
    };
    let compile =
        |workload, partitions| Compiled::workload(workload, NODES, layout(partitions, Strategy::Locality));
    let (rooms, split) = (compile(Workload::Rooms, 1)?, compile(Workload::Rooms, 2)?);
    compare(
        "`rooms`: a loop written for it, and dbam",
        &|| Ok(hand_written_rooms(NODES as usize / 10)),
        &|| rooms.rate(1, REACTIONS),
    )?;
    compare("`rooms`, 2 partitions: two threads, and one", &|| split.rate(2, 4 * REACTIONS), &|| {
        split.rate(1, 4 * REACTIONS)
    })?;
    let (streets, split) = (compile(Workload::Streets, 1)?, compile(Workload::Streets, 8)?);
    compare("`streets`, one thread: 8 partitions, and 1", &|| split.rate(1, REACTIONS), &|| {
        streets.rate(1, REACTIONS)
    })
}

/// The limit for that one rule: a random person goes to another room of the building, and rooms know who is in them.
fn hand_written_rooms(buildings: usize) -> f64 {
    const WALKS: u32 = 20_000_000;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut room_of: Vec<usize> = (0..3 * buildings).collect();
    let mut occupants: Vec<Vec<usize>> = room_of.iter().map(|&person| vec![person]).collect();
    let began = Instant::now();
    for _ in 0..WALKS {
        let person = random.random_range(0..room_of.len());
        let from = room_of[person];
        let to = from - from % 3 + (from + random.random_range(1..3)) % 3;
        occupants[from].retain(|&other| other != person);
        occupants[to].push(person);
        room_of[person] = to;
    }
    black_box(occupants);
    f64::from(WALKS) / began.elapsed().as_secs_f64()
}
