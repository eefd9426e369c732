//! Canonical labelling of coloured graphs, which also finds their automorphisms.
//!
//! # Invariant
//!
//! A *labelling* is an order of the vertices. Renumber two isomorphic graphs by their labellings, and they become
//! the same graph. The order itself may depend on how the input was numbered, but only up to an automorphism.
//!
//! # Why it holds
//!
//! The vertices are kept in an ordered list of *cells*, at first one for each colour. Three steps split the cells
//! until each holds one vertex, and in none does the number of a vertex affect the renumbered graph.
//!
//! 1. **Refine.** A cell splits if its vertices have different numbers of arcs into some cell, and the pieces are
//!    ordered by those numbers. This settles most graphs.
//! 2. **Divide.** Arcs that join two cells completely look the same in every order, so they are dropped. If the
//!    rest falls into parts, each is labelled alone, and the parts are sorted by their *certificates*: their arcs,
//!    written out in the new order. Parts with equal certificates are isomorphic, so their order does not matter.
//!    A thousand like subtrees thus cost a sort rather than a search.
//! 3. **Search.** In a part that does not divide, each vertex of the smallest cell is *individualised* in turn: it
//!    gets a cell of its own, and the three steps go on from there. The least result wins, and the least of a set
//!    does not depend on the order of trying. Two equal results reveal an automorphism. Vertices that known
//!    automorphisms relate give equal results, so only one of them is tried.
//!
//! A digest of the refinement only chooses among branches. Two branches count as equal only when their certificates
//! are, so a collision of digests costs time but never merges different graphs.
//!
//! # Example
//!
//! The ring `/a /b /c (R{a,b} | R{b,c} | R{c,a})` starts with three cells: the nodes, the edges and the root.
//! Refining splits none of them, since each node has two edges and each edge two nodes. The root is joined to every
//! node, so its arcs are dropped, and one hexagon remains. The search individualises `R{a,b}`. Refining then parts
//! `c` from `a` and `b`, and what is left divides into `b` with `R{b,c}`, and `a` with `R{c,a}`. These two parts are
//! equal, which gives the reflection. The other two nodes lead to the same certificate as the first. So the ring has
//! 3 × 2 = 6 automorphisms, and one renumbered graph whichever node was written first.

mod graph;
mod group;
mod partition;

use graph::Arc;
pub(crate) use graph::{Colour, Graph, GraphBuilder, Vertex, Vertices};
use group::Permutation;
pub(crate) use group::{Orbits, Order};
use partition::Partition;

#[derive(Default)]
pub(crate) struct Labelling {
    /// The vertices by colour, in an order that makes isomorphic graphs equal.
    pub order: Vec<Vertex>,
    /// Automorphisms that generate all the others.
    pub generators: Vec<Permutation>,
    /// The orbit sizes along a chain of stabilisers, whose product counts the automorphisms.
    orbit_sizes: Vec<usize>,
}

impl Labelling {
    pub fn new(graph: &Graph, colours: &[Colour]) -> Self {
        let mut partition = Partition::by_colour(colours);
        partition.refine(graph);
        let labelling = label(graph, &partition, Goal::Least);
        debug_assert!(partition.is_refined_by(&labelling.order), "a labelling keeps each vertex in its cell");
        debug_assert!(
            labelling.generators.iter().flatten().all(|&(vertex, image)| {
                partition.cell(vertex) == partition.cell(image)
                    && graph.arcs(vertex).len() == graph.arcs(image).len()
            }),
            "an automorphism keeps cells and degrees"
        );
        labelling
    }

    pub fn group_order(&self) -> Order {
        Order::product(&self.orbit_sizes)
    }

    fn rigid(order: Vec<Vertex>) -> Self {
        Self { order, ..Self::default() }
    }

    /// Replaces each vertex `i` by `names[i]`.
    fn renamed(mut self, names: &[Vertex]) -> Self {
        let moved = self.generators.iter_mut().flatten().flat_map(|(vertex, image)| [vertex, image]);
        for vertex in moved.chain(&mut self.order) {
            *vertex = names[*vertex];
        }
        self
    }
}

/// Equal for two coloured graphs exactly when they are isomorphic.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct IsomorphismClass(Vec<Colour>, Certificate);

