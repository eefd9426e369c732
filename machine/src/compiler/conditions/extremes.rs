//! Conditions that ask whether a value of the redex is the least of its kind, or the greatest.
//!
//! Take `Job(?p) --> Done if !before(?p) in ctx`, where the pattern is `Job(?q) where ?q < ?p`. Without its guard the
//! pattern also lies in the redex, with `?q` equal to `?p`. So among all its embeddings there is none with a lesser
//! value just if `?p` is the least. Γ keeps a row for that one value, and the condition becomes a filter on it.
//!
//! That needs each embedding with a lesser value to lie where the condition looks. So no other nodes of the redex may
//! fit the pattern, and the value must be on its top node: an embedding that touches the redex then has the value `?p`.

use dbam_bigraph::{NodeId, Operator, Place};

use crate::compiler::guest::{Filter, GuestCompiler};
use crate::compiler::nesting::Families;
use crate::compiler::planner::Pattern;
use crate::compiler::shape::Shape;
use crate::compiler::values::{Argument, Constraints, Sharing};
use crate::compiler::view::{Input, Member, PARENT, PIVOT, Route, Sorting, Threshold, Use, View};

pub(super) struct Extreme<'a> {
    /// Keyed by the variables that it shares, and then by the one that is compared.
    pattern: Pattern<'a>,
    /// Those variables, as the redex has them.
    values: Vec<usize>,
    /// The node of the redex that the pattern's top node fits.
    pub top: NodeId,
    is_greatest: bool,
}

impl<'a> Extreme<'a> {
    pub fn recognise(
        redex: (&Shape, &Constraints),
        pattern: &Pattern<'a>,
        sharing: &Sharing,
        compiler: &GuestCompiler,
    ) -> Option<Self> {
        let ([test], [top]) = (&sharing.tests[..], &pattern.shape.tops().collect::<Vec<_>>()[..]) else {
            return None;
        };
        let (Operator::Less, [lesser, greater]) = test.comparison()? else { return None };
        // A test's odd inputs are the pattern's variables.
        let (is_greatest, own, shared) = match (lesser % 2, greater % 2) {
            (1, 0) => (false, lesser / 2, greater / 2),
            (0, 1) => (true, greater / 2, lesser / 2),
            _ => return None,
        };
        let mut pairs = sharing.variables.clone();
        let is_on_top = pattern.constraints.arguments[top.index()].contains(&Argument::Variable(own));
        (is_on_top && pairs.iter().all(|pair| pair.0 != own)).then(|| pairs.push((own, shared)))?;
        let top = only_copy(redex, pattern, &pairs, compiler)?[top.index()];
        let (keyed_by, values) = pairs.into_iter().unzip();
        let constraints = Constraints { keyed_by, is_key_sorted: true, ..pattern.constraints.clone() };
        Some(Self { pattern: Pattern { constraints, ..pattern.clone() }, values, top, is_greatest })
    }

    /// It looks below a node, which has these families below it, or else in the whole state.
    pub fn filter(
        self,
        below: Option<(NodeId, Families)>,
        negated: bool,
        compiler: &mut GuestCompiler,
    ) -> Option<Filter> {
        let node = below.as_ref().map(|below| below.0);
        let columns = self.values.len() + usize::from(node.is_some());
        let has_pivot = columns > 1;
        let table = match below {
            Some((_, climbers)) => compiler.descendant_count(&self.pattern, climbers)?,
            None => {
                compiler.count_by_value(&self.pattern, if has_pivot { Route::Owner } else { Route::Top })?
            }
        };
        let key: Vec<_> = has_pivot.then_some(PIVOT).into_iter().chain(PARENT + 1..).take(columns).collect();
        let inputs = vec![Input { table, key: key.clone(), used_for: Use::Existence }];
        let member = Member { inputs, slots: PARENT + 1 + columns, ..Member::default() };
        let sorting = Some(Sorting::Extreme { is_greatest: self.is_greatest });
        let view = View { has_pivot, sorting, ..View::of_one(member, key, Route::Owner) };
        let threshold = Threshold { named: 0, negated: !negated };
        Some(Filter::new(compiler.catalogue.intern(view).output(), node, self.values, threshold))
    }
}

/// For each node of the pattern, the one node of the redex that it could have the image of, if those always make an
/// embedding in which each of `pairs` of variables is equal.
fn only_copy(
    (redex, redex_values): (&Shape, &Constraints),
    Pattern { shape, constraints, .. }: &Pattern,
    pairs: &[(usize, usize)],
    compiler: &GuestCompiler,
) -> Option<Vec<NodeId>> {
    let only = |node: NodeId| {
        let mut fitting =
            redex.bigraph.nodes().filter(|&other| redex_values.are_compatible(other, constraints, node));
        fitting.next().filter(|_| fitting.next().is_none())
    };
    let copy: Vec<_> = shape.bigraph.nodes().map(only).collect::<Option<_>>()?;
    let agrees = |(argument, other): (&Argument, &Argument)| match *argument {
        Argument::Constant(_) => argument == other,
        Argument::Variable(variable) => match pairs.iter().find(|pair| pair.0 == variable) {
            Some(&(_, shared)) => *other == Argument::Variable(shared),
            None => constraints.arguments.iter().flatten().filter(|known| *known == argument).count() == 1,
        },
    };
    let fits = |node: NodeId| {
        let image = copy[node.index()];
        let is_in_place = match shape.bigraph.parent(node) {
            Place::Node(parent) => redex.bigraph.parent(image) == Place::Node(copy[parent.index()]),
            Place::Root(_) => true,
        };
        let has_children = shape.site(node).is_some()
            || compiler.context.system.signature[shape.bigraph.control(node)].atomic
            || redex.site(image).is_none()
                && redex.children(Place::Node(image)).len() == shape.children(Place::Node(node)).len();
        is_in_place
            && has_children
            && !copy[..node.index()].contains(&image)
            && constraints.arguments[node.index()]
                .iter()
                .zip(&redex_values.arguments[image.index()])
                .all(agrees)
    };
    let has_any_links =
        shape.bigraph.links().all(|link| shape.points(link) == 1 && shape.closed(link).is_none());
    (has_any_links && !constraints.has_calculations() && shape.bigraph.nodes().all(fits)).then_some(copy)
}
