//! What a machine exchanges with other programs, in JSON. The JSON Schemas in this crate's `json` folder are
//! generated from these types.

mod event;
mod request;
mod response;

use dbam_bigraph::Value;
use serde::{Deserialize, Serialize};

pub use self::event::{Event, News, Observed, Source, Step};
pub use self::request::{AddRule, Apply, Edit, Link, Named, Operation, Query, Request, Watch};
pub use self::response::{Inserted, Outcome, Response};
use crate::matches::Match;
use crate::refusal::RefusalCode;

/// A [`Response`] or an [`Event`] as it is sent: with the key `code` beside any `reason`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "{T}", description = ""))]
#[non_exhaustive]
pub struct Coded<T> {
    /// The other keys.
    #[serde(flatten)]
    pub message: T,
    /// The kind of the `reason`, if there is one. Release 0.1.0 gave no codes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<RefusalCode>,
}

impl<T> Coded<T> {
    /// Puts the two together.
    pub fn new(message: T, code: Option<RefusalCode>) -> Self {
        Self { message, code }
    }
}

/// The value of a parameter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(untagged)]
pub enum Argument {
    /// A whole number.
    Int(i64),
    /// A finite floating-point number.
    Float(f64),
    /// Text, or a number that JSON cannot hold.
    Text(String),
}

impl From<&Value> for Argument {
    fn from(value: &Value) -> Self {
        match value {
            Value::Int(number) => Self::Int(*number),
            Value::Float(number) if number.is_finite() => Self::Float(*number),
            Value::Float(number) => Self::Text(number.to_string()),
            Value::Text(text) => Self::Text(text.clone()),
        }
    }
}

/// Where a pattern or a redex matches.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Matched {
    /// The id of the match, such as `n3-n8-e2`.
    #[serde(rename = "match")]
    pub id: String,
    /// The id of each node, in the order that the pattern is written in.
    pub nodes: Vec<String>,
    /// The id of each link.
    pub links: Vec<String>,
    /// The values of the predicate's or the rule's parameters.
    pub arguments: Vec<Argument>,
}

impl Matched {
    /// Spells a match out.
    pub fn new(matched: &Match, arguments: &[Value]) -> Self {
        Self {
            id: matched.to_string(),
            nodes: matched.nodes.iter().map(ToString::to_string).collect(),
            links: matched.links.iter().map(ToString::to_string).collect(),
            arguments: arguments.iter().map(Argument::from).collect(),
        }
    }
}

/// A step that an external policy is asked about.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "Ballot"))]
pub struct PolicyRequest {
    /// The rule's name.
    pub rule: String,
    /// Where it would fire.
    #[serde(flatten)]
    pub matched: Matched,
    /// How many reactions the machine has had.
    pub reactions: u64,
}

/// An external policy's answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "Verdict"))]
pub struct PolicyResponse {
    /// Whether the step may fire.
    pub allow: bool,
}

crate::compat::former_names!(json);

#[cfg(test)]
mod tests {
    use std::path::Path;

    use schemars::schema_for;

    use super::*;

    #[test]
    fn the_published_schemas_are_those_of_the_types() {
        let schemas = [
            ("apply", schema_for!(Apply)),
            ("edit", schema_for!(Edit)),
            ("query", schema_for!(Query)),
            ("watch", schema_for!(Watch)),
            ("unwatch", schema_for!(Named)),
            ("add-rule", schema_for!(AddRule)),
            ("remove-rule", schema_for!(Named)),
            ("response", schema_for!(Coded<Response>)),
            ("event", schema_for!(Coded<Event>)),
            ("ballot", schema_for!(PolicyRequest)),
            ("verdict", schema_for!(PolicyResponse)),
        ];
        for (name, schema) in schemas {
            let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("json/{name}.schema.json"));
            if std::env::var_os("DBAM_WRITE_SCHEMAS").is_some() {
                std::fs::write(&path, format!("{:#}\n", schema.as_value())).unwrap();
            }
            let published: serde_json::Value =
                serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
            assert_eq!(&published, schema.as_value(), "DBAM_WRITE_SCHEMAS=1 writes {name} anew");
        }
    }
}
