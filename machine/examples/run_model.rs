//! Loads a model and runs it to its end, on four partitions inside this program.
//!
//! `cargo run --example run_model`

use std::ops::ControlFlow;

use dbam_language::{Model, Options};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::Settings;
use dbam_schemas::command::RunPlan;

const OFFICE: &str = "
    ctrl Room = 0; atomic ctrl Dark = 0; atomic ctrl Lit = 0; atomic ctrl Person = 0;
    react light = Room.(Person | Dark) --> Room.(Person | Lit);
    big start = par(30, Room.(Person | Dark)) | par(10, Room.Dark);
    begin brs init start; rules = [ {light} ]; end";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // `Model::read` takes a file instead.
    let model = Model::parse("office.big", OFFICE, &Options::default())?;

    // A snapshot gives each node an id. A program is the rules, compiled for some number of partitions.
    let start = Snapshot::new(model.state);
    let definition = start.define(model.system, model.outline.as_str().to_owned())?;
    let program = Program::new(definition, Settings { partitions: 4, ..Settings::default() })?;

    let (threads, journal) = (2, None);
    let mut machine = Embedded::start(program.clone(), &start, threads, journal)?;
    let report = machine.run(RunPlan::default(), |_steps| ControlFlow::Continue(()))?;
    println!("{:?} after {} reactions", report.stop, report.tally.reactions);

    let controls = machine.snapshot()?.controls(&program.system().signature);
    println!("{} rooms are lit, and {} are dark", controls["Lit"], controls["Dark"]);
    Ok(())
}