impl IsomorphismClass {
    pub fn new(graph: &Graph, colours: &[Colour]) -> Self {
        let order = Labelling::new(graph, colours).order;
        let certificate = certify(graph, |_| 0, &order, &mut vec![0; graph.len()]);
        Self(order.iter().map(|&vertex| colours[vertex]).collect(), certificate)
    }
}

/// Some components of a graph, written out in an order.
type Certificate = Vec<(usize, usize)>;

/// `positions` is scratch space, with a slot for each vertex of the graph.
fn certify(
    graph: &Graph,
    cell: impl Fn(Vertex) -> usize,
    order: &[Vertex],
    positions: &mut [usize],
) -> Certificate {
    for (position, &vertex) in order.iter().enumerate() {
        positions[vertex] = position;
    }
    let mut certificate = Vec::with_capacity(order.iter().map(|&vertex| 1 + graph.arcs(vertex).len()).sum());
    for &vertex in order {
        certificate.push((cell(vertex), graph.arcs(vertex).len()));
        let start = certificate.len();
        certificate.extend(graph.arcs(vertex).iter().map(|arc| (arc.label, positions[arc.target])));
        certificate[start..].sort_unstable();
    }
    certificate
}

#[derive(Clone, Copy, PartialEq)]
enum Goal {
    /// The canonical labelling, with all the automorphisms.
    Least,
    /// The first labelling found. It is often the canonical one, and much cheaper.
    First,
}

/// Labels a graph in an order that refines `partition`, which is equitable.
fn label(graph: &Graph, partition: &Partition, goal: Goal) -> Labelling {
    if partition.is_discrete() {
        return Labelling::rigid(partition.order().to_vec());
    }
    let graph = without_implied_arcs(graph, partition);
    let mut seen = vec![false; graph.len()];
    let mut parts = Vec::new();
    for vertex in 0..graph.len() {
        if !seen[vertex] && !partition.is_alone(vertex) {
            parts.push(graph.component(vertex, &mut seen));
        }
    }
    if parts[0].len() == graph.len() {
        search(&graph, partition, goal)
    } else {
        divide(&graph, partition, parts, goal)
    }
}

/// Drops the arcs between two cells that are joined completely: every labelling writes them the same.
///
/// This frees siblings from their parent, and the points of a link from the link.
fn without_implied_arcs(graph: &Graph, partition: &Partition) -> Graph {
    let bundle = |arc: &Arc| (arc.label, partition.cell(arc.target));
    let mut arcs = Vec::<Arc>::new();
    Graph::from_fn(graph.len(), |vertex, kept| {
        if partition.is_alone(vertex) {
            return;
        }
        graph.arcs(vertex).clone_into(&mut arcs);
        arcs.sort_unstable_by_key(bundle);
        for same in arcs.chunk_by(|a, b| bundle(a) == bundle(b)) {
            if same.len() < partition.members(partition.cell(same[0].target)).len() {
                kept.extend_from_slice(same);
            }
        }
    })
}

/// Labels each connected part alone, and fills the cells with the parts in sorted order.
fn divide(graph: &Graph, partition: &Partition, parts: Vec<Vec<Vertex>>, goal: Goal) -> Labelling {
    let mut whole = Labelling::rigid(partition.order().to_vec());
    let mut scratch = vec![0; graph.len()];
    let mut labelled = Vec::with_capacity(parts.len());
    for part in parts {
        // Small parts are cheap to label exactly, and then `First` misses `Least` less often.
        let goal = if 2 * part.len() <= graph.len() { Goal::Least } else { goal };
        let Labelling { order, generators, orbit_sizes } =
            label_part(graph, partition, part, goal, &mut scratch);
        whole.generators.extend(generators);
        whole.orbit_sizes.extend(orbit_sizes);
        labelled.push((certify(graph, |vertex| partition.cell(vertex), &order, &mut scratch), order));
    }
    labelled.sort_by(|a, b| a.0.cmp(&b.0));

    for alike in labelled.chunk_by(|a, b| a.0 == b.0) {
        whole.orbit_sizes.extend(2..=alike.len());
        for neighbours in alike.windows(2) {
            let pairs = neighbours[0].1.iter().zip(&neighbours[1].1);
            whole.generators.push(pairs.flat_map(|(&a, &b)| [(a, b), (b, a)]).collect());
        }
    }
    let mut filled = scratch;
    filled.fill(0);
    for vertex in labelled.into_iter().flat_map(|(_, order)| order) {
        let cell = partition.cell(vertex);
        whole.order[cell + filled[cell]] = vertex;
        filled[cell] += 1;
    }
    whole
}

