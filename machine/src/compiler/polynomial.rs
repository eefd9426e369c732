//! Counts the ways to place several guest nodes on distinct host nodes, without listing them.
//!
//! Give each guest node a variable. A host node that fits them in w₁, w₂, … ways stands for the polynomial
//! 1 + w₁x₁ + w₂x₂ + …, and a set of host nodes for the product of theirs.
//!
//! **Invariant.** In the polynomial of a set of host nodes, the coefficient of a term is the number of ways to
//! place just the guest nodes of that term, each on a host node of its own.
//!
//! It holds because multiplying out takes one summand from each host node: either 1, which leaves the node
//! unused, or one variable. No term can use a host node twice. So the coefficient of x₁x₂… is the count that
//! we want, and higher powers can be dropped. Products can be grouped in any way, so partitions can each
//! multiply their own host nodes and send one polynomial.
//!
//! For example, `Room.(Person | id) | Room.id` has x for the room that is left and y for the one that is entered.
//! A room with two persons is 1 + 2x + y, and an empty one is 1 + y. With two empty rooms the product is
//! 1 + 2x + 3y + 4xy: two persons, each with two other rooms to enter.
//!
//! Guest nodes that are alike share a variable and raise its power. That counts them in one order only, so the
//! result is multiplied by [`Terms::orderings`]. The constant term is always 1 and is not stored.

use smallvec::SmallVec;

/// Counts saturate, and a saturated count is only known to be huge.
pub(crate) type Count = u128;
pub(crate) type Counts = SmallVec<[Count; 3]>;

/// The most terms that one polynomial may have.
pub(crate) const MAX_TERMS: usize = 256;

/// Which terms a table's polynomials have. A term is numbered by its powers, in mixed radix.
#[derive(Clone, Debug)]
pub(crate) struct Terms {
    strides: Vec<usize>,
    /// For each term, the terms that divide it, 1 and itself included.
    divisors: Vec<Vec<u8>>,
    /// A coefficient of a product, and two that multiply into it. Higher terms come first.
    crossings: Vec<[u8; 3]>,
    /// In how many ways the guest nodes that are alike can swap their images.
    pub orderings: Count,
    /// Whether the terms are x, y and xy.
    pub is_pair: bool,
    width: usize,
    /// For each term, the power of each variable.
    exponents: Vec<u8>,
}

impl Terms {
    pub fn count(powers: &[u8]) -> usize {
        powers.iter().fold(1, |terms, &power| terms.saturating_mul(usize::from(power) + 1))
    }

    pub fn new(powers: Vec<u8>) -> Self {
        let strides: Vec<_> = (0..powers.len()).map(|variable| Self::count(&powers[..variable])).collect();
        let orderings =
            powers.iter().fold(1, |ways: Count, &power| ways.saturating_mul(factorial(power.into())));
        let count = Self::count(&powers);
        let exponents = (0..count).flat_map(|term| {
            strides
                .iter()
                .zip(&powers)
                .map(move |(stride, &most)| (term / stride % (usize::from(most) + 1)) as u8)
        });
        let mut terms = Self {
            is_pair: powers == [1, 1],
            width: count - 1,
            exponents: exponents.collect(),
            strides,
            divisors: Vec::new(),
            crossings: Vec::new(),
            orderings,
        };
        let divides = |a: usize, b: usize| (0..powers.len()).all(|x| terms.power(a, x) <= terms.power(b, x));
        terms.divisors = (0..count)
            .map(|term| (0..=term).filter(|&part| divides(part, term)).map(|part| part as u8).collect())
            .collect();
        for (term, divisors) in terms.divisors.iter().enumerate().skip(1).rev() {
            let index = (term - 1) as u8;
            terms
                .crossings
                .extend(divisors[1..divisors.len() - 1].iter().map(|&part| [index, part - 1, index - part]));
        }
        terms
    }

    /// How many coefficients are stored. It is also the number of the term that has every variable in full.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The term that is just this variable.
    #[inline]
    pub fn term_of(&self, variable: usize) -> usize {
        self.strides[variable]
    }

    #[inline]
    pub fn power(&self, term: usize, variable: usize) -> usize {
        self.exponents[term * self.strides.len() + variable].into()
    }

    /// Whether the term is a single variable.
    #[inline]
    pub fn is_linear(&self, term: usize) -> bool {
        self.divisors[term].len() == 2
    }

    #[inline]
    pub fn divisors(&self, term: usize) -> impl Iterator<Item = usize> {
        self.divisors[term].iter().map(|&divisor| usize::from(divisor))
    }

    /// The number of ways to place every guest node.
    #[inline]
    pub fn complete(&self, counts: &[Count]) -> Count {
        let unordered = counts[counts.len() - 1];
        if self.orderings == 1 { unordered } else { unordered.saturating_mul(self.orderings) }
    }

    #[inline]
    pub fn multiply_by(&self, product: &mut [Count], factor: &[Count]) {
        debug_assert!(product.len() == self.width && factor.len() == self.width);
        if let ([x, y, xy], &[a, b, ab], true) = (&mut *product, factor, self.is_pair) {
            [*x, *y, *xy] = times_pair([*x, *y, *xy], [a, b, ab]);
            return;
        }
        for crossing in &self.crossings {
            let [into, left, right] = crossing.map(usize::from);
            product[into] = product[into].saturating_add(times(product[left], factor[right]));
        }
        product.iter_mut().zip(factor).for_each(|(sum, &count)| *sum = sum.saturating_add(count));
    }
}

