//! What a caller may choose about how a model is read.

use dbam_bigraph::Ports;

use crate::Error;
use crate::syntax::is_name;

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

/// Sizes past which a model is refused, so that a slip of the hand cannot exhaust the machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The most nodes in a state. It also bounds regions and sites, and the work of expanding terms.
    pub nodes: u64,
    /// How deep nodes, parentheses and uses of definitions may lie in one another.
    pub nesting: u64,
    /// The most rule instances and predicate instances together.
    pub rule_instances: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { nodes: 20_000_000, nesting: 100_000, rule_instances: 1_000_000 }
    }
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
