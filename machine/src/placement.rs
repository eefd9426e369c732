//! Where the strategy puts a component that a reaction makes or moves.

use dbam_bigraph::{ControlId, Signature};
use dbam_schemas::{ComponentId, PartitionId, Settings, Strategy};

use crate::Error;

/// Under `locality`, a moved subtree is handed over up to this size. Past it a move would cost the subtree.
pub(crate) const PORTABLE_NODES: usize = 16;

pub(crate) enum Policy {
    /// One partition: nothing to decide.
    Alone,
    Locality,
    Hash,
    /// For each control, whether it is a subject.
    Subject(Vec<bool>),
}

pub(crate) struct Placement {
    partitions: u32,
    pub policy: Policy,
}

/// The finaliser of SplitMix64. Stored data depends on it.
pub(crate) fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Placement {
    pub fn new(settings: &Settings, signature: &Signature) -> Result<Self, Error> {
        let partitions = settings.partitions;
        if !(1..=Settings::MAX_PARTITIONS).contains(&partitions) {
            let most = Settings::MAX_PARTITIONS;
            return Err(Error::Settings(format!(
                "a machine has from 1 to {most} partitions, not {partitions}"
            )));
        }
        let policy = match &settings.strategy {
            Strategy::Locality => Policy::Locality,
            Strategy::Hash => Policy::Hash,
            Strategy::Subject(names) => {
                let controls = signature.controls();
                if let Some(name) =
                    names.iter().find(|&name| controls.iter().all(|control| control.name != *name))
                {
                    return Err(Error::Settings(format!(
                        "the subject `{name}` is not a control that the model uses"
                    )));
                }
                Policy::Subject(controls.iter().map(|control| names.contains(&control.name)).collect())
            }
        };
        Ok(Self { partitions, policy: if partitions == 1 { Policy::Alone } else { policy } })
    }

    pub fn scatter(&self, id: ComponentId) -> PartitionId {
        PartitionId((mix(id.bits()) % u64::from(self.partitions)) as u32)
    }

    /// Whether a node with this control goes where its parent goes, if it can.
    pub fn follows(&self, control: ControlId) -> bool {
        match &self.policy {
            Policy::Alone | Policy::Hash => false,
            Policy::Locality => true,
            Policy::Subject(subjects) => !subjects[control.index()],
        }
    }

    /// The partition that a node arriving in a place should join.
    pub fn destination(&self, parent: PartitionId, neighbour: Option<PartitionId>) -> PartitionId {
        neighbour.filter(|_| matches!(self.policy, Policy::Locality)).unwrap_or(parent)
    }

    pub fn new_node(&self, id: ComponentId, control: ControlId, destination: PartitionId) -> PartitionId {
        if self.follows(control) { destination } else { self.scatter(id) }
    }

    pub fn new_link(&self, id: ComponentId, first_point: PartitionId) -> PartitionId {
        if matches!(self.policy, Policy::Hash) { self.scatter(id) } else { first_point }
    }
}
