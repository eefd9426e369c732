//! Orbits and orders of permutation groups.

use std::collections::BTreeMap;

use super::graph::Vertex;

/// The vertices that a permutation moves, each with its image.
pub(crate) type Permutation = Vec<(Vertex, Vertex)>;

/// The orbits of the group that some permutations generate, as a union-find forest.
pub(crate) struct Orbits {
    parents: Vec<Vertex>,
}

impl Orbits {
    pub fn new(len: usize) -> Self {
        Self { parents: (0..len).collect() }
    }

    pub fn add(&mut self, permutation: &Permutation) {
        for &(vertex, image) in permutation {
            let representative = self.representative(vertex);
            self.parents[representative] = self.representative(image);
        }
    }

    pub fn together(&mut self, a: Vertex, b: Vertex) -> bool {
        self.representative(a) == self.representative(b)
    }

    fn representative(&mut self, mut vertex: Vertex) -> Vertex {
        while self.parents[vertex] != vertex {
            self.parents[vertex] = self.parents[self.parents[vertex]];
            vertex = self.parents[vertex];
        }
        vertex
    }
}

/// The order of a group, as powers of primes. A small quotient of two huge orders stays exact.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Order(BTreeMap<usize, u32>);

impl Order {
    pub fn product(factors: &[usize]) -> Self {
        let mut exponents = BTreeMap::new();
        for mut factor in factors.iter().copied() {
            let mut divisor = 2;
            while factor > 1 {
                if factor % divisor == 0 {
                    *exponents.entry(divisor).or_default() += 1;
                    factor /= divisor;
                } else {
                    divisor = if divisor * divisor > factor { factor } else { divisor + 1 };
                }
            }
        }
        Self(exponents)
    }

    /// The index of a subgroup.
    pub fn over(&self, subgroup: &Self) -> Self {
        let exponents =
            self.0.iter().map(|(prime, exponent)| (*prime, exponent - subgroup.0.get(prime).unwrap_or(&0)));
        Self(exponents.filter(|&(_, exponent)| exponent > 0).collect())
    }

    pub fn saturating(&self) -> u128 {
        let powers = self.0.iter().map(|(&prime, &exponent)| (prime as u128).saturating_pow(exponent));
        powers.fold(1, u128::saturating_mul)
    }
}
