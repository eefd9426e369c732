//! Locks on conditions, not on whole nodes: any number of reactions can add children to one place at once.

use std::cmp::Reverse;

use dbam_schemas::{ComponentId, TransactionId};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::matcher::claim_check::{Mode, Wanted};

fn conflict(held: Mode, wanted: Mode) -> bool {
    use Mode::{Bump, Count, Filter, Join, Read, Write};
    match held {
        Read => wanted == Write,
        Write => matches!(wanted, Read | Write),
        Count => wanted == Bump,
        Bump => wanted == Count,
        Join => matches!(wanted, Join | Filter),
        Filter => wanted == Join,
    }
}

/// A transaction, ordered from the oldest to the youngest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Holder {
    pub age: Reverse<u32>,
    pub transaction: TransactionId,
}

#[derive(Default)]
pub(crate) struct Locks {
    by_component: FxHashMap<ComponentId, SmallVec<[(Mode, Holder); 2]>>,
    by_transaction: FxHashMap<TransactionId, SmallVec<[ComponentId; 8]>>,
}

impl Locks {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_component.is_empty()
    }
    /// The oldest transaction, other than the one that asks, that holds a lock in the way.
    pub fn oldest_rival(&self, asking: Option<TransactionId>, wanted: &Wanted) -> Option<Holder> {
        if self.by_component.is_empty() {
            return None;
        }
        let rivals = wanted.iter().flat_map(|&(id, mode)| {
            self.by_component.get(&id).into_iter().flatten().filter(move |(held, _)| conflict(*held, mode))
        });
        rivals.map(|&(_, holder)| holder).filter(|holder| Some(holder.transaction) != asking).min()
    }

    pub fn acquire(&mut self, holder: Holder, wanted: &Wanted) {
        let held = self.by_transaction.entry(holder.transaction).or_default();
        for &(id, mode) in wanted {
            let holders = self.by_component.entry(id).or_default();
            // Each trial of a step asks again for what the earlier ones took.
            if !holders.contains(&(mode, holder)) {
                holders.push((mode, holder));
                held.push(id);
            }
        }
    }

    pub fn transactions(&self) -> impl Iterator<Item = TransactionId> {
        self.by_transaction.keys().copied()
    }

    /// Says whether it held any.
    pub fn release(&mut self, transaction: TransactionId) -> bool {
        let Some(ids) = self.by_transaction.remove(&transaction) else { return false };
        for id in ids {
            let Some(holders) = self.by_component.get_mut(&id) else { continue };
            holders.retain(|(_, holder)| holder.transaction != transaction);
            if holders.is_empty() {
                self.by_component.remove(&id);
            }
        }
        true
    }
}
