//! SVG pictures of states, rules and the overlay.
//!
//! [`draw_state`] shows a bigraph as nested boxes with curves for its links, [`draw_rule`] shows a redex and its
//! reactum side by side, and [`draw_overlay`] shows which partitions of a machine have sent messages to which. Each
//! gives a [`Picture`], whose text is a whole SVG file.
//!
//! ```
//! use dbam_bigraph::{Bigraph, Control, Signature};
//! use dbam_draw::{Marks, Style, draw_state};
//!
//! let mut signature = Signature::default();
//! let room = Bigraph::ion(signature.intern(Control::new("Room", 0)), &[]).nest(&Bigraph::merge(0))?;
//! let picture = draw_state(&room, &Style::new(&signature), &Marks::default());
//! assert!(picture.svg.contains(">Room</text>"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A bigraph of any size is first *folded*: what there is no room to show is summed up, which leaves a bounded number
//! of boxes, or *tiles*. The tiles are packed, and the links are routed round them.
//!
//! No step recurses, and equal inputs give equal bytes. The crate knows nothing of the machine: the
//! caller says who owns a node, what it is called and whether it stands out.

mod cost_grid;
mod figure;
mod fold;
mod forest;
mod geometry;
mod layout;
mod overlay;
mod palette;
mod panel;
mod route;
mod rule;
mod state;
mod style;
mod text;
mod wires;

pub use figure::Picture;
pub use overlay::{Partition, Traffic, draw_overlay};
pub use rule::draw_rule;
pub use state::draw_state;
pub use style::{Folding, Marks, Style};
pub use text::escape_text;
