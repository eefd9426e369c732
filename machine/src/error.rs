//! What can go wrong.

use dbam_bigraph::BigraphError;
use dbam_schemas::ComponentId;
use dbam_schemas::codec::DecodeError;
use dbam_schemas::command::{Refusal, RefusalCode};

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
    /// Some checkpoints were taken at points of the journal that do not fit together.
    #[error("malformed data: the checkpoints are not at one cut of the journal")]
    NotAtOneCut,
    /// An [`Interrupt`](crate::Interrupt) was raised.
    #[error("interrupted")]
    Interrupted,
    /// The method cannot do that, on this machine or at all.
    #[error("{0}")]
    Unsupported(&'static str),
    /// The plan of a run does not fit the model.
    #[error("{0}")]
    InvalidPlan(String),
    /// A run's policy is missing, or picked what it could not.
    #[error("{0}")]
    Policy(&'static str),
    /// The settings did not ask for the predicates.
    #[error("this machine was loaded without its predicates")]
    NoPredicates,
    /// A state is not over the regions and outer names that the program was defined with.
    #[error("the state does not have the model's regions and outer names")]
    OtherFace,
    /// A rule or a pattern is not one that the machine can have.
    #[error("{0}")]
    InvalidRule(String),
    /// A request brings a control whose name the machine has with another arity or atomicity.
    #[error("the machine declares the control `{0}` differently")]
    ControlConflict(String),
    /// No rule has this name.
    #[error("the machine has no rule `{0}`")]
    UnknownRule(String),
    /// A rule has this name.
    #[error("the machine already has a rule `{0}`")]
    RuleExists(String),
    /// A new rule was to go where the machine's classes, of which there are so many, do not reach.
    #[error("there is no such priority: the machine has {0} classes")]
    UnknownPriority(usize),
    /// No standing query has this name.
    #[error("nothing is watched as `{0}`")]
    UnknownQuery(String),
    /// A standing query with another pattern has this name.
    #[error("another pattern is already watched as `{0}`")]
    QueryExists(String),
    /// An operation of an edit does not fit the state.
    #[error("{}{cause}", operation.map(|position| format!("operation {position}: ")).unwrap_or_default())]
    #[non_exhaustive]
    Edit {
        /// Its position from 1, if the edit has several.
        operation: Option<usize>,
        /// What is wrong with it.
        cause: EditError,
    },
}

/// Why an operation of an edit does not fit the state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EditError {
    /// No node has this id.
    #[error("there is no node {0}")]
    UnknownNode(ComponentId),
    /// No region has this id.
    #[error("there is no region {0}")]
    UnknownRegion(ComponentId),
    /// No edge with points, and no outer name, has this id.
    #[error("there is no link {0}")]
    UnknownLink(ComponentId),
    /// The state has no such outer name.
    #[error("the state has no outer name `{0}`")]
    UnknownOuterName(String),
    /// This node, with this control, was to get a child.
    #[error("{0} has the atomic control `{1}`, and can hold nothing")]
    AtomicParent(ComponentId, String),
    /// This node has children, and was to get this atomic control.
    #[error("{0} has children, but `{1}` is atomic")]
    AtomicControl(ComponentId, String),
    /// This node was to move below itself.
    #[error("{0} cannot move into itself")]
    MoveIntoItself(ComponentId),
    /// This node has so many ports, and was given so many links.
    #[error("{0} has {1} ports, not {2}")]
    WrongLinkCount(ComponentId, usize, usize),
    /// This node has so many ports, and was to get this control, which has so many.
    #[error("{0} has {1} ports, but `{2}` has {3}")]
    WrongArity(ComponentId, usize, String, u32),
    /// The term to insert is not ground, or has not one region with nodes.
    #[error("{0}")]
    InvalidTerm(String),
}

impl Error {
    pub(crate) const PHANTOM_MATCH: Self =
        Self::Malformed("Γ offers an embedding that the state does not have");

    /// The code that a request is refused with, if it fails so.
    pub fn code(&self) -> RefusalCode {
        match self {
            Self::Limit(_) => RefusalCode::Limit,
            Self::InvalidRule(_) | Self::RuleTooLarge { .. } => RefusalCode::InvalidRule,
            Self::ControlConflict(_) => RefusalCode::ControlConflict,
            Self::UnknownRule(_) => RefusalCode::UnknownRule,
            Self::RuleExists(_) => RefusalCode::RuleExists,
            Self::UnknownPriority(_) => RefusalCode::UnknownPriority,
            Self::UnknownQuery(_) => RefusalCode::UnknownQuery,
            Self::QueryExists(_) => RefusalCode::QueryExists,
            Self::Edit { cause, .. } => cause.code(),
            _ => RefusalCode::Invalid,
        }
    }
}

impl EditError {
    fn code(&self) -> RefusalCode {
        match self {
            Self::UnknownNode(_)
            | Self::UnknownRegion(_)
            | Self::UnknownLink(_)
            | Self::UnknownOuterName(_) => RefusalCode::UnknownComponent,
            Self::AtomicParent(..) | Self::AtomicControl(..) => RefusalCode::AtomicParent,
            Self::MoveIntoItself(_) => RefusalCode::MoveIntoItself,
            Self::WrongLinkCount(..) | Self::WrongArity(..) => RefusalCode::WrongArity,
            Self::InvalidTerm(_) => RefusalCode::InvalidTerm,
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::new(error.code(), error)
    }
}
