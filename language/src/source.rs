//! A named text, and the way from a byte offset in it to a line and a column.

use std::cell::Cell;

use crate::diagnostic::{Diagnostic, Error, ErrorKind, Location, Problem, Report, printable};

/// Offsets are 32 bits wide, which keeps the syntax tree small.
pub(crate) const MOST_BYTES: u64 = u32::MAX as u64 - 1;

/// How many characters of a line are shown on each side of the caret.
const EXCERPT_REACH: usize = 60;

pub(crate) struct Source<'a> {
    name: &'a str,
    pub text: &'a str,
    /// Where the named text starts. What comes before is the outline that it is read against.
    pub origin: usize,
    /// The last place located. Going on from it keeps a run of look-ups linear.
    cursor: Cell<Cursor>,
}

#[derive(Clone, Copy)]
struct Cursor {
    offset: usize,
    line: usize,
    column: usize,
}

impl<'a> Source<'a> {
    pub fn new(name: &'a str, text: &'a str) -> Self {
        Self::after(name, text, 0)
    }

    pub fn after(name: &'a str, text: &'a str, origin: usize) -> Self {
        Self { name, text, origin, cursor: Cell::new(Cursor { offset: usize::MAX, line: 1, column: 1 }) }
    }

    pub fn diagnostic(&self, problem: Problem) -> Diagnostic {
        let offset = problem.at.map(|at| at as usize);
        let in_outline = offset.is_some_and(|offset| offset < self.origin);
        Diagnostic {
            file: if in_outline { "<model>" } else { self.name }.to_owned(),
            location: offset.map(|offset| self.locate(if in_outline { 0 } else { self.origin }, offset)),
            message: printable(&problem.message),
        }
    }

    pub fn diagnostics(&self, mut problems: Vec<Problem>) -> Vec<Diagnostic> {
        problems.sort_by_key(|problem| problem.at);
        problems.into_iter().map(|problem| self.diagnostic(problem)).collect()
    }

    pub fn error(&self, problem: Problem) -> Error {
        self.error_of(vec![problem])
    }

    fn error_of(&self, problems: Vec<Problem>) -> Error {
        let is_limit = problems.iter().any(|problem| problem.is_limit);
        let kind = if is_limit { ErrorKind::Limit } else { ErrorKind::Unreadable };
        Error::new(self.diagnostics(problems)).of_kind(kind)
    }

    /// Passes on the outcome of a pass, which may be missing only if the report says why.
    pub fn accept<T>(&self, outcome: Option<T>, report: &mut Report) -> Result<T, Error> {
        outcome
            .filter(|_| report.errors.is_empty())
            .ok_or_else(|| self.error_of(std::mem::take(&mut report.errors)))
    }

    fn locate(&self, start: usize, offset: usize) -> Location {
        let mut cursor = self.cursor.get();
        if !(start..=offset).contains(&cursor.offset) {
            cursor = Cursor { offset: start, line: 1, column: 1 };
        }
        let bytes = self.text.as_bytes();
        for (position, character) in self.text[cursor.offset..offset].char_indices() {
            match character {
                '\r' if bytes.get(cursor.offset + position + 1) == Some(&b'\n') => {}
                '\r' | '\n' => (cursor.line, cursor.column) = (cursor.line + 1, 1),
                '\u{feff}' => {}
                _ => cursor.column += 1,
            }
        }
        self.cursor.set(Cursor { offset, ..cursor });
        let before = excerpt(self.text[start..offset].chars().rev()).chars().rev().collect();
        let after = excerpt(self.text[offset..].chars());
        Location { line: cursor.line, column: cursor.column, before, after }
    }
}

/// The characters up to the end of the line, cropped, and safe to print on a terminal.
fn excerpt(characters: impl Iterator<Item = char>) -> String {
    let mut line = characters.take_while(|character| !matches!(character, '\r' | '\n'));
    let shown = line.by_ref().take(EXCERPT_REACH).filter(|&character| character != '\u{feff}');
    let mut text: String =
        shown.map(|character| if character.is_control() { ' ' } else { character }).collect();
    if text.chars().count() == EXCERPT_REACH && line.next().is_some() {
        text.push('…');
    }
    text
}
