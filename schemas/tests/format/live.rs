//! Values of the types that change a running machine, with every variant.

use dbam_bigraph::{ControlId, Value};
use dbam_schemas::command::*;
use dbam_schemas::live::*;
use dbam_schemas::policy::*;
use dbam_schemas::record::*;

use crate::definition::definition;
use crate::samples::{REQUEST, TRANSACTION, changes, firing, node};

pub fn external_policy() -> ExternalPolicy {
    ExternalPolicy { name: "judge".into(), timeout_ms: 250 }
}

fn inserted() -> Vec<Inserted> {
    vec![Inserted { first: node(1).id(), nodes: 2 }]
}

fn sight(instance: u32) -> PatternMatch {
    PatternMatch { instance, arguments: vec![Value::Int(7)], matched: firing().matched }
}

fn answers() -> [Answer; 4] {
    [
        Answer::Fired(firing()),
        Answer::Edited(inserted()),
        Answer::Amended,
        Answer::Refused(Refusal::Invalid("why".into())),
    ]
}

pub fn memory() -> RequestHistory {
    let standing = ReportedMatches { matches: [(3, firing().matched)].into(), overflowed: true };
    RequestHistory {
        answered: answers().map(|answer| (REQUEST, answer)).into(),
        standing: [("query".into(), standing)].into(),
        observations: 4,
    }
}

pub fn amendment() -> Box<Amendment> {
    let Definition { system, containment, .. } = definition();
    let (clause, outline) = (Some(Clause::Unwatch("query".into())), Some("text".into()));
    Box::new(Amendment {
        revision: 2,
        controls: system.signature.into(),
        containment,
        clause,
        outline,
        request: Some(REQUEST),
    })
}

pub fn records() -> [Record; 4] {
    let edit = Edit {
        request: REQUEST,
        first_serial: 6,
        changes: changes(),
        transaction: TRANSACTION,
        inserted: inserted(),
    };
    let (vanished, appeared) = (vec![sight(3)], vec![sight(4)]);
    let observation =
        Observation { number: 1, query: "query".into(), reactions: 2, vanished, appeared, overflowed: false };
    [
        Record::Amended(amendment()),
        Record::Edited(Box::new(edit)),
        Record::Refused(REQUEST, Refusal::UnknownRule),
        Record::Observed(Box::new(observation)),
    ]
}

pub fn commands() -> Vec<Command> {
    let Definition { system, mut queries, mut visitors, .. } = definition();
    let (controls, [one, two]) = (system.signature.controls().to_vec(), [node(1).id(), node(2).id()]);
    let operations = vec![
        Operation::Insert {
            parent: one,
            term: system.predicates[0].pattern.clone(),
            links: vec![("x".into(), LinkTarget::Id(two))],
        },
        Operation::Move { node: one, parent: two },
        Operation::Link {
            node: one,
            links: vec![LinkTarget::Outer("y".into()), LinkTarget::New("z".into())],
        },
        Operation::Relabel { node: one, control: ControlId(3) },
        Operation::Remove(two),
    ];
    let clauses = [
        Clause::AddRule(system.rules.clone(), Priority::Within(1)),
        Clause::AddRule(Vec::new(), Priority::NewClass { position: 2, instantaneous: true }),
        Clause::RemoveRule("rule".into()),
        Clause::Watch(queries.remove(0)),
        Clause::Visit(visitors.remove(0)),
    ];
    let policies =
        [PolicyName::Random, PolicyName::First, PolicyName::Cost(Some("Room".into())), PolicyName::Installed];
    let mut commands = vec![
        Command::Apply(controls.clone(), Box::new(system.rules[0].rule.clone())),
        Command::Edit(controls.clone(), operations),
        Command::Query(controls, system.predicates, 5),
        Command::Standing("query".into()),
        Command::Definition,
        Command::Verdict(6, true),
    ];
    commands.extend(clauses.map(|clause| Command::Amend {
        controls: Vec::new(),
        clause,
        outline: Some(("new".into(), "old".into())),
    }));
    commands.extend(policies.map(|policy| Command::Run(RunPlan { policy, ..RunPlan::default() })));
    commands
}

pub fn replies() -> Vec<Reply> {
    let PatternMatch { arguments, matched, .. } = sight(0);
    let request = PolicyRequest {
        number: 1,
        referee: external_policy(),
        again: true,
        reactions: 2,
        rule: "rule".into(),
        arguments,
        matched,
    };
    let mut replies = vec![
        Reply::Found(Found { count: 1, listed: vec![sight(2)], observations: 3 }),
        Reply::Definition(Box::new(definition())),
        Reply::Ballot(Box::new(request)),
    ];
    replies.extend(answers().map(|answer| Reply::Answered { answer, repeated: true }));
    replies
}
