//! The plan of Γ: views, the tables that they fill, and who listens to what.
//!
//! A view joins its inputs at the owner of one host component, its *pivot*, and counts the results by what
//! the rest of the guest can still see of them. Equal views are shared between guests.

use dbam_bigraph::ControlId;
use dbam_schemas::{Address, RuleId, TableId};
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::nesting::Families;
use super::polynomial::{Count, Terms};
use super::values::Calculation;

/// A variable of a view, which a host component can be bound to.
pub(crate) type Slot = usize;
pub(crate) const PIVOT: Slot = 0;
/// The parent of a pivot that is a node.
pub(crate) const PARENT: Slot = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ViewId(pub u32);

impl ViewId {
    pub fn of(table: TableId) -> Self {
        Self(table.0 / 2)
    }

    /// The table of its results.
    pub fn output(self) -> TableId {
        TableId(self.0 * 2)
    }

    /// The table of results that are still climbing, keyed by the place that they have reached.
    pub fn climbing(self) -> TableId {
        TableId(self.0 * 2 + 1)
    }
}

/// Where a table's rows are combined. Each row has this one route, so a retraction follows its suggestion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Route {
    /// At the owner of the first column of the key (ADJ-P for a place, ADJ-L for a link). A value's is chosen by hash.
    Owner,
    /// At the owner of the second. Rows that meet by a value need not travel if they also share a component.
    SecondOwner,
    /// At partition 0, for rows that meet others with which they share nothing.
    Top,
    /// At every process on the way up the tree of processes (ADJ-T).
    Tree,
    /// Where they arise, because their only reader just adds them up.
    Stay,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum PortPattern {
    /// The slot of each port, unless nothing else looks at its link.
    Ordered(Vec<Option<Slot>>),
    Unordered {
        /// Slots, with how many ports are on each.
        bound: Vec<(Slot, u32)>,
        /// The other ports, in classes within which order does not count.
        free: Vec<u32>,
    },
}

/// A condition, as a test on how often its pattern occurs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Threshold {
    /// The occurrences that the redex itself accounts for.
    pub named: Count,
    pub negated: bool,
}

impl Threshold {
    #[inline]
    pub fn passes(self, count: Count) -> bool {
        (count > self.named) != self.negated
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ValuePattern {
    Any,
    Constant(Address),
    Slot(Slot),
}

/// The local checks on the image of one guest node (the paper's Theorem 1).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Atom {
    pub control: ControlId,
    pub arity: usize,
    /// The exact number of children, if no site takes the others.
    pub children: Option<u32>,
    pub ports: PortPattern,
    pub values: Vec<ValuePattern>,
    /// On its own values. Their outputs count as bound by it.
    pub calculations: Vec<Calculation>,
    /// Tables that count a condition's pattern below each node.
    pub filters: Vec<(TableId, Threshold)>,
}

/// What a join takes from the row of an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Use {
    Count,
    Existence,
    /// A row that is not there can pass, so this binds no slot.
    Filter(Threshold),
    /// Its count is taken off that of the next filter.
    Exception,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Input {
    pub table: TableId,
    pub key: Vec<Slot>,
    pub used_for: Use,
}

impl Input {
    /// Whether the join has no result without a row of it.
    pub fn is_needed(&self) -> bool {
        matches!(self.used_for, Use::Count | Use::Existence)
    }
}

/// Pairs of variables, or of slots.
pub(crate) type Equalities = Vec<[usize; 2]>;

/// One way for a pivot to contribute. A view has several when guest nodes compete for the same host nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Member {
    pub atom: Option<Atom>,
    pub inputs: Vec<Input>,
    /// For when all slots are bound. They have no outputs.
    pub calculations: Vec<Calculation>,
    pub distinct: Vec<(Slot, Slot)>,
    /// Inputs that are filters, each with slots whose being equal takes one off its count.
    pub exceptions: Vec<(usize, Equalities)>,
    pub slots: usize,
    /// Set when its region has other top nodes, which must have the same parent.
    pub shared_region: Option<u32>,
}

