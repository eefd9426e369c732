//! Partial embeddings form an almost atomic meet-semilattice.

use dbam_bigraph::{
    Bigraph, Candidate, ControlId, Embedding, NodeId, PartialEmbedding, Ports, Violation, embeddings,
};
use itertools::{Itertools, iproduct};
use rand::Rng;

use crate::random::{BOTH_PORTS, Dice, seeds};

struct Case {
    seed: u64,
    guest: Bigraph,
    host: Bigraph,
    ports: Ports,
    embeddings: Vec<Embedding>,
}

impl Case {
    fn join(&self, left: &PartialEmbedding, right: &PartialEmbedding) -> Option<PartialEmbedding> {
        left.join(right, &self.guest, &self.host, self.ports).ok()
    }

    fn join_all<'a>(
        &self,
        parts: impl IntoIterator<Item = &'a PartialEmbedding>,
    ) -> Option<PartialEmbedding> {
        parts.into_iter().try_fold(PartialEmbedding::bottom(&self.guest), |sum, part| self.join(&sum, part))
    }

    /// Each embedding, and two random parts of it.
    fn partial_embeddings(&self, dice: &mut Dice) -> Vec<PartialEmbedding> {
        let mut parts = Vec::new();
        for (whole, chance) in iproduct!(&self.embeddings, [0.3, 0.6, 1.0]) {
            let atoms = PartialEmbedding::from(whole).atoms();
            parts.push(self.join_all(atoms.iter().filter(|_| dice.0.random_bool(chance))).unwrap());
        }
        parts
    }
}

fn cases(count: u64) -> impl Iterator<Item = (Case, Dice)> {
    seeds(count).map(|(seed, mut dice)| {
        let (guest, ports) = (dice.open(1..=3), BOTH_PORTS[seed as usize % 2]);
        let host = dice.host_of(&guest, 0..=3);
        let mut embeddings = dice.shuffled(embeddings(&guest, &host, ports).take(200));
        embeddings.truncate(3);
        assert!(!embeddings.is_empty(), "seed {seed}");
        (Case { seed, guest, host, ports, embeddings }, dice)
    })
}

#[test]
fn an_embedding_is_the_join_of_its_atoms_and_of_no_fewer() {
    for (case, mut dice) in cases(300) {
        let Case { seed, guest, host, ports, embeddings } = &case;
        for embedding in embeddings {
            let whole = PartialEmbedding::from(embedding);
            let atoms = dice.shuffled(whole.atoms());
            let joined = case.join_all(&atoms).unwrap().as_candidate().clone();
            assert_eq!(Embedding::new(guest, host, *ports, joined).as_ref(), Ok(embedding), "seed {seed}");
            for atom in &atoms {
                let rest = case.join_all(atoms.iter().filter(|other| *other != atom)).unwrap();
                assert!(rest < whole && *atom <= whole, "seed {seed}");
                assert_eq!(atom.atoms(), std::slice::from_ref(atom), "seed {seed}");
            }
        }
    }
}

#[test]
fn the_order_is_a_partial_order_with_a_bottom() {
    for (case, mut dice) in cases(100) {
        let (seed, parts) = (case.seed, case.partial_embeddings(&mut dice));
        for (a, b, c) in iproduct!(&parts, &parts, &parts) {
            assert!(PartialEmbedding::bottom(&case.guest) <= *a, "seed {seed}");
            assert_eq!(a.le(b) && b.le(a), a == b, "seed {seed}");
            assert!(!(a <= b && b <= c) || a <= c, "seed {seed}");
        }
    }
}

#[test]
fn meets_are_greatest_lower_bounds_and_joins_least_upper_bounds() {
    let mut without_join = 0;
    for (case, mut dice) in cases(150) {
        let (seed, parts) = (case.seed, case.partial_embeddings(&mut dice));
        for (a, b) in iproduct!(&parts, &parts) {
            let (meet, join) = (a.meet(b), case.join(a, b));
            let checked =
                PartialEmbedding::new(&case.guest, &case.host, case.ports, meet.as_candidate().clone());
            assert_eq!(checked.as_ref(), Ok(&meet), "seed {seed}");
            assert_eq!((&meet, &join), (&b.meet(a), &case.join(b, a)), "seed {seed}");
            assert_eq!(a <= b, join.as_ref() == Some(b), "seed {seed}");
            assert!(meet <= *a && join.iter().all(|join| a <= join), "seed {seed}");
            for c in &parts {
                assert_eq!(c <= a && c <= b, *c <= meet, "seed {seed}");
                assert_eq!(a <= c && b <= c, join.as_ref().is_some_and(|join| join <= c), "seed {seed}");
            }
            without_join += usize::from(join.is_none());
        }
    }
    assert!(without_join > 100);
}

/// Theorem 1. Unordered ports are left out: three names can fit a node's two ports on a link two at a time.
#[test]
fn atoms_have_a_join_exactly_when_each_pair_has() {
    let mut verdicts = Vec::new();
    for (case, mut dice) in cases(600).filter(|(case, _)| case.ports == Ports::Ordered) {
        let mut atoms =
            case.embeddings.iter().flat_map(|whole| PartialEmbedding::from(whole).atoms()).collect_vec();
        atoms.retain(|_| dice.0.random_bool(0.4));
        let pairwise = atoms.iter().tuple_combinations().all(|(a, b)| case.join(a, b).is_some());
        assert_eq!(case.join_all(&atoms).is_some(), pairwise, "seed {}", case.seed);
        verdicts.push(pairwise);
    }
    assert!(verdicts.contains(&true) && verdicts.contains(&false));
}

#[test]
fn a_join_that_does_not_exist_says_why() {
    let ion = Bigraph::ion(ControlId(0), &[]);
    let two = ion.merge_product(&ion).unwrap();
    let atom = |node: usize, image| {
        let mut candidate = Candidate::undefined(&two);
        candidate.nodes[node] = Some(NodeId(image));
        PartialEmbedding::new(&two, &two, Ports::Ordered, candidate).unwrap()
    };
    let join = |other| atom(0, 0).join(&other, &two, &two, Ports::Ordered);
    assert_eq!(join(atom(0, 1)), Err(Violation::Disagreement));
    assert_eq!(join(atom(1, 0)), Err(Violation::NodesIdentified(NodeId(1))));
    assert_eq!(join(PartialEmbedding::bottom(&ion)), Err(Violation::Shape));
}
