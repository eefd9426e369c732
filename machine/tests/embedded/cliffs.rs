//! Random rule shapes on states of two sizes. The work for a reaction, and the rows for a node, must not grow with the
//! state, unless `check` would point the rule out.

use std::collections::BTreeMap;

use dbam_machine::Embedded;
use dbam_schemas::Settings;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{compile, run};

const SIZES: [usize; 2] = [10, 20];
const STEPS: u64 = 60;
/// The larger state has four times the nodes.
const MOST_GROWTH: f64 = 2.0;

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

fn joined(terms: impl Iterator<Item = String>) -> String {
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
    let guards =
        [" where ?v0 >= 0", " where ?v0 <= ?v1", " where ?v1 == ?v0 + 1", " if !Tag(?v0 - 9999) in ctx"];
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
    if let Some(costly) = program.costly_rules().first() {
        return Some(([0.0; 2], Some(costly.reason)));
    }
    let mut machine = Embedded::start(program, &start, 1, None).unwrap();
    let before = machine.work();
    let report = run(&mut machine, STEPS);
    let costs = [
        (machine.work() - before) as f64 / STEPS as f64,
        machine.summaries()[0].rows as f64 / report.tally.nodes as f64,
    ];
    (report.tally.reactions == STEPS).then_some((costs, None))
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
        let [Some((small, _)), Some((large, reason))] =
            SIZES.map(|side| measure(&rules, state(topology, side)))
        else {
            continue;
        };
        *outcomes.entry(reason.unwrap_or("steady")).or_default() += 1;
        if small.iter().zip(large).any(|(small, large)| large > MOST_GROWTH * small + 1.0) {
            cliffs.push(format!("seed {seed}, {topology:?}: {small:.1?} to {large:.1?}: {}", rules.0));
        }
    }
    println!("{outcomes:#?}");
    assert!(cliffs.is_empty(), "{}", cliffs.join("\n"));
    assert!(outcomes["steady"] > shapes / 4, "{outcomes:#?}");
}

/// `model` gives the text for a number of nodes.
#[track_caller]
fn assert_steady(model: impl Fn(usize) -> String) {
    let [small, large] = [200, 800].map(|nodes| {
        let (program, start) = compile(&model(nodes), Settings::default());
        assert_eq!(program.costly_rules(), []);
        let mut machine = Embedded::start(program, &start, 1, None).unwrap();
        let before = machine.work();
        assert_eq!(run(&mut machine, STEPS).tally.reactions, STEPS);
        (machine.work() - before) as f64 / STEPS as f64
    });
    assert!(large <= MOST_GROWTH * small + 1.0, "the work for a step grew from {small} to {large}");
}

fn model(kind: &str, declarations: &str, state: String, classes: &str) -> String {
    format!("{declarations} big start = {state}; begin {kind} init start; rules = [ {classes} ]; end")
}

#[test]
fn a_lock_that_bars_every_other_match() {
    let rules = "ctrl Van = 0; atomic ctrl Lock = 0; atomic ctrl Idle = 0;
        react take = Van.(Idle | id) --> Van.(Lock | id) if !Lock in ctx;
        react drop = Van.(Lock | id) --> Van.(Idle | id);";
    assert_steady(|nodes| model("brs", rules, format!("par({nodes}, Van.Idle)"), "{take, drop}"));
}

#[test]
fn a_condition_on_a_value_of_its_own_for_each_match() {
    let rules = "fun ctrl Van(v) = 0; atomic fun ctrl Order(v) = 0; atomic ctrl Idle = 0;
        react make = Van(?v).(Idle | id) --> Van(?v).(Order(?v) | id) if !Order(?v) in ctx;
        react done = Order(?v) --> Idle;";
    let vans = |nodes| joined((0..nodes).map(|van| format!("Van({van}).Idle")));
    assert_steady(|nodes| model("brs", rules, vans(nodes), "{make, done}"));
}

#[test]
fn a_condition_on_a_value_that_all_matches_share() {
    let rules = "atomic fun ctrl A(v) = 0; atomic fun ctrl B(v) = 0; ctrl Room = 0;
        react toggle = B(?x) --> B(1 - ?x);
        react stay = Room.(A(?x) | id) --> Room.(A(?x) | id) if !B(?x) in ctx;";
    assert_steady(|nodes| model("brs", rules, format!("B(0) | par({nodes}, Room.A(0))"), "{toggle}, {stay}"));
}

#[test]
fn a_place_with_a_link_to_every_other() {
    let rules = "ctrl Cell = 0; atomic ctrl Near = 1; atomic ctrl Token = 0;
        react go = Cell.(Token | Near{j} | id) || Cell.(Near{j} | id)
            --> Cell.(Near{j} | id) || Cell.(Token | Near{j} | id);";
    let each = |nodes, term: &str| joined((0..nodes).map(|link| term.replace('@', &format!("x{link}"))));
    let star = |nodes| format!("Cell.(Token | {}) | {}", each(nodes, "Near{@}"), each(nodes, "Cell.Near{@}"));
    assert_steady(|nodes| model("brs", rules, star(nodes), "{go}"));
}

#[test]
fn rates_of_any_magnitude_are_drawn_without_listing_the_matches() {
    let rules = "atomic fun ctrl A(v) = 0; atomic fun ctrl B(v) = 0; ctrl Room = 0;
        react meet = A(?x) | B(?y) -[?x * ?y]-> A(?x) | B(?y);";
    for [x, y] in [["1e-11", "1e11"], ["6e23", "1e-30"], ["0.5", "2.0"]] {
        assert_steady(|nodes| {
            model("sbrs", rules, format!("par({nodes}, Room.(A({x}) | B({y})))"), "{meet}")
        });
    }
}

#[test]
fn instances_that_are_exact_one_by_one_stay_so() {
    let rules = "atomic fun ctrl W(v) = 1; atomic ctrl On = 0; atomic ctrl Off = 0;
        react flip = On --> Off; react flop = Off --> On;
        fun react pair(i, j) = W(i){x} || W(j){x} --> W(j){x} || W(j){x};";
    assert_steady(|nodes| {
        let state = format!("On | par({nodes}, /x W(0){{x}}) | par(100, W(7){{y}})");
        model("brs int i = [0:1:2]; int j = [0:1:2];", rules, state, "{pair(i, j), flip, flop}")
    });
}

#[test]
fn a_new_value_on_a_node_with_many_values_below_it() {
    let rules = "fun ctrl Zone(v) = 0; atomic fun ctrl B(v) = 0;
        react toggle = Zone(?x).id --> Zone(1 - ?x).id if B(?x) in param;";
    let zone = |nodes| format!("Zone(0).({})", joined((0..nodes).map(|value| format!("B({value})"))));
    assert_steady(|nodes| model("brs", rules, zone(nodes), "{toggle}"));
}