/// Makes results travel up the place graph, so that each node that could be above another meets it and
/// excludes it (PGE-5).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Climb {
    /// The nodes that pass results to their parent. Above any other node there is nothing to meet.
    pub climbers: Families,
    /// Only the climbing table is read.
    pub is_descendant_count: bool,
}

/// What a view does by the order of values. All that one row depends on must meet in one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Sorting {
    /// Its pivots are values, and that of its first member must be less than that of its second.
    Pairs { or_equal: bool },
    /// Of the rows that differ only in their last column, it passes on those with the least value there, or the greatest.
    Extreme { is_greatest: bool },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct View {
    pub members: Vec<Member>,
    /// For each member, how many guest nodes it stands for.
    pub copies: Vec<u8>,
    pub key: Vec<Slot>,
    pub route: Route,
    /// The pivot must be an edge with exactly this many points.
    pub points: Option<u32>,
    pub climb: Option<Climb>,
    pub sorting: Option<Sorting>,
    /// If not, the process itself is the one source of its rows. Otherwise each input's key begins with the pivot.
    pub has_pivot: bool,
    /// Whether a later calculation reads values of its key, and so needs the long texts among them.
    pub keeps_texts: bool,
}

impl View {
    pub fn of_one(member: Member, key: Vec<Slot>, route: Route) -> Self {
        let ((members, copies), (points, climb, sorting)) = ((vec![member], vec![1]), Default::default());
        Self { members, copies, key, route, points, climb, sorting, has_pivot: true, keeps_texts: false }
    }

    pub fn checks_sizes(&self) -> bool {
        self.points.is_some()
            || self.members.iter().flat_map(|member| &member.atom).any(|atom| atom.children.is_some())
    }
}

/// Reads the rows of an input that agree with what is bound so far, and binds the rest.
#[derive(Debug)]
pub(crate) struct Scan {
    pub input: usize,
    pub index: usize,
}

/// How one member follows changes.
#[derive(Debug)]
pub(crate) struct Joins {
    /// For each of its inputs and then its pivot: how to find the keys that a change there affects.
    pub scans: Vec<Vec<Scan>>,
    /// Whether a pivot and a key allow one binding at most, and its count goes into the row as it is.
    pub has_one_binding: bool,
    /// Where its count stands in a polynomial.
    pub coefficient: u8,
}

/// What follows from a [`View`].
#[derive(Debug)]
pub(crate) struct ViewPlan {
    pub view: View,
    pub terms: Terms,
    /// For each member.
    pub joins: Vec<Joins>,
    /// The terms that hold part of a region only. They die where their nodes' parent is reached.
    pub partial_terms: Vec<usize>,
}

impl ViewPlan {
    /// The place that a climbing row has reached, if it is one, and the view's own key.
    #[inline]
    pub fn split_key<'a>(&self, key: &'a [Address]) -> (Option<Address>, &'a [Address]) {
        if key.len() > self.view.key.len() { (Some(key[0]), &key[1..]) } else { (None, key) }
    }
}

/// Something to do when a table, a node or an edge changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Listener {
    Input {
        view: ViewId,
        member: u8,
        input: u32,
    },
    /// The pivot itself has changed, or a count of descendants below it.
    Pivot {
        view: ViewId,
        member: u8,
    },
    /// Climbing results must be passed on.
    Relay(ViewId),
    Rule(RuleId),
    /// A total that is keyed by the instances of this rule's family.
    Instances(RuleId),
}

/// What can be listened to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Topic {
    Table(TableId),
    /// The nodes whose controls have one name.
    Family(u32),
    /// Those among them that have certain values.
    Constants(u32),
    AnyNode,
    AnyEdge,
}

/// The views of a program, each once.
#[derive(Default)]
pub(crate) struct Catalogue(IndexSet<View, FxBuildHasher>);

impl Catalogue {
    pub fn intern(&mut self, view: View) -> ViewId {
        ViewId(self.0.insert_full(view).0 as u32)
    }