#[inline]
pub(crate) fn is_zero(counts: &[Count]) -> bool {
    counts.iter().all(|&count| count == 0)
}

/// Cheaper, for so few counts, than the call to `memcmp` that `==` becomes.
#[inline]
pub(crate) fn are_equal(left: &[Count], right: &[Count]) -> bool {
    left.iter().zip(right).all(|(left, right)| left == right)
}

#[inline]
pub(crate) fn coefficient(counts: &[Count], term: usize) -> Count {
    term.checked_sub(1).map_or(1, |index| counts[index])
}

#[inline]
pub(crate) fn times(a: Count, b: Count) -> Count {
    if (a | b) >> 64 == 0 { Count::from(a as u64) * Count::from(b as u64) } else { a.saturating_mul(b) }
}

/// The product of two polynomials in x, y and xy.
#[inline(always)]
pub(crate) fn times_pair([x, y, xy]: [Count; 3], [a, b, ab]: [Count; 3]) -> [Count; 3] {
    if (x | y | xy | a | b | ab) >> 31 == 0 {
        let [x, y, xy, a, b, ab] = [x as u64, y as u64, xy as u64, a as u64, b as u64, ab as u64];
        return [(x + a).into(), (y + b).into(), (xy + ab + x * b + y * a).into()];
    }
    let crossed = times(x, b).saturating_add(times(y, a));
    [x.saturating_add(a), y.saturating_add(b), xy.saturating_add(ab).saturating_add(crossed)]
}

/// The product of up to 8 polynomials in x, y and xy.
#[inline(always)]
pub(crate) fn product_of_pairs(factors: impl Iterator<Item = [Count; 3]> + Clone) -> [Count; 3] {
    let ([mut x, mut y, mut xy], mut bits) = ([0u64; 3], 0);
    for [a, b, ab] in factors.clone() {
        bits |= a | b | ab;
        let crossed = x.wrapping_mul(b as u64).wrapping_add(y.wrapping_mul(a as u64));
        [x, y, xy] = [
            x.wrapping_add(a as u64),
            y.wrapping_add(b as u64),
            xy.wrapping_add(ab as u64).wrapping_add(crossed),
        ];
    }
    // Below this nothing has wrapped.
    if bits >> 28 == 0 { [x.into(), y.into(), xy.into()] } else { factors.fold([0; 3], times_pair) }
}

/// Takes the lowest digit, in base `radix`, off `rank`.
#[inline(always)]
pub(crate) fn take_digit(rank: &mut Count, radix: Count) -> Count {
    if radix <= 1 {
        return 0;
    }
    if *rank < radix {
        return std::mem::take(rank);
    }
    divide(rank, radix)
}

#[inline(never)]
fn divide(rank: &mut Count, radix: Count) -> Count {
    let (quotient, digit) = if (*rank | radix) >> 64 == 0 {
        ((*rank as u64 / radix as u64).into(), (*rank as u64 % radix as u64).into())
    } else {
        (*rank / radix, *rank % radix)
    };
    *rank = quotient;
    digit
}

#[inline]
pub(crate) fn to_float(count: Count) -> f64 {
    #[cold]
    #[inline(never)]
    fn wide(count: Count) -> f64 {
        count as f64
    }
    i64::try_from(count).map_or_else(|_| wide(count), |count| count as f64)
}

pub(crate) fn factorial(n: u32) -> Count {
    (2..=Count::from(n)).fold(1, Count::saturating_mul)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn product(terms: &Terms, hosts: &[&[Count]]) -> Count {
        let mut total = vec![0; terms.width()];
        for fits in hosts {
            let mut own = vec![0; terms.width()];
            for (variable, &ways) in fits.iter().enumerate() {
                own[terms.term_of(variable) - 1] = ways;
            }
            terms.multiply_by(&mut total, &own);
        }
        terms.complete(&total)
    }

    #[test]
    fn two_guest_nodes_never_share_a_host_node() {
        let terms = Terms::new(vec![1, 1]);
        assert_eq!(product(&terms, &[&[2, 1]]), 0);
        assert_eq!(product(&terms, &[&[2, 1], &[0, 1], &[3, 1]]), 2 * 2 + 3 * 2);
    }

    #[test]
    fn a_pair_multiplies_as_any_other_layout_does_at_every_size() {
        let (pair, plain) = (Terms::new(vec![1, 1]), Terms { is_pair: false, ..Terms::new(vec![1, 1]) });
        let sizes = [0, 1, (1 << 31) - 1, 1 << 31, 1 << 32, 1 << 64, Count::MAX];
        for (&a, &b) in sizes.iter().flat_map(|a| sizes.iter().map(move |b| (a, b))) {
            let (mut quick, mut slow) = ([a, b, a], [a, b, a]);
            pair.multiply_by(&mut quick, &[b, a, b]);
            plain.multiply_by(&mut slow, &[b, a, b]);
            assert_eq!(quick, slow);
        }
    }

    #[test]
    fn guest_nodes_that_are_alike_count_in_every_order() {
        let one: &[Count] = &[1];
        assert_eq!(product(&Terms::new(vec![3]), &[one; 5]), 5 * 4 * 3);
    }
}
