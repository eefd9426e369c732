//! Why a request did nothing, for people and for programs.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::RuleId;

/// Why a request did nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    /// The system has no rule of that name.
    UnknownRule,
    /// The rule has no occurrence, or not the one that was named.
    NoOccurrence,
    /// This rule is enabled and comes first.
    Outranked(RuleId),
    /// The request does not fit the state or the model, for this reason. Since format 2 the text ends with a
    /// code in square brackets; [`Refusal::reason`] and [`Refusal::code`] take the two apart.
    Invalid(String),
}

macro_rules! refusal_codes {
    ($($(#[$doc:meta])* $variant:ident = $word:literal,)+) => {
        /// The kind of a refusal. A reason's words may change from release to release, and its code does not.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[cfg_attr(test, derive(schemars::JsonSchema))]
        #[non_exhaustive]
        pub enum RefusalCode {
            $($(#[$doc])* #[serde(rename = $word)] $variant,)+
        }

        impl RefusalCode {
            const ALL: &[Self] = &[$(Self::$variant),+];

            /// As it stands in JSON.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $word,)+ }
            }
        }
    };
}

refusal_codes! {
    /// The request, or a term in it, cannot be read.
    Unreadable = "unreadable",
    /// The machine has no rule of that name.
    UnknownRule = "unknown_rule",
    /// The rule has no occurrence, or not the one that was named.
    NoOccurrence = "no_occurrence",
    /// A rule of higher priority is enabled.
    Outranked = "outranked",
    /// The state has no such node, region or link.
    UnknownComponent = "unknown_component",
    /// An atomic node would hold another.
    AtomicParent = "atomic_parent",
    /// A node would lie inside itself.
    MoveIntoItself = "move_into_itself",
    /// A node would have another number of ports than its control.
    WrongArity = "wrong_arity",
    /// A term cannot be inserted.
    InvalidTerm = "invalid_term",
    /// A rule or a pattern is not one that the machine can have.
    InvalidRule = "invalid_rule",
    /// The machine declares a control of that name differently.
    ControlConflict = "control_conflict",
    /// The machine has a rule of that name already.
    RuleExists = "rule_exists",
    /// The machine has no such priority class.
    UnknownPriority = "unknown_priority",
    /// Nothing is watched under that name.
    UnknownQuery = "unknown_query",
    /// Another pattern has that name.
    QueryExists = "query_exists",
    /// The step would pass a limit on nodes, instantaneous reactions or matches.
    Limit = "limit",
    /// Another request changed the rules first. Asking again under the same id can succeed.
    RulesChanged = "rules_changed",
    /// The worker could not reach partition 0 or the store. Asking again under the same id can succeed.
    Unavailable = "unavailable",
    /// Any other cause, and all those that format 1 stored as text. A code of a later release reads as this.
    #[serde(other)]
    Invalid = "invalid",
}

impl RefusalCode {
    /// The text of a [`Refusal::Invalid`] with this code.
    pub fn attach_to(self, reason: impl fmt::Display) -> String {
        format!("{reason} [{}]", self.as_str())
    }

    /// The reason and the code in such a text, if it has a code.
    pub fn detach(text: &str) -> Option<(&str, Self)> {
        let (reason, word) = text.strip_suffix(']')?.rsplit_once(" [")?;
        Some((reason, *Self::ALL.iter().find(|code| code.as_str() == word)?))
    }
}

impl Refusal {
    /// A refusal for a cause that has no variant of its own.
    pub fn new(code: RefusalCode, reason: impl fmt::Display) -> Self {
        Self::Invalid(code.attach_to(reason))
    }

    /// For programs.
    pub fn code(&self) -> RefusalCode {
        self.parts().1
    }

    /// For people.
    pub fn reason(&self) -> &str {
        self.parts().0
    }

    fn parts(&self) -> (&str, RefusalCode) {
        match self {
            Self::UnknownRule => ("the machine has no such rule", RefusalCode::UnknownRule),
            Self::NoOccurrence => ("the rule has no occurrence", RefusalCode::NoOccurrence),
            Self::Outranked(_) => ("a rule of higher priority is enabled", RefusalCode::Outranked),
            Self::Invalid(text) => RefusalCode::detach(text).unwrap_or((text, RefusalCode::Invalid)),
        }
    }
}
