//! One seed's story: a model, a layout, and a client that runs it and checks every answer.

use std::collections::BTreeMap;

use dbam_bigraph::RuleInstance;
use dbam_machine::{Allocation, Program, Snapshot};
use dbam_schemas::command::{Command, Refusal, Reply, RunPlan, Status, Stop};
use dbam_schemas::policy::{ExternalPolicy, PolicyName};
use dbam_schemas::record::{Change, Record, StepStage};
use dbam_schemas::{Collection, Order, PartitionId, RequestId, Settings, Strategy};
use dbam_tests::random::{
    mislead_planner, random_model, random_model_with_instances, random_model_with_values,
};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::faults::{Faults, Weather};
use crate::oracle::{MAX_NODES, Oracle, is_bookkeeping, is_limit};
use crate::stepping;
use crate::world::World;

const MAX_RECORDS: usize = 1000;
const MAX_STEPS: u64 = 300_000;
const MAX_STEPS_WITHOUT_PROGRESS: u64 = 5_000_000;

/// How often each kind of thing happened, to show that the seeds do reach it.
#[derive(Debug, Default)]
pub struct Coverage(BTreeMap<&'static str, u64>);

impl Coverage {
    pub fn note(&mut self, event: &'static str, times: u64) {
        *self.0.entry(event).or_default() += times;
    }

    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(event, &times)| self.note(event, times));
    }

    pub fn count(&self, event: &str) -> u64 {
        self.0.get(event).copied().unwrap_or(0)
    }
}

/// What a seed's story dwells on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Focus {
    Anything,
    /// Concurrent runs and edits on a released machine, whose steps have several reactions.
    Steps,
}

pub fn play(seed: u64, weather: Weather, focus: Focus) -> Coverage {
    let mut client = Client::new(seed, weather, focus);
    for _ in 0..5 {
        if client.check_offers().is_none() || client.act().is_none() {
            break;
        }
    }
    client.world.coverage
}

pub struct Client {
    pub world: World,
    pub oracle: Oracle,
    pub original_rules: Vec<RuleInstance>,
    last_progress: u64,
    weather: Weather,
    focus: Focus,
    requests: u128,
    /// Whether each record is printed.
    is_traced: bool,
    /// A pause that has been answered.
    old_pause: Option<RequestId>,
}

