//! The distributed bigraphical abstract machine: it keeps a model's matches up to date, and fires its rules.
//!
//! Most programs want [`Embedded`], which runs a whole machine inside them. `dbam-language` reads the model.
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use dbam_language::{Model, Options};
//! use dbam_machine::{Embedded, Program, Snapshot};
//! use dbam_schemas::Settings;
//! use dbam_schemas::command::{RunPlan, Stop};
//!
//! let text = "atomic ctrl Job = 0; atomic ctrl Done = 0;
//!             react work = Job --> Done;
//!             big start = par(100, Job);
//!             begin brs init start; rules = [ {work} ]; end";
//! let model = Model::parse("jobs.big", text, &Options::default())?;
//!
//! // A snapshot gives each node an id. A program is the rules, compiled for some number of partitions.
//! let start = Snapshot::new(model.state);
//! let definition = start.define(model.system, String::new())?;
//! let program = Program::new(definition, Settings { partitions: 4, ..Settings::default() })?;
//!
//! let mut machine = Embedded::start(program.clone(), &start, 2, None)?;
//! let report = machine.run(RunPlan::default(), |_steps| ControlFlow::Continue(()))?;
//! assert_eq!((report.stop, report.tally.reactions), (Stop::Finished, 100));
//! assert_eq!(machine.snapshot()?.controls(&program.system().signature)["Done"], 100);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Choose or veto each step | A [`policy::Policy`] |
//! | List a state's successors | [`Stepper`] |
//! | Rebuild a state from its history, and check that | [`JournalReader`] and [`Replay`] |
//! | Host one partition on your own store and network | [`Recovery`], [`Process`] and [`DurableProcess`] |
//!
//! Inside, the engine has six layers, and each knows only those before it: `compiler`, `matcher`,
//! `transactions`, `scheduler`, `requests` and `drivers`. A [`Process`] puts the first five together as a state
//! machine with no IO and no clock.

mod compat;
mod compiler;
mod drivers;
mod error;
mod interrupt;
mod matcher;
pub mod policy;
mod process;
mod requests;
mod scheduler;
mod support;
mod transactions;

pub use compat::*;
pub use compiler::{CostlyRule, GlobalRule, Program};
pub use drivers::allocation::Allocation;
pub use drivers::durable::DurableProcess;
pub use drivers::embedded::Embedded;
pub use drivers::journal_file::JournalReader;
#[doc(hidden)]
pub use drivers::repartition;
pub use drivers::replay::{Replay, common_starts};
pub use drivers::snapshot::Snapshot;
pub use drivers::stepper::{Stepper, Successor};
pub use error::{EditError, Error};
pub use interrupt::Interrupt;
pub use process::{Output, Process, Recovery};
