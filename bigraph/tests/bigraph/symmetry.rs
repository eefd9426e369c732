//! The symmetries of a rule, against a search through all permutations.

use std::collections::BTreeSet;

use dbam_bigraph::{
    Bigraph, ControlId, Embedding, LinkId, NodeId, Place, Ports, Rule, canonical_form, embeddings,
};
use itertools::Itertools;

use crate::isomorphisms::{Isomorphism, isomorphisms};
use crate::random::{BOTH_PORTS, seeds};

/// Where each node and each link of a redex goes.
type Map = (Vec<NodeId>, Vec<LinkId>);

/// The automorphisms of the redex that one of the reactum agrees with on regions, names and parameters.
fn symmetries(rule: &Rule, ports: Ports) -> BTreeSet<Map> {
    let (redex, reactum) = (rule.redex(), rule.reactum());
    // A site of a solid bigraph is known by its parent.
    let holders: BTreeSet<_> = redex.sites().map(|site| redex.site_parent(site)).collect();
    let fillings: Vec<(Place, Place)> = (reactum.sites().zip(rule.instantiation()))
        .map(|(site, &parameter)| (redex.site_parent(parameter), reactum.site_parent(site)))
        .sorted()
        .collect();
    let agree = |left: &Isomorphism, right: &Isomorphism| {
        left.roots == right.roots
            && reactum.links().all(|link| {
                rule.redex_link(right.links[link.index()])
                    == rule.redex_link(link).map(|name| left.links[name.index()])
            })
            && fillings
                .iter()
                .map(|&(from, to)| (left.place(from), right.place(to)))
                .sorted()
                .eq(fillings.clone())
    };
    let of_reactum = isomorphisms(reactum, reactum, ports);
    (isomorphisms(redex, redex, ports).into_iter())
        .filter(|left| holders.iter().all(|&holder| holders.contains(&left.place(holder))))
        .filter(|left| of_reactum.iter().any(|right| agree(left, right)))
        .map(|left| (left.nodes, left.links))
        .collect()
}

fn generated_by(generators: &[Vec<LinkId>], redex: &Bigraph) -> BTreeSet<Vec<LinkId>> {
    let (mut group, mut pending) = (BTreeSet::new(), vec![redex.links().collect_vec()]);
    while let Some(element) = pending.pop() {
        if group.insert(element.clone()) {
            pending.extend(
                generators.iter().map(|step| element.iter().map(|link| step[link.index()]).collect()),
            );
        }
    }
    group
}

#[test]
fn the_group_is_the_one_that_brute_force_finds() {
    let (mut moving_nodes, mut moving_links_alone) = (0, 0);
    for (seed, mut dice) in seeds(1500) {
        let (rule, ports) = (dice.rule(), BOTH_PORTS[seed as usize % 2]);
        let (symmetry, group, redex) = (rule.symmetry(ports), symmetries(&rule, ports), rule.redex());
        let fixing_nodes: BTreeSet<_> =
            group.iter().filter(|map| map.0.is_sorted()).map(|map| map.1.clone()).collect();
        assert_eq!(symmetry.link_order(), fixing_nodes.len() as u128, "seed {seed}");
        assert_eq!(symmetry.node_order() * symmetry.link_order(), group.len() as u128, "seed {seed}");
        assert_eq!(generated_by(symmetry.link_generators(), redex), fixing_nodes, "seed {seed}");
        for (a, b) in redex.links().tuple_combinations() {
            let mut swapped = redex.links().collect_vec();
            swapped.swap(a.index(), b.index());
            let listed =
                symmetry.interchangeable_links().iter().any(|class| class.contains(&a) && class.contains(&b));
            assert_eq!(listed, fixing_nodes.contains(&swapped), "seed {seed}");
        }
        moving_nodes += usize::from(symmetry.node_order() > 1);
        moving_links_alone += usize::from(symmetry.link_order() > 1);
    }
    assert!(moving_nodes > 100 && moving_links_alone > 20, "{moving_nodes} and {moving_links_alone}");
}

#[test]
fn each_orbit_of_embeddings_has_one_occurrence_and_one_outcome() {
    for (seed, mut dice) in seeds(600) {
        let (rule, ports) = (dice.rule(), BOTH_PORTS[seed as usize % 2]);
        let (host, group) = (dice.host_of(rule.redex(), 0..=3), symmetries(&rule, ports));
        let orbit = |embedding: &Embedding| -> Option<Map> {
            let moved = group.iter().map(|(nodes, links)| {
                let nodes = nodes.iter().map(|node| embedding.nodes()[node.index()]).collect();
                (nodes, links.iter().map(|link| embedding.links()[link.index()]).collect())
            });
            moved.min()
        };
        // Copies of the host's own sites are numbered in the reactum's order, which a symmetry may change.
        let host = host.compose(&filling(&host)).unwrap();
        let describe = |found| (orbit(&found), canonical_form(&rule.apply(&host, &found), ports));
        let expected = embeddings(rule.redex(), &host, ports).map(describe).sorted().dedup().collect_vec();
        assert_eq!(
            rule.occurrences(&host, ports).map(describe).sorted().collect_vec(),
            expected,
            "seed {seed}"
        );
    }
}

/// What makes `host` ground.
fn filling(host: &Bigraph) -> Bigraph {
    let names = host.inner_names().map(|(name, _)| Bigraph::substitution(name, &[]));
    let parts = host.sites().map(|_| Bigraph::merge(0)).chain(names);
    parts.fold(Bigraph::new(), |filling, part| filling.tensor(&part).unwrap())
}

/// Empty nodes side by side, each with its control and its names.
fn row(nodes: &[(u32, &[&str])]) -> Bigraph {
    nodes.iter().fold(Bigraph::merge(0), |row, &(control, names)| {
        row.merge_product(&Bigraph::ion(ControlId(control), names).nest(&Bigraph::merge(0)).unwrap()).unwrap()
    })
}

fn rule(redex: &[(u32, &[&str])], reactum: &[(u32, &[&str])]) -> Rule {
    Rule::new(row(redex), row(reactum), None, Vec::new()).unwrap()
}

#[test]
fn a_reactum_can_depend_on_the_order_of_ports() {
    assert!(rule(&[(2, &["x", "y"])], &[(0, &["x"]), (1, &["y"])]).depends_on_port_order());
    assert!(!rule(&[(2, &["x", "y"])], &[(3, &["y", "x"])]).depends_on_port_order());
}

#[test]
fn large_groups_are_counted_without_being_listed() {
    let like_nodes = |count| rule(&vec![(0, &[][..]); count], &[]).symmetry(Ports::Unordered).node_order();
    assert_eq!(like_nodes(30), (1..=30).product());
    assert_eq!(like_nodes(40), u128::MAX);
    let names = ["a", "b", "c", "d", "e", "f"];
    let relabel = rule(&[(0, &names)], &[(1, &names)]);
    assert_eq!(BOTH_PORTS.map(|ports| relabel.symmetry(ports).link_order()), [1, 720]);
}
