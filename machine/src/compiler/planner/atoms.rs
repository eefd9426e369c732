//! Lowers the checks on one node: its control, values, ports and children.

use dbam_bigraph::{LinkId, NodeId, Place, Ports};
use dbam_schemas::TableId;

use super::factor::Variable;
use super::lowering::{Lowering, Output, Slots};
use crate::compiler::guest::Part;
use crate::compiler::values::{Argument, Calculation};
use crate::compiler::view::{
    Atom, Input, Member, PARENT, PIVOT, PortPattern, Route, Slot, Use, ValuePattern, View,
};

impl Lowering<'_> {
    pub(super) fn calculations(&self, node: NodeId) -> impl Iterator<Item = &Calculation> {
        let positions = self.locals[node.index()].calculations.iter();
        positions.map(|&position| &self.pattern.constraints.calculations[position])
    }

    /// Call this last: a variable gets a slot only if the view has another use for it.
    pub(super) fn valued_atom(&self, node: NodeId, ports: PortPattern, slots: &mut Slots) -> Atom {
        let tests = self.calculations(node).filter(|calculation| !calculation.is_scale());
        let calculations = tests.map(|calculation| slots.calculation(calculation)).collect();
        let (mut atom, arguments) =
            (self.atom(node, ports), &self.pattern.constraints.arguments[node.index()]);
        for (value, argument) in atom.values.iter_mut().zip(arguments) {
            let Argument::Variable(variable) = *argument else { continue };
            let is_repeated = arguments.iter().filter(|other| *other == argument).count() > 1;
            if is_repeated || slots.has(Variable::Value(variable)) {
                *value = ValuePattern::Slot(slots.of(Variable::Value(variable)));
            }
        }
        Atom { calculations, ..atom }
    }

    /// It looks only at the node's control, constants and ports.
    fn atom(&self, node: NodeId, ports: PortPattern) -> Atom {
        let constraints = &self.pattern.constraints;
        let value = |argument: &Argument| match *argument {
            Argument::Constant(word) => ValuePattern::Constant(word),
            Argument::Variable(_) => ValuePattern::Any,
        };
        Atom {
            control: constraints.controls[node.index()],
            arity: self.pattern.shape.bigraph.ports(node).len(),
            children: None,
            ports,
            values: constraints.arguments[node.index()].iter().map(value).collect(),
            calculations: Vec::new(),
            filters: Vec::new(),
        }
    }

    /// How many children the image of `node` must have, where that needs checking.
    pub fn exact_children(&self, node: NodeId) -> Option<u32> {
        let shape = self.pattern.shape;
        let open = shape.site(node).is_some() || self.system.signature[shape.bigraph.control(node)].atomic;
        (!open).then(|| shape.children(Place::Node(node)).len() as u32)
    }

    /// Gives a slot to each link of `node` that is `watched`. The others are only counted.
    pub(super) fn ports(
        &self,
        node: NodeId,
        watched: impl Fn(LinkId) -> bool,
        interchangeable: &[Vec<LinkId>],
        slots: &mut Slots,
    ) -> (PortPattern, Part) {
        let links = self.pattern.shape.bigraph.ports(node);
        let mut part = Part { node: Some(node), ..Part::joining(Vec::new()) };
        let mut free = Vec::new();
        for &link in links {
            if watched(link) {
                let slot = slots.of(Variable::Link(link));
                if !part.bound.contains(&(slot, link)) {
                    part.bound.push((slot, link));
                }
            } else if !part.free.contains(&link) {
                let class = interchangeable.iter().find(|class| class.contains(&link));
                let class = class.map_or(std::slice::from_ref(&link), Vec::as_slice);
                part.free.extend(class);
                free.push(class.len() as u32);
            }
        }
        // With one port there is only one order.
        let pattern = match if links.len() > 1 { self.system.ports } else { Ports::Ordered } {
            Ports::Ordered => PortPattern::Ordered(
                links.iter().map(|&link| watched(link).then(|| slots.of(Variable::Link(link)))).collect(),
            ),
            Ports::Unordered => {
                let ports_on = |link: LinkId| links.iter().filter(|&&port| port == link).count() as u32;
                PortPattern::Unordered {
                    bound: part.bound.iter().map(|&(slot, link)| (slot, ports_on(link))).collect(),
                    free,
                }
            }
        };
        (pattern, part)
    }

    /// Only an edge's owner knows how many points it has, so a node asks it and gets a row back.
    pub(super) fn closed_test(
        &self,
        node: NodeId,
        edge: LinkId,
        points: u32,
        output: &mut Output,
    ) -> TableId {
        const OTHER: Slot = PARENT + 1;
        let (ports, _) = self.ports(node, |link| link == edge, &[], &mut Slots::new(None, None));
        let atom = Atom { children: self.exact_children(node), ..self.atom(node, ports) };
        let asks = Member { atom: Some(atom), slots: 3, ..Member::default() };
        let question = output.catalogue.intern(View::of_one(asks, vec![OTHER, PIVOT], Route::Owner)).output();
        let inputs = vec![Input { table: question, key: vec![PIVOT, OTHER], used_for: Use::Existence }];
        let answers =
            View::of_one(Member { inputs, slots: 3, ..Member::default() }, vec![OTHER, PIVOT], Route::Owner);
        output.catalogue.intern(View { points: Some(points), ..answers }).output()
    }
}
