//! Ordered partitions of a graph's vertices, and their refinement.
//!
//! A partition is *equitable* when any two vertices of a cell have equally many arcs of each label into
//! each cell. Nothing here lets the numbering of the vertices decide which cells there are, or their order.

use std::collections::VecDeque;

use super::graph::{Arc, Graph, Vertex};

/// A cell is named by where it starts in the order.
pub(super) type Cell = usize;

#[derive(Clone)]
pub(super) struct Partition {
    /// The vertices, cell by cell.
    order: Vec<Vertex>,
    /// The inverse of `order`.
    positions: Vec<usize>,
    cells: Vec<Cell>,
    /// Indexed by cell.
    sizes: Vec<usize>,
    cell_count: usize,
}

/// A vertex with arcs from the cell that is splitting others.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Reached {
    cell: Cell,
    arcs: usize,
    vertex: Vertex,
}

/// The state of one refinement.
struct Refinement {
    /// The cells that may still split others.
    splitters: VecDeque<Cell>,
    is_splitter: Vec<bool>,
    /// A digest of the splits. Isomorphic inputs have equal traces.
    trace: u64,
}

impl Refinement {
    fn push(&mut self, cell: Cell) {
        if !std::mem::replace(&mut self.is_splitter[cell], true) {
            self.splitters.push_back(cell);
        }
    }

    fn record(&mut self, value: usize) {
        self.trace = (self.trace.rotate_left(23) ^ value as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
}

impl Partition {
    /// One cell for each colour, in the colours' order.
    pub fn by_colour<C: Ord>(colours: &[C]) -> Self {
        let len = colours.len();
        let mut order: Vec<_> = (0..len).collect();
        order.sort_unstable_by_key(|&vertex| &colours[vertex]);
        let (mut positions, mut cells, mut sizes) = (vec![0; len], vec![0; len], vec![0; len]);
        let (mut cell, mut cell_count) = (0, 0);
        for members in order.chunk_by(|&a, &b| colours[a] == colours[b]) {
            for (offset, &vertex) in members.iter().enumerate() {
                (positions[vertex], cells[vertex]) = (cell + offset, cell);
            }
            sizes[cell] = members.len();
            cell += members.len();
            cell_count += 1;
        }
        Self { order, positions, cells, sizes, cell_count }
    }

    pub fn order(&self) -> &[Vertex] {
        &self.order
    }

    pub fn cell(&self, vertex: Vertex) -> Cell {
        self.cells[vertex]
    }

    pub fn members(&self, cell: Cell) -> &[Vertex] {
        &self.order[cell..cell + self.sizes[cell]]
    }

    pub fn is_alone(&self, vertex: Vertex) -> bool {
        self.sizes[self.cells[vertex]] == 1
    }

    pub fn is_discrete(&self) -> bool {
        self.cell_count == self.order.len()
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell> {
        (0..self.order.len()).filter(|&position| self.cells[self.order[position]] == position)
    }

    /// Whether `order` lists every vertex once, and each among the positions of its cell.
    pub fn is_refined_by(&self, order: &[Vertex]) -> bool {
        let mut seen = vec![false; self.order.len()];
        order.len() == self.order.len()
            && order.iter().zip(&self.order).all(|(&vertex, &own)| {
                self.cells[vertex] == self.cells[own] && !std::mem::replace(&mut seen[vertex], true)
            })
    }

    /// Splits cells until the partition is equitable.
    pub fn refine(&mut self, graph: &Graph) {
        self.refine_by(graph, self.cells().collect());
    }

    /// Gives `vertex` a cell of its own, and makes the partition equitable again. Returns the trace.
    ///
    /// The partition must be equitable, and `vertex` not alone.
    pub fn individualise(&mut self, graph: &Graph, vertex: Vertex) -> u64 {
        debug_assert!(!self.is_alone(vertex));
        let cell = self.cells[vertex];
        let last = cell + self.sizes[cell] - 1;
        self.place(vertex, last);
        self.split_off(cell, 1);
        self.refine_by(graph, VecDeque::from([last]))
    }

    fn refine_by(&mut self, graph: &Graph, splitters: VecDeque<Cell>) -> u64 {
        let mut is_splitter = vec![false; self.order.len()];
        for &cell in &splitters {
            is_splitter[cell] = true;
        }
        let mut refinement = Refinement { splitters, is_splitter, trace: 0 };
        let (mut arcs, mut reached) = (Vec::<Arc>::new(), Vec::new());
        while !self.is_discrete()
            && let Some(splitter) = refinement.splitters.pop_front()
        {
            refinement.is_splitter[splitter] = false;
            arcs.clear();
            for &vertex in self.members(splitter) {
                arcs.extend(graph.arcs(vertex).iter().filter(|arc| !self.is_alone(arc.target)));
            }
            arcs.sort_unstable();
            for same_label in arcs.chunk_by(|a, b| a.label == b.label) {
                reached.clear();
                reached.extend(same_label.chunk_by(Arc::eq).map(|same| {
                    let vertex = same[0].target;
                    Reached { cell: self.cells[vertex], arcs: same.len(), vertex }
                }));
                reached.sort_unstable();
                for same_cell in reached.chunk_by(|a, b| a.cell == b.cell) {
                    self.split(same_cell, &mut refinement);
                }
            }
        }
        refinement.trace
    }

    /// Splits one cell by the counts of arcs. It costs only the vertices reached, which come sorted.
    fn split(&mut self, reached: &[Reached], refinement: &mut Refinement) {
        let cell = reached[0].cell;
        let end = cell + self.sizes[cell];
        for (position, reached) in (end - reached.len()..).zip(reached) {
            self.place(reached.vertex, position);
        }
        for fragment in reached.chunk_by(|a, b| a.arcs == b.arcs).rev() {
            if fragment.len() < self.sizes[cell] {
                refinement.record(self.split_off(cell, fragment.len()));
                refinement.record(fragment[0].arcs);
            }
        }

        // Once the whole cell has split the others, its fragments but one tell all there is. Leaving out
        // the largest puts each vertex in O(log n) splitters.
        let fragments =
            std::iter::successors(Some(cell), |&at| Some(at + self.sizes[at]).filter(|&next| next < end));
        let largest = fragments.clone().max_by_key(|&fragment| self.sizes[fragment]);
        let spared = largest.filter(|_| !refinement.is_splitter[cell]);
        for fragment in fragments.filter(|&fragment| Some(fragment) != spared) {
            refinement.push(fragment);
        }
    }

    /// Makes a new cell of the last `count` vertices of `cell`.
    fn split_off(&mut self, cell: Cell, count: usize) -> Cell {
        debug_assert!(0 < count && count < self.sizes[cell], "neither piece of a split is empty");
        self.sizes[cell] -= count;
        let new = cell + self.sizes[cell];
        self.sizes[new] = count;
        self.cell_count += 1;
        for &vertex in &self.order[new..new + count] {
            self.cells[vertex] = new;
        }
        new
    }

    /// Swaps `vertex` with the one at `position`.
    fn place(&mut self, vertex: Vertex, position: usize) {
        let displaced = self.order[position];
        self.order.swap(position, self.positions[vertex]);
        self.positions.swap(vertex, displaced);
    }
}
