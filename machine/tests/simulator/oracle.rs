//! Judges a history and the matches on offer by the definitions, with the naive matcher.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use dbam_bigraph::{
    Bigraph, ControlId, Embedding, Expression, Predicate, Signature, System, canonical_form, embeddings,
};
use dbam_machine::{Program, Replay, Snapshot};
use dbam_schemas::command::{Firing, Refusal, RuleMatches};
use dbam_schemas::live::{Clause, Observation, Operation};
use dbam_schemas::record::{Checkpoint, Match, Reaction, ReactionKind, Record, StepStage};
use dbam_schemas::{PartitionId, RequestId, RuleId};
use dbam_tests::reference::{self, Turn};

pub const MAX_NODES: u64 = 30;
const MAX_EMBEDDINGS: usize = 500;

pub struct Oracle {
    /// As amended.
    pub program: Arc<Program>,
    /// The edits that clients have asked for, each with the oldest whole state that it can have met.
    pub edits: HashMap<RequestId, (Signature, Vec<Operation>, usize)>,
    /// The record that carried out each request, unless its step was undone.
    pub carried_out: HashMap<RequestId, Record>,
    /// Every state so far in which no instantaneous class was under way.
    pub whole_states: Vec<Snapshot>,
    /// Whether an instantaneous class has the turn after a change, by the definitions.
    pub is_within_step: bool,
    /// The whole state that the machine says it can still go back to, and the request that it would forget.
    savepoint: Option<(usize, Option<RequestId>)>,
    /// What each standing query's observations add up to.
    reported: BTreeMap<String, BTreeSet<(u32, Match)>>,
    /// The steps that the referee has allowed, each with the number of reactions before it.
    pub allowed: BTreeSet<(u64, Match)>,
    is_refereed: bool,
    /// It supplies the ids, and its own verdicts must agree with ours.
    replay: Replay,
    pub state: Snapshot,
    last_class: Option<usize>,
    /// How many records it has judged.
    pub judged: usize,
    /// The size of the largest state that it has found easy enough.
    largest_tried: i64,
}

impl Oracle {
    pub fn new(program: Arc<Program>, checkpoints: Vec<Checkpoint>, initial: &Bigraph) -> Self {
        let replay = Replay::new(program.clone(), checkpoints, true).unwrap();
        let (state, ports) = (replay.snapshot().unwrap(), program.system().ports);
        assert_eq!(
            canonical_form(state.bigraph(), ports),
            canonical_form(&reference::conventional(program.system(), initial), ports),
            "loading changed the state"
        );
        Self {
            edits: HashMap::new(),
            carried_out: HashMap::new(),
            whole_states: vec![state.clone()],
            is_within_step: false,
            savepoint: None,
            reported: BTreeMap::new(),
            allowed: BTreeSet::new(),
            is_refereed: false,
            program,
            replay,
            state,
            last_class: None,
            judged: 0,
            largest_tried: 0,
        }
    }

    /// Whether the naive matcher would be slow from here on.
    pub fn is_overwhelmed(&mut self) -> bool {
        let (nodes, system) = (self.state.tally().nodes, self.program.system());
        if nodes <= self.largest_tried {
            return false;
        }
        let redexes = system.rules.iter().map(|instance| instance.rule.redex());
        let guests = redexes.chain(system.predicates.iter().map(|predicate| &predicate.pattern));
        let is_overwhelmed = nodes as u64 > MAX_NODES + 4
            || guests.flat_map(|guest| self.matches_of(guest)).nth(MAX_EMBEDDINGS).is_some();
        self.largest_tried = if is_overwhelmed { 0 } else { nodes };
        is_overwhelmed
    }

    pub fn turn(&self) -> Option<Turn> {
        reference::turn(self.program.system(), self.state.bigraph(), self.last_class)
    }

