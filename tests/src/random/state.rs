//! Random signatures and states.

use dbam_bigraph::{Bigraph, Control, ControlId, Link, LinkId, Place, Signature, Value};

use super::dice::Dice;

/// Two to six controls. The first is never atomic, so that there can be nesting.
pub(super) fn signature(dice: &mut Dice) -> Signature {
    let mut signature = Signature::default();
    for name in ["A", "B", "C", "D"].into_iter().take(dice.between(2..=4)) {
        let arity = dice.one_of(&[0, 0, 0, 1, 1, 1, 2, 2, 3]);
        let control = Control { atomic: name != "A" && dice.percent(40), ..Control::new(name, arity) };
        if signature.controls().len() < 3 && dice.percent(20) {
            let values = match dice.between(0..=2) {
                0 => [Value::Int(0), Value::Int(1)],
                1 => [Value::Float(0.5), Value::Float(1.0)],
                _ => [Value::Text("on".into()), Value::Text("off".into())],
            };
            for value in values {
                signature.intern(Control { parameters: vec![value], ..control.clone() });
            }
        } else {
            signature.intern(control);
        }
    }
    signature
}

pub(super) fn controls(signature: &Signature) -> impl Iterator<Item = ControlId> + use<> {
    (0..signature.controls().len() as u32).map(ControlId)
}

/// A ground bigraph with `size` nodes and no idle edges.
pub(super) fn ground(dice: &mut Dice, signature: &Signature, size: usize) -> Bigraph {
    let mut state = Bigraph::new();
    let mut places: Vec<_> =
        (0..dice.one_of(&[1, 1, 1, 2, 2, 3])).map(|_| Place::Root(state.add_root())).collect();
    for name in ["a", "b", "c"].into_iter().take(dice.one_of(&[0, 0, 1, 2, 3])) {
        state.add_link(Link::Name(name.into()));
    }
    let controls: Vec<_> = controls(signature).collect();
    let (new_edges, depth) = (dice.one_of(&[10, 30, 50]), dice.one_of(&[0, 20, 50]));
    while state.nodes().len() < size {
        let twin = if dice.percent(25) { dice.pick(state.nodes()) } else { None };
        let (control, parent) = match twin {
            Some(twin) => (state.control(twin), state.parent(twin)),
            None if dice.percent(depth) => (dice.one_of(&controls), places[places.len() - 1]),
            None => (dice.one_of(&controls), dice.one_of(&places)),
        };
        let mut ports: Vec<LinkId> = Vec::new();
        match twin {
            Some(twin) if dice.percent(50) => ports.extend(state.ports(twin)),
            _ => {
                for _ in 0..signature[control].arity {
                    let old = match dice.pick(ports.iter().copied()) {
                        Some(repeated) if dice.percent(15) => Some(repeated),
                        _ if dice.percent(new_edges) => None,
                        _ => dice.pick(state.links()),
                    };
                    ports.push(old.unwrap_or_else(|| state.add_link(Link::Edge)));
                }
            }
        }
        let node = state.add_node(control, parent, &ports);
        if !signature[control].atomic {
            places.push(Place::Node(node));
        }
    }
    state
}
