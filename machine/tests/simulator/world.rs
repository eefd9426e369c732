//! Processes, frames and appends, which take their turns in a seeded order.

use std::sync::Arc;

use dbam_machine::{DurableProcess, Program};
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::frame::Frame;
use dbam_schemas::record::{Checkpoint, ReactionKind, Record};
use dbam_schemas::{PartitionId, RequestId};
use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::faults::Faults;
use crate::scenario::Coverage;
use crate::store::{Append, Store};

pub struct Host {
    pub id: u64,
    pub partition: PartitionId,
    pub process: DurableProcess,
    /// The fence after the last thing that it wrote, or is writing.
    sequence: u64,
    appending: bool,
    /// It does nothing before this step.
    pub paused_until: u64,
    /// It found its partition sealed, and does nothing at all.
    is_locked_out: bool,
}

pub struct World {
    pub program: Arc<Program>,
    pub random: Xoshiro256PlusPlus,
    pub store: Store,
    /// A partition's rightful owner is the last of its hosts.
    pub hosts: Vec<Host>,
    pub frames: Vec<Frame>,
    pub appends: Vec<Append>,
    /// What the store has answered, and to whom.
    receipts: Vec<(u64, bool)>,
    pub replies: Vec<(RequestId, Reply)>,
    pub faults: Faults,
    pub coverage: Coverage,
    pub steps: u64,
    /// In rounds: how many frames each partition has taken in, and how many appends it has made.
    pub usage: Vec<[u64; 2]>,
    /// Its hosts work as a worker's do, with nothing left to chance.
    is_regular: bool,
    /// How eager each kind of event is, so that some seeds have a slow store and others a slow network.
    tempo: [u32; 4],
    /// Frames from and to this partition are late more often.
    laggard: PartitionId,
    /// A tick comes once in about so many steps, unless the world is punctual. Then it comes only when all else waits.
    tick_rarity: u32,
    pub is_punctual: bool,
    /// Which partitions are released, by their journals, and whether any has been.
    released: Vec<PartitionId>,
    pub has_been_released: bool,
    segment_bytes: usize,
    hosts_started: u64,
}

impl World {
    pub fn new(
        program: Arc<Program>,
        checkpoints: &[Checkpoint],
        faults: Faults,
        mut random: Xoshiro256PlusPlus,
    ) -> Self {
        let partitions = program.settings().partitions;
        let (hosts, frames, appends, receipts, replies, coverage) = Default::default();
        let segment_bytes = if random.random_bool(0.1) { 100 } else { 1 << 20 };
        let mut world = Self {
            tempo: [(); 4].map(|()| [1, 4, 16][random.random_range(0..3)]),
            laggard: PartitionId(random.random_range(0..2 * partitions)),
            segment_bytes,
            store: Store::new(checkpoints, random.random()),
            // Ticks that come faster than the network delivers would bury it in repeats.
            tick_rarity: if segment_bytes > 100 && random.random_bool(0.4) {
                10 * partitions + 30
            } else {
                500
            },
            is_punctual: false,
            released: Vec::new(),
            has_been_released: false,
            usage: vec![[0; 2]; partitions as usize],
            is_regular: false,
            steps: 0,
            hosts_started: 0,
            program,
            random,
            hosts,
            frames,
            appends,
            receipts,
            replies,
            faults,
            coverage,
        };
        (0..partitions).for_each(|partition| world.start_host(PartitionId(partition)));
        world
    }

    /// Every host of the old layout stops, and what was on its way is lost.
    pub fn change_layout(&mut self, program: Arc<Program>, checkpoints: &[Checkpoint]) {
        (self.hosts, self.frames, self.appends, self.receipts, self.released) = Default::default();
        (self.store, self.program) = (Store::new(checkpoints, self.random.random()), program);
        (0..checkpoints.len() as u32).for_each(|partition| self.start_host(PartitionId(partition)));
    }

    /// After a repartition has failed, each worker takes its partitions over anew.
    pub fn reopen(&mut self) {
        self.store.is_sealed = false;
        self.hosts.retain(|host| !host.is_locked_out);
        (0..self.store.shelves.len() as u32).for_each(|partition| self.start_host(PartitionId(partition)));
    }

