//! A guest as the machine knows it: how to count its embeddings in Γ, and how to draw and check one.

use dbam_bigraph::{Bigraph, LinkId, NodeId, Place, RootId};
use dbam_schemas::message::{Candidate, DrawnCandidate};
use dbam_schemas::{Address, TableId};
use smallvec::SmallVec;

use super::direct::Direct;
use super::nesting::{Families, Nesting};
use super::planner::{Cliff, Context, Lowering, Output, Pattern, Planner, Variable};
use super::shape::Shape;
use super::values::Constraints;
use super::view::{
    Catalogue, Equalities, Input, Member, PARENT, PIVOT, Route, Slot, Threshold, Use, View, ViewId,
};

pub(crate) type StepId = u32;

/// One use of a shared view by this guest.
#[derive(Debug)]
pub(crate) struct Step {
    pub view: ViewId,
    /// In the order of their members.
    pub parts: Vec<Part>,
    /// The longest chain of steps below it.
    pub height: usize,
    /// Whether a draw enters it by a plain call. In a tall guest some steps become tasks, which bounds the stack.
    pub is_shallow: bool,
}

/// What one member of a view stands for in this guest.
#[derive(Debug, Default)]
pub(crate) struct Part {
    pub member: usize,
    pub node: Option<NodeId>,
    /// Set if that is a top node.
    pub region: Option<RootId>,
    /// Whether the candidate needs more of it than its image: its region, a link or a value.
    pub reads_facts: bool,
    pub bound: Vec<(Slot, LinkId)>,
    /// The links of the free ports, class by class.
    pub free: Vec<LinkId>,
    /// Positions among the node's arguments, each with the variable that takes its value.
    pub values: Vec<(usize, usize)>,
    /// For each input of the member, unless it is a test.
    pub inputs: Vec<Option<StepId>>,
    /// How a draw finds their rows, if that is quick.
    pub direct: Option<Direct>,
}

impl Part {
    pub fn joining(inputs: Vec<Option<StepId>>) -> Self {
        Self { inputs, ..Self::default() }
    }
}

/// A condition that Γ folds into a guest's count.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    /// It counts the condition's pattern, by the node that it is below and then by these variables.
    pub table: TableId,
    pub node: Option<NodeId>,
    pub values: Vec<usize>,
    /// Nodes below which the pattern does not count, each with a table that counts it by the variables and that node.
    pub except_below: Vec<(NodeId, TableId)>,
    /// For each node of the redex that is one of those counted only for some values: the variables that are then equal.
    pub except_if: Vec<Equalities>,
    pub threshold: Threshold,
}

impl Filter {
    pub fn new(table: TableId, node: Option<NodeId>, values: Vec<usize>, threshold: Threshold) -> Self {
        Self { table, node, values, except_below: Vec::new(), except_if: Vec::new(), threshold }
    }
}

#[derive(Debug)]
pub(crate) struct Guest {
    pub bigraph: Bigraph,
    pub constraints: Constraints,
    /// Those of a blank candidate.
    sizes: [usize; 3],
    pub steps: Vec<Step>,
    /// Their product counts the candidates that this process and those below it in the tree can see.
    pub factors: Vec<StepId>,
    /// Their product counts the candidates that this process proposes.
    pub own_factors: Vec<StepId>,
    /// Whether every candidate is an embedding, once the machine is stable.
    pub exact: bool,
    /// Whether an inspection must bring the ancestors back.
    pub traced: bool,
    /// The nodes whose images must have exactly so many children.
    pub exact_children: Vec<(NodeId, u32)>,
    pub closed: Vec<(LinkId, u32)>,
    /// For each region that could lie inside another, the top nodes that it must stay out of.
    pub outside: Vec<(RootId, SmallVec<[NodeId; 2]>)>,
    pub filters: Vec<Filter>,
    pub cliff: Option<Cliff>,
}

/// Compiles guests into one catalogue of views.
pub(crate) struct GuestCompiler<'a> {
    pub context: Context<'a>,
    pub catalogue: Catalogue,
    /// With one partition there is no tree of processes to add up over.
    pub alone: bool,
}

fn total_key(pattern: &Pattern) -> Vec<Variable> {
    pattern.constraints.keyed_by.iter().copied().map(Variable::Value).collect()
}

