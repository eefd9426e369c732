//! Which edits of the stream may be under way at once.

use std::collections::HashMap;

use dbam_schemas::ComponentId;
use dbam_schemas::command::Command;
use dbam_schemas::live::{LinkTarget, Operation};

/// The nodes that a command names, each with whether it changes. `None` if it can touch what it does not name.
fn named(command: &Command) -> Option<Vec<(ComponentId, bool)>> {
    let Command::Edit(_, operations) = command else { return None };
    let mut named = Vec::new();
    for operation in operations {
        match operation {
            Operation::Insert { links, .. }
                if links.iter().any(|(_, link)| matches!(link, LinkTarget::Id(_))) =>
            {
                return None;
            }
            Operation::Insert { parent, .. } => named.push((*parent, false)),
            Operation::Move { node, parent } => named.extend([(*node, true), (*parent, false)]),
            Operation::Relabel { node, .. } => named.push((*node, true)),
            Operation::Link { .. } | Operation::Remove(_) => return None,
        }
    }
    Some(named)
}

/// Puts each command in the first wave after those of all the earlier ones that it must follow.
pub(super) fn waves<T>(commands: Vec<(T, Command)>) -> Vec<Vec<(T, Command)>> {
    let mut waves: Vec<Vec<_>> = Vec::new();
    // For each node, the first waves in which it may be named and changed.
    let (mut free, mut floor) = (HashMap::<ComponentId, [usize; 2]>::new(), 0);
    for (tag, command) in commands {
        let wave = match named(&command) {
            Some(named) => {
                let after =
                    named.iter().filter_map(|(id, changes)| Some(free.get(id)?[usize::from(*changes)]));
                let wave = after.fold(floor, usize::max);
                for (id, changes) in named {
                    let [to_name, to_change] = free.entry(id).or_default();
                    (*to_name, *to_change) =
                        (if changes { wave + 1 } else { *to_name }, (wave + 1).max(*to_change));
                }
                wave
            }
            None => {
                floor = waves.len() + 1;
                waves.len()
            }
        };
        waves.resize_with(waves.len().max(wave + 1), Vec::new);
        waves[wave].push((tag, command));
    }
    waves
}

#[cfg(test)]
mod tests {
    use dbam_bigraph::ControlId;

    use super::*;

    #[test]
    fn only_edits_that_touch_the_same_node_wait_for_each_other() {
        let id = |text: &str| text.parse::<ComponentId>().unwrap();
        let relabel = |node| Operation::Relabel { node: id(node), control: ControlId(0) };
        let put = |node, parent| Operation::Move { node: id(node), parent: id(parent) };
        let operations = [
            put("n1", "n9"),
            put("n2", "n9"),
            relabel("n1"),
            relabel("n9"),
            put("n3", "n9"),
            relabel("n4"),
            Operation::Remove(id("n5")),
            relabel("n6"),
        ];
        let commands = operations.into_iter().map(|operation| Command::Edit(Vec::new(), vec![operation]));
        let waves = waves((0..).zip(commands).collect());
        let tags: Vec<Vec<u8>> =
            waves.into_iter().map(|wave| wave.into_iter().map(|(tag, _)| tag).collect()).collect();
        assert_eq!(tags, [&[0, 1, 5][..], &[2, 3], &[4], &[6], &[7]]);
    }
}