    pub fn start_host(&mut self, partition: PartitionId) {
        let gamma =
            self.store.shelves[partition.index()].gamma.clone().filter(|_| self.random.random_bool(0.8));
        self.coverage.note("restored Γ", gamma.is_some().into());
        let mut process = self.store.recover(&self.program, partition).start(gamma);
        match self.random.random_range(0..10) {
            _ if self.is_regular => {}
            0..3 => process.set_slice(self.random.random_range(1..8)),
            3..9 => process.set_slice(24),
            _ => {}
        }
        let process = DurableProcess::new(process, self.program.settings().partitions, self.segment_bytes);
        self.hosts_started += 1;
        let is_locked_out = self.store.is_sealed;
        let sequence = if is_locked_out { 0 } else { self.store.claim(partition) };
        self.hosts.push(Host {
            id: self.hosts_started,
            partition,
            process,
            sequence,
            appending: false,
            paused_until: 0,
            is_locked_out,
        });
        self.flush(self.hosts.len() - 1);
    }

    pub fn owner(&self, partition: PartitionId) -> usize {
        self.hosts.iter().rposition(|host| host.partition == partition).expect("each partition has a host")
    }

    pub fn is_owner(&self, id: u64) -> bool {
        self.hosts.iter().any(|host| host.id == id && self.hosts[self.owner(host.partition)].id == id)
    }

    /// Counts what a record shows of the work that partitions do on their own.
    pub fn note_released_work(&mut self, partition: PartitionId, record: &Record) {
        let event = match record {
            Record::Released(..) => {
                self.has_been_released = true;
                self.released.push(partition);
                "releases"
            }
            Record::Stopped(_) => return self.released.retain(|&other| other != partition),
            _ if !self.released.contains(&partition) => return,
            Record::Joined(_) => "starts while released",
            Record::Grouped { rows, .. } if !rows.is_empty() => "border steps with guarded rows",
            Record::Grouped { .. } => "other border steps of several reactions",
            Record::Reacted(reaction) if reaction.kind == ReactionKind::Instantaneous => {
                "released instantaneous reactions"
            }
            Record::Reacted(_) => "released reactions",
            Record::Edited(_) => "edits at their homes",
            Record::Forwarded(_) => "forwarded requests",
            _ => return,
        };
        self.coverage.note(event, 1);
    }

    /// Ends a host, and starts another if it was the rightful owner.
    pub fn end_host(&mut self, position: usize) {
        let was_owner = self.owner(self.hosts[position].partition) == position;
        let partition = self.hosts.remove(position).partition;
        if was_owner {
            self.start_host(partition);
        }
    }

    pub fn command(&mut self, position: usize, request: RequestId, command: Command) {
        self.hosts[position].process.command(request, command);
        self.flush(position);
    }

    fn flush(&mut self, position: usize) {
        let host = &mut self.hosts[position];
        if host.is_locked_out {
            return;
        }
        if !host.appending {
            let checkpoint =
                (!self.is_regular && self.random.random_bool(0.03)).then(|| host.process.checkpoint());
            if let Some(records) = host.process.next_append() {
                let after = host.sequence;
                (host.sequence, host.appending) = (after + 1, true);
                self.appends.push(Append {
                    host: host.id,
                    partition: host.partition,
                    after,
                    records,
                    checkpoint,
                });
            } else if let Some(checkpoint) = checkpoint {
                self.store.save(host.partition, host.sequence, &checkpoint);
            }
        }
        self.frames.extend(host.process.take_frames());
        self.replies.extend(host.process.take_replies());
    }

    fn awake(&self, wanted: impl Fn(&Host) -> bool) -> Vec<usize> {
        (0..self.hosts.len())
            .filter(|&position| {
                let host = &self.hosts[position];
                host.paused_until <= self.steps && !host.is_locked_out && wanted(host)
            })
            .collect()
    }

