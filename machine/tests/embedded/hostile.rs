//! Packets that decode but are wrong must be refused or be harmless.

use dbam_machine::{Allocation, Output, Process, Recovery};
use dbam_schemas::command::{Command, RunPlan};
use dbam_schemas::message::Packet;
use dbam_schemas::{PartitionId, RequestId, Settings, Strategy, codec};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::compile;

const MODEL: &str = "ctrl Box = 1; atomic ctrl Ball = 2;
    react pack = Box{x}.id || Box{y}.id --> 1 || Box{y}.(Box{x}.id | id);
    react unpack = Box{x}.(Box{y}.id | id) --> Box{x}.id | Box{y}.id;
    react turn = Box{x}.(Ball{x,y} | id) --> Box{y}.(Ball{x,y} | id);
    big start = /e (Box{e}.Ball{e,a} | Box{a}.(Ball{a,a} | Box{e}.1) | Box{b}.1 | Box{e}.Ball{b,e});
    begin brs init start; rules = [{pack, unpack, turn}]; end";

/// Changes one byte of the packet's body, as damage that comes with a fitting checksum would.
fn garble(packet: &Packet, random: &mut impl Rng) -> Option<Packet> {
    let mut bytes = codec::encode(packet);
    let position = random.random_range(6..bytes.len());
    bytes[position] = if random.random_bool(0.7) { random.random_range(0..12) } else { random.random() };
    let checksum = crc32fast::hash(&bytes[6..]);
    bytes[2..6].copy_from_slice(&checksum.to_le_bytes());
    codec::decode(&bytes).ok()
}

#[test]
fn a_garbled_packet_never_makes_a_process_panic() {
    let (program, snapshot) =
        compile(MODEL, Settings { partitions: 3, strategy: Strategy::Hash, ..Settings::default() });
    let allocation = Allocation::new(&program, &snapshot);
    let mut refused = 0;
    for seed in 0..3000 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let start = |id| Recovery::new(program.clone(), id, allocation.checkpoint(id)).unwrap().start(None);
        let mut processes: Vec<Process> = (0..3).map(PartitionId).map(start).collect();
        processes[0].command(RequestId(1), Command::Run(RunPlan { steps: Some(10), ..RunPlan::default() }));
        let (victim, mut sent) = (random.random_range(0..120), 0..);
        for turn in 0..150 {
            let mut output = Output::default();
            processes[turn % 3].work(&mut output);
            for packet in output.packets {
                let garbled = if sent.next() == Some(victim) { garble(&packet, &mut random) } else { None };
                refused +=
                    usize::from(processes[packet.to.index()].receive(garbled.unwrap_or(packet)).is_err());
            }
        }
    }
    assert!(refused > 100, "only {refused} were refused");
}
