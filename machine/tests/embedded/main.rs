//! The embedded machine, on models that are written out here.

mod agents;
mod border;
mod growth;
mod history;
mod hostile;
mod policies;

use std::ops::ControlFlow;
use std::sync::Arc;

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
    let (mut edges, mut streets) = (Vec::new(), Vec::new());
    for (row, column) in (0..side).flat_map(|row| (0..side).map(move |column| (row, column))) {
        let east = (column + 1 < side).then(|| format!("h{row}_{column}"));
        let south = (row + 1 < side).then(|| format!("v{row}_{column}"));
        let west = column.checked_sub(1).map(|column| format!("h{row}_{column}"));
        let north = row.checked_sub(1).map(|row| format!("v{row}_{column}"));
        edges.extend([&east, &south].into_iter().flatten().cloned());
        let mut children: Vec<_> =
            [east, south, west, north].iter().flatten().map(|edge| format!("Junction{{{edge}}}")).collect();
        children.extend((streets.len() % 4 == 0).then(|| "Car".to_owned()));
        streets.push(format!("Street.({})", children.join(" | ")));
    }
    format!(
        "ctrl Street = 0; atomic ctrl Junction = 1; atomic ctrl Car = 0;
         react drive = Street.(Car | Junction{{j}} | id) || Street.(Junction{{j}} | id)
           --> Street.(Junction{{j}} | id) || Street.(Car | Junction{{j}} | id);
         big town = /{} ({});
         begin brs init town; rules = [{{drive}}]; end",
        edges.join(" /"),
        streets.join(" | ")
    )
}
