//! Errors and warnings, as users see them.

use std::fmt;

/// Past this many, further errors or warnings are noise.
pub(crate) const MOST_DIAGNOSTICS: usize = 50;

/// One thing that is wrong with a file, or doubtful.
///
/// It displays as `file:line:column: message`, followed by the source line and a caret. It does not say
/// whether it is an error or a warning: the caller knows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub(crate) file: String,
    pub(crate) location: Option<Location>,
    pub(crate) message: String,
}

/// A place in a file, with enough of its line to show.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Location {
    pub line: usize,
    pub column: usize,
    pub before: String,
    pub after: String,
}

impl Diagnostic {
    /// The path or name of the text that it speaks of.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line, from 1, unless it speaks of the file as a whole.
    pub fn line(&self) -> Option<usize> {
        self.location.as_ref().map(|location| location.line)
    }

    /// The column in characters, from 1, unless it speaks of the file as a whole.
    pub fn column(&self) -> Option<usize> {
        self.location.as_ref().map(|location| location.column)
    }

    /// The cause, on one line.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Another message about the same place.
    pub fn with_message(&self, message: &str) -> Self {
        Self { message: printable(message), ..self.clone() }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, location, message } = self;
        let Some(Location { line, column, before, after }) = location else {
            return write!(f, "{file}: {message}");
        };
        let (margin, indent) = (line.to_string().len(), before.chars().count());
        writeln!(f, "{file}:{line}:{column}: {message}")?;
        writeln!(f, " {line} | {before}{after}")?;
        write!(f, " {:margin$} | {:indent$}^", "", "")
    }
}

/// Why something could not be read: one diagnostic or more.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    diagnostics: Vec<Diagnostic>,
    kind: ErrorKind,
}

/// What sort of thing is wrong, for a program to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text cannot be had or parsed, or it misuses a name.
    Unreadable,
    /// The text parses, but what it describes is not a valid term, rule or system.
    Invalid,
    /// It passes one of the [`Limits`](crate::Limits).
    Limit,
    /// A new rule has the name of one that the system lists.
    RuleExists,
    /// A new rule was to go in a priority class that the system does not have.
    UnknownPriority,
}

impl Error {
    pub(crate) fn new(diagnostics: Vec<Diagnostic>) -> Self {
        debug_assert!(!diagnostics.is_empty());
        Self { diagnostics, kind: ErrorKind::Unreadable }
    }

    /// A limit that was passed stays the cause.
    pub(crate) fn of_kind(self, kind: ErrorKind) -> Self {
        if self.kind == ErrorKind::Limit { self } else { Self { kind, ..self } }
    }

    /// What sort of thing is wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn in_file(file: &str, message: impl AsRef<str>) -> Self {
        Self::new(vec![Diagnostic {
            file: file.to_owned(),
            location: None,
            message: printable(message.as_ref()),
        }])
    }

    /// Everything that was found wrong, in the order of the text. It is never empty.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, diagnostic) in self.diagnostics.iter().enumerate() {
            write!(f, "{}{diagnostic}", if position == 0 { "" } else { "\n" })?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// A diagnostic that knows only its byte offset. Lines and columns are worked out if it is ever shown.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Problem {
    pub at: Option<u32>,
    pub message: Box<str>,
    /// Whether a limit was passed. Nothing more is attempted after that.
    pub is_limit: bool,
}

pub(crate) type Checked<T> = Result<T, Problem>;

impl Problem {
    #[cold]
    pub fn new(at: u32, message: impl Into<Box<str>>) -> Self {
        Self { at: Some(at), message: message.into(), is_limit: false }
    }

    pub fn anywhere(message: impl Into<Box<str>>) -> Self {
        Self { at: None, message: message.into(), is_limit: false }
    }

    #[cold]
    pub fn limit(at: u32, excess: impl fmt::Display, flag: &str) -> Self {
        Self { is_limit: true, ..Self::new(at, format!("{excess}; raise the limit with {flag}")) }
    }

    pub fn too_deep(at: u32, limit: u64) -> Self {
        Self::limit(at, format_args!("the nesting is more than {limit} levels deep"), "--max-nesting")
    }
}

/// What one pass over a model has found so far.
#[derive(Default)]
pub(crate) struct Report {
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

impl Report {
    pub fn error(&mut self, problem: Problem) {
        if !self.is_full() && !self.errors.contains(&problem) {
            self.errors.push(problem);
        }
    }

    pub fn warn(&mut self, problem: Problem) {
        if self.warnings.len() < MOST_DIAGNOSTICS && !self.warnings.contains(&problem) {
            self.warnings.push(problem);
        }
    }

    /// Notes the error, if it is one.
    pub fn keep<T>(&mut self, result: Checked<T>) -> Option<T> {
        result.map_err(|problem| self.error(problem)).ok()
    }

    /// Whether there is no point in looking for more errors.
    pub fn is_full(&self) -> bool {
        self.errors.len() >= MOST_DIAGNOSTICS || self.errors.last().is_some_and(|problem| problem.is_limit)
    }
}

/// A message may quote the file, whose line breaks and escape codes must not reach the terminal.
pub(crate) fn printable(message: &str) -> String {
    let mut printable = String::with_capacity(message.len());
    for character in message.chars() {
        if character.is_control() {
            printable.extend(character.escape_debug());
        } else {
            printable.push(character);
        }
    }
    printable
}

/// `1 port`, `2 ports`.
pub(crate) fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    match count.try_into().unwrap_or(u64::MAX) {
        0 => format!("no {noun}s"),
        1 => format!("1 {noun}"),
        count => format!("{count} {noun}s"),
    }
}

/// Whether a piece of the source is brief enough to repeat in a message.
pub(crate) fn is_quotable(text: &str) -> bool {
    text.len() <= 60 && !text.contains(['\r', '\n'])
}

/// `text` in backticks if it is brief, and `otherwise` if it is not.
pub(crate) fn quoted(text: &str, otherwise: &str) -> String {
    if is_quotable(text) { format!("`{text}`") } else { otherwise.to_owned() }
}

/// Ends a message about an unknown name with the nearest known one, if any is near.
pub(crate) fn suggestion<'a>(unknown: &str, known: impl Iterator<Item = &'a str>) -> String {
    // Edit distance is quadratic, and nobody types a name this long.
    if unknown.len() > 100 {
        return String::new();
    }
    let (lowered, tolerance) = (unknown.to_lowercase(), unknown.len().div_ceil(3));
    known
        .filter(|name| *name != unknown && name.len().abs_diff(unknown.len()) <= tolerance)
        .map(|name| (strsim::osa_distance(&lowered, &name.to_lowercase()), name))
        .filter(|&(distance, _)| distance <= tolerance && distance < unknown.len())
        .min()
        .map_or_else(String::new, |(_, name)| format!("; did you mean `{name}`?"))
}
