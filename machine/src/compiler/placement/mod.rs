//! Where the strategy puts a component that a reaction makes or moves.

pub(crate) mod locality;

use dbam_bigraph::{ControlId, Signature};
use dbam_schemas::message::Claim;
use dbam_schemas::{Address, ComponentId, PartitionId, Settings, Strategy};

use crate::Error;
use crate::support::hashing::mix;

/// Under `locality`, a moved subtree is handed over up to this size. Past it a move would cost the subtree.
pub(crate) const PORTABLE_NODES: usize = 16;

pub(crate) enum Scheme {
    /// One partition: nothing to decide.
    Alone,
    Locality,
    Hash,
    /// For each control, whether it is a subject.
    Subject(Vec<bool>),
}

pub(crate) struct Placer {
    partitions: u32,
    pub scheme: Scheme,
}

impl Placer {
    pub fn new(settings: &Settings, signature: &Signature) -> Result<Self, Error> {
        let partitions = settings.partitions;
        if !(1..=Settings::MAX_PARTITIONS).contains(&partitions) {
            let most = Settings::MAX_PARTITIONS;
            return Err(Error::Settings(format!(
                "a machine has from 1 to {most} partitions, not {partitions}"
            )));
        }
        let scheme = match &settings.strategy {
            Strategy::Locality => Scheme::Locality,
            Strategy::Hash => Scheme::Hash,
            Strategy::Subject(names) => {
                let controls = signature.controls();
                if let Some(name) =
                    names.iter().find(|&name| controls.iter().all(|control| control.name != *name))
                {
                    return Err(Error::Settings(format!(
                        "the subject `{name}` is not a control that the model uses"
                    )));
                }
                Scheme::Subject(controls.iter().map(|control| names.contains(&control.name)).collect())
            }
        };
        Ok(Self { partitions, scheme: if partitions == 1 { Scheme::Alone } else { scheme } })
    }

    pub fn scatter(&self, id: ComponentId) -> PartitionId {
        PartitionId((mix(id.bits()) % u64::from(self.partitions)) as u32)
    }

    /// The partition that holds a component, or at which the rows with a value meet.
    #[inline]
    pub fn owner(&self, of: Address) -> PartitionId {
        if of.is_value() { self.scatter(of.id()) } else { of.owner() }
    }

    /// Whether a node with this control goes where its parent goes, if it can.
    pub fn follows(&self, control: ControlId) -> bool {
        match &self.scheme {
            Scheme::Alone | Scheme::Hash => false,
            Scheme::Locality => true,
            Scheme::Subject(subjects) => !subjects[control.index()],
        }
    }

    pub fn is_subject(&self, control: ControlId) -> bool {
        matches!(&self.scheme, Scheme::Subject(subjects) if subjects[control.index()])
    }

    /// The processes that subjects live in: all but partition 0, which has the global scheduler.
    pub fn subject_partition(&self, number: u64) -> PartitionId {
        PartitionId(1 + (number % u64::from(self.partitions - 1)) as u32)
    }

    /// A search for a process without a subject. It visits them all, in an order of its own.
    pub fn lodging(&self, seed: u64, taken: &[PartitionId]) -> Claim {
        let choices = self.partitions - 1;
        let is_coprime = |&stride: &u32| {
            std::iter::successors(Some((choices, stride)), |&(a, b)| a.checked_rem(b).map(|rest| (b, rest)))
                .any(|pair| pair == (1, 0))
        };
        let stride = ((seed >> 32) as u32 % choices..).find(is_coprime).unwrap_or(1);
        Claim::Lodging { at: self.subject_partition(seed), stride, left: choices - 1, taken: taken.to_vec() }
    }

    /// The partition that a node arriving in a place should join.
    pub fn destination(&self, parent: PartitionId, neighbour: Option<PartitionId>) -> PartitionId {
        neighbour.filter(|_| matches!(self.scheme, Scheme::Locality)).unwrap_or(parent)
    }

    /// A subject takes one of `lodgings`, and shares a process only if there are none.
    pub fn new_node(
        &self,
        id: ComponentId,
        control: ControlId,
        destination: PartitionId,
        lodgings: &mut Vec<PartitionId>,
    ) -> PartitionId {
        if self.is_subject(control) {
            lodgings.pop().unwrap_or_else(|| self.subject_partition(mix(id.bits())))
        } else if self.follows(control) {
            destination
        } else {
            self.scatter(id)
        }
    }

    pub fn new_link(&self, id: ComponentId, first_point: PartitionId) -> PartitionId {
        if matches!(self.scheme, Scheme::Hash) { self.scatter(id) } else { first_point }
    }
}
