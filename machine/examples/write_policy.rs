//! Writes a policy, which chooses each step of a run and may veto it.
//!
//! `cargo run --example write_policy`

use std::ops::ControlFlow;

use dbam_bigraph::System;
use dbam_language::{Model, Options};
use dbam_machine::policy::{Offer, Pick, Policy};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::Settings;
use dbam_schemas::command::{Firing, RunPlan};
use dbam_schemas::policy::PolicyName;

const CAFE: &str = "
    atomic ctrl Tea = 0; atomic ctrl Coffee = 0; atomic ctrl Wine = 0; atomic ctrl Served = 0;
    react tea = Tea --> Served;
    react coffee = Coffee --> Served;
    react wine = Wine --> Served;
    big start = par(2, Tea) | Coffee | par(3, Wine);
    begin brs init start; rules = [ {tea, coffee, wine} ]; end";

/// Serves the drink with the fewest orders first, and no wine.
struct ShortestQueue;

impl Policy for ShortestQueue {
    fn choose(&mut self, _: &System, offers: &[Offer]) -> Pick {
        let shortest = (0..offers.len()).min_by_key(|&position| offers[position].candidates);
        shortest.map_or(Pick::ByWeight, Pick::AnyOf)
    }

    fn vote(&mut self, system: &System, proposed: &Firing) -> bool {
        let name = &system.rules[proposed.rule.index()].name;
        let is_allowed = name != "wine";
        if is_allowed {
            println!("serving {name}");
        }
        is_allowed
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = Model::parse("cafe.big", CAFE, &Options::default())?;
    let start = Snapshot::new(model.state);
    let program = Program::new(start.define(model.system, String::new())?, Settings::default())?;

    let mut machine = Embedded::start(program, &start, 1, None)?;
    machine.install_policy(Box::new(ShortestQueue));
    let plan = RunPlan { policy: PolicyName::Installed, ..RunPlan::default() };
    let report = machine.run(plan, |_steps| ControlFlow::Continue(()))?;
    println!("{:?} after {} reactions", report.stop, report.tally.reactions);
    Ok(())
}
