//! Random rule shapes on states of two sizes. The work for a reaction, and the rows for a node, must not grow with the
//! state, unless `check` would point the rule out. Those that it points out are measured too.

use std::collections::BTreeMap;

use dbam_machine::Embedded;
use dbam_schemas::Settings;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{compile, run};

const SIZES: [usize; 2] = [10, 20];
pub const STEPS: u64 = 60;
/// The larger state has four times the nodes.
pub const MOST_GROWTH: f64 = 2.0;

/// A shape that takes more work than this for a step is known to be slow, and is not run on.
const MOST_WORK: u64 = 1000;

const CONTROLS: &str = "ctrl Site = 0; ctrl Rack = 0; atomic ctrl Port = 1; atomic ctrl Spare = 1; atomic ctrl Device = 1;
    atomic ctrl Idle = 1; atomic ctrl On = 0; atomic ctrl Off = 0; atomic ctrl Rare = 0; atomic fun ctrl Tag(v) = 0;";
/// What a rule can turn into what, and back.
const TOGGLES: [[&str; 2]; 3] = [["On", "Off"], ["Port", "Spare"], ["Device", "Idle"]];

#[derive(Clone, Copy, Debug)]
enum Topology {
    /// Sites that each have a link to their neighbours.
    Grid,
    /// One site with all the ports, each linked to a device.
    Hub,
    /// Sites that all have a port on one link.
    Bus,
    /// Two racks in a site, with a link between each two ports.
    Bundle,
    /// A site that is linked to each of the others.
    Star,
}

pub fn joined(terms: impl Iterator<Item = String>) -> String {
    terms.collect::<Vec<_>>().join(" | ")
}

fn state(topology: Topology, side: usize) -> String {
    let all = || 0..side * side;
    let ports = || joined(all().map(|link| format!("Port{{x{link}}}")));
    let devices = joined(all().map(|link| format!("Device{{x{link}}}")));
    let main = match topology {
        Topology::Grid => joined(all().map(|site| {
            let (left, above) = (site - site % side + (site + side - 1) % side, (site + side * side - side) % (side * side));
            format!("Site.(On | Tag({site}) | Port{{x{site}}} | Port{{x{left}}} | Port{{y{site}}} | Port{{y{above}}})")
        })) + " | " + &devices,
        Topology::Hub => format!("Site.(On | Tag(0) | {}) | {devices}", ports()),
        Topology::Bus => joined(all().map(|site| format!("Site.(On | Tag({site}) | Port{{x}})"))) + " | Device{x}",
        Topology::Bundle => format!("Site.(On | Tag(0) | Rack.({}) | Rack.({devices}))", ports()),
        Topology::Star => {
            let rim = all().map(|site| format!("Site.(On | Tag({site}) | Port{{x{site}}})"));
            format!("Site.(On | Tag(0) | {}) | {}", ports(), joined(rim))
        }
    };
    // So that no analysis of the controls can tell that a rule with `Rare` never applies.
    main + " | Site.(Rare | Rack.1)"
}

/// A redex with a `@` for the control that is turned into another.
fn shape(random: &mut impl Rng, topology: Topology, toggled: &str) -> String {
    let link = |random: &mut dyn rand::RngCore| *["a", "a", "b", "b", "c"].choose(random).unwrap();
    let several = |control: &str, most: usize, random: &mut dyn rand::RngCore| -> String {
        (0..random.random_range(1..=most)).map(|_| format!("{control}{{{}}} | ", link(random))).collect()
    };
    let mut regions = Vec::new();
    for position in 0..if matches!(topology, Topology::Bundle) { 1 } else { random.random_range(1..=3) } {
        let flag = if position == 0 || random.random_bool(0.3) { "On | " } else { "" };
        let tag =
            [format!("Tag(?v{position}) | "), String::new(), String::new()].choose(random).unwrap().clone();
        let inside = match topology {
            Topology::Bundle => format!(
                "Rack.({}id) | Rack.({}id) | ",
                several("Port", 3, random),
                several("Device", 3, random)
            ),
            _ => several("Port", 2, random),
        };
        regions.push(format!("Site.({flag}{tag}{inside}id)"));
    }
    if !matches!(topology, Topology::Bundle | Topology::Star) {
        (0..random.random_range(0..=2)).for_each(|_| regions.push(format!("Device{{{}}}", link(random))));
    }
    regions.join(" || ").replacen(toggled, "@", 1)
}

