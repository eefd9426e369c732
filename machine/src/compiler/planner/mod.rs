//! The planner: from a guest to the views that count it.
//!
//! No one order of joins is cheap on every state. In `Hub.(On | Port{x} | id) || Device{x}`, one order makes `On` cost
//! the hub's ports, and the other makes a `Device` cost its link's. So the planner tries a few, and keeps the one
//! that is cheapest for the [degrees](super::degrees) of the model's state and for what its rules change. All
//! of them give the same matches.
//!
//! | File | Does |
//! |---|---|
//! | `elimination.rs`, `meeting.rs`, `factor.rs` | Factors the guest's count, for one set of [`Choices`] |
//! | `collisions.rs` | Keeps the images of its nodes distinct |
//! | `comparisons.rs` | Compares nodes or values without pairing them |
//! | `rarity.rs` | Shows that the collisions which are left are rare |
//! | `cost.rs` | Estimates each view |
//! | `lowering.rs`, `atoms.rs` | Turns the factors into views |

mod atoms;
mod collisions;
mod comparisons;
mod cost;
mod elimination;
mod factor;
mod lowering;
mod meeting;
mod rarity;

use dbam_bigraph::{LinkId, NodeId, Place, System};

use self::collisions::Collisions;
use self::cost::{Estimate, Estimator, LARGEST_ESTIMATED};
use self::elimination::Elimination;
pub(crate) use self::factor::{Factor, Variable};
use self::factor::{Items, Pair};
pub(crate) use self::lowering::{Lowering, Output};
use super::degrees::{Degrees, MANY};
use super::guest::Filter;
use super::nesting::{Families, Nesting};
use super::shape::Shape;
use super::values::{Constraints, Role};

/// What it is taken to cost that some candidates are no embeddings: more than an unknown fan-out, less than a crowd.
const INEXACT_COST: f64 = MANY / 2.0;
/// And for each pair of nodes that can collide.
const COLLISION_COST: f64 = 128.0;
/// And for guards that are left out, which far more candidates fail.
const RELAXED_COST: f64 = 512.0;
/// More rows than this for each node are worth a warning.
const LARGEST_SIZE: f64 = 256.0;
/// An exact plan whose views stay below this size and churn is good enough not to trade memory for speed.
const CHEAP: f64 = 8.0;
/// Sizes within this factor count as equal.
const SIZE_TOLERANCE: f64 = 1.1;
/// The most pairs of nodes whose images are compared in keys.
const MOST_DISTINCT: usize = 32;

/// What is the same for all the guests of a program.
pub(crate) struct Context<'a> {
    pub system: &'a System,
    pub nesting: &'a Nesting,
    pub degrees: Degrees<'a>,
}

/// What is to be counted.
#[derive(Clone)]
pub(crate) struct Pattern<'a> {
    pub shape: &'a Shape<'a>,
    pub constraints: Constraints,
    /// Names among which order does not count.
    pub interchangeable: Vec<Vec<LinkId>>,
    pub filters: Vec<Filter>,
}

impl<'a> Pattern<'a> {
    pub fn new(shape: &'a Shape<'a>, constraints: Constraints) -> Self {
        Self { shape, constraints, interchangeable: Vec::new(), filters: Vec::new() }
    }
}

#[derive(Clone, Default)]
struct Choices {
    /// The nodes that are placed only when that is the cheapest step. Their ancestors are among them.
    deferred: Items,
    distinct: Vec<Pair>,
    /// Whether guards over several nodes are left to each candidate.
    is_relaxed: bool,
    /// Whether a guard that compares two values counts its pairs without joining them, where it can.
    sorts: bool,
    /// Whether conditions on values are applied to whole trees, and not as low as they can be.
    filters_last: bool,
}

/// Why the work for a guest can grow with the state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cliff {
    /// A change meets a crowd of rows, whichever way they are joined.
    FanOut,
    /// Pairs of values or links are held for two crowds.
    Product,
    /// The count includes candidates in which two nodes have one image.
    Collision,
    /// It includes some in which one region lies in another.
    Nesting,
    /// One of those two, but so rarely that only an exact count is slow.
    RareCollision,
    /// It includes some that fail a guard.
    Guard,
}

/// The cliff of a plan whose costliest views are estimated so.
fn crowding(worst: Estimate) -> Option<Cliff> {
    (worst.size > LARGEST_SIZE).then_some(Cliff::Product).or((worst.churn >= MANY).then_some(Cliff::FanOut))
}

