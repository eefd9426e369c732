//! Bulk edits, and queries that must see every state.

use dbam_bigraph::{Bigraph, Control, ControlId, Place};
use dbam_machine::Embedded;
use dbam_schemas::Settings;
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::live::{Answer, Clause, Operation, Query};

use crate::{compile, run};

const LAMPS: &str = "ctrl Room = 0; atomic ctrl On = 0; atomic ctrl Off = 0;
    react light = Off --> On; react douse = On --> Off;
    big start = Room.Off; big lit = On;
    begin brs init start; rules = [{light, douse}]; preds = {lit}; end";

fn start(partitions: u32) -> Embedded {
    let (program, snapshot) = compile(LAMPS, Settings { partitions, ..Settings::default() });
    Embedded::start(program, &snapshot, 1, None).unwrap()
}

#[test]
fn what_is_inserted_in_bulk_spreads_over_the_partitions_and_reacts() {
    let mut machine = start(8);
    let mut term = Bigraph::new();
    let root = Place::Root(term.add_root());
    for _ in 0..4000 {
        let room = term.add_node(ControlId(0), root, &[]);
        term.add_node(ControlId(1), Place::Node(room), &[]);
    }
    let controls = vec![Control::new("Room", 0), Control { atomic: true, ..Control::new("Off", 0) }];
    let insert = Operation::Insert { parent: "n0".parse().unwrap(), term, links: Vec::new() };
    let reply = machine.ask(Command::Edit(controls, vec![insert])).unwrap();
    assert!(
        matches!(reply, Reply::Answered { answer: Answer::Edited(inserted), repeated: false } if inserted[0].nodes == 8000)
    );
    assert!(machine.summaries().iter().all(|summary| (990..1010).contains(&summary.tally.nodes)));
    let Reply::Matches(rules) = machine.ask(Command::Matches(0)).unwrap() else { panic!() };
    assert_eq!((rules[0].embeddings, rules[1].embeddings), (4001, 0));
}

#[test]
fn a_query_that_sees_every_state_misses_no_flicker() {
    for (every_state, observations) in [(true, 100), (false, 0)] {
        let mut machine = start(1);
        let system = machine.program().system().clone();
        let clause =
            Clause::Watch(Query { name: "lit".to_owned(), instances: system.predicates, every_state });
        machine
            .ask(Command::Amend { controls: system.signature.controls().to_vec(), clause, outline: None })
            .unwrap();
        run(&mut machine, 100);
        let Reply::Found(found) = machine.ask(Command::Standing("lit".to_owned())).unwrap() else { panic!() };
        assert_eq!((found.count, found.observations), (0, observations));
    }
}

#[test]
fn a_relabelled_node_still_shows_what_lies_above_it() {
    let model = "ctrl A = 0; ctrl B = 0; atomic ctrl C = 0; big other = B.1;
        react apart = A.id || C --> A.id || C;
        big start = A.A.C; begin brs init start; rules = [{apart}]; preds = {other}; end";
    let (program, snapshot) = compile(model, Settings::default());
    let mut machine = Embedded::start(program, &snapshot, 1, None).unwrap();
    let relabel = Operation::Relabel { node: "n1".parse().unwrap(), control: ControlId(0) };
    let reply = machine.ask(Command::Edit(vec![Control::new("B", 0)], vec![relabel])).unwrap();
    assert!(matches!(reply, Reply::Answered { answer: Answer::Edited(_), .. }), "{reply:?}");
    let Reply::Matches(rules) = machine.ask(Command::Matches(0)).unwrap() else { panic!() };
    assert_eq!(rules[0].embeddings, 0);
}