    pub fn judge(&mut self, partition: PartitionId, record: &Record) {
        self.judged += usize::from(!is_bookkeeping(record));
        let is_conductor = partition == PartitionId(0);
        let may_be_within_step = match record {
            Record::Reacted(reaction) => reaction.kind == ReactionKind::Instantaneous,
            Record::Step(mark) => !is_conductor || mark.stage == StepStage::Undone,
            Record::Edited(_) | Record::Grouped { .. } => false,
            Record::Released(..) => !is_conductor,
            Record::Applied(_) | Record::Exhausting(_) => true,
            _ => !is_conductor || is_bookkeeping(record),
        };
        assert!(may_be_within_step || !self.is_within_step, "in the middle of a step: {record:?}");
        self.note_request(record);
        let expected = match record {
            Record::Reacted(reaction) => Some(self.results_of(reaction)),
            Record::Edited(edit) => {
                self.last_class = None;
                Some(vec![
                    self.edited(edit.request, &self.state).expect("an edit that should have been refused"),
                ])
            }
            _ => None,
        };
        match record {
            Record::Refused(request, refusal) if self.edits.contains_key(request) => {
                let is_at_limit = matches!(refusal, Refusal::Invalid(cause) if is_limit(cause));
                // A home finds that an edit does not fit some time before partition 0 stores that.
                let mut states = self.whole_states[self.edits[request].2..].iter().rev();
                assert!(
                    is_at_limit || states.any(|state| self.edited(*request, state).is_none()),
                    "{refusal:?}: {:?}",
                    self.edits[request]
                );
            }
            Record::Observed(observation) => self.check_observation(observation),
            Record::Agenda(agenda) => {
                self.is_refereed = agenda.run.as_ref().is_some_and(|run| run.referee.is_some())
            }
            Record::Amended(amendment) if partition == PartitionId(0) => {
                self.last_class = None;
                if let Some(Clause::Unwatch(name)) = &amendment.clause {
                    self.reported.remove(name);
                }
            }
            _ => {}
        }
        self.replay.apply(partition, record).unwrap();
        self.program = self.replay.program().clone();
        if let Some(expected) = expected {
            self.state = self.replay.snapshot().unwrap();
            let system = self.program.system();
            let form = |state| canonical_form(&reference::conventional(system, state), system.ports);
            assert!(
                expected.iter().map(form).any(|one| one == form(self.state.bigraph())),
                "wrong effect: {record:?}"
            );
            let classes = &self.program.system().classes;
            self.is_within_step = classes.iter().any(|class| class.instantaneous)
                && self.turn().is_some_and(|turn| classes[turn.class].instantaneous);
            self.whole_states.extend((!self.is_within_step).then(|| self.state.clone()));
        }
        if let (Record::Amended(_), true) = (record, is_conductor) {
            self.follow_signature();
        }
        if let (Record::Step(mark), true) = (record, is_conductor) {
            self.follow_step(mark.stage);
        }
    }

    /// An amendment can bring a control for values that nodes hold. Snapshots then give those nodes that control.
    fn follow_signature(&mut self) {
        let (state, system) = (self.replay.snapshot().unwrap(), self.program.system());
        if state.bigraph() == self.state.bigraph() {
            return;
        }
        let interned = |state: &Snapshot| {
            let bigraph = state.bigraph();
            let ids: Vec<_> = bigraph.nodes().map(|node| state.node_id(node)).collect();
            (bigraph.interned(&mut system.signature.clone()), ids)
        };
        assert!(interned(&state) == interned(&self.state), "an amendment changed the state");
        self.whole_states.push(state.clone());
        self.state = state;
    }

    fn note_request(&mut self, record: &Record) {
        let request = match record {
            Record::Reacted(reaction) => reaction.request,
            Record::Edited(edit) => Some(edit.request),

            Record::Refused(request, _) | Record::Paused(request) => Some(*request),
            _ => None,
        };
        let Some(request) = request else { return };
        assert!(self.carried_out.insert(request, record.clone()).is_none(), "twice: {record:?}");
        self.savepoint.iter_mut().for_each(|(_, in_step)| *in_step = Some(request));
    }

    fn follow_step(&mut self, stage: StepStage) {
        let savepoint = self.savepoint.take();
        if stage == StepStage::Begun {
            self.savepoint = Some((self.whole_states.len() - 1, None));
        } else if stage == StepStage::Undone {
            let (position, request) = savepoint.expect("only a step that has begun is undone");
            let (before, reached) = (self.whole_states[position].clone(), self.state.tally());
            let is_too_large = reached.nodes as u64 > self.program.settings().max_nodes;
            assert!(
                is_too_large || reached.instantaneous >= before.tally().instantaneous + 100,
                "undone for nothing"
            );
            self.state = self.replay.snapshot().unwrap();
            assert!(is_same(&self.state, &before), "the step is not undone");
            request.map(|request| self.carried_out.remove(&request));
            (self.is_within_step, self.last_class) = (false, None);
            self.whole_states.push(before);
        }
    }

    /// The position of the oldest whole state that whoever asks now may be shown.
    pub fn oldest_visible(&self) -> usize {
        self.savepoint.map_or(self.whole_states.len() - 1, |(position, _)| position)
    }

    /// What somebody was shown must be true of a whole state that was there at some time since they asked.
    pub fn check_seen(&self, since: usize, what: &str, is_true_of: impl Fn(&Snapshot) -> bool) {
        assert!(self.whole_states[since..].iter().rev().any(is_true_of), "{what} shows no whole state");
    }

