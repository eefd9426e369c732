//! The kinds of rule whose cost grows with the state, each on a model that makes the worst of it.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use dbam_schemas::command::RunPlan;

use crate::measure::{Compiled, Repeats, row, table};

const RUN: Duration = Duration::from_millis(300);
const CONTROLS: &str = "ctrl Box = 0; atomic ctrl Port = 1; atomic ctrl Device = 1; atomic ctrl Idle = 1;
    atomic ctrl On = 0; atomic ctrl Off = 0; atomic ctrl Mark = 0; atomic fun ctrl A(v) = 0; atomic fun ctrl B(v) = 0;";

/// The model for about this many nodes.
type Generator = fn(u64) -> String;

pub fn report(repeats: Repeats, shrink: u64) -> Result<()> {
    let sizes = [1_000, 4_000].map(|nodes: u64| (nodes / shrink).max(nodes / 4));
    let [small, large] = sizes.map(|nodes| format!("{nodes} nodes"));
    table(
        "Microseconds a step, for rules that cost more than they change",
        &["The rule", &small, &large, "Ratio"],
    );
    let kinds: [(&str, Generator); 7] = [
        ("Joins a crowded parent to a crowded link", fan_out),
        ("Relates the values of two crowds", product),
        ("Must know what lies below a node", depth),
        ("Has a guard that no pair passes", guard),
        ("Has two nodes of one control", collision),
        ("Has regions that could nest", nesting),
        ("Has a condition that is searched for", search),
    ];
    for (label, model) in kinds {
        let models = [Compiled::text(&model(sizes[0]))?, Compiled::text(&model(sizes[1]))?];
        ensure!(!models[1].program.costly_rules().is_empty(), "`check` says nothing of: {label}");
        let [small, large] =
            repeats.medians(|| Ok([microseconds(&models[0])?, microseconds(&models[1])?]))?;
        row(label, &[small, large, large / small]);
    }
    Ok(())
}

fn microseconds(model: &Compiled) -> Result<f64> {
    let (mut machine, began) = (model.start(1)?, Instant::now());
    let watch = |_| if began.elapsed() < RUN { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    let steps = machine.run(RunPlan::default(), watch)?.tally.reactions;
    ensure!(steps > 0, "the model takes no step");
    Ok(began.elapsed().as_secs_f64() * 1e6 / steps as f64)
}

/// `rule` ranks first. Where it never applies, a flag flips for ever, so that each step must ask whether it does.
fn model(declarations: &str, state: &str) -> String {
    format!(
        "{CONTROLS} {declarations} react flip = On --> Off; react flop = Off --> On; big start = {state};
         begin brs init start; rules = [ {{rule}}, {{flip, flop}} ]; end"
    )
}

/// `term` for each number below `count`, which stands in for its `@`.
fn each(count: u64, term: &str) -> String {
    (0..count).map(|number| term.replace('@', &number.to_string())).collect::<Vec<_>>().join(" | ")
}

/// Every box has a port on every link.
fn fan_out(nodes: u64) -> String {
    let side = nodes.isqrt();
    format!(
        "{CONTROLS} react rule = Box.(On | Port{{x}} | id) || Device{{x}} --> Box.(Off | Port{{x}} | id) || Idle{{x}};
         react flop = Off --> On; react wake = Idle{{x}} --> Device{{x}};
         big start = par({side}, Box.(On | {})) | {};
         begin brs init start; rules = [ {{flop, wake}}, {{rule}} ]; end",
        each(side, "Port{x@}"),
        each(side, "Device{x@}")
    )
}

fn product(nodes: u64) -> String {
    let rule = "atomic fun ctrl Met(a, b) = 0; react rule = A(?x) | B(?y) --> A(?x + 1) | B(?y) if !Met(?x, ?y) in ctx;";
    model(rule, &each(nodes / 3, "A(@) | B(@) | Met(@, @)"))
}

fn depth(nodes: u64) -> String {
    let nested = format!("{}On{}", "Box.(".repeat(nodes as usize / 10), ")".repeat(nodes as usize / 10));
    model("react rule = Box.(Mark | id) --> Box.id if On in param;", &format!("{nested} | Box.Mark"))
}

fn guard(nodes: u64) -> String {
    model("react rule = A(?x) | A(?y) --> A(?x) where ?x < ?y;", &format!("On | par({nodes}, A(1))"))
}

/// One box has many ports and no device. Each other has one port, which would have to serve twice.
fn collision(nodes: u64) -> String {
    let redex = "Box.(Port{a} | Port{b} | id) || Device{a}";
    let (crowded, single) = (each(100, "Port{y@}"), each(nodes / 3, "Box.Port{x@} | Device{x@}"));
    model(&format!("react rule = {redex} --> {redex};"), &format!("On | Box.({crowded}) | {single}"))
}

/// Each device lies in the very box that it is linked to.
fn nesting(nodes: u64) -> String {
    let redex = "Box.(Port{x} | id) || Device{x} || On";
    let boxes = each(nodes / 3, "Box.(Port{x@} | Device{x@})");
    model(&format!("react rule = {redex} --> {redex};"), &format!("On | Box.On | {boxes}"))
}

fn search(nodes: u64) -> String {
    let rule = "fun big less(t) = B(?o) where ?o < t; react rule = Box.(B(?b) | id) --> Box.id if less(?b) in site 0;";
    model(rule, &format!("On | par({}, Box.(B(1) | B(1)))", nodes / 3))
}
