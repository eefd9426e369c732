//! Products of a few polynomials that lie side by side, and how a rank in the product divides among them.

use crate::compiler::polynomial::{Count, Terms, coefficient, take_digit, times, times_pair};
use crate::support::scratch::Scratch;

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

    /// Shares any term and its rank out: `take` gets a factor, its part of the term, and a rank within that.
    pub fn split(
        self,
        terms: &Terms,
        mut term: usize,
        mut rank: Count,
        mut take: impl FnMut(usize, usize, Count),
    ) {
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
