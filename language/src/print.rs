//! Writes a ground bigraph as a term that BigraphER can read too.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};

use dbam_bigraph::{Bigraph, Link, LinkId, NodeId, Place, Signature, Value};
use smallvec::SmallVec;

use crate::groups::Groups;
use crate::layers::Layers;
use crate::syntax::is_link_name;

/// Lines are broken between nodes, and between closures, after this many of them.
const ITEMS_PER_LINE: usize = 10;

/// A value as an expression that gives it back exactly.
pub(crate) struct Literal<'a>(pub &'a Value);

impl fmt::Display for Literal<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            // Its magnitude alone is not an int.
            Value::Int(i64::MIN) => write!(f, "{} - 1", i64::MIN + 1),
            Value::Int(value) => write!(f, "{value}"),
            Value::Float(value) => write!(f, "{value:?}"),
            Value::Text(text) => write!(f, "\"{}\"", text.replace('"', "\"\"")),
        }
    }
}

pub(crate) fn write_term(signature: &Signature, state: &Bigraph, out: &mut impl Write) -> io::Result<()> {
    if !state.is_ground() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "a state cannot have sites or inner names"));
    }
    let roots = state.roots().len();
    let slot = |node| match state.parent(node) {
        Place::Root(root) => root.index(),
        Place::Node(parent) => roots + parent.index(),
    };
    let children = Groups::new(roots + state.nodes().len(), state.nodes().map(|node| (slot(node), node)));
    let layers = Layers::of(state);
    Printer { signature, state, children, layers, prefix: fresh_prefix(state), out, on_line: 0 }.term()
}

/// A prefix that makes no outer name when digits follow it.
fn fresh_prefix(state: &Bigraph) -> String {
    let underscores = state.links().filter_map(|link| match state.link(link) {
        Link::Name(name) => {
            let rest = name.strip_prefix('e')?;
            let number = rest.trim_start_matches('_');
            number.starts_with(|first: char| first.is_ascii_digit()).then_some(rest.len() - number.len())
        }
        Link::Edge => None,
    });
    let taken: rustc_hash::FxHashSet<_> = underscores.collect();
    format!("e{}", "_".repeat((0..taken.len()).find(|count| !taken.contains(count)).unwrap_or(taken.len())))
}

struct Printer<'a, W> {
    signature: &'a Signature,
    state: &'a Bigraph,
    /// Of each root, then of each node.
    children: Groups<NodeId>,
    layers: Layers,
    prefix: String,
    out: &'a mut W,
    on_line: usize,
}

/// A list of siblings that is partly written.
struct Level {
    slot: usize,
    written: usize,
    /// How many parentheses close after the last of them.
    parentheses: usize,
}

