//! What a caller may choose about how a model is read.

use dbam_bigraph::Ports;

use crate::syntax::is_name;
use crate::{Error, Limits};

/// How to read a model.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Names and values, as [`parse_constants`] gives them. They supply constants that the model leaves
    /// undeclared and override those that it declares. Of two with one name, the later counts.
    pub constants: Vec<(String, String)>,
    /// Whether the order of a node's ports matters.
    pub ports: Ports,
    /// How large a model may be.
    pub limits: Limits,
}

/// Splits the text of `-c` into names and values. A value in double quotes may hold commas, and keeps its
/// quotes, which mark it as a string.
///
/// ```
/// let constants = dbam_language::parse_constants(r#"n=3, town="Ely, Cambs""#)?;
/// assert_eq!(constants, [("n".into(), "3".into()), ("town".into(), r#""Ely, Cambs""#.into())]);
/// # Ok::<(), dbam_language::Error>(())
/// ```
pub fn parse_constants(text: &str) -> Result<Vec<(String, String)>, Error> {
    let refuse = |message: String| Error::in_file("-c", message);
    if text.matches('"').count() % 2 == 1 {
        return Err(refuse(format!("a string in `{text}` has no closing quote")));
    }
    let mut quoted = false;
    let separates = |character| {
        quoted ^= character == '"';
        character == ',' && !quoted
    };
    let assignments = text.split(separates).map(str::trim).filter(|assignment| !assignment.is_empty());
    assignments
        .map(|assignment| match assignment.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
            None | Some((_, "")) => Err(refuse(format!("expected NAME=VALUE, found `{assignment}`"))),
            Some((name, _)) if !is_name(name) => Err(refuse(format!(
                "`{name}` cannot name a constant: a name starts with a small letter, and is not `inf`"
            ))),
            Some((name, value)) => Ok((name.to_owned(), value.to_owned())),
        })
        .collect()
}
