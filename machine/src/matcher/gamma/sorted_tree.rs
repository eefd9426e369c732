//! The sources of a row whose two sides must be in order: it counts the pairs of a lesser and a greater value.
//!
//! Each source is a value, with x embeddings of the lesser side and y of the greater. They sit in a search tree.
//!
//! **Invariant.** Each entry holds, for its subtree, the sum of the x, the sum of the y, and the number of pairs of an x
//! and a later y.
//!
//! It holds because such a pair lies within the left subtree, the entry or the right subtree, or else has its x in
//! an earlier one of those three than its y, and then any x goes with any y. A change works the sums out again along one
//! path. The tree is a treap whose priorities are hashes of the values, so that path is expected to be logarithmic.
//!
//! For example, take `Ask(?a) | Bid(?b) where ?a < ?b` with asks at 1 and 5, and bids at 3 and 7. With 3 at the top, the
//! left has an x, and the right has an x, a y and a pair. The left's x meets two y, which makes three pairs.

use std::cmp::Ordering;

use dbam_bigraph::{Operator, Value};
use dbam_schemas::Address;

use crate::compiler::polynomial::{Count, is_zero, take_digit, times};
use crate::support::hashing::mix;

/// Of two numbers, or of two texts.
pub(super) fn order(left: &Value, right: &Value) -> Ordering {
    match (left, right) {
        (Value::Int(left), Value::Int(right)) => left.cmp(right),
        _ if Operator::Less.compare(left, right) == Ok(true) => Ordering::Less,
        _ if Operator::Greater.compare(left, right) == Ok(true) => Ordering::Greater,
        _ => Ordering::Equal,
    }
}

/// The x, the y and the pairs.
type Sums = [Count; 3];
type Subtree = Option<Box<Entry>>;

struct Entry {
    value: Value,
    source: Address,
    own: Sums,
    sums: Sums,
    /// The lesser values, and the greater.
    below: [Subtree; 2],
}

/// No number is less than a text or greater, so each kind has a tree.
#[derive(Default)]
pub(crate) struct SortedTree([Subtree; 2]);

fn sums(tree: &Subtree) -> Sums {
    tree.as_ref().map_or([0; 3], |entry| entry.sums)
}

fn add(left: Sums, right: Sums) -> Sums {
    [0, 1, 2].map(|term| left[term].saturating_add(right[term]))
}

fn followed_by(earlier: Sums, later: Sums) -> Sums {
    add(add(earlier, later), [0, 0, times(earlier[0], later[1])])
}

impl Entry {
    fn priority(&self) -> u64 {
        mix(self.source.id().bits())
    }

    fn refresh(&mut self) {
        self.sums = followed_by(followed_by(sums(&self.below[0]), self.own), sums(&self.below[1]));
    }

    /// The source of the `rank`th x or y at and below it, and the rank there.
    fn locate(&self, side: usize, mut rank: Count) -> Option<(Address, Count)> {
        let lesser = sums(&self.below[0])[side];
        if rank < lesser {
            return self.below[0].as_ref()?.locate(side, rank);
        }
        rank -= lesser;
        match rank.checked_sub(self.own[side]) {
            None => Some((self.source, rank)),
            Some(rest) => self.below[1].as_ref()?.locate(side, rest),
        }
    }

    /// The same for the two ends of a pair.
    fn split(&self, mut rank: Count) -> Option<[(Address, Count); 2]> {
        let [lesser, greater] = &self.below;
        let ([before, _, within], [x, y, own]) = (sums(lesser), self.own);
        let mut is_among = |ways: Count| rank.checked_sub(ways).map(|rest| rank = rest).is_none();
        if is_among(within) {
            lesser.as_ref()?.split(rank)
        } else if is_among(own) {
            Some([(self.source, take_digit(&mut rank, x)), (self.source, rank)])
        } else if is_among(times(before, y)) {
            Some([lesser.as_ref()?.locate(0, take_digit(&mut rank, before))?, (self.source, rank)])
        } else if is_among(times(before.saturating_add(x), sums(greater)[1])) {
            let first = self.locate(0, take_digit(&mut rank, before.saturating_add(x)))?;
            Some([first, greater.as_ref()?.locate(1, rank)?])
        } else {
            greater.as_ref()?.split(rank)
        }
    }
}

