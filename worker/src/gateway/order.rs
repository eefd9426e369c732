//! Which edits of the stream may be under way at once.

use std::collections::HashMap;

use dbam_schemas::command::Command;
use dbam_schemas::live::{LinkTarget, Operation};
use dbam_schemas::{ComponentId, RequestId};

/// Two edits that share one of these keep their order.
#[derive(PartialEq, Eq, Hash)]
enum Touched {
    Id(RequestId),
    Node(ComponentId),
}

/// `None` if the command can touch what it does not name.
fn touched(id: RequestId, command: &Command) -> Option<Vec<Touched>> {
    let Command::Edit(_, operations) = command else { return None };
    let mut touched = vec![Touched::Id(id)];
    for operation in operations {
        match operation {
            Operation::Insert { links, .. }
                if links.iter().any(|(_, link)| matches!(link, LinkTarget::Id(_))) =>
            {
                return None;
            }
            Operation::Insert { parent: node, .. } | Operation::Relabel { node, .. } => {
                touched.push(Touched::Node(*node))
            }
            Operation::Move { node, parent } => touched.extend([*node, *parent].map(Touched::Node)),
            Operation::Link { .. } | Operation::Remove(_) => return None,
        }
    }
    Some(touched)
}

/// Puts each command in the first wave after those of all the earlier ones that it must follow.
pub(super) fn waves(commands: Vec<(RequestId, Command)>) -> Vec<Vec<(RequestId, Command)>> {
    let mut waves: Vec<Vec<_>> = Vec::new();
    let (mut first_free, mut floor) = (HashMap::new(), 0);
    for (id, command) in commands {
        let wave = match touched(id, &command) {
            Some(touched) => {
                let wave =
                    touched.iter().filter_map(|one| first_free.get(one).copied()).fold(floor, usize::max);
                first_free.extend(touched.into_iter().map(|one| (one, wave + 1)));
                wave
            }
            None => {
                floor = waves.len() + 1;
                waves.len()
            }
        };
        waves.resize_with(waves.len().max(wave + 1), Vec::new);
        waves[wave].push((id, command));
    }
    waves
}

#[cfg(test)]
mod tests {
    use dbam_bigraph::ControlId;

    use super::*;

    #[test]
    fn only_edits_that_share_a_node_or_an_id_wait_for_each_other() {
        let id = |text: &str| text.parse::<ComponentId>().unwrap();
        let relabel = |node| Operation::Relabel { node: id(node), control: ControlId(0) };
        let put = |node, parent| Operation::Move { node: id(node), parent: id(parent) };
        let edits = [
            (0, put("n1", "n9")),
            (1, put("n2", "n9")),
            (2, relabel("n1")),
            (3, relabel("n9")),
            (4, relabel("n4")),
            (3, relabel("n7")),
            (6, Operation::Remove(id("n5"))),
            (7, relabel("n6")),
        ];
        let commands =
            edits.map(|(id, operation)| (RequestId(id), Command::Edit(Vec::new(), vec![operation])));
        let ids: Vec<Vec<_>> =
            waves(commands.into()).iter().map(|wave| wave.iter().map(|(id, _)| id.0).collect()).collect();
        assert_eq!(ids, [&[0, 4][..], &[1, 2], &[3], &[3], &[6], &[7]]);
    }
}
