//! What can go wrong.

use dbam_bigraph::BigraphError;
use dbam_schemas::codec::DecodeError;

/// Why the machine cannot do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The settings do not fit the model, or each other.
    #[error("{0}")]
    Settings(String),
    /// A redex or a condition is past what the planner takes.
    #[error("rule {rule} is too large: a pattern may have {nodes} nodes, nested {depth} deep")]
    RuleTooLarge {
        /// The rule instance or predicate.
        rule: String,
        /// The limit on nodes.
        nodes: usize,
        /// The limit on nesting.
        depth: u32,
    },
    /// The state does not fit the system.
    #[error(transparent)]
    State(#[from] BigraphError),
    /// A packet, record or checkpoint decodes, but cannot be of this machine.
    #[error("malformed data: {0}")]
    Malformed(&'static str),
    /// Stored bytes do not decode.
    #[error(transparent)]
    Decode(#[from] DecodeError),
    /// A file is not a whole journal.
    #[error("{0}")]
    Journal(String),
    /// A one-process engine would not have fired a recorded reaction.
    #[error("reaction {step} ({rule} at {matched}) is not valid: {cause}")]
    Invalid {
        /// The step that it is, or that it follows if it is instantaneous.
        step: u64,
        /// The rule instance.
        rule: String,
        /// The id of the match.
        matched: String,
        /// What is wrong with it.
        cause: String,
    },
    /// Something comes between the reactions of an instantaneous class in a recorded history.
    #[error(
        "the history is not valid: {what} comes after reaction {step}, while the instantaneous rule {rule} is still enabled"
    )]
    #[non_exhaustive]
    StepInterrupted {
        /// The step that was not finished.
        step: u64,
        /// What came between.
        what: &'static str,
        /// The rule instance whose turn it was.
        rule: String,
    },
    /// The model ran into a limit.
    #[error("{0}")]
    Limit(String),
    /// A journal file cannot be read or written.
    #[error("journal: {0}")]
    Io(#[from] std::io::Error),
}
