//! The views that look at the order of values: [`Sorting`] says what each does.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use dbam_bigraph::Value;
use dbam_schemas::message::Key;
use dbam_schemas::values::unpack;
use dbam_schemas::{Address, TableId};
use smallvec::SmallVec;

use super::Gamma;
use super::sorted_tree::order;
use crate::compiler::Program;
use crate::compiler::polynomial::{Count, is_zero};
use crate::compiler::view::Sorting;

/// A value, in an order that has the wanted extreme first.
struct Ranked {
    value: Value,
    is_greatest: bool,
}

impl Ord for Ranked {
    fn cmp(&self, other: &Self) -> Ordering {
        if self.is_greatest { order(&other.value, &self.value) } else { order(&self.value, &other.value) }
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ranked {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Ranked {}

/// The values that compete: those of one table, with one key before them, that are all texts or all numbers.
type Group = (TableId, Key, bool);

/// The values of the rows that [`Sorting::Extreme`] views read. None is only for where a group begins.
#[derive(Default)]
pub(super) struct Extremes(BTreeSet<(Group, Option<(Ranked, Address)>)>);

impl Extremes {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// There are two if an int ties with a float.
    fn of(&self, group: &Group) -> SmallVec<[Address; 2]> {
        let members = self.0.range((group.clone(), None)..).take_while(|entry| entry.0 == *group);
        let mut members = members.filter_map(|entry| entry.1.as_ref()).peekable();
        let first = members.peek().map(|&(first, _)| first);
        members.take_while(|(ranked, _)| Some(ranked) == first).map(|&(_, word)| word).collect()
    }
}

impl Gamma {
    /// What [`Gamma::set`] is to any other view. A long text is known while the row that it was read from is.
    pub(super) fn set_sorted(
        &mut self,
        program: &Program,
        sorting: Sorting,
        (id, key): (TableId, &[Address]),
        pivot: Address,
        counts: &[Count],
    ) {
        let value_of = |word| unpack(word, self.tables.texts.spelling(word));
        match (sorting, counts, key) {
            (Sorting::Pairs { or_equal }, &[x, y, _], _) => {
                let Some(value) = value_of(pivot) else { return };
                self.write(
                    program,
                    (id, key),
                    is_zero(counts),
                    || &[],
                    |table, row| table.set_sorted(row, (pivot, value), [x, y], or_equal),
                );
            }
            (Sorting::Extreme { is_greatest }, &[count], &[ref shared @ .., word]) => {
                let Some(value) = value_of(word) else { return };
                let group = (id, Key::from_slice(shared), matches!(value, Value::Text(_)));
                let (before, entry) =
                    (self.extremes.of(&group), (group.clone(), Some((Ranked { value, is_greatest }, word))));
                let _ =
                    if count > 0 { self.extremes.0.insert(entry) } else { self.extremes.0.remove(&entry) };
                let after = self.extremes.of(&group);
                for word in before.iter().chain(&after).filter(|_| before != after) {
                    let key: Key = shared.iter().chain([word]).copied().collect();
                    self.set(program, (id, &key), pivot, &[after.contains(word).into()], || &[]);
                }
            }
            _ => debug_assert!(false, "a sorting does not fit its view"),
        }
    }
}
