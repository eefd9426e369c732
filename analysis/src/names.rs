//! Names that a model checker can read.

use dbam_bigraph::System;
use rustc_hash::FxHashSet;

/// The name of each predicate in a PRISM label file: `at(1, "b")` is `at_1_b`. No two are the same.
pub(crate) fn prism_labels(system: &System) -> Vec<String> {
    predicate_identifiers(system, &[])
}

pub(crate) fn predicate_identifiers(system: &System, reserved: &[&str]) -> Vec<String> {
    let names = system.predicates.iter().map(|predicate| {
        let arguments = predicate.arguments.iter().map(|value| format!("_{value}").replace('"', ""));
        arguments.fold(predicate.name.clone(), |name, argument| name + &argument)
    });
    identifiers(names, reserved)
}

/// Replaces what PRISM cannot read in a name, and numbers the names that then clash, or are `reserved`.
pub(crate) fn identifiers(names: impl Iterator<Item = String>, reserved: &[&str]) -> Vec<String> {
    let mut taken: FxHashSet<_> = reserved.iter().map(|&word| word.to_owned()).collect();
    let distinct = |name: String| {
        let plain = name.replace(|character: char| !character.is_ascii_alphanumeric(), "_");
        let mut identifier = plain.clone();
        let mut suffix = 1;
        while !taken.insert(identifier.clone()) {
            // Many may clash, as names in another script do. Past the first few, skip to a number that is free.
            suffix = if suffix < 9 { suffix + 1 } else { suffix.max(taken.len()) + 1 };
            identifier = format!("{plain}_{suffix}");
        }
        identifier
    };
    names.map(distinct).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_clash_once_cleaned_stay_distinct() {
        let names = ["at_-1", "at_é1", "at__1_2", "go'"].map(String::from);
        assert_eq!(identifiers(names.into_iter(), &[]), ["at__1", "at__1_2", "at__1_2_2", "go_"]);
        let many = identifiers(std::iter::repeat_n("東".to_owned(), 500), &[]);
        assert_eq!(many.iter().collect::<FxHashSet<_>>().len(), 500);
    }
}
