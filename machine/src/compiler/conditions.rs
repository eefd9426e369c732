//! Chooses, for each condition of a rule, the cheapest exact way to decide it.

use dbam_bigraph::{Area, Condition, ControlId, NodeId};
use dbam_schemas::GuestId;

use super::guest::{Filter, Guest, GuestCompiler};
use super::nesting::Families;
use super::planner::Pattern;
use super::polynomial::Count;
use super::shape::Shape;
use super::values::{Argument, Constraints, Sharing};
use super::view::Threshold;

/// A condition that Γ does not fold into the rule's count.
#[derive(Clone, Debug)]
pub(crate) enum Check {
    /// It can never hold.
    Never,
    /// It holds for all embeddings of the redex or for none, by how often the pattern occurs in all.
    Gate {
        pattern: GuestId,
        threshold: Threshold,
    },
    Search(Box<Search>),
}

/// The global scheduler compares each candidate with the pattern's embeddings.
#[derive(Clone, Debug)]
pub(crate) struct Search {
    pub pattern: GuestId,
    pub area: Area,
    /// The redex node whose site is meant, if only one is.
    pub holder: Option<NodeId>,
    pub negated: bool,
    pub sharing: Sharing,
}

impl Check {
    pub fn search(&self) -> Option<&Search> {
        if let Self::Search(search) = self { Some(search) } else { None }
    }

    pub fn is_search(&self) -> bool {
        self.search().is_some()
    }
}

#[derive(Default)]
pub(crate) struct Conditions {
    pub filters: Vec<Filter>,
    pub checks: Vec<Check>,
    /// With the pattern of the search that it is for.
    pub narrowing: Option<(GuestId, NarrowingDraft)>,
}

/// What a [`Narrowing`](super::narrowing::Narrowing) is made from.
pub(crate) struct NarrowingDraft {
    pub named: Option<Count>,
    /// For each node that could hold the pattern: that it does.
    pub filters: Vec<Filter>,
}

/// The guests of a program. The ids of those that stand for no rule follow the rules'.
pub(crate) struct Guests {
    pub first_id: usize,
    pub all: Vec<Guest>,
}

impl Guests {
    /// Returns its position.
    pub fn push(&mut self, guest: Guest) -> usize {
        self.all.push(guest);
        self.all.len() - 1
    }

    pub fn add(&mut self, guest: Guest) -> GuestId {
        GuestId((self.first_id + self.push(guest)) as u32)
    }
}

/// One condition, beside its redex.
struct Analysis<'a> {
    redex: &'a Shape<'a>,
    redex_values: &'a Constraints,
    pattern: Pattern<'a>,
    sharing: &'a Sharing,
    negated: bool,
    /// Whether it is one node, and any node with the right control and values matches it once.
    is_plain: bool,
}

/// `values` has the constraints of each condition's pattern.
pub(crate) fn compile(
    (redex, redex_values): (&Shape, &Constraints),
    conditions: &[Condition],
    values: &[(Constraints, Sharing)],
    compiler: &mut GuestCompiler,
    guests: &mut Guests,
) -> Conditions {
    let mut compiled = Conditions::default();
    for (condition, own) in conditions.iter().zip(values) {
        let Condition { area, negated, .. } = *condition;
        // A pattern without nodes occurs in any area, even an empty one.
        if condition.pattern.nodes().len() == 0 {
            compiled.checks.extend(negated.then_some(Check::Never));
            continue;
        }
        let shape = Shape::of(&condition.pattern);
        let analysis = Analysis::new((redex, redex_values), &shape, own, negated, compiler);
        let holder = condition
            .site()
            .and_then(|site| redex.bigraph.nodes().find(|&node| redex.site(node) == Some(site)));
        let holders = analysis.holders(holder, compiler);
        if area == Area::Parameters && holders.is_empty() {
            compiled.checks.extend((!negated).then_some(Check::Never));
            continue;
        }
        let rules_it_out = |(other, others): (&Condition, _)| {
            (other.area, other.negated, other.site()) == (Area::Parameters, true, None)
                && (analysis.is_plain && other.pattern == condition.pattern && others == own)
        };
        let is_only_in_context = holders.is_empty() || conditions.iter().zip(values).any(rules_it_out);
        let in_all = analysis.named_by(redex.bigraph.nodes(), condition.pattern.nodes());
        let in_all = in_all.filter(|_| area == Area::Context && is_only_in_context && own.1.tests.is_empty());
        let filters = match (area, in_all) {
            (Area::Parameters, _) => analysis.filters(&holders, holder.is_some(), compiler),
            (_, Some(named)) => analysis.filter_by_value(named, compiler).map(|filter| vec![filter]),
            (_, None) => analysis.filter_with_exceptions(&holders, compiler).map(|filter| vec![filter]),
        };
        if let Some(filters) = filters {
            compiled.filters.extend(filters);
            continue;
        }
        // A search then goes through just the embeddings that have the candidate's values.
        let mut keyed = analysis.pattern.clone();
        keyed.constraints.keyed_by =
            own.1.variables.iter().filter(|_| shape.tops().count() == 1).map(|pair| pair.0).collect();
        let is_keyed = !keyed.constraints.keyed_by.is_empty();
        let mut guest = compiler.guest(keyed);
        let is_counted = guest.exact && own.1 == Sharing::default();
        if let Some(named) = in_all.filter(|_| is_counted) {
            compiled
                .checks
                .push(Check::Gate { pattern: guests.add(guest), threshold: Threshold { named, negated } });
            continue;
        }
        guest.traced = true;
        let (pattern, sharing) = (guests.add(guest), own.1.clone());
        let named =
            analysis.named_by(redex.bigraph.nodes(), condition.pattern.nodes()).filter(|_| is_counted);
        if !negated && !is_keyed {
            let threshold = Threshold { named: named.unwrap_or(0), negated };
            compiled.checks.push(Check::Gate { pattern, threshold });
        }
        let narrowing = match (area, negated) {
            _ if compiled.narrowing.is_some() => None,
            (Area::Parameters, false) => analysis.narrowing(&holders, None, compiler),
            // With one top node, an embedding that is not in the context lies wholly below the redex.
            (Area::Context, true) if named.is_some() && shape.tops().count() == 1 => {
                analysis.narrowing(&holders, named, compiler)
            }
            _ => None,
        };
        compiled.narrowing = compiled.narrowing.or(narrowing.map(|draft| (pattern, draft)));
        compiled.checks.push(Check::Search(Box::new(Search { pattern, area, holder, negated, sharing })));
    }
    compiled
}

