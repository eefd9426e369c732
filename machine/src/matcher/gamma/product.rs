//! Products of a few polynomials that lie side by side, and how a rank in the product divides among them.

use crate::compiler::polynomial::{Count, Terms, coefficient, product_of_pairs, take_digit, times};
use crate::support::scratch::Scratch;

/// The most factors that lie side by side.
pub(super) const MAX_FACTORS: usize = 8;

/// Each factor is the last `width` values of a stride.
#[derive(Clone, Copy)]
pub(super) struct Factors<'a> {
    pub values: &'a [Count],
    pub stride: usize,
    pub width: usize,
}

/// Shares the term xy out among a few polynomials in x, y and xy, unless a count is too large for 64 bits. It gives
/// the factor that has x, with a rank there, and then the one that has y. If they are one, the first rank is of its xy.
#[inline(always)]
pub(super) fn split_small_pair(
    factors: impl Iterator<Item = [Count; 3]> + Clone,
    rank: Count,
) -> Option<[(usize, u64); 2]> {
    let sum =
        |(ys, bits): (u64, Count), [x, y, xy]: [Count; 3]| (ys.wrapping_add(y as u64), bits | x | y | xy);
    let ((ys, bits), mut rank) = (factors.clone().fold((0, 0), sum), rank as u64);
    if bits >> 28 != 0 {
        return None;
    }
    let factors = factors.map(|counts| counts.map(|count| count as u64)).enumerate();
    for (first, [x, y, xy]) in factors.clone() {
        if rank < xy {
            return Some([(first, rank); 2]);
        }
        let Some(rest) = (rank - xy).checked_sub(x * (ys - y)) else {
            let (own, mut rank) = ((rank - xy) % x, (rank - xy) / x);
            let is_past =
                |&(_, [_, y, _]): &(usize, [u64; 3])| rank.checked_sub(y).map(|rest| rank = rest).is_none();
            let (second, _) = factors.filter(|&(second, _)| second != first).find(is_past)?;
            return Some([(first, own), (second, rank)]);
        };
        rank = rest;
    }
    None
}

impl<'a> Factors<'a> {
    #[inline]
    fn get(self, position: usize) -> Option<&'a [Count]> {
        let end = (position + 1) * self.stride;
        self.values.get(end - self.width..end)
    }

    #[inline(always)]
    pub fn multiply(self, terms: &Terms, product: &mut [Count]) {
        let factors = self.values.chunks_exact(self.stride).map(|entry| &entry[self.stride - self.width..]);
        match product {
            [sum] => *sum = factors.fold(0, |sum: Count, factor| sum.saturating_add(factor[0])),
            [x, y, xy] if terms.is_pair => {
                [*x, *y, *xy] = product_of_pairs(factors.map(|one| [one[0], one[1], one[2]]));
            }
            _ => {
                product.fill(0);
                factors.for_each(|factor| terms.multiply_by(product, factor));
            }
        }
    }

    /// The factor that has the `rank`th of a term with one variable, and the rank within it.
    #[inline]
    pub fn locate(self, term: usize, mut rank: Count) -> Option<(usize, Count)> {
        let (mut position, mut index) = (0, self.stride - self.width + term - 1);
        loop {
            match rank.checked_sub(*self.values.get(index)?) {
                Some(rest) => (rank, position, index) = (rest, position + 1, index + self.stride),
                None => return Some((position, rank)),
            }
        }
    }

    /// Shares any term and its rank out: `take` gets a factor, its part of the term, and a rank within that.
    pub fn split(
        self,
        terms: &Terms,
        mut term: usize,
        mut rank: Count,
        mut take: impl FnMut(usize, usize, Count),
    ) {
        let pairs = self
            .values
            .chunks_exact(self.stride)
            .map(|entry| entry.last_chunk().copied().unwrap_or_default());
        match (terms.is_pair && term == 3).then(|| split_small_pair(pairs, rank)).flatten() {
            Some([(x, rank), (y, _)]) if x == y => return take(x, term, rank.into()),
            Some(sides) => {
                return (1..).zip(sides).for_each(|(term, (side, rank))| take(side, term, rank.into()));
            }
            None => {}
        }
        let (width, length) = (self.width, self.values.len() / self.stride);
        // For each factor, the product of those after it.
        let mut rests = Scratch::<Count, 12>::filled_with(0);
        let rests = rests.take(length * width);
        for (position, factor) in
            (1..length).rev().filter_map(|position| Some((position, self.get(position)?)))
        {
            rests.copy_within(position * width..(position + 1) * width, (position - 1) * width);
            terms.multiply_by(&mut rests[(position - 1) * width..][..width], factor);
        }
        for (position, factor) in (0..).map_while(|position| Some((position, self.get(position)?))) {
            let rest = &rests[position * width..][..width];
            for part in terms.divisors(term) {
                let own = coefficient(factor, part);
                let ways = times(own, coefficient(rest, term - part));
                if rank < ways {
                    if part > 0 {
                        take(position, part, take_digit(&mut rank, own));
                    }
                    term -= part;
                    break;
                }
                rank -= ways;
            }
            if term == 0 {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_pair_splits_in_the_ways_that_any_other_product_does() {
        let (pair, mut plain) = (Terms::new(vec![1, 1]), Terms::new(vec![1, 1]));
        plain.is_pair = false;
        for scale in [1, 7, (1 << 26) - 1, 1 << 28, 1 << 40] {
            let values = [2 * scale, 1, 0, 0, 3 * scale, 5, scale, scale, 4 * scale, 0, 0, 0, 1, 2, 0];
            let (factors, mut total) = (Factors { values: &values, stride: 3, width: 3 }, [0; 3]);
            factors.multiply(&pair, &mut total);
            let ranks =
                (0..total[2]).step_by(total[2].div_ceil(2000).try_into().unwrap_or(usize::MAX)).take(2000);
            let splits = |terms: &Terms| -> BTreeSet<_> {
                let split = |rank| {
                    let mut parts = BTreeSet::new();
                    factors.split(terms, 3, rank, |position, term, rank| {
                        _ = parts.insert((position, term, rank))
                    });
                    assert_eq!(parts.iter().map(|part| part.1).sum::<usize>(), 3);
                    assert!(
                        parts.iter().all(|&(position, term, rank)| rank < values[3 * position + term - 1])
                    );
                    parts
                };
                ranks.clone().map(split).collect()
            };
            assert_eq!(splits(&pair).len(), ranks.clone().count(), "at scale {scale}");
            assert!(total[2] > 2000 || splits(&pair) == splits(&plain), "at scale {scale}");
        }
    }
}
