//! Pictures are read back with an XML parser.

mod folding;
mod overlay;
mod shapes;
mod support;
