//! Conditions that compare a node's value with those of its rivals: the other nodes with its control.

use dbam_bigraph::{Area, Bigraph, Condition, Link, Operator, Place, Signature, Value};

use super::Draft;
use crate::random::dice::Dice;
use crate::random::expressions::{join, variable};

/// For example `!Job(?rival) where ?rival < ?p in ctx`, for a redex that has `Job(?p)`.
pub(super) fn condition(dice: &mut Dice, signature: &Signature, redex: &Draft) -> Option<(Condition, Draft)> {
    let is_named = |node: usize, position: usize| {
        redex.arguments[node][position].as_variable().is_some_and(|id| redex.variables[id.index()].0 != "_")
    };
    let places = redex
        .bigraph
        .nodes()
        .flat_map(|node| (0..redex.arguments[node.index()].len()).map(move |position| (node, position)));
    let (node, compared) = dice.pick(places.filter(|&(node, position)| is_named(node.index(), position)))?;

    let (mut pattern, control) = (Bigraph::new(), redex.bigraph.control(node));
    let names = (0..redex.bigraph.ports(node).len()).map(|port| Link::Name(format!("r{port}").into()));
    let (links, root) = (names.map(|name| pattern.add_link(name)).collect::<Vec<_>>(), pattern.add_root());
    let rival = pattern.add_node(control, Place::Root(root), &links);
    if !signature[control].atomic && dice.percent(85) {
        pattern.add_site(Place::Node(rival));
    }

    let (mut variables, mut arguments, mut guard) = (redex.variables.clone(), Vec::new(), None);
    for (position, own) in redex.arguments[node.index()].iter().enumerate() {
        if position != compared && is_named(node.index(), position) && dice.percent(50) {
            arguments.push(own.clone());
            continue;
        }
        arguments.push(variable(variables.len()));
        variables.push((if position == compared { "rival" } else { "_" }.to_owned(), Value::Int(0)));
        if position == compared {
            let operator =
                dice.one_of(&[Operator::Less, Operator::Less, Operator::Greater, Operator::LessOrEqual]);
            guard = Some(join(arguments[position].clone(), operator, own.clone()));
        }
    }
    let (negated, holds_sites) = (dice.percent(70), redex.bigraph.sites().len() > 0);
    let area = if holds_sites && dice.percent(60) { Area::Parameters } else { Area::Context };
    let draft = Draft { bigraph: pattern.clone(), arguments: vec![arguments], variables, guard };
    Some((Condition { pattern, area, negated }, draft))
}
