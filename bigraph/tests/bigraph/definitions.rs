//! Definitions 2 to 4 by brute force: list the maps, and keep those that meet each condition as printed.
//!
//! It shares nothing with the crate's matcher or its checker.

use std::collections::{BTreeSet, HashSet};

use dbam_bigraph::{Bigraph, Candidate, Child, InnerNameId, Link, LinkId, NodeId, Place, Point, Ports};
use itertools::{Itertools, iproduct, repeat_n};

pub fn all_embeddings(guest: &Bigraph, host: &Bigraph, ports: Ports) -> HashSet<Candidate> {
    let mut found = HashSet::new();
    // LGE-1 and PGE-1, then LGE-6 and PGE-7.
    for nodes in host.nodes().permutations(guest.nodes().len()) {
        if guest.nodes().any(|node| guest.control(node) != host.control(nodes[node.index()])) {
            continue;
        }
        let support = Support { guest, host, nodes: &nodes };
        let (place_maps, link_maps) = (support.place_embeddings(), support.link_embeddings(ports));
        for ((roots, sites), (links, inner_names)) in iproduct!(&place_maps, &link_maps) {
            let bge_1 = inner_names.iter().flatten().all(|point| match *point {
                Point::InnerName(_) => true,
                Point::Port(node, _) => is_in_a_parameter(host, Place::Node(node), sites),
            });
            if bge_1 {
                found.insert(Candidate {
                    nodes: defined(&nodes),
                    links: defined(links),
                    roots: defined(roots),
                    sites: defined(sites),
                    inner_names: defined(inner_names),
                });
            }
        }
    }
    found
}

/// A guest and a host, with an image for each node.
struct Support<'a> {
    guest: &'a Bigraph,
    host: &'a Bigraph,
    nodes: &'a [NodeId],
}

impl Support<'_> {
    /// Definition 3.
    fn place_embeddings(&self) -> Vec<(Vec<Place>, Vec<BTreeSet<Child>>)> {
        let Self { guest, host, nodes } = *self;
        let (guest_children, host_children) = (children(guest), children(host));
        // PGE-3 and PGE-2, each with its half of PGE-4.
        let mut root_maps = functions(guest.roots().len(), &places(host));
        root_maps.retain(|roots| nodes.iter().all(|&node| !roots.contains(&Place::Node(node))));
        let mut site_maps = disjoint_sets(guest.sites().len(), &host_children);
        site_maps
            .retain(|sites| iproduct!(sites, nodes).all(|(set, &node)| !set.contains(&Child::Node(node))));

        let is_embedding = |roots: &[Place], sites: &[BTreeSet<Child>]| {
            let image = |child| match child {
                Child::Node(node) => BTreeSet::from([Child::Node(nodes[node.index()])]),
                Child::Site(site) => sites[site.index()].clone(),
            };
            let place_image = |place| match place {
                Place::Node(node) => Place::Node(nodes[node.index()]),
                Place::Root(root) => roots[root.index()],
            };
            let pge_5 = || roots.iter().all(|&place| !is_in_a_parameter(host, place, sites));
            let pge_6 = || {
                guest.nodes().map(Place::Node).all(|node| {
                    let images: BTreeSet<_> = preimage(&guest_children, node).flat_map(image).collect();
                    images == preimage(&host_children, place_image(node)).collect()
                })
            };
            let pge_8 = guest_children.iter().all(|&(child, parent)| {
                image(child).into_iter().all(|child| host_children.contains(&(child, place_image(parent))))
            });
            pge_8 && pge_5() && pge_6()
        };
        iproduct!(&root_maps, &site_maps)
            .filter(|(roots, sites)| is_embedding(roots, sites))
            .map(|(roots, sites)| (roots.clone(), sites.clone()))
            .collect()
    }

    /// Definition 2. With unordered ports it is enough that some order of each node's ports meets it.
    fn link_embeddings(&self, ports: Ports) -> BTreeSet<(Vec<LinkId>, Vec<BTreeSet<Point>>)> {
        let Self { guest, host, nodes } = *self;
        let (guest_points, host_points) = (points(guest), points(host));
        let edges = || guest.links().filter(|&link| *guest.link(link) == Link::Edge);
        // LGE-1, LGE-3 and half of LGE-4.
        let mut link_maps = functions(guest.links().len(), &host.links().collect_vec());
        link_maps.retain(|links| {
            edges().map(|edge| links[edge.index()]).all(|image| {
                *host.link(image) == Link::Edge && links.iter().filter(|&&link| link == image).count() == 1
            })
        });
        // LGE-2 and the other half of LGE-4.
        let mut free_points = host_points.clone();
        free_points.retain(|(point, _)| !matches!(point, Point::Port(node, _) if nodes.contains(node)));
        let name_maps = disjoint_sets(guest.inner_names().len(), &free_points);

        let orders = guest.nodes().map(|node| {
            let arity = guest.ports(node).len();
            (0..arity as u32).permutations(arity).take(if ports == Ports::Ordered { 1 } else { usize::MAX })
        });
        let orders = orders.multi_cartesian_product().collect_vec();
        let is_embedding = |links: &[LinkId], names: &[BTreeSet<Point>], order: &[Vec<u32>]| {
            let image = |point| match point {
                Point::Port(node, port) => {
                    BTreeSet::from([Point::Port(nodes[node.index()], order[node.index()][port as usize])])
                }
                Point::InnerName(name) => names[name.index()].clone(),
            };
            let lge_5 = || {
                edges().all(|edge| {
                    let images: BTreeSet<_> = preimage(&guest_points, edge).flat_map(image).collect();
                    images == preimage(&host_points, links[edge.index()]).collect()
                })
            };
            let lge_7 = guest_points.iter().all(|&(point, link)| {
                image(point).into_iter().all(|point| host_points.contains(&(point, links[link.index()])))
            });
            lge_7 && lge_5()
        };
        iproduct!(&link_maps, &name_maps)
            .filter(|(links, names)| orders.iter().any(|order| is_embedding(links, names, order)))
            .map(|(links, names)| (links.clone(), names.clone()))
            .collect()
    }
}

