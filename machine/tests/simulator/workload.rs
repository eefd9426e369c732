//! A benchmark's model in the simulated world, where every partition takes a turn in each round.

use std::sync::Arc;

use dbam_bigraph::{Bigraph, Control, ControlId, Place};
use dbam_language::{Model, Options};
use dbam_machine::{Allocation, Program, Replay, Snapshot};
use dbam_schemas::command::{Command, Reply, RunPlan};
use dbam_schemas::live::Operation;
use dbam_schemas::record::{Checkpoint, Record};
use dbam_schemas::{ComponentId, PartitionId, RequestId, Settings};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::faults::Faults;
use crate::world::World;

/// Far more than anything here needs, unless it is stuck.
const MOST_ROUNDS: u32 = 3000;
const ROUNDS_PER_TICK: u32 = 8;

pub struct Workload {
    pub world: World,
    start: Vec<Checkpoint>,
    /// Each room, with its partition.
    pub rooms: Vec<(ComponentId, PartitionId)>,
    desk: Control,
    /// Everything that has been stored, and how many steps each partition has decided.
    journal: Vec<(PartitionId, Record)>,
    pub steps: Vec<u64>,
    requests: u128,
    rounds: u32,
}

impl Workload {
    /// Returns once the machine is at rest.
    pub fn new(text: &str, partitions: u32) -> Self {
        let model = Model::parse("workload.big", text, &Options::default()).unwrap();
        let snapshot = Snapshot::new(model.state);
        let definition = snapshot.define(model.system, String::new()).unwrap();
        let program: Arc<_> =
            Program::new(definition, Settings { partitions, ..Settings::default() }).unwrap();
        let (allocation, state) = (Allocation::new(&program, &snapshot), snapshot.bigraph());
        let start: Vec<_> = (0..partitions).map(|id| allocation.checkpoint(PartitionId(id))).collect();
        let signature = &program.system().signature;
        let rooms = state.nodes().filter(|&node| signature[state.control(node)].name == "Room");
        let mut world =
            World::new(program.clone(), &start, Faults::default(), Xoshiro256PlusPlus::seed_from_u64(0));
        world.make_regular();
        let mut workload = Self {
            rooms: rooms.map(|room| (snapshot.node_id(room), allocation.owner(room))).collect(),
            desk: signature
                .controls()
                .iter()
                .find(|known| known.name == "Desk")
                .unwrap_or(&signature.controls()[0])
                .clone(),
            steps: vec![0; partitions as usize],
            journal: Vec::new(),
            requests: 0,
            rounds: 0,
            world,
            start,
        };
        workload.rest();
        workload
    }

    pub fn round(&mut self) {
        self.rounds += 1;
        self.world.round(self.rounds.is_multiple_of(ROUNDS_PER_TICK));
        for (partition, record) in self.world.store.unjudged.drain(..) {
            self.steps[partition.index()] += u64::from(record.is_step());
            self.journal.push((partition, record));
        }
    }

    pub fn rounds_until(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) {
        for _ in 0..MOST_ROUNDS {
            if is_done(self) {
                return;
            }
            self.round();
        }
        panic!("it never came to this: {what}; the steps so far are {:?}", self.steps);
    }

    pub fn rest(&mut self) {
        self.rounds_until("rest", |workload| workload.world.is_at_rest());
    }

    /// A new id whose home is wanted.
    pub fn request(&mut self, is_wanted: impl Fn(PartitionId) -> bool) -> RequestId {
        loop {
            self.requests += 1;
            if is_wanted(self.world.program.home_of(RequestId(self.requests))) {
                return RequestId(self.requests);
            }
        }
    }

    pub fn send(&mut self, to: PartitionId, request: RequestId, command: Command) {
        self.world.command(self.world.owner(to), request, command);
    }

    pub fn reply_to(&self, request: RequestId) -> Option<&Reply> {
        self.world.replies.iter().find(|(answered, _)| *answered == request).map(|(_, reply)| reply)
    }

    pub fn ask(&mut self, command: Command) -> Reply {
        let request = self.request(|_| true);
        self.send(PartitionId::CONDUCTOR, request, command);
        self.rounds_until("an answer", |workload| workload.reply_to(request).is_some());
        self.reply_to(request).unwrap().clone()
    }

    pub fn run(&mut self, plan: RunPlan) {
        self.ask(Command::Run(plan));
        self.until_each_steps(10, |_| true);
    }

    pub fn until_each_steps(&mut self, more: u64, is_meant: impl Fn(PartitionId) -> bool) {
        let before = self.steps.clone();
        self.rounds_until("more steps at each partition", |workload| {
            let mut each = workload.steps.iter().zip(&before).zip((0..).map(PartitionId));
            each.all(|((now, before), id)| *now >= before + more || !is_meant(id))
        });
    }

    /// An edit that puts a desk in a room.
    pub fn furnish(&self, room: ComponentId) -> Command {
        let mut term = Bigraph::new();
        let root = term.add_root();
        term.add_node(ControlId(0), Place::Root(root), &[]);
        Command::Edit(
            vec![self.desk.clone()],
            vec![Operation::Insert { parent: room, term, links: Vec::new() }],
        )
    }

    pub fn count(&self, is_counted: impl Fn(&Record) -> bool) -> usize {
        self.journal.iter().filter(|(_, record)| is_counted(record)).count()
    }

    /// A one-process engine must accept the whole journal in its order.
    pub fn verify(&self) {
        let mut replay = Replay::new(self.world.program.clone(), self.start.clone(), true).unwrap();
        self.journal.iter().for_each(|(partition, record)| replay.apply(*partition, record).unwrap());
        replay.end_history().unwrap();
    }
}
