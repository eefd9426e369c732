//! What one condition has in common with its redex, and the filters that follow from that.

use dbam_bigraph::{ControlId, NodeId};

use super::NarrowingDraft;
use super::extremes::Extreme;
use crate::compiler::guest::{Filter, GuestCompiler};
use crate::compiler::nesting::Families;
use crate::compiler::planner::Pattern;
use crate::compiler::polynomial::Count;
use crate::compiler::shape::Shape;
use crate::compiler::values::{Argument, Constraints, Sharing};
use crate::compiler::view::{Equalities, Route, Threshold};

/// One condition, beside its redex.
pub(super) struct Analysis<'a> {
    redex: &'a Shape<'a>,
    redex_values: &'a Constraints,
    pub pattern: Pattern<'a>,
    sharing: &'a Sharing,
    negated: bool,
    /// Whether it is one node, and any node with the right control and values matches it once.
    pub is_plain: bool,
}

impl<'a> Analysis<'a> {
    pub fn new(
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
    pub fn holders(&self, holder: Option<NodeId>, compiler: &GuestCompiler) -> Vec<NodeId> {
        let may_hold = |node: NodeId| self.may_be_in_site_of(node, compiler);
        match holder {
            Some(holder) => may_hold(holder).then_some(holder).into_iter().collect(),
            None => self.redex.tops().filter(|&top| self.redex.tree(top).any(may_hold)).collect(),
        }
    }

    /// When a plain pattern matches the image of a redex node that is compatible with it: whenever these variables are
    /// equal. Each pair is of an argument of the node and a value that it works out, as in `A(?x)` beside `A(?x + 1)`.
    fn matches_if(&self, node: NodeId) -> Option<Equalities> {
        (self.is_plain && !self.pattern.constraints.has_calculations()).then_some(())?;
        let (own, others) =
            (&self.pattern.constraints.arguments[0], &self.redex_values.arguments[node.index()]);
        let is_worked_out = |shared: usize| {
            let mut sources = self.redex_values.calculations.iter().filter(|one| one.output == Some(shared));
            sources
                .any(|source| source.inputs.iter().all(|&input| others.contains(&Argument::Variable(input))))
        };
        let mut equalities = Vec::new();
        for (argument, &other) in own.iter().zip(others) {
            let shared = self.sharing.variables.iter().find(|pair| *argument == Argument::Variable(pair.0));
            match (*argument, shared.map(|pair| pair.1), other) {
                (Argument::Constant(_), ..) if *argument == other => {}
                (Argument::Variable(_), None, _)
                    if own.iter().filter(|known| *known == argument).count() == 1 => {}
                (_, Some(shared), Argument::Variable(other)) if shared == other => {}
                (_, Some(shared), Argument::Variable(other)) if is_worked_out(shared) => {
                    equalities.push([shared, other])
                }
                _ => return None,
            }
        }
        Some(equalities)
    }

    /// The embeddings of the pattern that put one of `pattern_nodes` on one of `nodes`: how many there always are, and
    /// when each of the others is there.
    fn overlaps(
        &self,
        nodes: impl Iterator<Item = NodeId>,
        pattern_nodes: impl Iterator<Item = NodeId> + Clone,
    ) -> Option<(Count, Vec<Equalities>)> {
        let could_be = |node, other| self.redex_values.are_compatible(node, &self.pattern.constraints, other);
        let shared = nodes.filter(|&node| pattern_nodes.clone().any(|other| could_be(node, other)));
        let mut all: Vec<_> = shared.map(|node| self.matches_if(node)).collect::<Option<_>>()?;
        Some((all.extract_if(.., |equalities| equalities.is_empty()).count() as Count, all))
    }

    /// How many of those there are, if that never varies.
    pub fn named_by(
        &self,
        nodes: impl Iterator<Item = NodeId>,
        pattern_nodes: impl Iterator<Item = NodeId> + Clone,
    ) -> Option<Count> {
        self.overlaps(nodes, pattern_nodes).filter(|(_, others)| others.is_empty()).map(|(always, _)| always)
    }

    /// The pattern, keyed by the variables that it shares, and those variables of the redex. Γ must have them all.
    fn keyed(&self) -> Option<(Pattern<'a>, Vec<usize>)> {
        let (keyed_by, values): (_, Vec<_>) = self.sharing.variables.iter().copied().unzip();
        let mut residual = self.redex_values.residual.iter().filter_map(|calculation| calculation.output);
        let constraints = Constraints { keyed_by, ..self.pattern.constraints.clone() };
        let is_known = self.sharing.tests.is_empty() && !residual.any(|output| values.contains(&output));
        is_known.then(|| (Pattern { constraints, ..self.pattern.clone() }, values))
    }

    /// A condition on the context that shares values, as a test on the count for those values. That count includes
    /// what lies on the images of `nodes`.
    pub fn filter_by_value(
        &self,
        nodes: impl Iterator<Item = NodeId>,
        compiler: &mut GuestCompiler,
    ) -> Option<Filter> {
        let (named, except_if) = self.overlaps(nodes, self.pattern.shape.bigraph.nodes())?;
        let (pattern, values) = self.keyed().filter(|(_, values)| !values.is_empty())?;
        let (table, threshold) =
            (compiler.count_by_value(&pattern, Route::Owner)?, Threshold { named, negated: self.negated });
        Some(Filter { except_if, ..Filter::new(table, None, values, threshold) })
    }

    /// The same for a plain pattern that can also lie in parameters: what lies below the redex is taken off.
    pub fn filter_with_exceptions(&self, holders: &[NodeId], compiler: &mut GuestCompiler) -> Option<Filter> {
        let is_below = |node: NodeId| {
            holders.iter().any(|&top| top != node && self.redex.tree(top).any(|other| other == node))
        };
        let counted = self.redex.bigraph.nodes().filter(|&node| !is_below(node));
        let (pattern, _) = self.keyed().filter(|_| self.is_plain)?;
        let filter = self.filter_by_value(counted, compiler)?;
        let below = compiler.descendant_count_by_value(&pattern, self.climbers(holders, compiler))?;
        Some(Filter { except_below: holders.iter().map(|&top| (top, below)).collect(), ..filter })
    }

    /// A condition that compares a value with others of its kind: those below `holder`, or else all.
    pub fn filter_by_extreme(
        &self,
        holder: Option<NodeId>,
        compiler: &mut GuestCompiler,
    ) -> Option<Vec<Filter>> {
        let extreme =
            Extreme::recognise((self.redex, self.redex_values), &self.pattern, self.sharing, compiler)?;
        holder
            .is_none_or(|top| top != extreme.top && self.redex.tree(top).any(|node| node == extreme.top))
            .then_some(())?;
        let below = holder.map(|top| (top, self.climbers(&[top], compiler)));
        Some(vec![extreme.filter(below, self.negated, compiler)?])
    }

    fn climbers(&self, holders: &[NodeId], compiler: &GuestCompiler) -> Families {
        let (nesting, mut climbers) = (compiler.context.nesting, compiler.context.nesting.none());
        holders
            .iter()
            .for_each(|&top| climbers.union_with(nesting.descendants(self.redex.bigraph.control(top))));
        climbers
    }

    /// For a condition that holds only where some of the pattern lies below one of `holders`. `named` is as for a gate.
    pub fn narrowing(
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
            Filter::new(table, Some(top), values.clone(), threshold)
        };
        Some(NarrowingDraft { named, filters: holders.iter().map(filter).collect() })
    }

    /// A parameter condition as a test on each of `holders`.
    pub fn filters(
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
        if let (&[top], false) = (holders, self.sharing.tests.is_empty()) {
            return self.filter_by_extreme(Some(top), compiler);
        }
        let named = holders.iter().map(|&top| self.overlaps(below(top), self.pattern.shape.tops()));
        let (named, (pattern, values)) = (named.collect::<Option<Vec<_>>>()?, self.keyed()?);
        let table = compiler.descendant_count(&pattern, self.climbers(holders, compiler))?;
        let filter = |(&top, (named, except_if))| {
            let threshold = Threshold { named, negated: self.negated };
            Filter { except_if, ..Filter::new(table, Some(top), values.clone(), threshold) }
        };
        Some(holders.iter().zip(named).map(filter).collect())
    }
}