fn is_in_a_parameter(host: &Bigraph, place: Place, sites: &[BTreeSet<Child>]) -> bool {
    let Place::Node(node) = place else { return false };
    sites.iter().any(|set| set.contains(&Child::Node(node)))
        || is_in_a_parameter(host, host.parent(node), sites)
}

pub fn places(bigraph: &Bigraph) -> Vec<Place> {
    bigraph.roots().map(Place::Root).chain(bigraph.nodes().map(Place::Node)).collect()
}

/// The parent map, as pairs.
pub fn children(bigraph: &Bigraph) -> Vec<(Child, Place)> {
    let nodes = bigraph.nodes().map(|node| (Child::Node(node), bigraph.parent(node)));
    nodes.chain(bigraph.sites().map(|site| (Child::Site(site), bigraph.site_parent(site)))).collect()
}

/// The link map, as pairs.
pub fn points(bigraph: &Bigraph) -> Vec<(Point, LinkId)> {
    let ports_of =
        |node| (0..).zip(bigraph.ports(node)).map(move |(port, &link)| (Point::Port(node, port), link));
    let names =
        (0..).zip(bigraph.inner_names()).map(|(id, (_, link))| (Point::InnerName(InnerNameId(id)), link));
    bigraph.nodes().flat_map(ports_of).chain(names).collect()
}

fn preimage<A: Copy, B: PartialEq>(map: &[(A, B)], value: B) -> impl Iterator<Item = A> {
    map.iter().filter(move |pair| pair.1 == value).map(|pair| pair.0)
}

fn functions<T: Copy>(arguments: usize, values: &[T]) -> Vec<Vec<T>> {
    repeat_n(values.iter().copied(), arguments).multi_cartesian_product().collect()
}

/// Every list of `count` disjoint sets of the arguments of `map`.
fn disjoint_sets<A: Copy + Ord, B>(count: usize, map: &[(A, B)]) -> Vec<Vec<BTreeSet<A>>> {
    let sets = |owners: Vec<usize>| {
        let owned = map.iter().map(|pair| pair.0).zip(owners).collect_vec();
        (0..count).map(|owner| preimage(&owned, owner).collect()).collect()
    };
    functions(map.len(), &(0..=count).collect_vec()).into_iter().map(sets).collect()
}

fn defined<T: Clone>(images: &[T]) -> Vec<Option<T>> {
    images.iter().cloned().map(Some).collect()
}