pub(crate) struct Plan {
    pub factors: Vec<Factor>,
    /// Whether the factors count nothing but embeddings.
    pub is_exact: bool,
    pub cliff: Option<Cliff>,
    choices: Choices,
    cost: f64,
    size: f64,
    worst: Estimate,
    /// The pairs that it does not keep apart.
    colliding: Vec<Pair>,
    /// Whether those are all that makes any candidate false.
    only_collides: bool,
    multiplying: Vec<(NodeId, f64, f64)>,
}

pub(crate) struct Planner<'a> {
    lowering: &'a Lowering<'a>,
    context: &'a Context<'a>,
    own: Vec<Vec<Variable>>,
}

impl<'a> Planner<'a> {
    pub fn new(lowering: &'a Lowering<'a>, context: &'a Context<'a>) -> Self {
        let guest = lowering.pattern.shape.bigraph;
        let own = |node: NodeId| {
            let values = lowering.locals[node.index()].variables.iter().copied().map(Variable::Value);
            let links = guest.ports(node).iter().copied().map(Variable::Link);
            values.chain(links).chain([Variable::node(node), Variable::Place(guest.parent(node))]).collect()
        };
        Self { lowering, context, own: guest.nodes().map(own).collect() }
    }

    /// The cheapest plan that it finds. If it `must_be_exact`, cost comes second to that.
    pub fn whole(&self, must_be_exact: bool) -> Plan {
        let estimator = Estimator::new(self.lowering.pattern, &self.own, self.context);
        let attempt =
            |choices: &Choices| self.attempt(choices, &estimator, |elimination| elimination.whole());
        let mut best = attempt(&Choices::default());
        let is_cheap = best.is_exact && best.worst.size.max(best.worst.churn) < CHEAP;
        let multiplies = best.multiplying.iter().any(|&(.., busiest)| busiest > 1.0);
        if is_cheap && !multiplies || self.own.len() > LARGEST_ESTIMATED {
            return best;
        }
        let largest = if is_cheap { best.size * SIZE_TOLERANCE } else { f64::INFINITY };
        let rank = |plan: &Plan| (must_be_exact && !plan.is_exact, plan.size > largest, plan.cost);
        // Comparing two nodes takes them out of their polynomials, and so can leave others to be compared.
        let comparing = |mut choices: Choices, before: &Plan, pairs: &[Pair]| {
            let mut added = pairs.to_vec();
            loop {
                choices.distinct.append(&mut added);
                let plan = attempt(&choices);
                added.extend(plan.colliding.iter().filter(|pair| !before.colliding.contains(pair)));
                if added.is_empty() || choices.distinct.len() > MOST_DISTINCT || !estimator.can_go_on() {
                    return plan;
                }
            }
        };
        for choices in self.alternatives(&best).into_iter().take_while(|_| estimator.can_go_on()) {
            let plain = attempt(&choices);
            let compared =
                (!plain.colliding.is_empty()).then(|| comparing(choices, &plain, &plain.colliding));
            for plan in [plain].into_iter().chain(compared) {
                best = if rank(&plan) < rank(&best) { plan } else { best };
            }
        }
        // Pairs that lie close together are cheap to compare, and they are the ones that often collide.
        let pairs = best.colliding.clone().into_iter().take(MOST_DISTINCT);
        for pair in pairs.take_while(|_| self.has_crowd() && estimator.can_go_on()) {
            let plan = comparing(best.choices.clone(), &best, &[pair]);
            best = if rank(&plan) < rank(&best) { plan } else { best };
        }
        if best.only_collides && !best.is_exact && self.are_rare(&best.colliding, &estimator) {
            best.cliff = Some(crowding(best.worst).unwrap_or(Cliff::RareCollision));
        }
        best
    }

    fn has_crowd(&self) -> bool {
        let guest = self.lowering.pattern.shape.bigraph;
        guest.nodes().any(|node| self.context.degrees.may_be_crowd(guest.control(node)))
    }

    /// One factor that counts the guest below each of `climbers`' parents, if one can be exact.
    pub fn descendant_count(&self, climbers: Families) -> Option<Factor> {
        let estimator = Estimator::new(self.lowering.pattern, &self.own, self.context);
        let factor =
            |elimination: &mut Elimination| elimination.descendant_count(climbers).into_iter().collect();
        let mut plan = self.attempt(&Choices::default(), &estimator, factor);
        plan.factors.pop().filter(|_| plan.is_exact)
    }