impl GuestCompiler<'_> {
    pub fn guest(&mut self, pattern: Pattern) -> Guest {
        let (lowering, key) = (Lowering::new(&pattern, self.context.system), total_key(&pattern));
        let (shape, nesting) = (pattern.shape, self.context.nesting);
        // An edit that makes it possible amends the program first.
        let plan = nesting.may_embed(shape).then(|| Planner::new(&lowering, &self.context).whole(false));
        let mut output = Output { catalogue: &mut self.catalogue, steps: Vec::new() };
        let (own_factors, factors) = match plan.as_ref().map(|plan| &plan.factors[..]) {
            Some([only]) if only.is_additive() && !self.alone => {
                let own = lowering.factor(only, &key, Route::Stay, &mut output);
                (vec![own], vec![output.subtotal(own, key.len())])
            }
            Some(whole) => {
                let lower = |factor| lowering.factor(factor, &key, Route::Tree, &mut output);
                let steps: Vec<_> = whole.iter().map(lower).collect();
                (steps.clone(), steps)
            }
            None => (vec![output.nothing()], vec![0]),
        };
        let (guest, outside) = (shape.bigraph, regions_that_may_nest(shape, nesting));
        let is_exact = plan.as_ref().is_none_or(|plan| plan.is_exact);
        Guest {
            bigraph: guest.clone(),
            sizes: [
                guest.nodes().len(),
                guest.links().len() + pattern.constraints.bound,
                guest.roots().len(),
            ],
            steps: output.steps,
            factors,
            own_factors,
            exact: is_exact && pattern.constraints.residual.is_empty(),
            traced: !is_exact && !outside.is_empty(),
            exact_children: guest
                .nodes()
                .filter_map(|node| Some((node, lowering.exact_children(node)?)))
                .collect(),
            closed: guest.links().filter_map(|link| Some((link, shape.closed(link)?))).collect(),
            outside,
            cliff: plan.and_then(|plan| plan.cliff),
            constraints: pattern.constraints,
            filters: pattern.filters,
        }
    }

    /// A table that counts `pattern` strictly below each node that has `climbers` below it, if one can be exact.
    pub fn descendant_count(&mut self, pattern: &Pattern, climbers: Families) -> Option<TableId> {
        let lowering = Lowering::new(pattern, self.context.system);
        let factor = Planner::new(&lowering, &self.context).descendant_count(climbers)?;
        let mut output = Output { catalogue: &mut self.catalogue, steps: Vec::new() };
        let step = lowering.factor(&factor, &total_key(pattern), Route::Stay, &mut output);
        Some(output.steps[step as usize].view.climbing())
    }

    /// The same counts, with the node last, and so at the owner of the first value.
    pub fn descendant_count_by_value(&mut self, pattern: &Pattern, climbers: Families) -> Option<TableId> {
        let (table, values) = (self.descendant_count(pattern, climbers)?, pattern.constraints.keyed_by.len());
        let mut key: Vec<_> = [PIVOT].into_iter().chain((PARENT + 1..).take(values)).collect();
        let inputs = vec![Input { table, key: key.clone(), used_for: Use::Count }];
        key.rotate_left(1);
        let member = Member { inputs, slots: PARENT + 1 + values, ..Member::default() };
        Some(self.catalogue.intern(View::of_one(member, key, Route::Owner)).output())
    }

    /// A table that counts a keyed `pattern` in the whole state, if one can be exact.
    pub fn count_by_value(&mut self, pattern: &Pattern, route: Route) -> Option<TableId> {
        let lowering = Lowering::new(pattern, self.context.system);
        let plan =
            Some(Planner::new(&lowering, &self.context).whole(true)).filter(|plan| plan.cliff.is_none())?;
        let mut output = Output { catalogue: &mut self.catalogue, steps: Vec::new() };
        let step = lowering.factor(plan.factors.first()?, &total_key(pattern), route, &mut output);
        Some(output.table(step))
    }
}

fn regions_that_may_nest(shape: &Shape, nesting: &Nesting) -> Vec<(RootId, SmallVec<[NodeId; 2]>)> {
    let above = |root: RootId| {
        let tops = shape.children(Place::Root(root));
        let may_hold = |other: NodeId| {
            tops.iter().all(|&top| nesting.may_be_below(shape, other, shape.bigraph.control(top)))
        };
        (
            root,
            shape
                .tops()
                .filter(|&other| shape.region(other) != root && may_hold(other))
                .collect::<SmallVec<_>>(),
        )
    };
    shape.bigraph.roots().map(above).filter(|(_, tops)| !tops.is_empty()).collect()
}

#[inline(always)]
fn blank<const N: usize>(length: usize) -> SmallVec<[Address; N]> {
    if length <= N {
        SmallVec::from_buf_and_len([Address::NONE; N], length)
    } else {
        SmallVec::from_elem(Address::NONE, length)
    }
}

impl Guest {
    #[inline]
    pub fn table(&self, step: StepId) -> TableId {
        self.steps[step as usize].view.output()
    }

    #[inline]
    pub fn blank_candidate(&self) -> Candidate {
        let [nodes, links, roots] = self.sizes;
        Candidate { nodes: blank(nodes), links: blank(links), roots: blank(roots) }
    }

    /// Makes it blank.
    #[inline(always)]
    pub fn reset(&self, DrawnCandidate { candidate, ancestors }: &mut DrawnCandidate) {
        ancestors.clear();
        let [nodes, links, roots] = self.sizes;
        (candidate.nodes, candidate.links, candidate.roots) = (blank(nodes), blank(links), blank(roots));
    }

    pub fn fits(&self, candidate: &Candidate) -> bool {
        let guest = &self.bigraph;
        (candidate.nodes.len(), candidate.roots.len()) == (guest.nodes().len(), guest.roots().len())
            && candidate.links.len() >= guest.links().len() + self.constraints.bound
    }

    /// Of a candidate that fits: the images of the links, the words of the variables, and their texts.
    #[inline]
    pub fn split<'a>(&self, candidate: &'a Candidate) -> (&'a [Address], &'a [Address], &'a [Address]) {
        let (links, values) = candidate.links.split_at(self.bigraph.links().len());
        let (words, texts) = values.split_at(self.constraints.bound);
        (links, words, texts)
    }

    /// The checks on nodes that Γ leaves open for a guest that is not exact.
    pub fn admits(&self, sighting: &DrawnCandidate) -> bool {
        let nodes = &sighting.candidate.nodes;
        is_injective(nodes)
            && !sighting.ancestors.iter().any(|&(_, above)| nodes.iter().any(|node| node.id() == above))
    }
}

pub(crate) fn is_injective(nodes: &[Address]) -> bool {
    nodes
        .iter()
        .enumerate()
        .all(|(position, node)| nodes[..position].iter().all(|earlier| earlier.id() != node.id()))
}
