//! Tests of the real `dbam` binary.

mod checkers;
mod cluster;
mod corpus;
mod draw;
mod explore;
mod forms;
mod prism;
mod reading;
mod run;
mod simulation;
mod stopping;
mod support;
mod usage;
mod values;
mod workloads;
