//! Rules of the kinds that modellers write, on states that make the worst of them. The work for a step must not grow.

use dbam_machine::Embedded;
use dbam_schemas::Settings;

use crate::cliffs::{MOST_GROWTH, STEPS, joined};
use crate::{compile, run};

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

/// `term` for each number below `count`, which stands in for its `@`.
fn each(count: usize, term: &str) -> String {
    joined((0..count).map(|number| term.replace('@', &number.to_string())))
}

#[test]
fn an_order_book_in_which_no_bid_meets_an_ask() {
    let rules = "atomic fun ctrl Bid(p) = 0; atomic fun ctrl Ask(p) = 0; ctrl Market = 0;
        react trade = Market.(Bid(?b) | Ask(?a) | id) --> Market.id where ?b >= ?a;
        react lower = Bid(?b) --> Bid(?b - 1);";
    let book = |nodes| format!("Market.({})", each(nodes, "Bid(@) | Ask(9000 + @)"));
    assert_steady(|nodes| model("brs", rules, book(nodes), "{trade}, {lower}"));
}

#[test]
fn loads_that_are_nearly_all_in_balance() {
    let rules = "atomic fun ctrl Load(n) = 0; atomic ctrl On = 0; atomic ctrl Off = 0;
        react share = Load(?x) || Load(?y) --> Load(?x - 1) || Load(?y + 1) where ?x > ?y + 1;
        react flip = On --> Off; react flop = Off --> On;";
    let loads = |nodes| format!("On | Load(20) | par({nodes}, Load(5))");
    assert_steady(|nodes| model("brs", rules, loads(nodes), "{share}, {flip, flop}"));
}

#[test]
fn a_queue_that_serves_its_least_value_first() {
    let declarations =
        "atomic fun ctrl Job(p) = 0; ctrl Queue = 0; fun big before(p) = Job(?q) where ?q < p;";
    for rule in [
        "Job(?p) --> Job(?p + 9000) if !before(?p) in ctx",
        "Queue.(Job(?p) | id) --> Queue.(Job(?p + 9000) | id) if !before(?p) in param",
    ] {
        let rules = format!("{declarations} react serve = {rule};");
        assert_steady(|nodes| model("brs", &rules, format!("Queue.({})", each(nodes, "Job(@)")), "{serve}"));
    }
}

#[test]
fn a_jam_in_which_only_the_first_car_has_room() {
    let rules = "atomic fun ctrl Car(x, lane) = 0;
        react drive = Car(?x, ?lane) --> Car(?x + 1, ?lane) if !Car(?x + 1, ?lane) in ctx;";
    assert_steady(|nodes| model("brs", rules, each(nodes, "Car(@, 0)"), "{drive}"));
}

#[test]
fn two_siblings_of_one_control_that_could_only_be_one_node() {
    let rules = "ctrl Box = 0; atomic ctrl Port = 1; atomic ctrl Spare = 1; atomic ctrl Device = 1;
        react both = Box.(Port{a} | Port{b} | id) || Device{a} --> Box.(Port{a} | Port{b} | id) || Device{a};
        react unplug = Port{a} --> Spare{a}; react plug = Spare{a} --> Port{a};";
    let boxes =
        |nodes| format!("Box.({}) | {}", each(nodes, "Port{y@}"), each(nodes, "Box.Port{x@} | Device{x@}"));
    assert_steady(|nodes| model("brs", rules, boxes(nodes), "{both}, {plug}, {unplug}"));
}

#[test]
fn a_region_whose_every_image_lies_in_the_other() {
    let rules = "ctrl Box = 0; atomic ctrl Port = 1; atomic ctrl Idle = 1; atomic ctrl Device = 0; atomic ctrl Off = 0;
        react far = Box.(Port{x} | id) || Idle{x} || Device --> Box.(Port{x} | id) || Idle{x} || Device;
        react flip = Device --> Off; react flop = Off --> Device;";
    let state = |nodes| format!("Idle{{x}} | Box.(Port{{x}} | par({nodes}, Device))");
    assert_steady(|nodes| model("brs", rules, state(nodes), "{far}, {flop}, {flip}"));
}

#[test]
fn crowds_that_only_the_run_makes() {
    let rules = "atomic fun ctrl Bid(p) = 0; atomic fun ctrl Ask(p) = 0; atomic fun ctrl Next(n) = 0;
        react trade = Bid(?b) | Ask(?a) --> 1 where ?b >= ?a;
        react post = Next(?n) --> Next(?n + 1) | Bid(0 - ?n) | Ask(?n);";
    let (program, start) =
        compile(&model("brs", rules, "Next(1)".to_owned(), "{trade}, {post}"), Settings::default());
    let mut machine = Embedded::start(program, &start, 1, None).unwrap();
    let [early, _, late] = [100, 800, 100].map(|steps| {
        let before = machine.work();
        assert_eq!(run(&mut machine, steps).tally.reactions, steps);
        (machine.work() - before) as f64
    });
    assert!(late <= MOST_GROWTH * early, "the work grew from {early} to {late}");
}