    /// A new layout must begin with the whole state that the last one ended on.
    pub fn change_layout(&mut self, program: Arc<Program>, checkpoints: Vec<Checkpoint>) {
        assert!(!self.is_within_step, "repartitioned in the middle of a step");
        self.replay = Replay::new(program.clone(), checkpoints, true).unwrap();
        assert!(is_same(&self.replay.snapshot().unwrap(), &self.state), "a repartition changed the state");
        (self.program, self.is_refereed, self.last_class, self.savepoint) = (program, false, None, None);
    }

    fn edited(&self, request: RequestId, before: &Snapshot) -> Option<Bigraph> {
        let (signature, operations, _) = self.edits.get(&request).expect("nobody asked for this edit");
        let mut known = self.program.system().signature.clone();
        let operations = crate::edits::translated(operations, signature, &mut known);
        let state = before.bigraph().interned(&mut known);
        let mut expected = crate::edits::expected(before, &state, &known, &operations)?;
        // The machine's signature has no control for a new value.
        let own = &self.program.system().signature;
        let namesake =
            |id: ControlId| own.controls().iter().position(|control| control.name == known[id].name);
        for node in expected.nodes() {
            if own.get(expected.control(node)).is_none() {
                let values = known[expected.control(node)].parameters.iter().cloned();
                expected.set_arguments(node, values.map(Expression::constant).collect());
            }
        }
        let first = |id: ControlId| ControlId(namesake(id).expect("no edit brings a new name") as u32);
        expected.translated(|id| Some(if own.get(id).is_some() { id } else { first(id) }))
    }

    pub fn matches_of_all(&self, instances: &[Predicate]) -> BTreeSet<(u32, Match)> {
        let each = instances.iter().zip(0..);
        each.flat_map(|(instance, position)| {
            self.matches_of(&instance.pattern).map(move |matched| (position, matched))
        })
        .collect()
    }

    fn check_observation(&mut self, observation: &Observation) {
        let reported = self.reported.entry(observation.query.clone()).or_default();
        assert!(
            observation
                .vanished
                .iter()
                .all(|sight| reported.remove(&(sight.instance, sight.matched.clone())))
        );
        assert!(
            observation.appeared.iter().all(|sight| reported.insert((sight.instance, sight.matched.clone())))
        );
        assert_eq!(observation.reactions, self.state.tally().reactions);
        self.check_reports(|query| query.name == observation.query);
    }

    /// These queries' reports must be those of the state now.
    pub fn check_reports(&self, is_due: impl Fn(&dbam_schemas::live::Query) -> bool) {
        for query in self.program.definition().queries.iter().filter(|query| is_due(query)) {
            let reported = self.reported.get(&query.name).cloned().unwrap_or_default();
            assert_eq!(reported, self.matches_of_all(&query.instances), "the reports of {}", query.name);
        }
    }

    /// What may come of it. With variables, the reference gives just one embedding of each occurrence.
    fn results_of(&mut self, reaction: &Reaction) -> Vec<Bigraph> {
        self.last_class = (reaction.kind != ReactionKind::Applied).then(|| {
            let turn = self.turn().filter(|turn| turn.rules.contains(&reaction.rule.index()));
            turn.unwrap_or_else(|| panic!("out of turn: {reaction:?}")).class
        });
        if self.is_refereed && reaction.kind == ReactionKind::Step && reaction.request.is_none() {
            assert!(
                self.allowed.contains(&(self.state.tally().reactions, reaction.matched.clone())),
                "not allowed: {reaction:?}"
            );
        }
        let (system, host) = (self.program.system(), self.state.bigraph());
        let instance = self.program.rule(reaction.rule).unwrap();
        let rule = &instance.rule;
        let node =
            |&id| host.nodes().find(|&node| self.state.node_id(node) == id).expect("a matched node exists");
        let link =
            |&id| host.links().find(|&link| self.state.link_id(link) == id).expect("a matched link exists");
        let nodes: Vec<_> = reaction.matched.nodes.iter().map(node).collect();
        let links: Vec<_> = reaction.matched.links.iter().map(link).collect();
        if rule.bigraphs().chain([host]).any(|side| side.nodes_with_arguments().len() > 0) {
            let alone = System { rules: vec![instance.clone()], ..system.clone() };
            let is_matched = |embedding: &Embedding| embedding.nodes() == nodes && embedding.links() == links;
            assert!(
                reference::embeddings(&alone, 0, host).iter().any(is_matched),
                "no embedding: {reaction:?}"
            );
            let is_there = |found: &reference::Reaction| {
                found.embedding.nodes().iter().all(|node| nodes.contains(node))
                    && (found.weight > 0.0 || reaction.kind != ReactionKind::Step)
            };
            return reference::reactions(&alone, 0, host)
                .filter(is_there)
                .map(|found| found.result)
                .collect();
        }
        let embedding = Embedding::of_solid(rule.redex(), host, &nodes, &links)
            .unwrap_or_else(|why| panic!("{why}: {reaction:?}"));
        embedding.check(rule.redex(), host, system.ports).unwrap();
        assert!(rule.conditions_hold(host, &embedding, system.ports), "a condition fails: {reaction:?}");
        vec![rule.apply(host, &embedding)]
    }

