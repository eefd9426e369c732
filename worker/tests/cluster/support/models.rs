//! Models of any size whose totals are known.

use std::sync::Arc;

use dbam_analysis::workloads::{RuleWorkload, Workload};
use dbam_language::{Model, Options};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::command::{Command, Reply, RuleMatches};
use dbam_schemas::{Settings, Strategy};

pub struct Compiled {
    pub program: Arc<Program>,
    pub snapshot: Snapshot,
}

pub fn locality(partitions: u32) -> Settings {
    Settings { partitions, ..Settings::default() }
}

pub fn hash(partitions: u32) -> Settings {
    Settings { partitions, strategy: Strategy::Hash, ..Settings::default() }
}

pub fn compile(model: Model, settings: Settings) -> Compiled {
    let snapshot = Snapshot::new(model.state);
    let definition = snapshot.define(model.system, model.outline.as_str().to_owned()).unwrap();
    Compiled { program: Program::new(definition, settings).unwrap(), snapshot }
}

/// What a fresh machine of one partition finds in a state.
pub fn embedded_matches(program: &Program, state: &Snapshot) -> Vec<RuleMatches> {
    let definition = state.define(program.system().clone(), String::new()).unwrap();
    let alone = Program::new(definition, Settings::default()).unwrap();
    match Embedded::start(alone, state, 1, None).unwrap().ask(Command::Matches(0)).unwrap() {
        Reply::Matches(rules) => rules,
        other => panic!("{other:?}"),
    }
}

pub fn parsed(text: &str, settings: Settings) -> Compiled {
    compile(Model::parse("test.big", text, &Options::default()).unwrap(), settings)
}

fn workload(workload: Workload, size: u64, settings: Settings) -> Compiled {
    parsed(&workload.model_of_size(size), settings)
}

/// Never ends. `rooms` with conditions and an instantaneous class.
pub fn lights(nodes: u64, settings: Settings) -> Compiled {
    parsed(&RuleWorkload::Lights.model(nodes), settings)
}

/// Ends after `side² - 1` reactions, with every host ill.
pub fn epidemic(side: u64, settings: Settings) -> Compiled {
    workload(Workload::Epidemic, side, settings)
}

/// Never ends. Cars cross the borders of partitions.
pub fn streets(side: u64, settings: Settings) -> Compiled {
    workload(Workload::Streets, side, settings)
}

/// Never ends. Each building has ten nodes, and no reaction leaves it.
pub fn rooms(buildings: u64, settings: Settings) -> Compiled {
    workload(Workload::Rooms, buildings, settings)
}

/// Never ends. Whole subtrees move into each other.
pub fn boxes(count: u64, settings: Settings) -> Compiled {
    workload(Workload::Boxes, count, settings)
}
