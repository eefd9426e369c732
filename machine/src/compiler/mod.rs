//! The compiler: from a model's rules to a [`Program`], which every process holds and none changes.
//!
//! | File | Works out |
//! |---|---|
//! | `program.rs`, `rule.rs` | The whole, and the plan of each rule or family of instances |
//! | `controls.rs`, `values/` | How values are held, and what a guest asks of them |
//! | `guest.rs`, `planner/`, `view.rs` | The views whose rows count a guest's embeddings |
//! | `subscribers.rs`, `direct.rs` | Which views a change reaches, and the quick way to update them |
//! | `conditions/`, `narrowing.rs`, `symmetries.rs` | Which of those are occurrences |
//! | `rewrite_plan.rs` | The smallest edit that has a rule's effect |
//! | `nesting.rs`, `degrees.rs`, `growth.rs` | What can lie in what, and how crowded it is or can get |
//! | `interference.rs` | Which rules may fire at the same time |
//! | `guards.rs` | Which rows a step must watch, and which rules need the whole machine |
//! | `costly.rs` | Which rules cost more than the change, and why |
//! | `placement/` | Which partition gets a node |
//! | `amend.rs` | The next revision, with one rule or query more or fewer |

mod amend;
pub(crate) mod conditions;
pub(crate) mod controls;
mod costly;
pub(crate) mod degrees;
pub(crate) mod direct;
mod growth;
pub(crate) mod guards;
pub(crate) mod guest;
mod interference;
mod narrowing;
pub(crate) mod nesting;
pub(crate) mod placement;
mod planner;
pub(crate) mod polynomial;
mod program;
pub(crate) mod rewrite_plan;
mod rule;
pub(crate) mod shape;
mod subscribers;
pub(crate) mod symmetries;
pub(crate) mod values;
pub(crate) mod view;

pub(crate) use self::amend::digest;
pub use self::costly::CostlyRule;
pub use self::guards::GlobalRule;
pub(crate) use self::program::INFINITE_WEIGHT;
pub use self::program::Program;
pub(crate) use self::rule::RulePlan;