    pub fn get(&self, view: ViewId) -> &View {
        &self.0[view.0 as usize]
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Forgets the latest views.
    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    /// The plan of each view, and for each table the key positions of its indexes.
    pub fn finish(self) -> (Vec<ViewPlan>, Vec<Vec<Vec<usize>>>) {
        let mut indexes = vec![Vec::new(); self.0.len() * 2];
        let plans = self.0.into_iter().zip(0..).map(|(view, id)| {
            if view.climb.is_some() {
                index_on(&mut indexes[ViewId(id).climbing().index()], vec![0]);
            }
            let terms = Terms::new(view.copies.clone());
            let joins = view.members.iter().enumerate().map(|(position, member)| Joins {
                scans: (0..=member.inputs.len())
                    .map(|start| plan_scans(&view, member, start, &mut indexes))
                    .collect(),
                has_one_binding: has_one_binding(&view, member),
                coefficient: (terms.term_of(position) - 1) as u8,
            });
            let joins = joins.collect();
            let partial_terms = (1..=terms.width()).filter(|&term| is_partial(&view, &terms, term)).collect();
            ViewPlan { view, terms, joins, partial_terms }
        });
        (plans.collect(), indexes)
    }
}

fn index_on(indexes: &mut Vec<Vec<usize>>, positions: Vec<usize>) -> usize {
    indexes.iter().position(|index| *index == positions).unwrap_or_else(|| {
        indexes.push(positions);
        indexes.len() - 1
    })
}

/// Joins the most constrained input first, until the whole key is bound.
fn plan_scans(view: &View, member: &Member, start: usize, indexes: &mut [Vec<Vec<usize>>]) -> Vec<Scan> {
    // Nothing starts from such a pivot, and a scan would cost an index.
    if start == member.inputs.len() && member.atom.is_none() && view.points.is_none() {
        return Vec::new();
    }
    let mut bound = vec![false; member.slots];
    bound[PIVOT] = true;
    bound[PARENT] = true;
    match member.atom.as_ref().map(|atom| &atom.ports) {
        Some(PortPattern::Ordered(ports)) => ports.iter().flatten().for_each(|&slot| bound[slot] = true),
        Some(PortPattern::Unordered { bound: ports, .. }) => {
            ports.iter().for_each(|&(slot, _)| bound[slot] = true)
        }
        None => {}
    }
    if let Some(atom) = &member.atom {
        let slot =
            |value: &ValuePattern| if let ValuePattern::Slot(slot) = value { Some(*slot) } else { None };
        let outputs = atom.calculations.iter().filter_map(|calculation| calculation.output);
        atom.values.iter().filter_map(slot).chain(outputs).for_each(|slot| bound[slot] = true);
    }
    member.inputs.get(start).into_iter().flat_map(|input| &input.key).for_each(|&slot| bound[slot] = true);
    let mut scans = Vec::new();
    while view.key.iter().any(|&slot| !bound[slot]) {
        let known =
            |input: &Input| (0..input.key.len()).filter(|&at| bound[input.key[at]]).collect::<Vec<_>>();
        let is_open = |input: &Input| input.is_needed() && input.key.iter().any(|&slot| !bound[slot]);
        let open = member.inputs.iter().enumerate().filter(|(_, input)| is_open(input));
        let Some((position, input)) = open.max_by_key(|(_, input)| known(input).len()) else { break };
        scans
            .push(Scan { input: position, index: index_on(&mut indexes[input.table.index()], known(input)) });
        input.key.iter().for_each(|&slot| bound[slot] = true);
    }
    scans
}

fn has_one_binding(view: &View, member: &Member) -> bool {
    view.climb.is_none()
        && view.sorting.is_none()
        && match member.atom.as_ref().map(|atom| &atom.ports) {
            Some(PortPattern::Unordered { bound, .. }) => {
                bound.iter().all(|(slot, _)| view.key.contains(slot))
            }
            Some(PortPattern::Ordered(_)) | None => true,
        }
}

fn is_partial(view: &View, terms: &Terms, term: usize) -> bool {
    let members = || view.members.iter().enumerate();
    members().any(|(present, member)| {
        member.shared_region.is_some()
            && terms.power(term, present) > 0
            && members().any(|(index, other)| {
                other.shared_region == member.shared_region
                    && terms.power(term, index) < view.copies[index].into()
            })
    })
}