impl Client {
    fn new(seed: u64, weather: Weather, focus: Focus) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let (system, state) = match seed % 4 {
            _ if focus == Focus::Steps => stepping::model(seed),
            2 => random_model_with_values(seed),
            3 => random_model_with_instances(seed),
            _ => random_model(seed),
        };
        let components = (state.roots().len() + state.nodes().len() + state.links().len()) as u32;
        let subject = system.signature.controls().choose(&mut random).unwrap().name.clone();
        let mut settings = Settings {
            partitions: *[1, 2, 2, 3, 3, 4, 7, 12, components].choose(&mut random).unwrap(),
            strategy: [
                Strategy::Locality,
                Strategy::Locality,
                Strategy::Hash,
                Strategy::Subject(vec![subject]),
            ]
            .choose(&mut random)
            .unwrap()
            .clone(),
            collection: *[
                Collection::Async,
                Collection::Async,
                Collection::Lazy,
                Collection::Eager,
                Collection::Lease,
            ]
            .choose(&mut random)
            .unwrap(),
            seed,
            // A tight limit lets steps meet it.
            max_nodes: if random.random_bool(0.3) { state.nodes().len() as u64 + 1 } else { MAX_NODES },
            max_instantaneous: 0,
            predicates: true,
        };
        if focus == Focus::Steps {
            settings.collection = if seed.is_multiple_of(5) { Collection::Lazy } else { Collection::Async };
            settings.max_nodes = MAX_NODES;
        }
        let (partitions, snapshot) = (settings.partitions, Snapshot::new(state.clone()));
        let mut definition = snapshot.define(system, String::new()).unwrap();
        mislead_planner(&mut definition.containment, seed);
        let program = Program::new(definition, settings).unwrap();
        let mut each_its_own = (random.random_range(0..components)..).map(PartitionId);
        let allocation = match random.random_bool(0.3) {
            _ if partitions == components => {
                Allocation::from_fn(&program, &snapshot, |_| each_its_own.next().unwrap())
            }
            true => Allocation::new(&program, &snapshot),
            false => {
                Allocation::from_fn(&program, &snapshot, |_| PartitionId(random.random_range(0..partitions)))
            }
        };
        let checkpoints: Vec<_> =
            (0..partitions).map(|partition| allocation.checkpoint(PartitionId(partition))).collect();
        let world = World::new(program.clone(), &checkpoints, Faults::default(), random);
        Self {
            original_rules: program.system().rules.clone(),
            last_progress: 0,
            world,
            oracle: Oracle::new(program, checkpoints, &state),
            weather,
            focus,
            requests: 0,
            is_traced: std::env::var_os("DBAM_TRACE").is_some(),
            old_pause: None,
        }
    }

    fn brew_storm(&mut self) {
        if self.weather == Weather::Stormy {
            let random = &mut self.world.random;
            self.world.faults.left = random.random_range(0..8);
            self.world.faults.rarity = *[5, 30, 150].choose(random).unwrap();
        }
    }

    /// One event, with the safety of whatever it stored. Returns nothing if the story has grown too large.
    pub fn step(&mut self) -> Option<bool> {
        let is_alive = self.world.step();
        assert!(
            self.world.steps - self.last_progress < MAX_STEPS_WITHOUT_PROGRESS,
            "the machine makes no progress"
        );
        self.judge()?;
        Some(self.referee() || is_alive)
    }

    /// Has the oracle judge what has been stored.
    pub fn judge(&mut self) -> Option<()> {
        while let Some((partition, record)) = &self.world.store.unjudged.pop_front() {
            if self.oracle.judged > MAX_RECORDS
                || matches!(record, Record::Reacted(_)) && self.oracle.is_overwhelmed()
            {
                return None;
            }
            if !is_bookkeeping(record) {
                self.last_progress = Some(self.world.steps).filter(|&steps| steps < MAX_STEPS)?;
            }
            if self.is_traced {
                println!("{} at {partition}: {record:?}", self.world.steps);
            }
            self.oracle.judge(*partition, record);
            let is_undoing = matches!(record, Record::Step(mark) if mark.stage == StepStage::Undone);
            self.world.coverage.note("undone steps", (is_undoing && *partition == PartitionId(0)).into());
            let is_takeover = matches!(record, Record::Stopped(_)) && *partition == PartitionId(0);
            self.world.coverage.note("epochs", is_takeover.into());
            self.world
                .coverage
                .note("epochs within a step", (is_takeover && self.oracle.is_within_step).into());
            self.world.coverage.note("observations", matches!(record, Record::Observed(_)).into());
            self.world.note_released_work(*partition, record);
            if let Record::Reacted(reaction) = record {
                let is_put = |id| {
                    reaction
                        .changes
                        .iter()
                        .any(|change| matches!(change, Change::Put(node, _) if node.id() == id))
                };
                let hands_over = reaction
                    .changes
                    .iter()
                    .any(|change| matches!(change, Change::Remove(node) if is_put(node.id())));
                self.world.coverage.note("reactions", 1);
                self.world.coverage.note("two-phase commits", reaction.transaction.is_some().into());
                self.world.coverage.note("handovers", hands_over.into());
            }
        }
        Some(())
    }

    /// Answers ballots at random. Says whether there were any.
    pub fn referee(&mut self) -> bool {
        let ballots: Vec<_> =
            self.world.replies.extract_if(.., |(_, reply)| matches!(reply, Reply::Ballot(_))).collect();
        for (request, reply) in &ballots {
            let Reply::Ballot(ballot) = reply else { continue };
            let allowed = self.world.random.random_bool(0.6);
            self.oracle.allowed.extend(allowed.then(|| (ballot.reactions, ballot.matched.clone())));
            self.world.coverage.note("vetoes", (!allowed).into());
            self.world.command(
                self.world.owner(PartitionId(0)),
                *request,
                Command::Verdict(ballot.number, allowed),
            );
        }
        !ballots.is_empty()
    }

    pub fn new_request(&mut self) -> RequestId {
        self.requests += 1;
        RequestId(self.requests)
    }

    /// Asks again, under the same id, whenever the partition that was asked has moved.
    pub fn ask(&mut self, request: RequestId, command: &Command) -> Option<Reply> {
        let mut asked = self.send(request, command);
        loop {
            if !self.world.is_owner(asked) {
                asked = self.send(request, command);
            }
            self.referee();
            if let Some((_, reply)) = self.world.replies.drain(..).find(|(answered, _)| *answered == request)
            {
                return Some(reply);
            }
            let is_alive = self.step()?;
            let has_moved = !self.world.is_owner(asked);
            assert!(is_alive || has_moved || !self.world.replies.is_empty(), "{command:?} is never answered");
        }
    }

    pub fn ask_anew(&mut self, command: Command) -> Option<Reply> {
        let request = self.new_request();
        self.ask(request, &command)
    }

    /// Lets the storm blow over, and everything come to rest.
    pub fn rest(&mut self) -> Option<Status> {
        while self.world.faults.left > 0 && self.step()? {}
        for _ in 0..self.world.random.random_range(0..200) {
            self.step()?;
        }
        self.world.heal();
        while self.step()? {}
        self.world.is_punctual = true;
        let Reply::Status(status) = self.ask_anew(Command::Status)? else { panic!("not a status") };
        self.world.is_punctual = false;
        assert!(status.stable && status.recovered, "at rest, but {status:?}");
        assert!(!self.oracle.is_within_step, "at rest in the middle of a step");
        let expected = self.oracle.state.tally();
        assert_eq!(
            (status.tally.reactions, status.tally.instantaneous, status.tally.nodes),
            (expected.reactions, expected.instantaneous, expected.nodes)
        );
        self.oracle.check_reports(|_| true);
        Some(status)
    }

    fn check_offers(&mut self) -> Option<()> {
        if self.oracle.is_overwhelmed() {
            return None;
        }
        self.brew_storm();
        let Reply::Matches(offered) = self.ask_anew(Command::Matches(u64::MAX))? else {
            panic!("no matches")
        };
        self.world.coverage.note("embeddings", offered.iter().map(|rule| rule.listed.len() as u64).sum());
        self.oracle.check_offers(offered);
        let Reply::Predicates(counts) = self.ask_anew(Command::Predicates)? else { panic!("no predicates") };
        self.oracle.check_predicates(&counts);
        self.rest().map(drop)
    }

    fn act(&mut self) -> Option<()> {
        self.brew_storm();
        match self.world.random.random_range(0..14) {
            0..=3 if self.focus == Focus::Steps => self.run(),
            0 | 1 => self.react(),
            2 | 3 => (0..3).try_for_each(|_| self.meddle()).and_then(|()| self.query()),
            4..=7 => self.crowd(),
            _ => self.run(),
        }
    }

    fn run(&mut self) -> Option<()> {
        let (request, before) = (self.new_request(), self.oracle.state.tally());
        let steps = *[0, 1, 3, 8, 20, 40].choose(&mut self.world.random).unwrap();
        let order = if self.world.random.random_bool(0.75) { Order::Concurrent } else { Order::Serial };
        let policies = [PolicyName::First, PolicyName::Fair, PolicyName::Cost(None)];
        let policy = policies.get(self.world.random.random_range(0..20)).unwrap_or(&PolicyName::Random);
        let referee = self
            .world
            .random
            .random_bool(0.1)
            .then(|| ExternalPolicy { name: "dice".to_owned(), timeout_ms: 1 });
        let (steps, order, policy, referee) = match self.focus {
            Focus::Anything => (steps, order, policy, referee),
            Focus::Steps => (2 * steps, Order::Concurrent, &PolicyName::Random, None),
        };
        let is_refereed = referee.is_some();
        self.ask(
            request,
            &Command::Run(RunPlan {
                steps: Some(steps),
                order: Some(order),
                policy: policy.clone(),
                referee,
                ..RunPlan::default()
            }),
        )?;
        let meddles = self.world.random.random_bool(0.2);
        if meddles {
            self.meddle()?;
        }
        if let Some(pause) = self.old_pause.filter(|_| self.world.random.random()) {
            self.world.coverage.note("repeated pauses", 1);
            self.ask(pause, &Command::Pause)?;
        }
        self.linger(400)?;
        self.check_dump()?;
        let is_paused = self.world.random.random_bool(0.15);
        if is_paused {
            self.old_pause = Some(self.new_request());
            self.ask(self.old_pause?, &Command::Pause)?;
            let at_pause = self.oracle.state.tally().reactions;
            assert_eq!(self.rest()?.tally.reactions, at_pause, "a reaction was in flight after a pause");
        }
        let status = self.rest()?;
        self.check_dump()?;
        let report = status.ended.iter().find(|report| report.request == request).expect("the run has ended");
        self.world.coverage.note("aborts", report.tally.aborted);
        let now = self.oracle.state.tally();
        assert_eq!(report.tally.reactions, now.reactions - now.edits - (before.reactions - before.edits));
        let turn = self.oracle.turn();
        match &report.stop {
            Stop::Steps => assert_eq!(report.tally.reactions, steps),
            Stop::Vetoed => assert!(is_refereed),
            Stop::Finished => {
                assert!(
                    meddles || turn.as_ref().is_none_or(|turn| turn.rules.is_empty()),
                    "finished, but {turn:?}"
                )
            }
            Stop::Paused => assert!(is_paused && report.tally.reactions <= steps),
            Stop::Failed(cause) => return expect_limit(cause),
            Stop::Time => panic!("the run had no time limit"),
        }
        assert!(
            meddles
                || turn.is_none_or(|turn| !self.oracle.program.system().classes[turn.class].instantaneous),
            "it stopped within a step"
        );
        Some(())
    }

    fn react(&mut self) -> Option<()> {
        let (program, request) = (self.oracle.program.clone(), self.new_request());
        let (system, random) = (program.system(), &mut self.world.random);
        let position = (0..system.rules.len()).choose(random)?;
        let instance = &system.rules[position];
        let matched =
            self.oracle.matches_of_rule(position).choose(random).filter(|_| random.random_bool(0.5));
        let has_turn = self.oracle.turn().is_some_and(|turn| turn.rules.contains(&position));
        let must_fire = has_turn
            && (matched.is_none() || instance.rule.conditions().is_empty() && instance.rule.rate().is_none());
        let command = Command::React(instance.name.clone(), matched.clone());
        let (fired_before, asked) =
            (self.oracle.state.tally().instantaneous, self.world.coverage.count("epochs"));
        let outcome = match self.ask(request, &command)? {
            Reply::Reacted(Err(Refusal::Invalid(cause))) => {
                return expect_limit(&cause).and_then(|()| self.rest().map(drop));
            }
            Reply::Reacted(outcome) => outcome,

            other => panic!("{other:?} does not answer a reaction"),
        };
        // The oracle sees to it that no request is carried out twice.
        let fired = |oracle: &Oracle| match oracle.carried_out.get(&request)? {
            Record::Reacted(reaction) => Some((reaction.rule, reaction.matched.clone())),
            _ => None,
        };
        // A takeover finishes an instantaneous class that the request had only begun.
        let has_moved = self.world.coverage.count("epochs") > asked;
        let is_overtaken = has_moved && self.oracle.state.tally().instantaneous > fired_before;
        assert!(outcome.is_ok() || !must_fire || is_overtaken, "{command:?} was refused: {outcome:?}");
        if let Ok(firing) = &outcome {
            self.world.coverage.note("requested reactions", 1);
            assert!(matched.is_none_or(|matched| matched == firing.matched));
            assert_eq!(
                fired(&self.oracle),
                Some((firing.rule, firing.matched.clone())),
                "acknowledged, but not stored"
            );
            assert_eq!(self.ask(request, &command)?, Reply::Reacted(outcome.clone()));
        }
        self.rest().map(drop)
    }
}

fn expect_limit(cause: &str) -> Option<()> {
    assert!(is_limit(cause), "{cause}");
    Some(())
}
