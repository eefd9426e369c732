//! Warnings about bindings for which an expression has no value.

use indexmap::IndexMap;

use crate::terminal::{printable, warn};

/// The first warning of each rule or pattern, however many runs or instances meet one.
#[derive(Default)]
pub struct ValueWarnings {
    by_name: IndexMap<String, String>,
}

impl ValueWarnings {
    pub fn note(&mut self, text: &str) {
        // A warning begins with its rule or instance, in backticks. The values after that differ from run to run.
        let name = text.split(['`', '(']).nth(1).unwrap_or(text);
        self.by_name.entry(name.to_owned()).or_insert_with(|| printable(text));
    }

    pub fn show(self) {
        self.by_name.into_values().for_each(warn);
    }

    pub fn show_all(texts: impl IntoIterator<Item = impl AsRef<str>>) {
        let mut warnings = Self::default();
        texts.into_iter().for_each(|text| warnings.note(text.as_ref()));
        warnings.show();
    }
}
