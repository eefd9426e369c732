//! The language as its users meet it. One binary holds every test, so that it is linked once.

mod algebra;
mod amendments;
mod corpus;
mod dialects;
mod encodings;
mod examples;
mod fuzz;
mod instances;
mod keywords;
mod limits;
mod refusals;
mod round_trip;
mod states;
mod support;
mod systems;
mod terms;
mod unused;
mod variables;
mod warnings;
