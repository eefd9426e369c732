//! All nodes of one name must hold as many values, whether as arguments or as the parameters of their control.

use rustc_hash::FxHashMap;

use crate::{Bigraph, BigraphError, Signature};

/// How many values the nodes of each name hold, for the names of which some node has arguments.
pub(super) struct ArgumentCounts<'a> {
    signature: &'a Signature,
    of_name: FxHashMap<&'a str, usize>,
}

impl<'a> ArgumentCounts<'a> {
    /// The signature decides, and where it has only a control without parameters, the first node with arguments.
    pub fn new<'b>(signature: &'a Signature, bigraphs: impl Iterator<Item = &'b Bigraph>) -> Self {
        let mut of_name = FxHashMap::default();
        for bigraph in bigraphs {
            for (node, arguments) in bigraph.nodes_with_arguments() {
                if let Some(control) = signature.get(bigraph.control(node)) {
                    of_name.entry(&*control.name).or_insert(arguments.len());
                }
            }
        }
        if !of_name.is_empty() {
            for control in signature.controls().iter().rev().filter(|control| !control.parameters.is_empty())
            {
                of_name.entry(&control.name).and_modify(|count| *count = control.parameters.len());
            }
        }
        Self { signature, of_name }
    }

    /// Checks `bigraph` against the signature, and then the number of values of each node.
    pub fn check(&self, bigraph: &Bigraph) -> Result<(), BigraphError> {
        bigraph.check_against(self.signature)?;
        if self.of_name.is_empty() {
            return Ok(());
        }
        for node in bigraph.nodes() {
            let control = &self.signature[bigraph.control(node)];
            let given = bigraph.arguments(node).map_or(control.parameters.len(), <[_]>::len);
            if let Some(&expected) = self.of_name.get(&*control.name).filter(|&&expected| expected != given) {
                return Err(BigraphError::ArgumentCount { control: control.name.clone(), expected, given });
            }
        }
        Ok(())
    }
}
