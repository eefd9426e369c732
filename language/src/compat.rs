//! Former names, kept for the programs that use them.

#![allow(deprecated)]

use dbam_bigraph::Priority;

use crate::{Addition, Error, Limits, Outline};

/// Where a new rule goes among the priority classes, which count from 0 at the highest.
#[deprecated(note = "use `dbam_bigraph::Priority`")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rank {
    /// The position of its class.
    pub class: usize,
    /// Present if a new class takes that position, and true if that class is instantaneous.
    pub new_class: Option<bool>,
}

impl Outline {
    /// [`Outline::with_rule_at`], given a [`Rank`].
    #[deprecated(note = "use `Outline::with_rule_at`")]
    pub fn with_rule(&self, head: &str, body: &str, rank: Rank, limits: &Limits) -> Result<Addition, Error> {
        let position = rank.class.try_into().unwrap_or(u32::MAX);
        let priority = match rank.new_class {
            Some(instantaneous) => Priority::NewClass { position, instantaneous },
            None => Priority::Within(position),
        };
        self.with_rule_at(head, body, priority, limits)
    }
}
