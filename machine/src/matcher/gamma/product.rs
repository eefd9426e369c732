//! Products of a few polynomials that lie side by side, and how a rank in the product divides among them.

use crate::compiler::polynomial::{Count, Terms, coefficient, take_digit, times, times_pair};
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
                [*x, *y, *xy] = factors.fold([0; 3], |all, one| times_pair(all, [one[0], one[1], one[2]]));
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

    /// What [`Self::split`] does for the term xy, in 64 bits. Says whether the counts were small enough for that.
    #[inline]
    fn split_small_pair(self, rank: Count, take: &mut impl FnMut(usize, usize, Count)) -> bool {
        // Each entry is the polynomial 1, x, y, xy.
        let (mut factors, mut rests) = ([[1, 0, 0, 0u64]; MAX_FACTORS], [[1, 0, 0, 0u64]; MAX_FACTORS]);
        let (mut length, mut bits) = (0, 0);
        for (factor, entry) in factors.iter_mut().zip(self.values.chunks_exact(self.stride)) {
            let &[.., x, y, xy] = entry else { return false };
            (*factor, length, bits) =
                ([1, x as u64, y as u64, xy as u64], length + 1, bits | x | y | xy >> 28);
        }
        if bits >> 28 != 0 || length * self.stride != self.values.len() {
            return false;
        }
        for position in (1..length).rev() {
            let ([_, x, y, xy], [_, a, b, ab]) = (rests[position], factors[position]);
            rests[position - 1] = [1, x + a, y + b, xy + ab + x * b + y * a];
        }
        let (mut term, mut rank) = (3, rank as u64);
        for (position, (factor, rest)) in factors.iter().zip(&rests).enumerate().take(length) {
            for part in (0..4).filter(|part| part & term == *part) {
                let (own, ways) = (factor[part], factor[part] * rest[term ^ part]);
                if rank >= ways {
                    rank -= ways;
                    continue;
                }
                if part > 0 {
                    take(position, part, (rank % own).into());
                    rank /= own;
                }
                term ^= part;
                break;
            }
            if term == 0 {
                break;
            }
        }
        true
    }

    /// Shares any term and its rank out: `take` gets a factor, its part of the term, and a rank within that.
    pub fn split(
        self,
        terms: &Terms,
        mut term: usize,
        mut rank: Count,
        mut take: impl FnMut(usize, usize, Count),
    ) {
        if terms.is_pair && term == 3 && self.split_small_pair(rank, &mut take) {
            return;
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
    use super::*;

    #[test]
    fn a_pair_splits_as_any_other_product_does_at_every_size() {
        let (pair, mut plain) = (Terms::new(vec![1, 1]), Terms::new(vec![1, 1]));
        plain.is_pair = false;
        for scale in [1, (1 << 26) - 1, 1 << 28, 1 << 40] {
            let values = [2 * scale, 1, 0, 0, 3 * scale, 5, scale, scale, 4 * scale, 0, 0, 0, 1, 2, 0];
            let (factors, mut total) = (Factors { values: &values, stride: 3, width: 3 }, [0; 3]);
            factors.multiply(&pair, &mut total);
            for rank in
                (0..total[2]).step_by(total[2].div_ceil(500).try_into().unwrap_or(usize::MAX)).take(500)
            {
                let parts = |terms: &Terms| {
                    let mut parts = Vec::new();
                    factors.split(terms, 3, rank, |position, term, rank| parts.push((position, term, rank)));
                    parts
                };
                assert_eq!(parts(&pair), parts(&plain), "rank {rank} at scale {scale}");
            }
        }
    }
}