    /// Defers no node, or those whose views multiply rows: all, the costly ones, or the ones that reactions reach. Or the
    /// parents of siblings that can collide, so that those can be compared once their links are eliminated.
    fn alternatives(&self, plain: &Plan) -> Vec<Choices> {
        let tests: [fn(f64, f64) -> bool; 4] =
            [|_, _| false, |_, _| true, |cost, _| cost >= 3.0 * CHEAP, |_, busiest| busiest > 1.0];
        let multiplying = tests.map(|is_deferred| {
            let nodes = plain.multiplying.iter().filter(|&&(_, cost, busiest)| is_deferred(cost, busiest));
            nodes.map(|&(node, ..)| node).collect::<Vec<_>>()
        });
        let node = |place: Place| if let Place::Node(node) = place { Some(node) } else { None };
        let parent = |&child: &NodeId| node(self.lowering.pattern.shape.bigraph.parent(child));
        let above_collisions = plain.colliding.iter().filter_map(|pair| parent(&node(pair[0])?)).collect();
        let mut sets = Vec::new();
        for nodes in multiplying.into_iter().chain([above_collisions]) {
            let mut deferred = Items::with_capacity(self.own.len());
            deferred.extend(
                nodes
                    .into_iter()
                    .flat_map(|node| std::iter::successors(Some(node), parent))
                    .map(NodeId::index),
            );
            sets.extend((!sets.contains(&deferred)).then_some(deferred));
        }
        let can_relax = self.lowering.spanning.iter().any(|&position| self.is_guard(position));
        let can_wait = self.lowering.pattern.filters.iter().any(|filter| filter.node.is_none());
        let can_sort = self
            .lowering
            .spanning
            .iter()
            .any(|&position| self.lowering.pattern.constraints.comparison(position).is_some());
        let guards = [(true, false, false), (can_sort, true, false), (can_relax, false, true)];
        let mut all = Vec::new();
        for (_, sorts, is_relaxed) in guards.into_iter().filter(|way| way.0) {
            for filters_last in [false, true].into_iter().filter(|&is_so| can_wait || !is_so) {
                let plain = Choices { is_relaxed, sorts, filters_last, ..Choices::default() };
                all.extend(
                    sets.iter().map(|deferred| Choices { deferred: deferred.clone(), ..plain.clone() }),
                );
            }
        }
        all
    }

    fn is_guard(&self, calculation: usize) -> bool {
        self.lowering.pattern.constraints.calculations[calculation].role() == Some(Role::Test)
    }

    fn attempt(
        &self,
        choices: &Choices,
        estimator: &Estimator,
        eliminate: impl FnOnce(&mut Elimination) -> Vec<Factor>,
    ) -> Plan {
        let (pattern, mut spanning) = (self.lowering.pattern, self.lowering.spanning.clone());
        spanning.retain(|&position| !(choices.is_relaxed && self.is_guard(position)));
        let collisions = Collisions::new(pattern, self.context.nesting, self.lowering);
        let mut elimination =
            Elimination::new(pattern, &self.own, (&spanning, choices), estimator, collisions);
        let factors = eliminate(&mut elimination);
        let Elimination { collisions, cost, size, worst, multiplying, .. } = elimination;
        let colliding = collisions.left(&choices.distinct, MOST_DISTINCT + 1);
        let may_nest = collisions.may_nest();
        let inexact = [
            (choices.is_relaxed, Cliff::Guard),
            (may_nest, Cliff::Nesting),
            (colliding.iter().any(|pair| matches!(pair[0], Place::Root(_))), Cliff::Nesting),
            (!colliding.is_empty(), Cliff::Collision),
        ];
        let is_exact = inexact.iter().all(|(is_so, _)| !is_so);
        let cliff = inexact.into_iter().find_map(|(is_so, cliff)| is_so.then_some(cliff)).or(crowding(worst));
        let cost = cost + if choices.is_relaxed { RELAXED_COST } else { 0.0 };
        let cost = cost + if is_exact { 0.0 } else { INEXACT_COST + COLLISION_COST * colliding.len() as f64 };
        let (only_collides, choices) =
            (!choices.is_relaxed && !may_nest && colliding.len() <= MOST_DISTINCT, choices.clone());
        Plan { factors, is_exact, cliff, choices, cost, size, worst, colliding, only_collides, multiplying }
    }
}