impl<'a> Analysis<'a> {
    fn new(
        (redex, redex_values): (&'a Shape<'a>, &'a Constraints),
        shape: &'a Shape<'a>,
        (constraints, sharing): &'a (Constraints, Sharing),
        negated: bool,
        compiler: &GuestCompiler,
    ) -> Self {
        let (bigraph, signature) = (shape.bigraph, &compiler.context.system.signature);
        let is_open = |node: NodeId| shape.site(node).is_some() || signature[bigraph.control(node)].atomic;
        let is_plain = bigraph.nodes().len() == 1
            && bigraph.nodes().all(is_open)
            && bigraph.links().all(|link| shape.points(link) == 1 && shape.closed(link).is_none());
        // So that a plain pattern counts each node once, whatever its ports.
        let interchangeable = is_plain.then(|| bigraph.links().collect()).into_iter().collect();
        let pattern = Pattern { interchangeable, ..Pattern::new(shape, constraints.clone()) };
        Self { redex, redex_values, pattern, sharing, negated, is_plain }
    }

    fn top_controls(&self) -> impl Iterator<Item = ControlId> {
        self.pattern.shape.tops().map(|top| self.pattern.shape.bigraph.control(top))
    }

    fn may_be_in_site_of(&self, node: NodeId, compiler: &GuestCompiler) -> bool {
        let nesting = compiler.context.nesting;
        let below = nesting.descendants(self.redex.bigraph.control(node));
        self.redex.site(node).is_some()
            && self.top_controls().any(|control| below.contains(nesting.family(control)))
    }

    /// The top nodes whose parameters could hold the pattern, or else `holder` if its own could.
    fn holders(&self, holder: Option<NodeId>, compiler: &GuestCompiler) -> Vec<NodeId> {
        let may_hold = |node: NodeId| self.may_be_in_site_of(node, compiler);
        match holder {
            Some(holder) => may_hold(holder).then_some(holder).into_iter().collect(),
            None => self.redex.tops().filter(|&top| self.redex.tree(top).any(may_hold)).collect(),
        }
    }

    /// Whether a plain pattern matches the image of a redex node that is compatible with it, whatever the values.
    fn always_matches(&self, node: NodeId) -> bool {
        let (own, others) =
            (&self.pattern.constraints.arguments[0], &self.redex_values.arguments[node.index()]);
        let agrees = |(argument, other): (&Argument, &Argument)| match *argument {
            Argument::Constant(_) => argument == other,
            Argument::Variable(variable) => {
                match self.sharing.variables.iter().find(|pair| pair.0 == variable) {
                    Some(&(_, shared)) => *other == Argument::Variable(shared),
                    None => own.iter().filter(|known| *known == argument).count() == 1,
                }
            }
        };
        self.is_plain && !self.pattern.constraints.has_calculations() && own.iter().zip(others).all(agrees)
    }

    /// How many embeddings of the pattern put one of `pattern_nodes` on one of `nodes`, if that never varies.
    fn named_by(
        &self,
        nodes: impl Iterator<Item = NodeId>,
        pattern_nodes: impl Iterator<Item = NodeId> + Clone,
    ) -> Option<Count> {
        let could_be = |node, other| self.redex_values.are_compatible(node, &self.pattern.constraints, other);
        let shared = nodes.filter(|&node| pattern_nodes.clone().any(|other| could_be(node, other)));
        shared.map(|node| self.always_matches(node).then_some(1)).sum()
    }

    /// The pattern, keyed by the variables that it shares, and those variables of the redex. Γ must have them all.
    fn keyed(&self) -> Option<(Pattern<'a>, Vec<usize>)> {
        let (keyed_by, values): (_, Vec<_>) = self.sharing.variables.iter().copied().unzip();
        let mut residual = self.redex_values.residual.iter().filter_map(|calculation| calculation.output);
        let constraints = Constraints { keyed_by, ..self.pattern.constraints.clone() };
        let is_known = self.sharing.tests.is_empty() && !residual.any(|output| values.contains(&output));
        is_known.then(|| (Pattern { constraints, ..self.pattern.clone() }, values))
    }

    /// A condition on the context that shares values, as a test on the count for those values.
    fn filter_by_value(&self, named: Count, compiler: &mut GuestCompiler) -> Option<Filter> {
        let (pattern, values) = self.keyed().filter(|(_, values)| !values.is_empty())?;
        let threshold = Threshold { named, negated: self.negated };
        Some(Filter {
            table: compiler.count_by_value(&pattern)?,
            node: None,
            values,
            except_below: Vec::new(),
            threshold,
        })
    }

    /// The same for a plain pattern that can also lie in parameters: what lies below the redex is taken off.
    fn filter_with_exceptions(&self, holders: &[NodeId], compiler: &mut GuestCompiler) -> Option<Filter> {
        let is_below = |node: NodeId| {
            holders.iter().any(|&top| top != node && self.redex.tree(top).any(|other| other == node))
        };
        let counted = self.redex.bigraph.nodes().filter(|&node| !is_below(node));
        let named = self.named_by(counted, self.pattern.shape.tops()).filter(|_| self.is_plain)?;
        let (filter, (pattern, _)) = (self.filter_by_value(named, compiler)?, self.keyed()?);
        let below = compiler.descendant_count_by_value(&pattern, self.climbers(holders, compiler))?;
        Some(Filter { except_below: holders.iter().map(|&top| (top, below)).collect(), ..filter })
    }

    fn climbers(&self, holders: &[NodeId], compiler: &GuestCompiler) -> Families {
        let (nesting, mut climbers) = (compiler.context.nesting, compiler.context.nesting.none());
        holders
            .iter()
            .for_each(|&top| climbers.union_with(nesting.descendants(self.redex.bigraph.control(top))));
        climbers
    }

    /// For a condition that holds only where some of the pattern lies below one of `holders`. `named` is as for a gate.
    fn narrowing(
        &self,
        holders: &[NodeId],
        named: Option<Count>,
        compiler: &mut GuestCompiler,
    ) -> Option<NarrowingDraft> {
        let (guest, shape) = (self.redex.bigraph, self.pattern.shape);
        // In a small state the search is cheaper than keeping these counts.
        let is_worth_it =
            guest.nodes().any(|node| compiler.context.degrees.may_be_crowd(guest.control(node)));
        let (pattern, values) = self.keyed().filter(|_| is_worth_it && shape.bigraph.roots().len() == 1)?;
        let table = compiler.descendant_count(&pattern, self.climbers(holders, compiler))?;
        let filter = |&top: &NodeId| {
            let below = self.redex.tree(top).filter(|&node| node != top);
            let threshold =
                Threshold { named: self.named_by(below, shape.tops()).unwrap_or(0), negated: false };
            Filter { table, node: Some(top), values: values.clone(), except_below: Vec::new(), threshold }
        };
        Some(NarrowingDraft { named, filters: holders.iter().map(filter).collect() })
    }

    /// A parameter condition as a test on each of `holders`.
    fn filters(
        &self,
        holders: &[NodeId],
        is_one_site: bool,
        compiler: &mut GuestCompiler,
    ) -> Option<Vec<Filter>> {
        // "In none of them" splits into one test each. "In one of them" does not, nor does a pattern that can straddle two.
        if holders.len() > 1 && (!self.negated || self.pattern.shape.bigraph.roots().len() > 1) {
            return None;
        }
        let below = |top: NodeId| self.redex.tree(top).filter(move |&node| node != top);
        if is_one_site && below(holders[0]).any(|node| self.may_be_in_site_of(node, compiler)) {
            return None;
        }
        let named = holders.iter().map(|&top| self.named_by(below(top), self.pattern.shape.tops()));
        let (named, (pattern, values)) = (named.collect::<Option<Vec<_>>>()?, self.keyed()?);
        let table = compiler.descendant_count(&pattern, self.climbers(holders, compiler))?;
        let filter = |(&top, named)| {
            let threshold = Threshold { named, negated: self.negated };
            Filter { table, node: Some(top), values: values.clone(), except_below: Vec::new(), threshold }
        };
        Some(holders.iter().zip(named).map(filter).collect())
    }
}