impl<W: Write> Printer<'_, W> {
    fn term(&mut self) -> io::Result<()> {
        let state = self.state;
        let mut has_ports = vec![false; state.links().len()];
        state.nodes().flat_map(|node| state.ports(node)).for_each(|link| has_ports[link.index()] = true);
        let mut closed = false;
        for link in state.links().filter(|&link| has_ports[link.index()] && *state.link(link) == Link::Edge) {
            self.out.write_all(b"/")?;
            self.name(link)?;
            self.separator("")?;
            closed = true;
        }
        self.out.write_all(if closed { b"(" } else { b"" })?;
        let mut crossing = self.layers.crossing_links(state);
        let is_layered = self.layers.count() > 1;
        self.out.write_all(if is_layered { b"(" } else { b"" })?;
        let mut cuts = self.layer(0..state.roots().len())?;
        self.out.write_all(if state.roots().len() == 0 { b"0" } else { b"" })?;
        for link in state.links().filter(|&link| !has_ports[link.index()] && *state.link(link) != Link::Edge)
        {
            self.separator(" ||")?;
            self.out.write_all(b"{")?;
            self.name(link)?;
            self.out.write_all(b"}")?;
        }
        for layer in 1..self.layers.count() {
            crossing.retain(|&(_, last_layer)| last_layer >= layer);
            self.pass_down(&crossing)?;
            self.out.write_all(b")\n  * (")?;
            cuts = self.layer(cuts.into_iter())?;
        }
        self.out.write_all(if is_layered { b")" } else { b"" })?;
        self.out.write_all(if closed { b")" } else { b"" })
    }

    /// Writes the contents of `slots` as regions, and gives the slots that it left to the next layer.
    fn layer(&mut self, slots: impl Iterator<Item = usize>) -> io::Result<Vec<usize>> {
        let mut cuts = Vec::new();
        for (position, slot) in slots.enumerate() {
            if position > 0 {
                self.separator(" ||")?;
            }
            self.region(slot, &mut cuts)?;
        }
        Ok(cuts)
    }

    /// Makes links inner names, so that the next layer can use them.
    fn pass_down(&mut self, links: &[(LinkId, u32)]) -> io::Result<()> {
        for (position, &(link, _)) in links.iter().enumerate() {
            if position == 0 {
                self.out.write_all(b" || id{")?
            } else {
                self.separator(",")?
            }
            self.name(link)?;
        }
        self.out.write_all(if links.is_empty() { b"" } else { b"}" })
    }

    fn separator(&mut self, operator: &str) -> io::Result<()> {
        self.on_line = (self.on_line + 1) % ITEMS_PER_LINE;
        self.out.write_all(operator.as_bytes())?;
        self.out.write_all(if self.on_line == 0 { b"\n  " } else { b" " })
    }

    fn region(&mut self, slot: usize, cuts: &mut Vec<usize>) -> io::Result<()> {
        let mut levels = vec![self.open(slot, 0)?];
        while let Some(level) = levels.last_mut() {
            let Some(&node) = self.children.get(level.slot).get(level.written) else {
                (0..level.parentheses).try_for_each(|_| self.out.write_all(b")"))?;
                levels.pop();
                continue;
            };
            if level.written > 0 {
                self.separator(" |")?;
            }
            level.written += 1;
            let slot = self.state.roots().len() + node.index();
            let parentheses = self.ion(node)?;
            if self.signature[self.state.control(node)].atomic && self.children.get(slot).is_empty() {
                levels.push(Level { slot, written: 0, parentheses });
            } else if self.layers.ends_at(node) && !self.children.get(slot).is_empty() {
                self.out.write_all(b".id")?;
                cuts.push(slot);
                levels.push(Level { slot, written: self.children.get(slot).len(), parentheses });
            } else {
                self.out.write_all(b".")?;
                levels.push(self.open(slot, parentheses)?);
            }
        }
        Ok(())
    }

    fn open(&mut self, slot: usize, parentheses: usize) -> io::Result<Level> {
        let count = self.children.get(slot).len();
        self.out.write_all(match count {
            0 => b"1",
            1 => b"",
            _ => b"(",
        })?;
        Ok(Level { slot, written: 0, parentheses: parentheses + usize::from(count > 1) })
    }

    /// Writes `K(parameters){links}`, and says how many parentheses it left open.
    ///
    /// BigraphER refuses `K{x, x}`, so a second port on one link gets a name of its own, in
    /// `(x/{x, y} K{x, y})`.
    fn ion(&mut self, node: NodeId) -> io::Result<usize> {
        let ports = self.state.ports(node);
        let mut by_link: SmallVec<[(LinkId, usize); 8]> = ports.iter().copied().zip(0..).collect();
        by_link.sort_unstable();
        let mut is_repeat: SmallVec<[bool; 8]> = smallvec::smallvec![false; ports.len()];
        let mut parentheses = 0;
        for group in by_link.chunk_by(|a, b| a.0 == b.0).filter(|group| group.len() > 1) {
            self.out.write_all(b"(")?;
            self.name(group[0].0)?;
            self.out.write_all(b"/{")?;
            self.name(group[0].0)?;
            for &(_, port) in &group[1..] {
                self.out.write_all(b", ")?;
                self.alias(node, port)?;
                is_repeat[port] = true;
            }
            self.out.write_all(b"} ")?;
            parentheses += 1;
        }
        self.control(node)?;
        for (port, &link) in ports.iter().enumerate() {
            self.out.write_all(if port == 0 { b"{" } else { b", " })?;
            if is_repeat[port] { self.alias(node, port)? } else { self.name(link)? }
        }
        self.out.write_all(if ports.is_empty() { b"" } else { b"}" })?;
        Ok(parentheses)
    }

    fn control(&mut self, node: NodeId) -> io::Result<()> {
        let name = &self.signature[self.state.control(node)].name;
        let parameters = values_of(self.signature, self.state, node)?;
        self.out.write_all(name.as_bytes())?;
        for (position, value) in parameters.iter().enumerate() {
            if !is_writable(value) {
                let message = format!("the language cannot express the parameter {value:?} of `{name}`");
                return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
            }
            write!(self.out, "{}{}", if position == 0 { "(" } else { ", " }, Literal(value))?;
        }
        self.out.write_all(if parameters.is_empty() { b"" } else { b")" })
    }

    fn name(&mut self, link: LinkId) -> io::Result<()> {
        match self.state.link(link) {
            Link::Name(name) if is_link_name(name) => self.out.write_all(name.as_bytes()),
            _ => write!(self.out, "{}{}", self.prefix, link.0),
        }
    }

    fn alias(&mut self, node: NodeId, port: usize) -> io::Result<()> {
        write!(self.out, "{}{}_{port}", self.prefix, node.0)
    }
}

/// The values that a node of a state holds.
pub(crate) fn values_of<'a>(
    signature: &'a Signature,
    state: &'a Bigraph,
    node: NodeId,
) -> io::Result<Cow<'a, [Value]>> {
    state.parameters(signature, node).ok_or_else(|| {
        let message =
            format!("`{}` has no values to write, since it has variables", state.label(signature, node));
        io::Error::new(io::ErrorKind::InvalidInput, message)
    })
}

pub(crate) fn is_writable(value: &Value) -> bool {
    match value {
        Value::Int(_) => true,
        Value::Float(value) => !value.is_nan(),
        Value::Text(text) => !text.contains(['\r', '\n']),
    }
}
