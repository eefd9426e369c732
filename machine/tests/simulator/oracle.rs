//! Judges a history and the matches on offer by the definitions, with the naive matcher.

use std::collections::BTreeMap;
use std::sync::Arc;

use dbam_bigraph::{Bigraph, Embedding, canonical_form, embeddings};
use dbam_machine::{Program, Replay, Snapshot};
use dbam_schemas::command::{Firing, RuleMatches};
use dbam_schemas::record::{Checkpoint, Match, Reaction, Record};
use dbam_schemas::{PartitionId, RuleId};
use dbam_tests::reference::{self, Turn};

pub const MAX_NODES: u64 = 30;
const MAX_EMBEDDINGS: usize = 500;

pub struct Oracle {
    program: Arc<Program>,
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
            canonical_form(initial, ports),
            "loading changed the state"
        );
        Self { program, replay, state, last_class: None, judged: 0, largest_tried: 0 }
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
        self.judged += 1;
        let Record::Reacted(reaction) = record else { return };
        let (expected, ports) = (self.result_of(reaction), self.program.system().ports);
        self.replay.apply(partition, record).unwrap();
        self.state = self.replay.snapshot().unwrap();
        assert_eq!(
            canonical_form(self.state.bigraph(), ports),
            canonical_form(&expected, ports),
            "wrong effect: {reaction:?}"
        );
    }

    fn result_of(&mut self, reaction: &Reaction) -> Bigraph {
        let turn = self.turn().filter(|turn| turn.rules.contains(&reaction.rule.index()));
        self.last_class = Some(turn.unwrap_or_else(|| panic!("out of turn: {reaction:?}")).class);
        let (system, host) = (self.program.system(), self.state.bigraph());
        let rule = &system.rules[reaction.rule.index()].rule;
        let node =
            |&id| host.nodes().find(|&node| self.state.node_id(node) == id).expect("a matched node exists");
        let link =
            |&id| host.links().find(|&link| self.state.link_id(link) == id).expect("a matched link exists");
        let nodes: Vec<_> = reaction.matched.nodes.iter().map(node).collect();
        let links: Vec<_> = reaction.matched.links.iter().map(link).collect();
        let embedding = Embedding::of_solid(rule.redex(), host, &nodes, &links)
            .unwrap_or_else(|why| panic!("{why}: {reaction:?}"));
        embedding.check(rule.redex(), host, system.ports).unwrap();
        assert!(rule.conditions_hold(host, &embedding, system.ports), "a condition fails: {reaction:?}");
        rule.apply(host, &embedding)
    }

    pub fn matches_of<'a>(&'a self, guest: &'a Bigraph) -> impl Iterator<Item = Match> {
        embeddings(guest, self.state.bigraph(), self.program.system().ports).map(|embedding| Match {
            nodes: embedding.nodes().iter().map(|&node| self.state.node_id(node)).collect(),
            links: embedding.links().iter().map(|&link| self.state.link_id(link)).collect(),
        })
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
                self.matches_of(instance.rule.redex())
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

    /// What the partitions would recover must add up to the state that the history gives.
    pub fn check_checkpoints(&self, checkpoints: Vec<Checkpoint>) {
        let dump = Replay::new(self.program.clone(), checkpoints, false).unwrap().snapshot().unwrap();
        assert_eq!(dump.bigraph(), self.state.bigraph());
        assert!(dump.bigraph().nodes().all(|node| dump.node_id(node) == self.state.node_id(node)));
        assert_eq!(dump.tally().reactions, self.state.tally().reactions);
    }
}
