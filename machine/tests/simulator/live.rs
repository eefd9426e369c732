//! What the world does to a machine while it runs: edits, rules on the spot, amendments and queries.

use std::collections::BTreeSet;

use dbam_bigraph::{Control, RuleInstance, Signature, Value};
use dbam_schemas::RequestId;
use dbam_schemas::command::{Command, Reply};
use dbam_schemas::live::{Answer, Clause, Priority, Query};
use dbam_schemas::record::Record;
use rand::Rng;
use rand::seq::IndexedRandom;

use crate::edits::random_operation;
use crate::oracle::Oracle;
use crate::scenario::Client;

/// The controls that a node can have, and often one with values that the machine has never seen.
fn signature_for_edits(oracle: &Oracle, random: &mut impl Rng) -> Option<Signature> {
    let known = &oracle.program.system().signature;
    let state = oracle.state.bigraph();
    let mut signature = Signature::default();
    let in_state = state.nodes().map(|node| Control {
        parameters: state.parameters(known, node).unwrap().into_owned(),
        ..known[state.control(node)].clone()
    });
    // A control without parameters may only be there to give its name to nodes with variables.
    let has_variables = oracle.program.system().rules.iter().any(|instance| instance.rule.has_variables());
    let declared = known.controls().iter().filter(|control| !has_variables || !control.parameters.is_empty());
    in_state.chain(declared.cloned()).for_each(|control| _ = signature.intern(control));
    let mut new = signature.controls().choose(random)?.clone();
    if random.random_bool(0.5) {
        let number = random.random_range(50..60);
        let value = if number < 57 {
            Value::Int(number)
        } else {
            Value::Text(format!("a text that is new: {number}"))
        };
        new.parameters.iter_mut().take(1).for_each(|first| *first = value.clone());
        signature.intern(new);
    }
    Some(signature)
}

impl Client {
    pub fn random_edit(&mut self, request: RequestId) -> Option<Command> {
        let random = &mut self.world.random;
        let signature = signature_for_edits(&self.oracle, random)?;
        let operations: Vec<_> = (0..*[1, 1, 2, 3].choose(random)?)
            .map(|_| random_operation(random, &self.oracle.state, &signature))
            .collect();
        self.oracle
            .edits
            .insert(request, (signature.clone(), operations.clone(), self.oracle.oldest_visible()));
        Some(Command::Edit(signature.into(), operations))
    }

    pub fn random_change(&mut self, request: RequestId) -> Option<Command> {
        let program = self.oracle.program.clone();
        let (system, random) = (program.system(), &mut self.world.random);
        let controls = system.signature.controls().to_vec();
        let instance = self.original_rules.choose(random)?.clone();
        let amend = |clause| Command::Amend { controls: controls.clone(), clause, outline: None };
        let name = format!("name{}", random.random_range(0..3));
        Some(match random.random_range(0..10) {
            0..=2 => return self.random_edit(request),
            3 | 4 => Command::Apply(controls.clone(), Box::new(instance.rule)),
            5 => {
                let position = random.random_range(0..=system.classes.len() as u32);
                let priority = if random.random() {
                    Priority::Within(position)
                } else {
                    Priority::NewClass { position, instantaneous: random.random_bool(0.2) }
                };
                amend(Clause::AddRule(vec![RuleInstance { name, ..instance }], priority))
            }
            6 => amend(Clause::RemoveRule(instance.name)),
            7 if random.random() => amend(Clause::Unwatch(name)),
            _ => {
                let instances =
                    system.predicates.iter().filter(|_| random.random_bool(0.7)).cloned().collect();
                amend(Clause::Watch(Query { name, instances, every_state: random.random() }))
            }
        })
    }

    pub fn meddle(&mut self) -> Option<()> {
        let request = self.new_request();
        let command = self.random_change(request)?;
        let Reply::Answered { answer, .. } = self.ask(request, &command)? else {
            panic!("{command:?} has no answer")
        };
        let Reply::Answered { answer: again, .. } = self.ask(request, &command)? else {
            panic!("no answer to a retry")
        };
        assert_eq!(answer, again);
        let is_stored =
            matches!(self.oracle.carried_out.get(&request), Some(Record::Reacted(_) | Record::Edited(_)));
        assert_eq!(is_stored, matches!(answer, Answer::Fired(_) | Answer::Edited(_)), "{answer:?}");
        let event = match answer {
            Answer::Fired(_) => "applied rules",
            Answer::Edited(_) => "edits",
            Answer::Amended => "amendments",
            Answer::Refused(_) => "refusals",
        };
        self.world.coverage.note(event, 1);
        Some(())
    }

    /// On a paused machine.
    pub fn query(&mut self) -> Option<()> {
        let program = self.oracle.program.clone();
        let (system, random) = (program.system(), &mut self.world.random);
        let instances: Vec<_> = system.predicates.iter().filter(|_| random.random()).cloned().collect();
        let command = Command::Query(system.signature.controls().to_vec(), instances.clone(), u64::MAX);
        let Reply::Found(found) = self.ask_anew(command)? else { panic!("nothing found") };
        let listed: BTreeSet<_> =
            found.listed.into_iter().map(|sight| (sight.instance, sight.matched)).collect();
        assert_eq!((found.count, &listed), (listed.len() as u128, &self.oracle.matches_of_all(&instances)));
        Some(())
    }
}