fn label_part(
    graph: &Graph,
    partition: &Partition,
    mut part: Vec<Vertex>,
    goal: Goal,
    positions: &mut [usize],
) -> Labelling {
    part.sort_unstable_by_key(|&vertex| partition.cell(vertex));
    if part.windows(2).all(|pair| partition.cell(pair[0]) != partition.cell(pair[1])) {
        return Labelling::rigid(part);
    }
    for (position, &vertex) in part.iter().enumerate() {
        positions[vertex] = position;
    }
    let subgraph = Graph::from_fn(part.len(), |position, arcs| {
        arcs.extend(
            graph.arcs(part[position]).iter().map(|&arc| Arc { target: positions[arc.target], ..arc }),
        );
    });
    // No arc leaves the part, so its share of the partition is equitable already.
    let cells: Vec<_> = part.iter().map(|&vertex| partition.cell(vertex)).collect();
    label(&subgraph, &Partition::by_colour(&cells), goal).renamed(&part)
}

/// The outcome of individualising one vertex.
struct Branch {
    vertex: Vertex,
    /// The trace of the refinement, then the labelled graph. The least wins.
    rank: (u64, Certificate),
    labelling: Labelling,
}

impl Branch {
    fn new(graph: &Graph, vertex: Vertex, (refined, trace): &(Partition, u64), goal: Goal) -> Self {
        let labelling = label(graph, refined, goal);
        let certificate = certify(graph, |_| 0, &labelling.order, &mut vec![0; graph.len()]);
        Self { vertex, rank: (*trace, certificate), labelling }
    }

    /// The automorphism between two branches of equal rank.
    fn automorphism(&self, other: &Self) -> Permutation {
        let pairs = self.labelling.order.iter().zip(&other.labelling.order);
        pairs.filter(|(a, b)| a != b).map(|(&a, &b)| (a, b)).collect()
    }
}

/// Labels a connected graph with no vertex alone in its cell, by trying the vertices of the smallest cell.
fn search(graph: &Graph, partition: &Partition, goal: Goal) -> Labelling {
    let smallest = partition.cells().map(|cell| partition.members(cell)).min_by_key(|members| members.len());
    let candidates = smallest.expect("a partition that is not discrete has a cell");
    let individualise = |vertex| {
        let mut refined = partition.clone();
        let trace = refined.individualise(graph, vertex);
        (refined, trace)
    };
    if goal == Goal::First {
        return label(graph, &individualise(candidates[0]).0, goal);
    }

    let mut best = Branch::new(graph, candidates[0], &individualise(candidates[0]), Goal::Least);
    let mut generators = std::mem::take(&mut best.labelling.generators);
    let mut orbits = Orbits::new(graph.len());
    generators.iter().for_each(|generator| orbits.add(generator));
    let mut tried = vec![best.vertex];
    for &vertex in candidates {
        if tried.iter().any(|&earlier| orbits.together(earlier, vertex)) {
            continue;
        }
        tried.push(vertex);
        let refined = individualise(vertex);
        if refined.1 > best.rank.0 {
            continue;
        }
        // Any labelling equal to the best shows that this branch is its image. Without trying that first,
        // a complete graph would cost two whole searches at every level.
        let mut branch = Branch::new(graph, vertex, &refined, Goal::First);
        let known = generators.len();
        if branch.rank != best.rank {
            branch = Branch::new(graph, vertex, &refined, Goal::Least);
            generators.append(&mut branch.labelling.generators);
        }
        if branch.rank == best.rank {
            generators.push(branch.automorphism(&best));
        } else if branch.rank < best.rank {
            best = branch;
        }
        generators[known..].iter().for_each(|generator| orbits.add(generator));
    }

    let orbit_size = candidates.iter().filter(|&&vertex| orbits.together(vertex, best.vertex)).count();
    best.labelling.orbit_sizes.push(orbit_size);
    Labelling { generators, ..best.labelling }
}
