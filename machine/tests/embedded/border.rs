//! No process sees the whole, and a reaction costs what it touches.

use std::collections::{BTreeSet, VecDeque};

use dbam_machine::{Allocation, Embedded, Output, Process, Recovery};
use dbam_schemas::command::{Command, RunPlan};
use dbam_schemas::message::{Claim, Message};
use dbam_schemas::record::Change;
use dbam_schemas::{Address, ComponentId, PartitionId, RequestId, Settings, Strategy};

use crate::{compile, run, streets};

const PARTITIONS: u32 = 8;

/// Every component that a message names.
fn named(message: &Message) -> Vec<Address> {
    let facts = |node: &Address, facts: &dbam_schemas::record::NodeFacts| {
        [&[*node, facts.parent], &facts.links[..]].concat()
    };
    match message {
        Message::Suggest(row) => row.key.to_vec(),
        Message::Retract(_, key) => key.to_vec(),
        Message::Draw(draw) => [&draw.sighting.candidate.nodes[..], &draw.sighting.candidate.links].concat(),
        Message::Prepare { claims, .. } => claims
            .iter()
            .flat_map(
                |claim| if let Claim::Node(node, known) = claim { facts(node, known) } else { Vec::new() },
            )
            .collect(),
        Message::Vote(_, Some(findings)) => {
            findings.nodes.iter().flat_map(|(node, known)| facts(node, known)).collect()
        }
        Message::Commit(decision) => decision
            .changes
            .iter()
            .flat_map(
                |change| if let Change::Put(node, known) = change { facts(node, known) } else { Vec::new() },
            )
            .collect(),
        _ => Vec::new(),
    }
}

/// Runs to rest, and notes the other partitions' components that each process hears of.
fn exchange(processes: &mut [Process], heard: &mut [BTreeSet<ComponentId>]) {
    let mut packets = VecDeque::new();
    while processes.iter().any(Process::has_work) {
        for process in processes.iter_mut() {
            let mut output = Output::default();
            process.work(&mut output);
            packets.extend(output.packets);
        }
        while let Some(packet) = packets.pop_front() {
            let foreign = packet
                .messages
                .iter()
                .flat_map(named)
                .filter(|address| *address != Address::NONE && address.owner() != packet.to);
            heard[packet.to.index()].extend(foreign.map(Address::id));
            processes[packet.to.index()].receive(packet).unwrap();
        }
    }
}

#[test]
fn a_process_stores_its_share_and_hears_only_of_its_border() {
    const SIDE: usize = 80;
    let (program, snapshot) =
        compile(&streets(SIDE), Settings { partitions: PARTITIONS, ..Settings::default() });
    let allocation = Allocation::new(&program, &snapshot);
    let start = |id| Recovery::new(program.clone(), id, allocation.checkpoint(id)).unwrap().start(None);
    let mut processes: Vec<_> = (0..PARTITIONS).map(PartitionId).map(start).collect();
    let mut heard = vec![BTreeSet::new(); processes.len()];
    exchange(&mut processes, &mut heard);
    processes[0].command(RequestId(1), Command::Run(RunPlan { steps: Some(20_000), ..RunPlan::default() }));
    exchange(&mut processes, &mut heard);

    let state = snapshot.bigraph();
    let mut owners = vec![BTreeSet::new(); state.links().len()];
    for node in state.nodes() {
        for link in state.ports(node) {
            owners[link.index()].insert(allocation.owner(node));
        }
    }
    let fair_share = state.nodes().len() / PARTITIONS as usize;
    let (alone, _) = compile(&streets(SIDE), Settings::default());
    let all_rows = Embedded::start(alone, &snapshot, 1, None).unwrap().summaries()[0].rows as usize;
    assert_eq!(processes.iter().map(|process| process.summary().tally.reactions).sum::<u64>(), 20_000);
    assert!(heard.iter().map(BTreeSet::len).sum::<usize>() > SIDE, "nothing crossed a border");
    for (process, heard) in processes.iter().zip(heard) {
        let cut_links =
            owners.iter().filter(|owners| owners.len() > 1 && owners.contains(&process.id())).count();
        let summary = process.summary();
        assert!(cut_links > 0 && cut_links <= 4 * SIDE, "{cut_links} links are cut");
        assert!(summary.tally.nodes as usize <= fair_share * 105 / 100, "{summary:?}");
        assert!(
            summary.rows as usize <= all_rows / PARTITIONS as usize * 110 / 100 + 4 * cut_links,
            "{summary:?} of {all_rows}"
        );
        // Across each cut link lie the link, a junction, its street, and the cars that came by there.
        assert!(
            heard.len() <= 5 * cut_links,
            "it heard of {} components over {cut_links} links",
            heard.len()
        );
    }
}

#[test]
fn the_messages_of_a_reaction_do_not_grow_with_the_bigraph() {
    for strategy in [Strategy::Locality, Strategy::Hash] {
        let messages = |side| {
            let settings =
                Settings { partitions: PARTITIONS, strategy: strategy.clone(), ..Settings::default() };
            let (program, snapshot) = compile(&streets(side), settings);
            run(&mut Embedded::start(program, &snapshot, 1, None).unwrap(), 5_000).tally.messages
        };
        let (small, large) = (messages(40), messages(120));
        assert!(
            large > 0 && large <= small * 11 / 10,
            "{strategy}: {small} messages, and {large} on nine times the nodes"
        );
    }
}