/// Says whether that changed anything.
fn set(tree: &mut Subtree, (source, value): (Address, Value), own: Sums) -> bool {
    let Some(entry) = tree else {
        *tree =
            (!is_zero(&own)).then(|| Box::new(Entry { value, source, own, sums: own, below: [None, None] }));
        return tree.is_some();
    };
    let side = match order(&value, &entry.value) {
        Ordering::Equal if is_zero(&own) => {
            *tree = merge(std::mem::take(&mut entry.below));
            return true;
        }
        Ordering::Equal => {
            let has_changed = std::mem::replace(&mut entry.own, own) != own;
            entry.refresh();
            return has_changed;
        }
        unequal => usize::from(unequal.is_gt()),
    };
    if !set(&mut entry.below[side], (source, value), own) {
        return false;
    }
    let priority = entry.priority();
    if let Some(mut raised) = entry.below[side].take_if(|child| child.priority() > priority) {
        entry.below[side] = raised.below[1 - side].take();
        entry.refresh();
        std::mem::swap(entry, &mut raised);
        entry.below[1 - side] = Some(raised);
    }
    entry.refresh();
    true
}

/// All the values of the first are less than those of the second.
fn merge(trees: [Subtree; 2]) -> Subtree {
    let mut top = match trees {
        [Some(mut lesser), Some(greater)] if lesser.priority() > greater.priority() => {
            lesser.below[1] = merge([lesser.below[1].take(), Some(greater)]);
            lesser
        }
        [lesser @ Some(_), Some(mut greater)] => {
            greater.below[0] = merge([lesser, greater.below[0].take()]);
            greater
        }
        [lesser, greater] => return lesser.or(greater),
    };
    top.refresh();
    Some(top)
}

impl SortedTree {
    /// Replaces the x and the y of a value, and says whether that changed anything. They make pairs with each other if
    /// `or_equal`.
    pub fn set(&mut self, source: (Address, Value), [x, y]: [Count; 2], or_equal: bool) -> bool {
        let tree = &mut self.0[usize::from(matches!(source.1, Value::Text(_)))];
        set(tree, source, [x, y, if or_equal { times(x, y) } else { 0 }])
    }

    pub fn total(&self) -> Sums {
        add(sums(&self.0[0]), sums(&self.0[1]))
    }

    /// The `rank`th pair: the source of its x with the rank there, and then of its y.
    pub fn split(&self, rank: Count) -> Option<[(Address, Count); 2]> {
        match rank.checked_sub(sums(&self.0[0])[2]) {
            None => self.0[0].as_ref()?.split(rank),
            Some(rest) => self.0[1].as_ref()?.split(rest),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use dbam_schemas::values::pack;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn picks_each_pair_in_order_once_as_values_come_and_go() {
        let numbers = (0..20).map(Value::Int).chain([-0.5, 2.5, f64::INFINITY].map(Value::Float));
        let values: Vec<_> =
            numbers.chain(["", "a", "ab", "b"].map(|text| Value::Text(text.to_owned()))).collect();
        for comparison in [Operator::Less, Operator::LessOrEqual] {
            let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
            let (mut tree, mut model) = (SortedTree::default(), BTreeMap::new());
            for _ in 0..400 {
                let value = &values[random.random_range(0..values.len())];
                let counts = [(); 2].map(|()| random.random_range(0..4u128).saturating_sub(1));
                let before = model.insert(pack(value), (value, counts)).map_or([0; 2], |known| known.1);
                let or_equal = comparison == Operator::LessOrEqual;
                assert_eq!(tree.set((pack(value), value.clone()), counts, or_equal), before != counts);
                let side = |side: usize| {
                    let sources = model.iter();
                    sources.flat_map(move |(&word, known)| (0..known.1[side]).map(move |rank| (word, rank)))
                };
                let pairs = side(0).flat_map(|x| side(1).map(move |y| [x, y]));
                let pairs: BTreeSet<_> = pairs
                    .filter(|[x, y]| comparison.compare(model[&x.0].0, model[&y.0].0).unwrap())
                    .collect();
                assert_eq!(tree.total()[2], pairs.len() as Count);
                assert_eq!(
                    (0..tree.total()[2]).map(|rank| tree.split(rank).unwrap()).collect::<BTreeSet<_>>(),
                    pairs
                );
            }
        }
    }

    #[test]
    fn values_that_come_in_order_leave_it_shallow() {
        fn depth(tree: &Subtree) -> u32 {
            tree.as_ref().map_or(0, |entry| 1 + entry.below.iter().map(depth).fold(0, u32::max))
        }
        let mut tree = SortedTree::default();
        (0..10_000).map(Value::Int).for_each(|value| _ = tree.set((pack(&value), value), [1, 1], false));
        assert!(depth(&tree.0[0]) < 50, "{}", depth(&tree.0[0]));
    }
}
