//! The picture of a state, with its owners and a match.

use std::path::Path;

use anyhow::{Context, Result};
use dbam_bigraph::{NodeId, System};
#[cfg(feature = "cluster")]
use dbam_cluster::State;
use dbam_draw::{Marks, Picture, draw_state};
use dbam_machine::{Allocation, Snapshot};
use dbam_schemas::{ComponentId, MachineName};

use super::Draw;
#[cfg(feature = "cluster")]
use crate::cluster::Cluster;
use crate::options::Prepared;
use crate::terminal::Progress;

impl Draw {
    pub(super) fn initial_state(&self, model: &Path) -> Result<Picture> {
        if !self.layout.is_given() {
            // With no owners to find, the rules need not be compiled.
            let model = self.reading.read(model)?;
            return self.state(&model.system, &Snapshot::new(model.state), None);
        }
        let Prepared { program, start } = self.prepare(model)?;
        let allocation = Allocation::new(&program, &start);
        let owner = |node| allocation.owner(node).0;
        self.state(program.system(), &start, (program.settings().partitions > 1).then_some(&owner))
    }

    /// Reactions hand nodes over, so the owners are the stored ones and not those of a fresh allocation.
    #[cfg(feature = "cluster")]
    pub(super) fn hosted_state(&self, cluster: &Cluster, name: &MachineName) -> Result<Picture> {
        let (State { program, snapshot }, addresses) =
            cluster.wait("Reading the state", cluster.client.dump_with_addresses(name))?;
        let owner = |node| {
            let id = snapshot.node_id(node);
            let stored = addresses.binary_search_by_key(&id, |address| address.id()).ok();
            stored.map(|position| addresses[position].owner()).or(id.maker()).unwrap_or_default().0
        };
        self.state(program.system(), &snapshot, (program.settings().partitions > 1).then_some(&owner))
    }

    fn state(
        &self,
        system: &System,
        snapshot: &Snapshot,
        owner: Option<&dyn Fn(NodeId) -> u32>,
    ) -> Result<Picture> {
        let (state, matched) = (snapshot.bigraph(), self.matched.clone().unwrap_or_default());
        let nodes = find_all(&matched.nodes, state.nodes(), |node| snapshot.node_id(node))?;
        let links = find_all(&matched.links, state.links(), |link| snapshot.link_id(link))?;
        let id = |node| snapshot.node_id(node).to_string();
        let marks = Marks { owner, label: self.ids.then_some(&id), nodes: &nodes, links: &links };
        Ok(Progress::during("Drawing", || draw_state(state, &self.style(system), &marks)))
    }
}

fn find_all<T: Copy>(
    ids: &[ComponentId],
    components: impl Iterator<Item = T> + Clone,
    id_of: impl Fn(T) -> ComponentId,
) -> Result<Vec<T>> {
    let find = |&id| {
        let found = components.clone().find(|&component| id_of(component) == id);
        found.with_context(|| format!("the state has no {id}; `dbam matches --list` shows its matches"))
    };
    ids.iter().map(find).collect()
}
