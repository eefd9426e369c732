//! The matcher and the checker agree with Definitions 2 to 4.

use std::collections::{BTreeSet, HashSet};

use dbam_bigraph::{
    AlgebraError, Bigraph, Candidate, ControlId, Embedding, Link, LinkId, NodeId, Place, Ports, RootId,
    Violation, embeddings,
};
use itertools::iproduct;

use crate::definitions::{all_embeddings, children, places, points};
use crate::random::{BOTH_PORTS, seeds};

#[test]
fn the_matcher_finds_each_embedding_of_the_definitions_once() {
    let (mut with_none, mut with_several, mut order_matters) = (0, 0, 0);
    for (seed, mut dice) in seeds(1500) {
        let (guest, host) = dice.pair();
        let [ordered, unordered] = BOTH_PORTS.map(|ports| {
            let found: Vec<_> = embeddings(&guest, &host, ports).map(|found| found.to_candidate()).collect();
            let expected = all_embeddings(&guest, &host, ports);
            assert_eq!(found.len(), expected.len(), "seed {seed}, {ports:?}");
            assert_eq!(HashSet::from_iter(found), expected, "seed {seed}, {ports:?}");
            expected.len()
        });
        with_none += usize::from(unordered == 0);
        with_several += usize::from(ordered > 1);
        order_matters += usize::from(ordered < unordered);
    }
    assert!(
        with_none > 100 && with_several > 100 && order_matters > 30,
        "{with_none}, {with_several}, {order_matters}"
    );
}

/// The maps that differ from `map` in one image, or in one member of an image.
fn near_misses(map: &Candidate, host: &Bigraph) -> Vec<Candidate> {
    fn toggle<T: Ord + Copy>(image: &mut Option<BTreeSet<T>>, member: T) {
        *image = image.as_ref().map(|set| set ^ &BTreeSet::from([member]));
    }
    let mut misses = Vec::new();
    let mut add = |change: &dyn Fn(&mut Candidate)| {
        let mut miss = map.clone();
        change(&mut miss);
        misses.push(miss);
    };
    for (at, node) in iproduct!(0..map.nodes.len(), host.nodes()) {
        add(&|miss| miss.nodes[at] = Some(node));
    }
    for (at, link) in iproduct!(0..map.links.len(), host.links()) {
        add(&|miss| miss.links[at] = Some(link));
    }
    for (at, place) in iproduct!(0..map.roots.len(), places(host)) {
        add(&|miss| miss.roots[at] = Some(place));
    }
    for (at, (child, _)) in iproduct!(0..map.sites.len(), children(host)) {
        add(&|miss| toggle(&mut miss.sites[at], child));
    }
    for (at, (point, _)) in iproduct!(0..map.inner_names.len(), points(host)) {
        add(&|miss| toggle(&mut miss.inner_names[at], point));
    }
    misses
}

#[test]
fn the_checker_refuses_every_near_miss_that_the_definitions_refuse() {
    let mut causes = HashSet::new();
    for (seed, mut dice) in seeds(1000) {
        let ((guest, host), ports) = (dice.pair(), BOTH_PORTS[seed as usize % 2]);
        let expected = all_embeddings(&guest, &host, ports);
        for embedding in dice.shuffled(embeddings(&guest, &host, ports)).iter().take(4) {
            for miss in near_misses(&embedding.to_candidate(), &host) {
                let verdict = Embedding::new(&guest, &host, ports, miss.clone());
                assert_eq!(verdict.is_ok(), expected.contains(&miss), "seed {seed}: {miss:?}");
                causes.extend(verdict.err().as_ref().map(std::mem::discriminant));
            }
        }
    }
    assert_eq!(causes.len(), 18, "each numbered condition should be broken in each of its ways");
}

#[test]
fn a_guest_embeds_where_a_composition_put_it() -> Result<(), AlgebraError> {
    for (seed, mut dice) in seeds(300) {
        let guest = dice.open(1..=4);
        let (context, parameter) = dice.surroundings(&guest, 0..=2);
        let host = context.compose(&guest)?.compose(&parameter)?;
        let put: Vec<_> = host.nodes().skip(context.nodes().len()).take(guest.nodes().len()).collect();
        assert!(embeddings(&guest, &host, Ports::Ordered).any(|found| found.nodes() == put), "seed {seed}");
    }
    Ok(())
}

#[test]
fn nodes_and_links_fix_the_embedding_of_a_solid_guest() {
    for (seed, mut dice) in seeds(300) {
        let guest = dice.solid(1..=3);
        let host = dice.host_of(&guest, 0..=4);
        for found in embeddings(&guest, &host, Ports::Unordered) {
            assert_eq!(
                Embedding::of_solid(&guest, &host, found.nodes(), found.links()),
                Ok(found),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_pattern_occurs_exactly_where_its_bigraph_does() {
    let node_maps = |guest: &Bigraph, host: &Bigraph| -> BTreeSet<_> {
        embeddings(guest, host, Ports::Unordered).map(|found| found.nodes().to_vec()).collect()
    };
    let mut compared = 0;
    for (seed, mut dice) in seeds(500) {
        let guest = dice.open(1..=2);
        let mut host = dice.host_of(&guest, 0..=1);
        // Idle edges do not count, but a link without ports needs one to land on.
        guest.links().for_each(|_| _ = host.add_link(Link::Edge));
        if let Ok(pattern) = guest.to_pattern() {
            assert_eq!(pattern.check_solid(), Ok(()), "seed {seed}");
            assert_eq!(node_maps(&guest, &host), node_maps(&pattern, &host), "seed {seed}");
            compared += 1;
        }
    }
    assert!(compared > 300);
}

#[test]
fn embeddings_are_found_only_as_they_are_asked_for() {
    let mut host = Bigraph::merge(0);
    for _ in 0..200 {
        host.add_node(ControlId(0), Place::Root(RootId(0)), &[]);
    }
    // Two sibling sites can share out the nodes in 3^200 ways.
    let first: BTreeSet<_> = embeddings(&Bigraph::merge(2), &host, Ports::Ordered).take(10).collect();
    assert_eq!(first.len(), 10);
}

#[test]
fn a_map_between_other_bigraphs_is_refused() {
    let ion = Bigraph::ion(ControlId(1), &["x"]);
    let check = |candidate| Embedding::new(&ion, &ion, Ports::Ordered, candidate);
    assert_eq!(check(Candidate::undefined(&ion)), Err(Violation::Undefined));
    assert_eq!(check(Candidate::undefined(&Bigraph::new())), Err(Violation::Shape));
    assert_eq!(Embedding::of_solid(&ion, &ion, &[NodeId(7)], &[LinkId(0)]), Err(Violation::Shape));
}
