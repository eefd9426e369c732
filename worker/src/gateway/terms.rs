//! The terms of edits. Reading one takes the model's whole text, and most come again and again.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use dbam_bigraph::{Bigraph, Signature};
use tokio::task::block_in_place;

use super::error::Result;
use super::invalid;
use crate::mutex::lock;

/// It starts afresh when it holds so many, and keeps only small ones.
const MOST_TERMS: usize = 4096;
const LONGEST_TEXT: usize = 256;
const MOST_NODES: usize = 64;

#[derive(Default)]
pub(super) struct Terms(Mutex<HashMap<String, Arc<(Signature, Bigraph)>>>);

impl Terms {
    /// The term, with its controls added to `signature`.
    pub fn read(
        &self,
        text: &str,
        signature: &mut Signature,
        parse: impl FnOnce(&mut Signature) -> Result<Bigraph>,
    ) -> Result<Bigraph> {
        let known = lock(&self.0).get(text).cloned();
        let parsed = match known {
            Some(parsed) => parsed,
            None => {
                let mut own = Signature::default();
                let term = block_in_place(|| parse(&mut own))?;
                self.keep(text, Arc::new((own, term)))
            }
        };
        let ids: Vec<_> =
            parsed.0.controls().iter().map(|control| signature.intern(control.clone())).collect();
        parsed.1.translated(|id| ids.get(id.index()).copied()).ok_or_else(|| invalid("a control is missing"))
    }

    fn keep(&self, text: &str, parsed: Arc<(Signature, Bigraph)>) -> Arc<(Signature, Bigraph)> {
        if text.len() <= LONGEST_TEXT && parsed.1.nodes().len() <= MOST_NODES {
            let mut terms = lock(&self.0);
            if terms.len() >= MOST_TERMS {
                terms.clear();
            }
            terms.insert(text.to_owned(), parsed.clone());
        }
        parsed
    }
}
