//! Chooses, for each condition of a rule, the cheapest exact way to decide it.

mod analysis;
mod extremes;

use dbam_bigraph::{Area, Condition, NodeId};
use dbam_schemas::GuestId;

use self::analysis::Analysis;
use super::guest::{Filter, Guest, GuestCompiler};
use super::polynomial::Count;
use super::shape::Shape;
use super::values::{Constraints, Sharing};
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
        let is_in_all = area == Area::Context && is_only_in_context && own.1.tests.is_empty();
        let filters = match area {
            Area::Parameters => analysis.filters(&holders, holder.is_some(), compiler),
            _ if !own.1.tests.is_empty() => {
                holders.is_empty().then(|| analysis.filter_by_extreme(None, compiler)).flatten()
            }
            _ if is_in_all => {
                analysis.filter_by_value(redex.bigraph.nodes(), compiler).map(|filter| vec![filter])
            }
            _ => analysis.filter_with_exceptions(&holders, compiler).map(|filter| vec![filter]),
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
        let named =
            analysis.named_by(redex.bigraph.nodes(), condition.pattern.nodes()).filter(|_| is_counted);
        if let Some(named) = named.filter(|_| is_in_all) {
            compiled
                .checks
                .push(Check::Gate { pattern: guests.add(guest), threshold: Threshold { named, negated } });
            continue;
        }
        guest.traced = true;
        let (pattern, sharing) = (guests.add(guest), own.1.clone());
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
