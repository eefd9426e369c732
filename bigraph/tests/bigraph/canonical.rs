//! Two bigraphs have one canonical form exactly when they are isomorphic.

use dbam_bigraph::{Bigraph, ControlId, Face, Link, LinkId, Place, Ports, RootId, canonical_form};
use itertools::{Itertools, iproduct};

use crate::isomorphisms::isomorphisms;
use crate::random::{BOTH_PORTS, seeds};

/// A graph as a bigraph: an edge for each vertex, and a node with two ports for each pair.
fn graph(vertices: u32, pairs: impl IntoIterator<Item = (u32, u32)>) -> Bigraph {
    let mut graph = Bigraph::merge(0);
    (0..vertices).for_each(|_| _ = graph.add_link(Link::Edge));
    for (a, b) in pairs {
        graph.add_node(ControlId(2), Place::Root(RootId(0)), &[LinkId(a), LinkId(b)]);
    }
    graph
}

fn rings(sizes: &[u32]) -> Bigraph {
    let ring = |size| graph(size, (0..size).map(|vertex| (vertex, (vertex + 1) % size)));
    sizes.iter().fold(Bigraph::merge(0), |rings, &size| rings.merge_product(&ring(size)).unwrap())
}

/// A 4 by 4 torus, in which each vertex is joined to those that are one of `steps` away.
fn torus(steps: &[(u32, u32)]) -> Bigraph {
    let pairs = iproduct!(0..4, 0..4, steps).map(|(row, column, (down, right))| {
        let (a, b) = (4 * row + column, 4 * ((row + down) % 4) + (column + right) % 4);
        (a.min(b), a.max(b))
    });
    graph(16, pairs.unique())
}

#[test]
fn renumbering_never_changes_the_form() {
    for (seed, mut dice) in seeds(500) {
        let part = dice.bigraph(&Face::default(), &Face::new(1, ["x"]), 0..=5);
        let mut bigraph = dice.open(0..=25);
        for _ in 0..seed % 4 {
            bigraph = bigraph.merge_product(&part).unwrap();
        }
        for ports in BOTH_PORTS {
            let form = canonical_form(&bigraph, ports);
            assert_eq!(canonical_form(&dice.renumbered(&bigraph, ports), ports), form, "seed {seed}");
            assert_eq!(canonical_form(&form.to_bigraph(), ports), form, "seed {seed}");
        }
    }
}

#[test]
fn renumbering_never_changes_the_form_of_a_regular_graph() {
    for (seed, mut dice) in seeds(300) {
        let (vertices, degree) = (4 + 2 * (seed % 7) as u32, 2 + (seed % 3) as u32);
        let ends = dice.shuffled((0..vertices * degree).map(|end| end % vertices));
        let (bigraph, ports) = (graph(vertices, ends.into_iter().tuples()), Ports::Unordered);
        let renumbered = dice.renumbered(&bigraph, ports);
        assert_eq!(canonical_form(&renumbered, ports), canonical_form(&bigraph, ports), "seed {seed}");
    }
}

fn are_isomorphic(a: &Bigraph, b: &Bigraph, ports: Ports) -> bool {
    isomorphisms(a, b, ports).iter().any(|map| {
        a.roots().eq(map.roots.iter().copied())
            && a.links().all(|link| a.link(link) == b.link(map.links[link.index()]))
            && a.sites()
                .map(|site| map.place(a.site_parent(site)))
                .eq(b.sites().map(|site| b.site_parent(site)))
            && a.inner_names().map(|(name, link)| (name, map.links[link.index()])).eq(b.inner_names())
    })
}

#[test]
fn forms_are_equal_exactly_for_isomorphic_bigraphs() {
    let mut alike = 0;
    for (seed, mut dice) in seeds(24) {
        let (inner, outer) = (dice.face(0..=1, &["i"]), dice.face(1..=2, &["x"]));
        let (ports, bigraphs) =
            (BOTH_PORTS[seed as usize % 2], (0..80).map(|_| dice.bigraph(&inner, &outer, 2..=3)));
        let with_forms =
            bigraphs.unique().map(|bigraph| (canonical_form(&bigraph, ports), bigraph)).collect_vec();
        for ((a_form, a), (b_form, b)) in with_forms.iter().tuple_combinations() {
            assert_eq!(a_form == b_form, are_isomorphic(a, b, ports), "seed {seed}: {a:?} and {b:?}");
            alike += usize::from(a_form == b_form);
        }
    }
    assert!(alike > 50, "only {alike} isomorphic pairs");
}

#[test]
fn one_ring_of_six_is_not_two_rings_of_three() {
    for ports in BOTH_PORTS {
        let form = |sizes: &[u32]| canonical_form(&rings(sizes), ports);
        assert!([form(&[6]), form(&[3, 3]), form(&[2, 4]), form(&[2, 2, 2])].iter().all_unique());
        assert_eq!(form(&[3, 6, 3]), form(&[6, 3, 3]));
    }
}

/// The rook's graph and Shrikhande's are strongly regular with the same parameters, so refinement cannot tell
/// them apart even after one vertex is singled out.
#[test]
fn strongly_regular_graphs_stay_distinct() {
    let (rook, shrikhande) = (torus(&[(0, 1), (0, 2), (1, 0), (2, 0)]), torus(&[(0, 1), (1, 0), (1, 1)]));
    let form = |bigraph: &Bigraph| canonical_form(bigraph, Ports::Unordered);
    assert_eq!(rook.nodes().len(), shrikhande.nodes().len());
    assert_ne!(form(&rook), form(&shrikhande));
    let both = rook.merge_product(&shrikhande).unwrap();
    for (seed, mut dice) in seeds(20) {
        assert_eq!(form(&dice.renumbered(&both, Ports::Unordered)), form(&both), "seed {seed}");
    }
}

#[test]
fn idle_edges_do_not_count() {
    let form = |vertices| canonical_form(&graph(vertices, [(0, 1)]), Ports::Ordered);
    assert_eq!(form(2), form(5));
}
