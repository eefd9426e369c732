//! The theory, checked on seeded random bigraphs. One binary holds every test, so that it is linked once.

mod algebra;
mod canonical;
mod checks;
mod definitions;
mod embeddings;
mod expressions;
mod isomorphisms;
mod partial;
mod random;
mod reactions;
mod symmetry;
mod variables;
