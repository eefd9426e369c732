//! Very many sources of one sum that each count once, such as the plain children of a crowded parent.
//!
//! They lie side by side with no gaps, so a rank is a position, and a change takes constant time.

use dbam_schemas::Address;

use crate::compiler::polynomial::Count;
use crate::matcher::id_index::IdIndex;

#[derive(Default)]
pub(crate) struct Units {
    sources: Vec<Address>,
    positions: IdIndex,
}

impl Units {
    pub fn sources(&self) -> &[Address] {
        &self.sources
    }

    pub fn is_sparse(&self) -> bool {
        self.sources.len() * 8 <= self.sources.capacity()
    }

    #[inline]
    pub fn contains(&self, source: Address) -> bool {
        self.positions.position_in(&self.sources, source).is_some()
    }

    /// Says whether that changed anything.
    #[inline]
    pub fn set(&mut self, source: Address, is_there: bool) -> bool {
        match self.positions.position_in(&self.sources, source) {
            None if is_there => {
                self.sources.push(source);
                self.positions.insert(self.sources.len() as u32 - 1, &self.sources);
            }
            Some(position) if !is_there => {
                self.positions.remove(position, &self.sources);
                self.sources.swap_remove(position as usize);
                if (position as usize) < self.sources.len() {
                    self.positions.redirect(self.sources.len() as u32, position, &self.sources);
                }
            }
            _ => return false,
        }
        true
    }

    #[inline]
    pub fn locate(&self, rank: Count) -> Option<(Address, Count)> {
        Some((*self.sources.get(usize::try_from(rank).ok()?)?, 0))
    }
}
