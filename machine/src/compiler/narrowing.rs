//! Narrows the candidates of a rule whose condition takes a search, so that few need be searched in vain.
//!
//! Two kinds of condition hold only where a parameter has some of the pattern:
//!
//! - `if P in param`, on a redex with several nodes that could hold it.
//! - `if !P in ctx`, while there are more `P` than the redex names. They must then all lie in its parameters.
//!
//! For each such node there is a further guest: the redex, with a filter that the node holds a `P`. Every occurrence
//! is among their embeddings.

use dbam_bigraph::{Bigraph, ControlId, Link, NodeId, Place};
use dbam_schemas::GuestId;

use super::conditions::{Guests, NarrowingDraft};
use super::guest::{Filter, Guest, GuestCompiler};
use super::planner::Pattern;
use super::polynomial::Count;
use super::shape::Shape;
use super::values::{Argument, Constraints};
use super::view::Threshold;

#[derive(Debug)]
pub(crate) struct Narrowing {
    /// The condition's pattern.
    pub pattern: GuestId,
    /// For a condition on the context: it narrows only while the pattern has more embeddings than this.
    pub named: Option<Count>,
    pub guests: Vec<GuestId>,
    /// For a condition on the context: guests that count the nodes with the pattern below them. With more of those
    /// than there are [`Self::guests`], some `P` is outside every candidate.
    pub holding: Vec<GuestId>,
}

pub(super) fn compile(
    redex: &Pattern,
    (pattern, NarrowingDraft { named, filters }): (GuestId, NarrowingDraft),
    compiler: &mut GuestCompiler,
    guests: &mut Guests,
) -> Narrowing {
    let (guest, nesting) = (redex.shape.bigraph, compiler.context.nesting);
    let control = |node: NodeId| redex.constraints.controls[node.index()];
    let may_hold =
        |top: NodeId, node: NodeId| nesting.descendants(control(top)).contains(nesting.family(control(node)));
    let (mut holding, mut counted) = (Vec::new(), Vec::new());
    for (filter, holder) in filters.iter().filter_map(|filter| Some((filter, filter.node?))) {
        // Each such node must then be the image of a top node, if it can lie neither above nor below one.
        let is_always_top = redex.shape.tops().all(|top| !may_hold(top, holder) && !may_hold(holder, top));
        let is_only_as_holder =
            |top: NodeId| control(top) != control(holder) || filters.iter().any(|one| one.node == Some(top));
        if named.is_some()
            && is_always_top
            && redex.shape.tops().all(is_only_as_holder)
            && !counted.contains(&control(holder))
        {
            counted.push(control(holder));
            let arguments = redex.constraints.arguments[holder.index()].len();
            holding.push(guests.add(any_holder(
                guest,
                (holder, arguments),
                control(holder),
                filter,
                compiler,
            )));
        }
    }
    let narrowed = |filter: Filter| {
        let mut narrowed = redex.clone();
        narrowed.filters.push(filter);
        guests.add(compiler.guest(narrowed))
    };
    Narrowing { pattern, named, guests: filters.into_iter().map(narrowed).collect(), holding }
}

/// A guest that counts once each node with this control that has the filter's pattern below it.
fn any_holder(
    redex: &Bigraph,
    (holder, arguments): (NodeId, usize),
    control: ControlId,
    filter: &Filter,
    compiler: &mut GuestCompiler,
) -> Guest {
    let mut alone = Bigraph::new();
    let links: Vec<_> = (0..redex.ports(holder).len())
        .map(|port| alone.add_link(Link::Name(port.to_string().into())))
        .collect();
    let root = alone.add_root();
    let node = alone.add_node(control, Place::Root(root), &links);
    alone.add_site(Place::Node(node));
    let constraints = Constraints {
        controls: vec![control],
        arguments: vec![(0..arguments).map(Argument::Variable).collect()],
        bound: arguments,
        variables: arguments,
        ..Constraints::default()
    };
    let filter =
        Filter { node: Some(node), threshold: Threshold { named: 0, negated: false }, ..filter.clone() };
    compiler.guest(Pattern {
        shape: &Shape::of(&alone),
        constraints,
        interchangeable: vec![links],
        filters: vec![filter],
    })
}
