//! Chooses, for each condition of a rule, the cheapest exact way to decide it.

use dbam_bigraph::{Area, Bigraph, Condition, ControlId, LinkId, NodeId, Signature};
use dbam_schemas::GuestId;

use super::guest::{Guest, GuestCompiler};
use super::polynomial::Count;
use super::shape::Shape;
use super::view::Filter;

/// A condition that Γ does not fold into the rule's count.
#[derive(Clone, Debug)]
pub(crate) enum Check {
    /// It can never hold.
    Never,
    /// It holds for all embeddings of the redex or for none, by how often the pattern occurs in all.
    Gate { pattern: GuestId, named: Count, negated: bool },
    /// The global scheduler compares each candidate with the pattern's embeddings.
    Search { pattern: GuestId, area: Area, negated: bool },
}

impl Check {
    pub fn is_search(&self) -> bool {
        matches!(self, Self::Search { .. })
    }
}

#[derive(Default)]
pub(crate) struct Conditions {
    pub filters: Vec<(NodeId, Filter)>,
    pub checks: Vec<Check>,
}

/// The guests that are not the redex of a rule. Their ids follow the rules'.
pub(crate) struct Patterns {
    pub first_id: usize,
    pub guests: Vec<Guest>,
}

impl Patterns {
    pub fn add(&mut self, guest: Guest) -> GuestId {
        self.guests.push(guest);
        GuestId((self.first_id + self.guests.len() - 1) as u32)
    }
}

struct Pattern<'a> {
    shape: Shape<'a>,
    /// Set if it is one node that every node with this control matches.
    plain: Option<ControlId>,
    /// Makes a plain pattern count each node once, whatever its ports.
    interchangeable: Vec<Vec<LinkId>>,
}

impl<'a> Pattern<'a> {
    fn new(bigraph: &'a Bigraph, signature: &Signature) -> Self {
        let shape = Shape::of(bigraph);
        let plain = bigraph.nodes().next().filter(|&node| {
            bigraph.nodes().len() == 1
                && (shape.site(node).is_some() || signature[bigraph.control(node)].atomic)
                && bigraph.links().all(|link| shape.points(link) == 1 && shape.closed(link).is_none())
        });
        let interchangeable = plain.map(|_| bigraph.links().collect()).into_iter().collect();
        Self { plain: plain.map(|node| bigraph.control(node)), shape, interchangeable }
    }

    fn top_controls(&self) -> impl Iterator<Item = ControlId> {
        self.shape.tops().map(|top| self.shape.bigraph.control(top))
    }
}

pub(crate) fn compile(
    redex: &Shape,
    conditions: &[Condition],
    compiler: &mut GuestCompiler,
    patterns: &mut Patterns,
) -> Conditions {
    let mut compiled = Conditions::default();
    for condition in conditions {
        let Condition { area, negated, .. } = *condition;
        // A pattern without nodes occurs in any area, even an empty one.
        if condition.pattern.nodes().len() == 0 {
            compiled.checks.extend(negated.then_some(Check::Never));
            continue;
        }
        let pattern = Pattern::new(&condition.pattern, &compiler.system.signature);
        let may_hold = |&top: &NodeId| {
            pattern.top_controls().any(|control| compiler.nesting.may_be_in_parameter(redex, top, control))
        };
        let holders: Vec<NodeId> = redex.tops().filter(may_hold).collect();
        if area == Area::Parameters {
            if holders.is_empty() {
                compiled.checks.extend((!negated).then_some(Check::Never));
                continue;
            }
            if let Some(filters) = filters(redex, &holders, &pattern, negated, compiler) {
                compiled.filters.extend(filters);
                continue;
            }
        }
        let mut guest = compiler.guest(&pattern.shape, &pattern.interchangeable, Vec::new());
        let absent_from_parameters = holders.is_empty()
            || conditions.iter().any(|other| {
                pattern.plain.is_some()
                    && other.area == Area::Parameters
                    && other.negated
                    && other.pattern == condition.pattern
            });
        let named = named_by(redex, redex.bigraph.nodes(), &pattern, condition.pattern.nodes());
        compiled.checks.push(
            match named.filter(|_| area == Area::Context && absent_from_parameters && guest.exact) {
                Some(named) => Check::Gate { pattern: patterns.add(guest), named, negated },
                None => {
                    guest.traced = true;
                    Check::Search { pattern: patterns.add(guest), area, negated }
                }
            },
        );
    }
    compiled
}

/// How many embeddings of `pattern` put one of `pattern_nodes` on one of `nodes`, if that never varies.
fn named_by(
    redex: &Shape,
    nodes: impl Iterator<Item = NodeId>,
    pattern: &Pattern,
    pattern_nodes: impl Iterator<Item = NodeId>,
) -> Option<Count> {
    let controls: Vec<_> = pattern_nodes.map(|node| pattern.shape.bigraph.control(node)).collect();
    let shared = nodes.filter(|&node| controls.contains(&redex.bigraph.control(node))).count();
    (shared == 0 || pattern.plain.is_some()).then_some(shared as Count)
}

/// A parameter condition as a test on each top node whose parameters could hold the pattern.
fn filters(
    redex: &Shape,
    holders: &[NodeId],
    pattern: &Pattern,
    negated: bool,
    compiler: &mut GuestCompiler,
) -> Option<Vec<(NodeId, Filter)>> {
    // "In none of them" splits into one test each. "In one of them" does not, nor does a pattern that can straddle two.
    if holders.len() > 1 && (!negated || pattern.shape.bigraph.roots().len() > 1) {
        return None;
    }
    let below = |top: NodeId| redex.tree(top).filter(move |&node| node != top);
    let named: Vec<Count> = holders
        .iter()
        .map(|&top| named_by(redex, below(top), pattern, pattern.shape.tops()))
        .collect::<Option<_>>()?;
    let mut climbers = compiler.nesting.none();
    for &top in holders {
        climbers.union_with(compiler.nesting.descendants(redex.bigraph.control(top)));
    }
    let descendant_count = compiler.descendant_count(&pattern.shape, &pattern.interchangeable, climbers)?;
    Some(
        holders
            .iter()
            .zip(named)
            .map(|(&top, named)| (top, Filter { descendant_count, named, negated }))
            .collect(),
    )
}
