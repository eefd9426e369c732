//! What goes wrong. A fault can come between any two events, and so at every step of every protocol.

use dbam_schemas::PartitionId;
use rand::Rng;

use crate::world::World;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weather {
    /// Messages and appends are only late.
    Calm,
    Stormy,
}

#[derive(Default)]
pub struct Faults {
    /// How many more may strike. Once they are spent, the machine must make progress.
    pub left: u32,
    /// One strikes in about this many steps.
    pub rarity: u32,
    /// A store that is filling has room again from this step on.
    pub full_until: u64,
}

impl World {
    pub fn strike(&mut self) {
        if self.faults.left == 0 || !self.random.random_ratio(1, self.faults.rarity) {
            return;
        }
        self.faults.left -= 1;
        let victim = self.random.random_range(0..self.hosts.len());
        let partition = self.hosts[victim].partition;
        // Γ is stored behind the hot path, so it can be of any age, and ahead of the journal too.
        if self.random.random_bool(0.5) {
            self.store.shelves[partition.index()].gamma =
                Some(self.hosts[victim].process.process().stored_gamma());
        }
        match self.random.random_range(0..19) {
            0..=4 => self.crash(victim),
            5 => self.crash(self.owner(PartitionId(0))),
            6 => (0..self.hosts.len()).for_each(|_| self.crash(0)),
            7..=9 => self.take_over(victim),
            10..=13 => self.drop_frames(partition),
            14 => self.fill_store(),
            15 | 16 => self.freeze(victim),
            _ => self.frames.extend(self.frames.clone()),
        }
    }

    /// A few more writes fit, and then none for a while.
    pub fn fill_store(&mut self) {
        self.coverage.note("full stores", 1);
        self.store.room = Some(self.random.random_range(0..2 * self.store.shelves.len() as u32 + 2));
        self.faults.full_until = self.steps + self.random.random_range(0..400);
    }

    /// Its append in flight may be lost, or be stored with nobody to hear of it.
    fn crash(&mut self, victim: usize) {
        self.coverage.note("crashes", 1);
        let id = self.hosts[victim].id;
        self.appends.retain(|append| append.host != id || self.random.random_bool(0.6));
        self.end_host(victim);
    }

    /// The old owner sleeps through the takeover, and then carries on as if it still were one.
    fn take_over(&mut self, victim: usize) {
        self.coverage.note("stale owners", 1);
        self.hosts[victim].paused_until = self.steps + self.random.random_range(0..300);
        self.start_host(self.hosts[victim].partition);
    }

    /// It sleeps for long enough that the others stop waiting for it, and nobody takes over.
    fn freeze(&mut self, victim: usize) {
        self.coverage.note("frozen hosts", 1);
        self.hosts[victim].paused_until = self.steps + self.random.random_range(0..1000);
    }

    fn drop_frames(&mut self, partition: PartitionId) {
        let (before, cut_off) = (self.frames.len(), self.random.random_bool(0.5));
        self.frames.retain(|frame| {
            if cut_off {
                frame.from != partition && frame.to != partition
            } else {
                self.random.random_bool(0.5)
            }
        });
        self.coverage.note("dropped frames", (before - self.frames.len()) as u64);
    }

    /// Leases run out in the end: a host that is not the owner stops.
    pub fn heal(&mut self) {
        self.faults.left = 0;
        while let Some(stale) =
            (0..self.hosts.len()).find(|&position| self.owner(self.hosts[position].partition) != position)
        {
            self.end_host(stale);
        }
    }
}
