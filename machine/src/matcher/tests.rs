//! The matcher with no process around it.

use std::collections::BTreeSet;
use std::sync::Arc;

use dbam_bigraph::ControlId;
use dbam_language::{Model, Options};
use dbam_schemas::message::Purpose;
use dbam_schemas::record::{Change, Definition, Face, NodeFacts};
use dbam_schemas::{Address, ComponentKind, GuestId, PartitionId, RuleId, Settings};

use super::claims::match_of;
use super::inspect::Inspect;
use super::occurrences::Site;
use super::standalone::Standalone;
use super::state::PartitionState;
use super::{Matcher, Progress, Scope, new_draw};
use crate::compiler::Program;
use crate::compiler::nesting::containment;
use crate::interrupt::Interrupt;
use crate::support::loaded;

const WALK: GuestId = GuestId(0);

fn program(partitions: u32) -> Arc<Program> {
    let text = "ctrl Room = 0; atomic ctrl Person = 0;
        react walk = Room.(Person | id) | Room.id --> Room.id | Room.(Person | id);
        big start = Room.Person; begin brs init start; rules = [ {walk} ]; end";
    let Model { system, state, .. } = Model::parse("rooms.big", text, &Options::default()).unwrap();
    let (outline, revision, queries, visitors) = Default::default();
    let (containment, face) = (containment(&system.signature, &state), Face { roots: 1, names: Vec::new() });
    let definition = Definition { system, face, containment, outline, revision, queries, visitors };
    Program::new(definition, Settings { partitions, ..Settings::default() }).unwrap()
}

fn node(serial: u32, owner: u32) -> Address {
    Address::new(loaded(ComponentKind::Node, serial), PartitionId(owner))
}

fn put(program: &Program, node: Address, control: &str, parent: Option<Address>) -> Change {
    let position = program.system().signature.controls().iter().position(|known| known.name == control);
    let parent = parent.unwrap_or(Address::new(loaded(ComponentKind::Root, 0), PartitionId(0)));
    Change::Put(
        node,
        NodeFacts { control: ControlId(position.unwrap() as u32), parent, links: Default::default() },
    )
}

/// Rooms 0, 1 and 2, with persons 10 and 11 in the first.
fn three_rooms(program: &Program) -> Vec<Change> {
    let rooms = (0..3).map(|room| put(program, node(room, 0), "Room", None));
    rooms.chain((10..12).map(|person| put(program, node(person, 0), "Person", Some(node(0, 0))))).collect()
}

#[test]
fn counts_follow_changes_and_each_number_draws_another_embedding() {
    let program = program(1);
    let mut matcher =
        Matcher::build(program.clone(), PartitionState::new(PartitionId(0)), &Interrupt::default()).unwrap();
    three_rooms(&program).iter().for_each(|change| matcher.apply(change));
    assert!(!matcher.propagate_up_to(1));
    matcher.propagate();
    assert_eq!(matcher.count(WALK, Scope::Subtree), 4);

    let draw = |rank| {
        let mut draw = new_draw(&program, WALK, Purpose::Inspect(0));
        assert_eq!(matcher.begin_draw(&mut draw, &[], Scope::Subtree, rank), Progress::Complete);
        match_of(&draw.sighting.candidate).to_string()
    };
    let expected = ["n0-n10-n1", "n0-n10-n2", "n0-n11-n1", "n0-n11-n2"].map(str::to_owned);
    assert_eq!((0..4).map(draw).collect::<BTreeSet<_>>(), expected.into());

    matcher.apply(&Change::Remove(node(2, 0)));
    matcher.propagate();
    assert_eq!(matcher.count(WALK, Scope::Subtree), 2);
}

#[test]
fn two_matchers_agree_by_rows_alone() {
    let program = program(2);
    let mut matchers = [0, 1].map(|id| {
        Matcher::build(program.clone(), PartitionState::new(PartitionId(id)), &Interrupt::default()).unwrap()
    });
    three_rooms(&program).iter().for_each(|change| matchers[0].apply(change));
    matchers[1].apply(&put(&program, node(3, 1), "Room", None));
    let [top, other] = &mut matchers;
    other.propagate();
    other.announce(false, &[], |_, message| match message {
        dbam_schemas::message::Message::Suggest(row) => top.suggest(PartitionId(1), &row),
        other => panic!("{other:?}"),
    });
    top.propagate();
    assert_eq!(top.count(WALK, Scope::Subtree), 6);
}

#[test]
fn a_reaction_can_be_undone() {
    let (program, mut state) = (program(1), PartitionState::new(PartitionId(0)));
    state.apply_all(&three_rooms(&program));
    let mut engine = Standalone::new(program, state);
    let in_first_room = |engine: &Standalone| engine.state().size(node(0, 0).id());
    engine.begin_undo_log();
    engine.fire(RuleId(0), Site::Rank(3)).unwrap();
    assert_eq!(in_first_room(&engine), 1);
    engine.undo().unwrap();
    assert_eq!((in_first_room(&engine), engine.matcher().count(WALK, Scope::Subtree)), (2, 4));
}