    /// One event. Returns false if there is nothing left to happen.
    pub fn step(&mut self) -> bool {
        self.steps += 1;
        self.strike();
        let busy = self.awake(|host| host.process.has_work());
        self.store.room.take_if(|_| self.faults.full_until <= self.steps);
        let is_full = self.store.room == Some(0);
        let appends = if is_full { 0 } else { self.appends.len() };
        let counts = [self.frames.len(), busy.len(), appends, self.receipts.len()];
        let weights: Vec<u32> =
            counts.iter().zip(self.tempo).map(|(&count, tempo)| tempo * count.min(8) as u32).collect();
        let total: u32 = weights.iter().sum();
        if total == 0 || !self.is_punctual && self.random.random_ratio(1, self.tick_rarity) {
            return self.tick() || total > 0 || is_full;
        }
        let mut point = self.random.random_range(0..total) as i64;
        let kind = weights.iter().position(|&weight| {
            point -= i64::from(weight);
            point < 0
        });
        let kind = kind.unwrap();
        let chosen = self.random.random_range(0..counts[kind]);
        match kind {
            0 => self.deliver(chosen),
            1 => {
                let process = &mut self.hosts[busy[chosen]].process;
                if self.steps.is_multiple_of(3) && process.must_respond() {
                    process.respond()
                } else {
                    process.work()
                }
                self.flush(busy[chosen]);
            }
            2 => {
                let append = self.appends.swap_remove(chosen);
                self.store.take_room();
                self.receipts.push((append.host, self.store.append(append)));
            }
            _ => self.hand_receipt(chosen),
        }
        true
    }

    fn tick(&mut self) -> bool {
        let waiting = self.awake(|host| host.process.needs_ticks());
        for &position in &waiting {
            self.hosts[position].process.tick();
            self.flush(position);
        }
        !waiting.is_empty() || self.hosts.iter().any(|host| host.paused_until > self.steps)
    }

    fn deliver(&mut self, position: usize) {
        let Frame { from, to, .. } = self.frames[position];
        if [from, to].contains(&self.laggard) && self.random.random_bool(0.9) {
            return;
        }
        let frame = self.frames.swap_remove(position);
        for host in self.awake(|host| host.partition == to) {
            self.hosts[host].process.receive(frame.clone());
            // A stale owner can have slept through an amendment.
            assert!(
                self.hosts[host].process.refused() == 0 || host != self.owner(to),
                "a process refused what another sent"
            );
            self.flush(host);
        }
    }

    fn hand_receipt(&mut self, position: usize) {
        let (id, stored) = self.receipts[position];
        let host = self.hosts.iter().position(|host| host.id == id);
        if host.is_some_and(|host| self.hosts[host].paused_until > self.steps) {
            return;
        }
        self.receipts.swap_remove(position);
        self.coverage.note("fenced appends", (!stored).into());
        match host {
            Some(host) if stored => {
                self.hosts[host].process.appended();
                self.hosts[host].appending = false;
                self.flush(host);
            }
            Some(host) => self.end_host(host),
            None => {}
        }
    }
}

/// A world in which everything takes the same time.
impl World {
    /// Call this before anything has happened.
    pub fn make_regular(&mut self) {
        (self.is_regular, self.segment_bytes) = (true, 1 << 20);
        (self.hosts, self.appends) = Default::default();
        (0..self.program.settings().partitions).for_each(|partition| self.start_host(PartitionId(partition)));
    }

    /// Nobody takes over.
    pub fn kill(&mut self, partition: PartitionId) {
        self.hosts.retain(|host| host.partition != partition);
    }

    pub fn is_at_rest(&self) -> bool {
        let is_idle = |host: &Host| !host.process.has_work() && !host.process.needs_ticks();
        self.frames.is_empty() && self.appends.is_empty() && self.hosts.iter().all(is_idle)
    }

    /// Each host takes in its frames, does one slice of work and makes one append.
    pub fn round(&mut self, has_tick: bool) {
        let mut hosts = vec![None; self.usage.len()];
        self.hosts
            .iter()
            .enumerate()
            .for_each(|(position, host)| hosts[host.partition.index()] = Some(position));
        for frame in std::mem::take(&mut self.frames) {
            if let Some(position) = hosts[frame.to.index()] {
                self.usage[frame.to.index()][0] += 1;
                self.hosts[position].process.receive(frame);
            }
        }
        for position in 0..self.hosts.len() {
            let process = &mut self.hosts[position].process;
            if has_tick && process.needs_ticks() {
                process.tick();
            }
            process.work();
            assert_eq!(process.refused(), 0, "a process refused what another sent");
            self.flush(position);
        }
        for append in std::mem::take(&mut self.appends) {
            let (id, partition) = (append.host, append.partition);
            self.usage[partition.index()][1] += 1;
            let is_stored = self.store.append(append);
            if let Some(position) =
                hosts[partition.index()].filter(|&at| is_stored && self.hosts[at].id == id)
            {
                self.hosts[position].process.appended();
                self.hosts[position].appending = false;
                self.flush(position);
            }
        }
    }
}
