//! Where a home looks first for a component that an edit names by its id. Any of this may be out of date.

use std::collections::BTreeSet;

use dbam_schemas::message::Message;
use dbam_schemas::{ComponentId, ComponentKind, PartitionId, RequestId};
use rustc_hash::FxHashMap;

use crate::compiler::placement::Scheme;
use crate::transactions::Partition;

/// It starts afresh when it has learnt of so many.
const MOST_KNOWN: usize = 1 << 16;

struct Search {
    unanswered: BTreeSet<PartitionId>,
    requests: Vec<RequestId>,
}

#[derive(Default)]
pub(super) struct Directory {
    /// `None` says that the usual guess is wrong.
    known: FxHashMap<ComponentId, Option<PartitionId>>,
    searches: FxHashMap<ComponentId, Search>,
}

impl Directory {
    pub fn guess(&self, partition: &Partition, id: ComponentId) -> Option<PartitionId> {
        let program = partition.program();
        if partition.matcher().state().node(id).is_some() {
            return Some(partition.id());
        }
        if let Some(&known) = self.known.get(&id) {
            return known;
        }
        if matches!(program.placement.scheme, Scheme::Hash | Scheme::Alone) {
            return Some(program.placement.scatter(id));
        }
        let runs = partition.ledger().dealings().runs.as_deref().unwrap_or_default();
        let run =
            runs[..runs.partition_point(|&(first, ..)| first <= id)].last().filter(|&&(first, length, _)| {
                id.kind() == ComponentKind::Node
                    && first.maker() == id.maker()
                    && id.serial() - first.serial() < length.into()
            });
        run.map(|&(.., owner)| owner).or(id.maker()).filter(|owner| owner.0 < program.settings.partitions)
    }

    pub fn learn(&mut self, id: ComponentId, owner: Option<PartitionId>) {
        if self.known.len() >= MOST_KNOWN {
            self.known.clear();
        }
        self.known.insert(id, owner);
    }

    /// Asks every partition for a component, on behalf of a request.
    pub fn search(&mut self, partition: &mut Partition, id: ComponentId, request: RequestId) {
        let search = self.searches.entry(id).or_insert_with(|| {
            let all = (0..partition.program().settings.partitions).map(PartitionId);
            let asked: Vec<_> = all.clone().filter(|peer| !partition.silent().contains(peer)).collect();
            asked.into_iter().for_each(|peer| partition.outbox_mut().send_aside(peer, Message::Where(id)));
            Search { unanswered: all.collect(), requests: Vec::new() }
        });
        search.requests.push(request);
    }

    /// The requests whose search this answer ends.
    pub fn hear(&mut self, from: PartitionId, id: ComponentId, is_here: bool) -> Vec<RequestId> {
        let Some(search) = self.searches.get_mut(&id) else { return Vec::new() };
        search.unanswered.remove(&from);
        if is_here {
            self.learn(id, Some(from));
        } else if !search.unanswered.is_empty() {
            return Vec::new();
        }
        self.searches.remove(&id).map_or_else(Vec::new, |search| search.requests)
    }

    pub fn repeat_searches(&self, partition: &mut Partition, peer: PartitionId) {
        for (&id, _) in self.searches.iter().filter(|(_, search)| search.unanswered.contains(&peer)) {
            partition.outbox_mut().send_aside(peer, Message::Where(id));
        }
    }
}