    pub fn matches_of<'a>(&'a self, guest: &'a Bigraph) -> impl Iterator<Item = Match> {
        matches_in(&self.state, guest, self.program.system())
    }

    /// The embeddings of a rule of the system.
    pub fn matches_of_rule(&self, rule: usize) -> impl Iterator<Item = Match> {
        let found = reference::embeddings(self.program.system(), rule, self.state.bigraph());
        found.into_iter().map(|embedding| with_ids(&self.state, &embedding))
    }

    /// Sound, complete, and each once.
    pub fn check_offers(&self, offered: Vec<RuleMatches>) {
        let system = self.program.system();
        let mut expected = BTreeMap::<&str, RuleMatches>::new();
        for (position, instance) in system.rules.iter().enumerate() {
            if system.rules[..position]
                .iter()
                .any(|earlier| (&earlier.name, &earlier.arguments) == (&instance.name, &instance.arguments))
            {
                continue;
            }
            let entry = expected.entry(&instance.name).or_default();
            entry.listed.extend(
                self.matches_of_rule(position)
                    .map(|matched| Firing { rule: RuleId(position as u32), matched }),
            );
            entry.occurrences +=
                reference::occurrences(system, position, self.state.bigraph()).count() as u128;
        }
        assert_eq!(offered.len(), expected.len());
        let sorted = |firings: &[Firing]| {
            let mut pairs: Vec<_> =
                firings.iter().map(|firing| (firing.rule, firing.matched.clone())).collect();
            pairs.sort();
            pairs
        };
        for RuleMatches { name, embeddings, occurrences, listed } in offered {
            let expected = &expected[name.as_str()];
            assert_eq!(sorted(&listed), sorted(&expected.listed), "the embeddings of {name}");
            assert_eq!(
                (embeddings, occurrences),
                (listed.len() as u128, expected.occurrences),
                "the counts of {name}"
            );
        }
    }

    pub fn check_predicates(&self, counts: &[u128]) {
        let predicates = &self.program.system().predicates;
        let expected: Vec<_> =
            predicates.iter().map(|predicate| self.matches_of(&predicate.pattern).count() as u128).collect();
        assert_eq!(counts, expected, "the predicates");
    }
}

/// Whether it says nothing of the state or of a request's answer.
pub fn is_bookkeeping(record: &Record) -> bool {
    use Record::{Briefed, Cleared, Forwarded, Joined, Met, Released, Stopped, Voted};
    matches!(
        record,
        Joined(_) | Met(_) | Voted(..) | Cleared(_) | Stopped(_) | Released(..) | Forwarded(_) | Briefed(_)
    )
}

pub fn is_same(a: &Snapshot, b: &Snapshot) -> bool {
    let totals =
        |state: &Snapshot| (state.tally().reactions, state.tally().instantaneous, state.tally().edits);
    a.bigraph() == b.bigraph()
        && totals(a) == totals(b)
        && a.bigraph().nodes().all(|node| a.node_id(node) == b.node_id(node))
}

pub fn is_limit(cause: &str) -> bool {
    cause.contains("past the limit") || cause.contains("has not ended")
}

pub fn matches_in<'a>(
    state: &'a Snapshot,
    guest: &'a Bigraph,
    system: &System,
) -> impl Iterator<Item = Match> + use<'a> {
    let host = state.bigraph();
    let is_plain = [guest, host].iter().all(|side| side.nodes_with_arguments().len() == 0);
    // The plain matcher is lazy, so that too many embeddings can be noticed in time.
    let plain = is_plain.then(|| embeddings(guest, host, system.ports)).into_iter().flatten();
    let expanded = if is_plain { Vec::new() } else { reference::pattern_embeddings(system, guest, host) };
    plain.chain(expanded).map(|embedding| with_ids(state, &embedding))
}

fn with_ids(state: &Snapshot, embedding: &Embedding) -> Match {
    Match {
        nodes: embedding.nodes().iter().map(|&node| state.node_id(node)).collect(),
        links: embedding.links().iter().map(|&link| state.link_id(link)).collect(),
    }
}
