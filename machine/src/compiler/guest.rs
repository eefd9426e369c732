//! A guest as the machine knows it: how to count its embeddings in Γ, and how to draw and check one.

use dbam_bigraph::{Bigraph, LinkId, NodeId, Place, RootId, System};
use dbam_schemas::message::{Candidate, DrawnCandidate};
use dbam_schemas::{Address, TableId};
use smallvec::SmallVec;

use super::elimination::Elimination;
use super::lowering::{Lowering, Output};
use super::nesting::{Families, Nesting};
use super::shape::Shape;
use super::view::{Catalogue, Filter, Route, Slot, ViewId};

pub(crate) type StepId = u32;

/// One use of a shared view by this guest.
#[derive(Debug)]
pub(crate) struct Step {
    pub view: ViewId,
    /// In the order of their members.
    pub parts: Vec<Part>,
}

/// What one member of a view stands for in this guest.
#[derive(Debug)]
pub(crate) struct Part {
    pub member: usize,
    pub node: Option<NodeId>,
    pub bound: Vec<(Slot, LinkId)>,
    /// The links of the free ports, class by class.
    pub free: Vec<LinkId>,
    /// For each input of the member, unless it is a test.
    pub inputs: Vec<Option<StepId>>,
}

impl Part {
    pub fn joining(inputs: Vec<Option<StepId>>) -> Self {
        Self { member: 0, node: None, bound: Vec::new(), free: Vec::new(), inputs }
    }
}

#[derive(Debug)]
pub(crate) struct Guest {
    pub bigraph: Bigraph,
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
    pub filters: Vec<(NodeId, Filter)>,
}

/// Compiles guests into one catalogue of views.
pub(crate) struct GuestCompiler<'a> {
    pub system: &'a System,
    pub nesting: &'a Nesting,
    pub catalogue: Catalogue,
    /// With one partition there is no tree of processes to add up over.
    pub alone: bool,
}

impl<'a> GuestCompiler<'a> {
    fn lowering<'b>(&self, shape: &'b Shape, interchangeable: &'b [Vec<LinkId>]) -> Lowering<'b>
    where
        'a: 'b,
    {
        Lowering {
            shape,
            signature: &self.system.signature,
            ports: self.system.ports,
            interchangeable,
            filters: &[],
        }
    }

    pub fn guest(
        &mut self,
        shape: &Shape,
        interchangeable: &[Vec<LinkId>],
        filters: Vec<(NodeId, Filter)>,
    ) -> Guest {
        let lowering = Lowering { filters: &filters, ..self.lowering(shape, interchangeable) };
        let (whole, exact) = Elimination::run(&lowering, self.nesting, |elimination| elimination.whole());
        let mut output = Output { catalogue: &mut self.catalogue, steps: Vec::new() };
        let (own_factors, factors) = match whole.as_slice() {
            [only] if only.is_additive() && !self.alone => {
                let own = lowering.factor(only, &[], Route::Stay, &mut output);
                (vec![own], vec![output.subtotal(own)])
            }
            _ => {
                let steps: Vec<_> = whole
                    .iter()
                    .map(|factor| lowering.factor(factor, &[], Route::Tree, &mut output))
                    .collect();
                (steps.clone(), steps)
            }
        };
        let guest = shape.bigraph;
        let outside = regions_that_may_nest(shape, self.nesting);
        Guest {
            bigraph: guest.clone(),
            steps: output.steps,
            factors,
            own_factors,
            exact,
            traced: !exact && !outside.is_empty(),
            exact_children: guest
                .nodes()
                .filter_map(|node| Some((node, lowering.exact_children(node)?)))
                .collect(),
            closed: guest.links().filter_map(|link| Some((link, shape.closed(link)?))).collect(),
            outside,
            filters,
        }
    }

    /// A table that counts `pattern` strictly below each node that has `climbers` below it, if one can be exact.
    pub fn descendant_count(
        &mut self,
        pattern: &Shape,
        interchangeable: &[Vec<LinkId>],
        climbers: Families,
    ) -> Option<TableId> {
        let lowering = self.lowering(pattern, interchangeable);
        let (factor, exact) =
            Elimination::run(&lowering, self.nesting, |elimination| elimination.descendant_count(climbers));
        let mut output = Output { catalogue: &mut self.catalogue, steps: Vec::new() };
        let step = lowering.factor(&factor.filter(|_| exact)?, &[], Route::Stay, &mut output);
        Some(output.steps[step as usize].view.climbing())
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

impl Guest {
    #[inline]
    pub fn table(&self, step: StepId) -> TableId {
        self.steps[step as usize].view.output()
    }

    pub fn blank_candidate(&self) -> Candidate {
        Candidate {
            nodes: SmallVec::from_elem(Address::NONE, self.bigraph.nodes().len()),
            links: SmallVec::from_elem(Address::NONE, self.bigraph.links().len()),
            roots: SmallVec::from_elem(Address::NONE, self.bigraph.roots().len()),
        }
    }

    pub fn fits(&self, candidate: &Candidate) -> bool {
        let guest = &self.bigraph;
        (candidate.nodes.len(), candidate.links.len(), candidate.roots.len())
            == (guest.nodes().len(), guest.links().len(), guest.roots().len())
    }

    /// The checks that Γ leaves open for a guest that is not exact.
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
