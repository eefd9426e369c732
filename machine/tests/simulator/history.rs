//! Dumps, replays and repartitions, at any moment, while the machine goes on.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use dbam_machine::repartition::{LayoutStore, repartition};
use dbam_machine::{Allocation, Error, Program, Replay, Snapshot, common_starts};
use dbam_schemas::record::{Checkpoint, Record};
use dbam_schemas::{PartitionId, Settings, Strategy};
use rand::Rng;

use crate::oracle::is_same;
use crate::scenario::Client;
use crate::store::{Append, Saved};

impl Client {
    fn partitions(&self) -> impl Iterator<Item = PartitionId> + use<> {
        (0..self.world.program.settings().partitions).map(PartitionId)
    }

    /// Lets a few events happen.
    pub fn linger(&mut self, most: u32) -> Option<()> {
        (0..self.world.random.random_range(0..=most)).try_for_each(|_| self.step().map(drop))
    }

    fn read_at(&self, starts: &[Saved], cut: u64) -> Option<Vec<Checkpoint>> {
        let read = |(partition, start)| self.world.store.read(&self.world.program, partition, start, cut);
        self.partitions().zip(starts).map(|start| Some(read(start)?.checkpoint())).collect()
    }

    /// Fetches one partition's checkpoint after another, and then reads each on to one cut.
    pub fn check_dump(&mut self) -> Option<()> {
        let (since, mut starts) = (self.oracle.oldest_visible(), Vec::new());
        for partition in self.partitions() {
            starts.push(self.world.store.shelves[partition.index()].checkpoint.clone());
            self.linger(3)?;
        }
        // A real reader starts again when retention has overtaken it.
        let Some(checkpoints) = self.read_at(&starts, self.world.store.sequence) else { return Some(()) };
        self.world.coverage.note("dumps within a step", self.oracle.is_within_step.into());
        let mut dump = Replay::new(self.world.program.clone(), checkpoints, false).unwrap();
        assert!(is_same(&dump.snapshot().unwrap(), &self.oracle.state), "the checkpoints do not add up");
        dump.end_history().unwrap();
        let dump = dump.snapshot().unwrap();
        self.oracle.check_seen(since, "a dump", |state| is_same(state, &dump));
        Some(())
    }

    /// From what retention has kept.
    pub fn check_replay(&mut self) {
        let store = &self.world.store;
        let origins: Vec<_> = store.shelves.iter().map(|shelf| shelf.origins[0].clone()).collect();
        let [early, late] = common_starts(origins.iter().map(|origin| (origin.position, origin.stored_at)));
        let start = |cut| Replay::new(self.world.program.clone(), self.read_at(&origins, cut).unwrap(), true);
        let (cut, mut replay) = match start(early) {
            Err(Error::NotAtOneCut) => (late, start(late).unwrap()),
            replay => (early, replay.unwrap()),
        };
        store
            .records_after(cut)
            .into_iter()
            .for_each(|(partition, record)| replay.apply(partition, record).unwrap());
        replay.end_history().unwrap();
        let end = replay.snapshot().unwrap();
        self.oracle.check_seen(self.oracle.oldest_visible(), "a replay", |state| is_same(state, &end));
        self.world.coverage.note("replays under retention", (cut > 0).into());
    }

    pub fn repartition(&mut self) -> Option<()> {
        let random = &mut self.world.random;
        let strategy = if random.random() { Strategy::Hash } else { Strategy::Locality };
        let settings = Settings {
            partitions: random.random_range(1..6),
            strategy,
            ..self.world.program.settings().clone()
        };
        if self.world.faults.left > 0 && random.random_bool(0.4) {
            self.world.fill_store();
        }
        self.world.coverage.note("repartitions within a step", self.oracle.is_within_step.into());
        let mut attempt = Attempt { client: self, fences: Vec::new(), written: None };
        let polled = pin!(repartition(&mut attempt, settings)).poll(&mut Context::from_waker(Waker::noop()));
        let Poll::Ready(outcome) = polled else { panic!("this store never waits") };
        match outcome {
            Ok(()) => self.world.coverage.note("repartitions", 1),
            Err(Failure::Full) => self.world.coverage.note("failed repartitions", 1),
            Err(Failure::StoryTooLarge) => return None,
        }
        assert!(!self.world.store.is_sealed, "a failed repartition has left the machine unable to run");
        Some(())
    }
}

enum Failure {
    Full,
    StoryTooLarge,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        panic!("{error}")
    }
}

struct Attempt<'a> {
    client: &'a mut Client,
    fences: Vec<u64>,
    written: Option<(Arc<Program>, Vec<Checkpoint>)>,
}

impl Attempt<'_> {
    /// The old layout's hosts go on between any two writes.
    fn before_write(&mut self) -> Result<(), Failure> {
        self.client.linger(8).ok_or(Failure::StoryTooLarge)?;
        if self.client.world.store.take_room() { Ok(()) } else { Err(Failure::Full) }
    }
}

impl LayoutStore for Attempt<'_> {
    type Error = Failure;

    async fn seal(&mut self) -> Result<(), Failure> {
        self.client.world.store.is_sealed = true;
        for partition in self.client.partitions() {
            self.before_write()?;
            self.fences.push(self.client.world.store.claim(partition));
        }
        Ok(())
    }

    async fn read(&mut self) -> Result<(Arc<Program>, Vec<Checkpoint>), Failure> {
        let world = &self.client.world;
        let read = |partition| world.store.recover(&world.program, partition).checkpoint();
        Ok((world.program.clone(), self.client.partitions().map(read).collect()))
    }

    async fn append(&mut self, partition: PartitionId, records: Vec<Record>) -> Result<(), Failure> {
        self.before_write()?;
        let after = self.fences[partition.index()];
        self.fences[partition.index()] += 1;
        assert!(self.client.world.store.append(Append {
            host: 0,
            partition,
            after,
            records,
            checkpoint: None
        }));
        self.client.judge().ok_or(Failure::StoryTooLarge)
    }

    async fn write(&mut self, program: &Arc<Program>, state: &Snapshot) -> Result<(), Failure> {
        let (allocation, mut checkpoints) = (Allocation::new(program, state), Vec::new());
        for partition in 0..program.settings().partitions {
            self.before_write()?;
            checkpoints.push(allocation.checkpoint(PartitionId(partition)));
        }
        self.written = Some((program.clone(), checkpoints));
        Ok(())
    }

    async fn publish(&mut self) -> Result<(), Failure> {
        self.before_write()?;
        let (program, checkpoints) = self.written.take().expect("only what is written is published");
        self.client.world.change_layout(program.clone(), &checkpoints);
        self.client.oracle.change_layout(program, checkpoints);
        Ok(())
    }

    async fn discard(&mut self) -> Result<(), Failure> {
        self.written = None;
        Ok(())
    }

    async fn reopen(&mut self) -> Result<(), Failure> {
        self.client.world.reopen();
        Ok(())
    }
}
