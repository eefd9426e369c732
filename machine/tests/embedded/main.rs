//! The embedded machine, on models that are written out here.

mod agents;
mod border;
mod cliffs;
mod growth;
mod history;
mod hostile;
mod order;
mod policies;
mod rates;
mod reference;
mod steady;
mod values;

use std::ops::ControlFlow;
use std::sync::Arc;

use dbam_analysis::workloads::Workload;
use dbam_language::{Model, Options};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::Settings;
use dbam_schemas::command::{RunPlan, RunReport};

fn compile(text: &str, settings: Settings) -> (Arc<Program>, Snapshot) {
    let model = Model::parse("test.big", text, &Options::default()).unwrap();
    let snapshot = Snapshot::new(model.state);
    (Program::new(snapshot.define(model.system, String::new()).unwrap(), settings).unwrap(), snapshot)
}

fn run(machine: &mut Embedded, steps: u64) -> RunReport {
    machine.run(RunPlan { steps: Some(steps), ..RunPlan::default() }, |_| ControlFlow::Continue(())).unwrap()
}

/// A square grid of streets, with a car in every fourth.
fn streets(side: usize) -> String {
    Workload::Streets.model_of_size(side as u64)
}