fn rules(random: &mut impl Rng, topology: Topology) -> (String, &'static str) {
    let [from, to] = *TOGGLES.choose(random).unwrap();
    let redex = shape(random, topology, from);
    let conditions =
        ["", "", "", " if !Rare in param", " if !Rare in site 0", " if Rare in ctx", " if !Tag(-1) in ctx"];
    let guards = [
        " where ?v0 >= 0",
        " where ?v0 <= ?v1",
        " where ?v0 > ?v1 + 9999",
        " where ?v1 == ?v0 + 1",
        " if !Tag(?v0 - 9999) in ctx",
    ];
    let has_variables =
        |extra: &&&str| ["?v0", "?v1"].iter().all(|name| !extra.contains(name) || redex.contains(name));
    let extra = conditions
        .iter()
        .chain(&guards)
        .filter(has_variables)
        .collect::<Vec<_>>()
        .choose(random)
        .unwrap()
        .to_string();
    let (before, after) = (redex.replace('@', from), redex.replace('@', to));
    let port = if from == "On" { "" } else { "{x}" };
    let flips =
        format!("react flip = {from}{port} --> {to}{port}; react flop = {to}{port} --> {from}{port};");
    if random.random_bool(0.6) {
        (format!("react shape = {before} --> {after}{extra}; {flips}"), "{flop}, {shape}")
    } else {
        let never = before.replacen("Site.(", "Site.(Rare | ", 1);
        (format!("react shape = {never} --> {never}{extra}; {flips}"), "{shape}, {flop}, {flip}")
    }
}

/// The work for each step, the rows for each node, and why the rule is costly if it is said to be.
fn measure(rules: &(String, &str), state: String) -> Option<([f64; 2], Option<&'static str>)> {
    let (rules, classes) = rules;
    let text =
        format!("{CONTROLS} {rules} big start = {state}; begin brs init start; rules = [ {classes} ]; end");
    let (program, start) = compile(&text, Settings::default());
    let reason = program.costly_rules().first().map(|costly| costly.reason);
    let mut machine = Embedded::start(program, &start, 1, None).unwrap();
    let (before, mut steps) = (machine.work(), 0);
    while steps < STEPS && machine.work() - before < MOST_WORK * STEPS {
        let more = steps.clamp(1, STEPS - steps);
        (run(&mut machine, more).tally.reactions == more).then_some(())?;
        steps += more;
    }
    let rows = machine.summaries()[0].rows as f64 / start.bigraph().nodes().len() as f64;
    Some(([(machine.work() - before) as f64 / steps as f64, rows], reason))
}

#[test]
fn no_rule_shape_costs_more_in_a_larger_state_unless_it_is_pointed_out() {
    let shapes = std::env::var("DBAM_MODELS").map_or(400, |count| count.parse().unwrap());
    let (mut outcomes, mut cliffs) = (BTreeMap::<_, u64>::new(), Vec::new());
    for seed in 0..shapes {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let topologies = [Topology::Grid, Topology::Hub, Topology::Bus, Topology::Bundle, Topology::Star];
        let topology = *topologies.choose(&mut random).unwrap();
        let rules = rules(&mut random, topology);
        let Some((small, reason)) = measure(&rules, state(topology, SIZES[0])) else { continue };
        let is_slow = small[0] > MOST_WORK as f64;
        let larger = if is_slow { Some((small, reason)) } else { measure(&rules, state(topology, SIZES[1])) };
        let Some((large, reason)) = larger else { continue };
        let grows =
            is_slow || small.iter().zip(large).any(|(small, large)| large > MOST_GROWTH * small + 1.0);
        *outcomes.entry((reason, grows)).or_default() += 1;
        if grows && reason.is_none() {
            cliffs.push(format!("seed {seed}, {topology:?}: {small:.1?} to {large:.1?}: {}", rules.0));
        }
    }
    for ((reason, grows), count) in &outcomes {
        println!(
            "{count} {}: {}",
            if *grows { "grow" } else { "are steady" },
            reason.unwrap_or("not pointed out")
        );
    }
    assert!(cliffs.is_empty(), "{}", cliffs.join("\n"));
    let share = |is_wanted: fn(Option<&str>, bool) -> bool| {
        let wanted = outcomes.iter().filter(|&(&(reason, grows), _)| is_wanted(reason, grows));
        wanted.map(|(_, &count)| count).sum::<u64>() as f64 / outcomes.values().sum::<u64>() as f64
    };
    assert!(outcomes.values().sum::<u64>() > shapes / 2, "most shapes must take their steps");
    assert!(share(|reason, _| reason.is_none()) > 0.7, "too many shapes are pointed out");
    assert!(share(|_, grows| grows) < 0.05, "too many shapes grow");
}
