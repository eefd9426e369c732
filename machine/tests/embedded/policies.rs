//! Which reactions each policy fires.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use dbam_bigraph::System;
use dbam_machine::Embedded;
use dbam_machine::policy::{Offer, Pick, Policy};
use dbam_schemas::command::{Firing, RunPlan, Stop};
use dbam_schemas::policy::PolicyName;
use dbam_schemas::{Settings, Strategy};

use crate::compile;

const SHOP: &str = "atomic fun ctrl Job(price) = 0; atomic fun ctrl Size(n) = 0; atomic ctrl Chore = 0;
    atomic ctrl Swept = 0; atomic ctrl Cheap = 0; atomic ctrl Dear = 0; atomic ctrl Idle = 0;
    react dear = Job(9) | Size(1) --> Dear | Size(1);
    react cheap = Job(2) | Size(50) --> Cheap | Size(50);
    react sweep = Chore | Job(5) --> Swept;
    react idle = Size(1) --> Idle;
    big start = par(10, Job(9)) | par(3, Job(2)) | par(40, Chore | Job(5)) | Size(1) | Size(50);
    begin brs init start; rules = [{dear, cheap, sweep}, {idle}]; end";

/// How many of Dear, Cheap, Swept and Idle there are after some steps.
fn outcome(policy: PolicyName, installed: Option<Box<dyn Policy>>, steps: u64) -> (Stop, [u64; 4]) {
    let (program, snapshot) =
        compile(SHOP, Settings { partitions: 3, strategy: Strategy::Hash, ..Settings::default() });
    let mut machine = Embedded::start(program.clone(), &snapshot, 1, None).unwrap();
    installed.into_iter().for_each(|policy| machine.install_policy(policy));
    let report = machine
        .run(RunPlan { steps: Some(steps), policy, ..RunPlan::default() }, |_| ControlFlow::Continue(()))
        .unwrap();
    let controls: BTreeMap<_, _> = machine.snapshot().unwrap().controls(&program.system().signature);
    (report.stop, ["Dear", "Cheap", "Swept", "Idle"].map(|name| controls[name]))
}

#[test]
fn first_fires_the_rules_in_the_order_listed() {
    assert_eq!(outcome(PolicyName::First, None, 12), (Stop::Steps, [10, 2, 0, 0]));
}

#[test]
fn fair_gives_each_enabled_rule_its_turn() {
    assert_eq!(outcome(PolicyName::Fair, None, 13), (Stop::Steps, [5, 3, 5, 0]));
}

#[test]
fn cost_fires_the_cheapest_by_all_parameters_or_by_one_control() {
    assert_eq!(outcome(PolicyName::Cost(None), None, 42), (Stop::Steps, [2, 0, 40, 0]));
    assert_eq!(outcome(PolicyName::Cost(Some("Job".to_owned())), None, 5), (Stop::Steps, [0, 3, 2, 0]));
}

struct NoLuxuries;

impl Policy for NoLuxuries {
    fn choose(&mut self, _: &System, _: &[Offer]) -> Pick {
        Pick::ByWeight
    }

    fn vote(&mut self, system: &System, proposed: &Firing) -> bool {
        system.rules[proposed.rule.index()].name != "dear"
    }
}

#[test]
fn a_vetoed_rule_never_fires_and_still_holds_lower_classes_back() {
    assert_eq!(
        outcome(PolicyName::Installed, Some(Box::new(NoLuxuries)), 100),
        (Stop::Vetoed, [0, 3, 40, 0])
    );
    assert_eq!(outcome(PolicyName::Installed, None, 1).0, Stop::Failed("no policy is installed".to_owned()));
}
