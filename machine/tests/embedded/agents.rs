//! Under `subject:`, each subject has a process to itself for as long as it lives.

use dbam_machine::Embedded;
use dbam_schemas::{Settings, Strategy};

use crate::{compile, run};

/// An egg hatches into an agent with its goods. Agents trade, lay eggs in dying, and leave their goods behind.
fn market(agents: usize) -> String {
    format!(
        "ctrl Agent = 0; ctrl Egg = 0; ctrl Crate = 0; atomic ctrl Good = 0; atomic ctrl Spark = 0;
         react hatch = Egg.id --> Agent.id;
         react appear = Spark --> Agent.Crate.Good;
         react leave = Agent.Crate.Good --> Spark;
         react retire = Agent.id --> Egg.id;
         react trade = Agent.(Crate.id | id) | Agent.1 --> Agent.id | Agent.Crate.id @ [1, 0];
         big start = par({agents}, Agent.Crate.Good) | par(100, Egg.1) | par(100, Spark);
         begin brs init start; rules = [{{hatch, appear, leave, retire, trade}}]; end"
    )
}

/// The number of agents and of other nodes in each process but the conductor's.
fn households(machine: &Embedded) -> Vec<(u64, u64)> {
    let signature = &machine.program().system().signature;
    let household = |summary: &dbam_schemas::command::Summary| {
        let agents: u64 = summary
            .controls
            .iter()
            .filter(|(control, _)| signature[*control].name == "Agent")
            .map(|(_, count)| count)
            .sum();
        (agents, summary.tally.nodes as u64 - agents)
    };
    machine.summaries()[1..].iter().map(household).collect()
}

fn start(agents: usize, partitions: u32) -> Embedded {
    let settings =
        Settings { partitions, strategy: Strategy::Subject(vec!["Agent".to_owned()]), ..Settings::default() };
    let (program, snapshot) = compile(&market(agents), settings);
    Embedded::start(program, &snapshot, 2, None).unwrap()
}

#[test]
fn a_thousand_agents_come_and_go_each_in_a_process_of_its_own() {
    let mut machine = start(1000, 1400);
    let (mut before, mut started, mut retired) = (households(&machine), 0, 0);
    assert_eq!(before.iter().filter(|&&household| household == (1, 2)).count(), 1000);
    for _ in 0..10 {
        assert_eq!(run(&mut machine, 1000).tally.reactions, 1000);
        let now = households(&machine);
        assert!(now.iter().all(|&household| [(0, 0), (1, 0), (1, 2)].contains(&household)), "{now:?}");
        let agents = machine.snapshot().unwrap().controls(&machine.program().system().signature)["Agent"];
        assert_eq!(now.iter().map(|&(agents, _)| agents).sum::<u64>(), agents);
        started += before.iter().zip(&now).filter(|(before, now)| before.0 < now.0).count();
        retired += before.iter().zip(&now).filter(|(before, now)| before.0 > now.0).count();
        before = now;
    }
    assert!(started > 1000 && retired > 1000, "{started} started and {retired} retired");
}

#[test]
fn agents_share_processes_when_there_are_too_few() {
    let mut machine = start(20, 4);
    assert_eq!(run(&mut machine, 2000).tally.reactions, 2000);
    assert!(households(&machine).iter().all(|&(agents, objects)| agents > 1 && objects <= 2 * agents));
}
