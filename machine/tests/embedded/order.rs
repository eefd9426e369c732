//! Guards and conditions that compare values, and nodes that are compared by a polynomial. The planner is told that the
//! state is crowded, and the matches must stay those of the reference semantics as it changes.

use dbam_language::{Model, Options};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::{Settings, Strategy};
use dbam_tests::reference;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::run;

const DECLARATIONS: &str = "atomic fun ctrl A(v) = 0; atomic fun ctrl B(v) = 0; atomic fun ctrl K(k, v) = 0;
    atomic fun ctrl L(v) = 1; atomic ctrl Port = 1; ctrl Room = 0;
    fun big less(t) = A(?o) where ?o < t; fun big more(t) = A(?o) where t < ?o;
    fun big before(k, t) = K(k, ?o) where ?o < t;
    react shift = A(?x) --> A(?x + 1) where ?x < 3;
    react swap = A(?x) || B(?y) --> A(?y) || B(?x);
    react copy = K(?k, ?x) || L(?y){l} --> K(?k, ?y) || L(?x){l};
    react walk = Room.(A(?x) | id) | Room.id --> Room.id | Room.(A(?x) | id);
    react plug = Port{a} || L(?x){b} --> Port{b} || L(?x){a};";
const VALUES: [&str; 11] = [
    "0",
    "1",
    "1.0",
    "1.5",
    "2",
    "3",
    "1e100",
    "\"\"",
    "\"1\"",
    "\"a long name, first\"",
    "\"a long name, second\"",
];

fn state(random: &mut impl Rng) -> String {
    let mut node = || {
        let ([k, v], link) =
            ([2, VALUES.len()].map(|most| VALUES[random.random_range(0..most)]), random.random_range(0..3));
        let nodes = [
            format!("A({v})"),
            format!("A({v})"),
            format!("B({v})"),
            format!("K({k}, {v})"),
            format!("L({v}){{l{link}}}"),
            format!("Port{{l{link}}}"),
        ];
        nodes.choose(random).unwrap().clone()
    };
    let mut room = || format!("Room.({})", [(); 8].map(|()| node()).join(" | "));
    [(); 3].map(|()| room()).join(" | ")
}

#[track_caller]
fn assert_exact(redex: &str, rest: &str) {
    assert_matches(redex, rest, true);
}

/// If it `is_cheap`, `check` must not point it out.
#[track_caller]
fn assert_matches(redex: &str, rest: &str, is_cheap: bool) {
    let mut seen = 0;
    for seed in 0..6 {
        let start = state(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
        let text = format!(
            "{DECLARATIONS} react shape = {redex} --> {redex} {rest}; big start = {start};
             begin brs init start; rules = [ {{shape, shift, swap, copy, walk, plug}} ]; end"
        );
        let Model { system, state, .. } = Model::parse("order.big", &text, &Options::default()).unwrap();
        let snapshot = Snapshot::new(state);
        let mut definition = snapshot.define(system.clone(), String::new()).unwrap();
        for place in definition.containment.iter_mut().filter_map(|pair| pair.0.as_mut()) {
            let is_crowded = |rest: &&str| ["in all", "under Room"].contains(rest);
            if let Some(rest) = place.split_once(' ').map(|parts| parts.1).filter(is_crowded) {
                *place = format!("1000 {rest}");
            }
        }
        let settings = Settings {
            partitions: [1, 3][seed as usize % 2],
            strategy: Strategy::Hash,
            seed,
            ..Settings::default()
        };
        let program = Program::new(definition, settings).unwrap();
        assert!(
            !is_cheap || program.costly_rules().iter().all(|costly| costly.name != "shape"),
            "{:?}",
            program.costly_rules()
        );
        let mut machine = Embedded::start(program, &snapshot, 1, None).unwrap();
        for _ in 0..6 {
            let Reply::Matches(offered) = machine.ask(Command::Matches(u64::MAX)).unwrap() else {
                panic!("no matches")
            };
            let (offered, now) =
                (offered.iter().find(|rule| rule.name == "shape").unwrap(), machine.snapshot().unwrap());
            let ids = |found: dbam_bigraph::Embedding| {
                found.nodes().iter().map(|&node| now.node_id(node)).collect()
            };
            let mut expected: Vec<Vec<_>> =
                reference::embeddings(&system, 0, now.bigraph()).into_iter().map(ids).collect();
            let mut listed: Vec<_> =
                offered.listed.iter().map(|firing| firing.matched.nodes.to_vec()).collect();
            expected.sort();
            listed.sort();
            assert_eq!(listed, expected, "seed {seed}");
            assert_eq!(
                offered.occurrences,
                reference::occurrences(&system, 0, now.bigraph()).count() as u128,
                "seed {seed}"
            );
            seen += offered.occurrences;
            run(&mut machine, 5);
        }
    }
    assert!(seen > 0);
}

#[test]
fn two_crowds_in_order() {
    for guard in ["?x < ?y", "?x >= ?y", "?x != ?y", "?x + 1 <= ?y * 2"] {
        assert_exact("A(?x) || B(?y)", &format!("where {guard}"));
        assert_exact("Room.(A(?x) | B(?y) | id)", &format!("where {guard}"));
    }
}

#[test]
fn one_crowd_in_order() {
    for guard in ["?x < ?y", "?x != ?y", "?x > ?y + 1"] {
        assert_exact("A(?x) | A(?y)", &format!("where {guard}"));
    }
}

#[test]
fn crowds_in_order_that_share_a_value_or_a_link() {
    assert_exact("K(?k, ?x) || K(?k, ?y)", "where ?x < ?y");
    assert_exact("L(?x){l} || Port{l} || B(?y)", "where ?x <= ?y");
}

#[test]
fn the_least_of_its_kind() {
    for condition in ["!less(?x)", "less(?x)", "!more(?x)"] {
        assert_exact("A(?x)", &format!("if {condition} in ctx"));
        assert_exact("Room.(A(?x) | id)", &format!("if {condition} in param"));
    }
    assert_exact("K(?k, ?x)", "if !before(?k, ?x) in ctx");
    assert_exact("Room.(K(?k, ?x) | id)", "if !before(?k, ?x) in site 0");
}

#[test]
fn siblings_with_different_links() {
    assert_exact("Room.(Port{a} | Port{b} | id) || L(?x){a}", "");
    assert_exact("Room.(Port{a} | Port{b} | Port{c} | id) || L(?x){a}", "");
}

#[test]
fn a_region_that_could_lie_in_a_node_of_another() {
    assert_matches("Room.(A(?x) | id) || Port{a} || L(?y){a}", "", false);
    assert_exact("Room.(Port{a} | id) || B(?y)", "");
    assert_matches("Room.(A(?x) | id) || B(?y)", "where ?x < ?y", false);
    assert_matches("Room.(A(1) | id) || A(?x) || B(?x)", "", false);
}

/// A vast float is its own successor, so the node of the redex is then among those that the pattern counts.
#[test]
fn a_condition_on_a_value_that_is_worked_out_from_the_same_control() {
    for condition in ["!A(?x + 1)", "A(?x + 1)"] {
        assert_exact("A(?x)", &format!("if {condition} in ctx"));
        assert_exact("Room.(A(?x) | id)", &format!("if {condition} in ctx"));
        assert_exact("Room.(A(?x) | id)", &format!("if {condition} in param"));
    }
    assert_exact("K(?k, ?x)", "if !K(1 - ?k, ?x + 1) in ctx");
}
