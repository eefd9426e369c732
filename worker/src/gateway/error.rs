//! Why the gateway cannot carry a request out. The code follows from the cause's type, never from its words.

use std::fmt::Display;

use dbam_language::ErrorKind;
use dbam_schemas::ParseIdError;
use dbam_schemas::command::{Command, RefusalCode};
use dbam_schemas::json::{Coded, Outcome, Response};

/// A reason may quote the request, which may be long.
const MOST_REASON_CHARACTERS: usize = 500;

pub type Result<T, E = RequestError> = std::result::Result<T, E>;

pub struct RequestError {
    code: RefusalCode,
    reason: String,
}

impl RequestError {
    pub fn new(code: RefusalCode, reason: impl Display) -> Self {
        Self { code, reason: reason.to_string().chars().take(MOST_REASON_CHARACTERS).collect() }
    }

    /// For text that was to be a rule or a pattern.
    pub fn in_rule(error: dbam_language::Error) -> Self {
        Self::in_text(error, RefusalCode::InvalidRule)
    }

    /// For text that was to be part of the state.
    pub fn in_term(error: dbam_language::Error) -> Self {
        Self::in_text(error, RefusalCode::InvalidTerm)
    }

    fn in_text(error: dbam_language::Error, if_invalid: RefusalCode) -> Self {
        let code = match error.kind() {
            ErrorKind::Unreadable => RefusalCode::Unreadable,
            ErrorKind::Limit => RefusalCode::Limit,
            ErrorKind::RuleExists => RefusalCode::RuleExists,
            ErrorKind::UnknownPriority => RefusalCode::UnknownPriority,
            _ => if_invalid,
        };
        Self::new(code, error)
    }

    pub fn in_operation(self, position: usize) -> Self {
        Self::new(self.code, format_args!("operation {position}: {}", self.reason))
    }

    /// Partition 0 journals the refusal, so that it is announced once, and so that a retry gets the first answer.
    pub fn into_command(self) -> Command {
        Command::SetAside(self.code.attach_to(self.reason))
    }

    pub fn into_response(self) -> Coded<Response> {
        Coded::new(Outcome::Failed { reason: self.reason }.into(), Some(self.code))
    }

    pub fn reason(&self) -> &str {
        &self.reason
    }
}

impl From<serde_json::Error> for RequestError {
    fn from(error: serde_json::Error) -> Self {
        Self::new(RefusalCode::Unreadable, error)
    }
}

impl From<ParseIdError> for RequestError {
    fn from(error: ParseIdError) -> Self {
        Self::new(RefusalCode::Unreadable, error)
    }
}

impl From<dbam_cluster::Error> for RequestError {
    fn from(error: dbam_cluster::Error) -> Self {
        Self::new(RefusalCode::Unavailable, error)
    }
}
