//! What each link name stands for at the current point of a term.
//!
//! There is one table with an entry for each name, and a stack of the entries that closures and
//! substitutions have hidden. So a look-up takes constant time, however many names are in scope.

use dbam_bigraph::{Bigraph, Link, LinkId};
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use crate::diagnostic::{Checked, Problem};
use crate::syntax::{Name, Symbol, Tree};

/// A link to be. An edge is added to the bigraph only when it gets a point, so idle edges vanish.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Wire(u32);

#[derive(Clone, Copy)]
struct Binding {
    wire: Wire,
    /// The value of `Wiring::level` under which it can be seen.
    level: u32,
    /// The value of `Wiring::clock` when it was last mentioned, or 0.
    last_use: u32,
}

/// The times at which a tensor product began, and at which its current operand did.
struct Tensor {
    began: u32,
    operand_began: u32,
}

pub(super) type InnerFace = IndexMap<Symbol, Wire, FxBuildHasher>;

pub(super) struct Wiring<'p> {
    tree: &'p Tree<'p>,
    bindings: Vec<Option<Binding>>,
    hidden: Vec<(Symbol, Option<Binding>)>,
    outer_names: Vec<Symbol>,
    inner_names: Vec<(Name, Wire)>,
    links: Vec<Option<LinkId>>,
    /// How many right operands of `*` lie around this point. Each sees only its left operand's inner names.
    level: u32,
    tensors: Vec<Tensor>,
    clock: u32,
    /// The bytes of names copied into bigraphs since they were last charged for.
    pub copied_bytes: usize,
}

impl<'p> Wiring<'p> {
    pub fn new(tree: &'p Tree<'p>) -> Self {
        Self {
            tree,
            bindings: vec![None; tree.symbols.len()],
            hidden: Vec::new(),
            outer_names: Vec::new(),
            inner_names: Vec::new(),
            links: Vec::new(),
            level: 0,
            tensors: Vec::new(),
            clock: 1,
            copied_bytes: 0,
        }
    }

    /// Forgets the last bigraph, even if it was left half built.
    pub fn reset(&mut self) {
        self.unbind(self.hidden.len());
        for symbol in self.outer_names.drain(..) {
            self.bindings[symbol.0 as usize] = None;
        }
        self.inner_names.clear();
        self.links.clear();
        self.tensors.clear();
        (self.level, self.clock) = (0, 1);
    }

    pub fn new_wire(&mut self) -> Wire {
        self.links.push(None);
        Wire(self.links.len() as u32 - 1)
    }

    pub fn bind(&mut self, symbol: Symbol, wire: Wire) {
        let hidden =
            self.bindings[symbol.0 as usize].replace(Binding { wire, level: self.level, last_use: 0 });
        self.hidden.push((symbol, hidden));
    }

    /// Undoes the last `count` bindings.
    pub fn unbind(&mut self, count: usize) {
        for (symbol, binding) in self.hidden.drain(self.hidden.len() - count..).rev() {
            self.bindings[symbol.0 as usize] = binding;
        }
    }

    /// What a mention of `name` is connected to. A name that nothing binds becomes an outer name.
    pub fn wire(&mut self, name: Name, bigraph: &mut Bigraph) -> Checked<Wire> {
        let (tree, slot) = (self.tree, name.symbol.0 as usize);
        let binding = match self.bindings[slot] {
            Some(binding) if binding.level == self.level => binding,
            None if self.level == 0 => {
                let wire = self.new_wire();
                self.links[wire.0 as usize] = Some(bigraph.add_link(Link::Name(tree[name.symbol].into())));
                self.outer_names.push(name.symbol);
                self.copied_bytes += tree[name.symbol].len();
                Binding { wire, level: 0, last_use: 0 }
            }
            _ => {
                let name_text = &tree[name.symbol];
                let message = format!(
                    "`{name_text}` is an outer name on the right of a `*`, but not an inner name on its left; \
                     add `id{{{name_text}}}` there"
                );
                return Err(Problem::new(name.at, message));
            }
        };
        if self.is_in_an_earlier_operand(binding.last_use) {
            let message =
                format!("both sides of a `+` have the name `{}`; use `||` to share it", &tree[name.symbol]);
            return Err(Problem::new(name.at, message));
        }
        self.bindings[slot] = Some(Binding { last_use: self.clock, ..binding });
        Ok(binding.wire)
    }

    pub fn link(&mut self, wire: Wire, bigraph: &mut Bigraph) -> LinkId {
        *self.links[wire.0 as usize].get_or_insert_with(|| bigraph.add_link(Link::Edge))
    }

    fn is_in_an_earlier_operand(&self, time: u32) -> bool {
        let begun = self.tensors.partition_point(|tensor| tensor.began <= time);
        self.tensors[..begun].last().is_some_and(|tensor| time < tensor.operand_began)
    }

    pub fn begin_tensor(&mut self) {
        self.clock += 1;
        self.tensors.push(Tensor { began: self.clock, operand_began: self.clock });
    }

    pub fn end_tensor_operand(&mut self) {
        self.clock += 1;
        if let Some(tensor) = self.tensors.last_mut() {
            tensor.operand_began = self.clock;
        }
    }

    pub fn end_tensor(&mut self) {
        self.tensors.pop();
    }

    pub fn add_inner_name(&mut self, name: Name, wire: Wire) {
        self.inner_names.push((name, wire));
    }

    pub fn inner_name_count(&self) -> usize {
        self.inner_names.len()
    }

    /// Removes the inner names that were added after the first `kept`.
    pub fn take_inner_face(&mut self, kept: usize) -> Checked<InnerFace> {
        let mut face = InnerFace::default();
        for (name, wire) in self.inner_names.drain(kept..) {
            if *face.entry(name.symbol).or_insert(wire) != wire {
                let message =
                    format!("the inner name `{}` is on two different links", &self.tree[name.symbol]);
                return Err(Problem::new(name.at, message));
            }
        }
        Ok(face)
    }

    /// Starts the right operand of a composition whose left operand has the inner names `face`.
    pub fn enter_composition(&mut self, face: &InnerFace) {
        self.level += 1;
        face.iter().for_each(|(&symbol, &wire)| self.bind(symbol, wire));
    }

    pub fn leave_composition(&mut self, face: &InnerFace, at: u32) -> Checked<()> {
        let is_unused =
            |symbol: &&Symbol| self.bindings[symbol.0 as usize].is_some_and(|bound| bound.last_use == 0);
        if let Some(&symbol) = face.keys().find(is_unused) {
            let name = &self.tree[symbol];
            let message =
                format!("`{name}` is an inner name on the left of `*`, but not an outer name on its right");
            return Err(Problem::new(at, message));
        }
        self.unbind(face.len());
        self.level -= 1;
        Ok(())
    }
}
