//! The kinds of rule whose cost grows with the state, each on a model that makes the worst of it.

use anyhow::{Result, ensure};

use crate::measure::{Compiled, Repeats, row, table, timed_run};

const LEAST_SECONDS: f64 = 0.2;
const CONTROLS: &str = "ctrl Box = 0; atomic ctrl Port = 1; atomic ctrl Device = 1; atomic ctrl Idle = 1;
    atomic ctrl On = 0; atomic ctrl Off = 0; atomic ctrl Mark = 0; atomic fun ctrl A(v) = 0; atomic fun ctrl B(v) = 0;";

/// The model for about this many nodes.
type Generator = fn(u64) -> String;

pub fn report(repeats: Repeats) -> Result<()> {
    let columns = ["The rule", "Nodes", "At that size", "At four times it", "Ratio"];
    table("Microseconds a step, for rules that cost more than they change", &columns);
    let kinds: [(&str, u64, Generator); 7] = [
        ("Joins a crowded parent to a crowded link", 5_000, fan_out),
        ("Relates the values of two crowds", 500, product),
        ("Must know what lies below a node", 200, depth),
        ("Has a guard that no pair passes", 100, guard),
        ("Has two nodes of one control", 1_000, collision),
        ("Has regions that could nest", 1_000, nesting),
        ("Has a condition that is searched for", 250, search),
    ];
    for (label, nodes, model) in kinds {
        let (small, large) = (Compiled::text(&model(nodes))?, Compiled::text(&model(4 * nodes))?);
        ensure!(!large.program.costly_rules().is_empty(), "`check` says nothing of: {label}");
        let [small, large] = repeats.medians(|| Ok([microseconds(&small)?, microseconds(&large)?]))?;
        row(label, &[nodes as f64, small, large, large / small]);
    }
    Ok(())
}

fn microseconds(model: &Compiled) -> Result<f64> {
    let (mut machine, mut steps, mut seconds) = (model.start(1)?, 0, 0.0);
    while seconds < LEAST_SECONDS {
        let (fired, took) = timed_run(&mut machine, steps + 1)?;
        ensure!(fired > 0, "the model takes no step");
        (steps, seconds) = (steps + fired, seconds + took);
    }
    Ok(seconds * 1e6 / steps as f64)
}

/// Where `rule` never applies, a flag flips for ever, and each step draws among the rule's false candidates.
fn model(declarations: &str, state: &str) -> String {
    format!(
        "{CONTROLS} {declarations} react flip = On --> Off; react flop = Off --> On; big start = {state};
         begin brs init start; rules = [ {{rule, flip, flop}} ]; end"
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

/// The flag lies at the bottom of one chain.
fn depth(nodes: u64) -> String {
    let nested = format!("{}On{}", "Box.(".repeat(nodes as usize), ")".repeat(nodes as usize));
    model("react rule = Box.(Mark | id) --> Box.id if On in param;", &format!("{nested} | Box.Mark"))
}

fn guard(nodes: u64) -> String {
    model("react rule = A(?x) | A(?y) --> A(?x) where ?x * ?y < 0;", &format!("On | par({nodes}, A(1))"))
}

/// Two boxes share every link, and the marked one would have to serve twice.
fn collision(nodes: u64) -> String {
    let (redex, ports) =
        ("Box.(Port{a} | id) || Box.(Port{a} | id) || Box.(Mark | id)", each(nodes / 2, "Port{x@}"));
    let state = format!("On | par(100, Box.1) | Box.(Mark | {ports}) | Box.({ports})");
    model(&format!("react rule = {redex} --> {redex};"), &state)
}

/// Every device lies two deep in the one box that has a port.
fn nesting(nodes: u64) -> String {
    let redex = "Box.(Port{x} | id) || Idle{x} || Device{y}";
    let state = format!("On | Idle{{x}} | Box.(Port{{x}} | Box.(par({nodes}, Device{{y}})))");
    model(&format!("react rule = {redex} --> {redex};"), &state)
}

fn search(nodes: u64) -> String {
    let rule = "fun big less(t) = B(?o) where ?o < t; react rule = Box.(B(?b) | id) --> Box.id if less(?b - 1) in site 0;";
    model(rule, &format!("On | par({}, Box.(B(1) | B(1)))", nodes / 3))
}
