//! Serial draws follow the exact distribution when rates and matches depend on values. Every run has a seed.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use dbam_bigraph::{SystemKind, canonical_form};
use dbam_machine::{Embedded, Program, Snapshot};
use dbam_schemas::command::{RunPlan, RunReport, Stop};
use dbam_schemas::{Order, Settings, Strategy};
use dbam_tests::random::random_model_with_values;
use dbam_tests::reference;

use crate::compile;

const DRAWS: u64 = 3000;
/// How many standard deviations a figure may be off.
const TOLERANCE: f64 = 4.5;
/// The machine stands a vast rate in for an infinite one, so its delay is only below this.
const INSTANT: f64 = 1e-150;

fn layouts(seed: u64) -> [Settings; 2] {
    [1, 3].map(|partitions| Settings { partitions, strategy: Strategy::Hash, seed, ..Settings::default() })
}

fn run_serially(machine: &mut Embedded, steps: u64) -> RunReport {
    let plan = RunPlan { steps: Some(steps), order: Some(Order::Serial), ..RunPlan::default() };
    machine.run(plan, |_| ControlFlow::Continue(())).unwrap()
}

#[track_caller]
fn assert_likely(count: u64, draws: u64, chance: f64, what: &str) {
    let (mean, deviation) = (draws as f64 * chance, (draws as f64 * chance * (1.0 - chance).max(0.0)).sqrt());
    // A count with a small mean is far from normal.
    let slack = if chance > 1e-9 && chance < 1.0 { 2.0 } else { 1e-6 };
    assert!(
        (count as f64 - mean).abs() <= TOLERANCE * deviation + slack,
        "{what}: {count}, not about {mean}"
    );
}

/// The rules must keep their redex and add a `Log(n)`, so that every draw is from the same distribution.
/// `rates` has each `n` with the total rate of the occurrences that log it.
#[track_caller]
fn assert_draws(rules: &[&str], state: &str, rates: &[(i64, f64)]) {
    let declared: String =
        rules.iter().enumerate().map(|(n, rule)| format!("react r{n} = {rule};\n")).collect();
    let listed = (0..rules.len()).map(|n| format!("r{n}")).collect::<Vec<_>>().join(", ");
    let total: f64 = rates.iter().map(|&(_, rate)| rate).sum();
    let infinite = rates.iter().filter(|(_, rate)| rate.is_infinite()).count();
    let chance =
        |rate: f64| if infinite > 0 { f64::from(rate.is_infinite()) / infinite as f64 } else { rate / total };
    for (kind, settings) in ["sbrs", "pbrs"].into_iter().flat_map(|kind| layouts(7).map(|one| (kind, one))) {
        let what = format!("{kind} on {} partitions", settings.partitions);
        let model = format!(
            "atomic fun ctrl A(n, x) = 0; atomic fun ctrl B(n, x) = 0; atomic fun ctrl K(n) = 0;
             atomic fun ctrl Log(n) = 0; ctrl Box = 0; {declared} big start = {state};
             begin {kind} init start; rules = [ {{{listed}}} ]; end"
        );
        let (program, start) = compile(&model, settings);
        let mut machine = Embedded::start(program.clone(), &start, 1, None).unwrap();
        let report = run_serially(&mut machine, DRAWS);
        assert_eq!(report.stop, Stop::Steps, "{what}");

        let (end, mut counts) = (machine.snapshot().unwrap().bigraph().clone(), BTreeMap::<_, u64>::new());
        for node in end.nodes() {
            *counts.entry(end.label(&program.system().signature, node).to_string()).or_default() += 1;
        }
        for &(n, rate) in rates {
            let count = counts.remove(&format!("Log({n})")).unwrap_or(0);
            assert_likely(count, DRAWS, chance(rate), &format!("{what}, Log({n})"));
        }
        assert!(counts.keys().all(|label| !label.starts_with("Log")), "{what}: {counts:?}");
        if kind == "sbrs" {
            let (delay, expected) = (report.tally.time / DRAWS as f64, 1.0 / total);
            let is_close =
                (delay - expected).abs() <= (expected * TOLERANCE / (DRAWS as f64).sqrt()).max(INSTANT);
            assert!(is_close, "{what}: a mean delay of {delay}, not {expected}");
        }
    }
}

const ONE_NODE: &str = "A(?n, ?x) -[?x]-> A(?n, ?x) | Log(?n)";

/// A node `A(n, rate)` for each.
#[track_caller]
fn assert_draws_by_own_rate(rates: &[f64]) {
    let rates: Vec<_> = (0..).zip(rates.iter().copied()).collect();
    let nodes: Vec<_> = rates.iter().map(|(n, rate)| format!("A({n}, {rate:?})")).collect();
    assert_draws(&[ONE_NODE], &nodes.join(" | "), &rates);
}

#[test]
fn a_rate_on_one_variable() {
    assert_draws_by_own_rate(&[0.25, 1.0, 1.0, 2.5, 7.0]);
    let rules = ["K(?n) -[0.1 * ?n]-> K(?n) | Log(?n) where ?n != 4", "Box.1 -[0.5]-> Box.1 | Log(0)"];
    let rates = [(0, 0.5), (1, 0.1), (3, 0.6), (9, 0.9)];
    assert_draws(&rules, "Box.1 | K(1) | K(3) | K(3) | K(4) | K(9)", &rates);
}

#[test]
fn a_rate_of_zero_or_without_a_value_never_fires() {
    assert_draws_by_own_rate(&[0.0, 1.0, 0.0, 3.0]);
    let rule = "K(?n) -[6 / ?n]-> K(?n) | Log(?n)";
    assert_draws(&[rule], "K(0) | K(-2) | K(2) | K(6) | K(7)", &[(2, 3.0), (6, 1.0)]);
}

#[test]
fn tiny_rates() {
    assert_draws_by_own_rate(&[1e-20, 3e-20, 0.0]);
    assert_draws_by_own_rate(&[1e-20, 1.0, 2.0]);
}

#[test]
fn huge_rates() {
    assert_draws_by_own_rate(&[1e40, 3e40]);
    assert_draws_by_own_rate(&[1e-20, 1.0, 1e40, 2e40]);
}

#[test]
fn a_rate_is_worked_out_in_the_order_that_it_is_written() {
    let rule = |rate| format!("A(?n, ?x) -[{rate}]-> A(?n, ?x) | Log(?n)");
    assert_draws(&[&rule("1e-200 * ?x * ?x")], "A(1, 1e160) | A(2, 2e160)", &[(1, 1e120), (2, 4e120)]);
    assert_draws(&[&rule("1e200 * ?x * ?x")], "A(1, 1e-170) | A(2, 2e-170)", &[(1, 1e-140), (2, 4e-140)]);
}

#[test]
fn infinite_rates_share_every_draw_and_take_no_time() {
    assert_draws_by_own_rate(&[f64::INFINITY, 1.0, 1e40, f64::INFINITY]);
}

/// `rate` is over the `?x` of an `A` and the `?y` of a `B`, side by side and in regions of their own.
#[track_caller]
fn assert_draws_of_pairs(rate: &str, closed_form: fn(f64, f64) -> f64) {
    let (xs, ys) = ([(10, 0.0), (20, 0.5), (30, 3.0)], [(1, 1.0), (2, 4.0)]);
    let rates: Vec<_> = xs.iter().flat_map(|&(m, x)| ys.map(|(n, y)| (m + n, closed_form(x, y)))).collect();
    let state = "A(10, 0.0) | A(20, 0.5) | A(30, 3.0) | B(1, 1.0) | B(2, 4.0)";
    for join in ["|", "||"] {
        let redex = format!("A(?m, ?x) {join} B(?n, ?y)");
        assert_draws(
            &[&format!("{redex} -[{rate}]-> (Log(?m + ?n) | A(?m, ?x)) {join} B(?n, ?y)")],
            state,
            &rates,
        );
    }
}

#[test]
fn a_product_of_two_nodes_values() {
    assert_draws_of_pairs("0.5 * ?x * ?y", |x, y| 0.5 * x * y);
}

#[test]
fn a_sum_of_two_nodes_values() {
    assert_draws_of_pairs("?x + ?y", |x, y| x + y);
    assert_draws_of_pairs("abs(?x - ?y) / ?y", |x, y| (x - y).abs() / y);
}

#[test]
fn a_rule_that_is_symmetric_only_for_equal_values() {
    // The two `K(1)` are one occurrence. Each goes with `K(2)` in two bindings.
    let rule = |rate| format!("K(?x) | K(?y) -[{rate}]-> K(?x) | K(?y) | Log(?x + ?y)");
    assert_draws(&[&rule("1")], "K(1) | K(1) | K(2)", &[(2, 1.0), (3, 4.0)]);
    assert_draws(&[&rule("?x")], "K(1) | K(1) | K(2)", &[(2, 1.0), (3, 6.0)]);
    assert_draws(&[&rule("?x * ?y")], "K(1) | K(3) | K(3) | K(3)", &[(4, 18.0), (6, 27.0)]);
}

#[test]
fn rates_follow_values_as_they_change() {
    // The total rate is the total charge, whichever battery has lost it.
    let model = "atomic fun ctrl Battery(b) = 0; react drain = Battery(?b) -[?b]-> Battery(?b - 1);
        big start = par(100, Battery(10) | Battery(30)); begin sbrs init start; rules = [ {drain} ]; end";
    let delays = || (1001..=4000).map(|charge| 1.0 / f64::from(charge));
    let (mean, variance) = (delays().sum::<f64>(), delays().map(|delay| delay * delay).sum::<f64>());
    for settings in layouts(7) {
        let (program, start) = compile(model, settings);
        let mut machine = Embedded::start(program, &start, 1, None).unwrap();
        let time = run_serially(&mut machine, 3000).tally.time;
        assert!((time - mean).abs() <= TOLERANCE * variance.sqrt(), "{time}, not about {mean}");
        let rest = run_serially(&mut machine, 2000);
        assert_eq!((rest.stop, rest.tally.reactions), (Stop::Finished, 1000));
    }
}

#[test]
fn first_steps_of_random_models_have_the_reference_s_chances() {
    const MODELS: usize = 12;
    const RUNS: u64 = 150;
    let with_a_choice = (0..).filter_map(|seed| {
        let (mut system, start) = random_model_with_values(seed);
        system.classes.iter_mut().for_each(|class| class.instantaneous = false);
        let expected = reference::successors(&system, &reference::conventional(&system, &start), 0).unwrap();
        let has_rates = system.rules.iter().any(|instance| instance.rule.rate().is_some());
        let is_wanted = expected.len() > 1 && has_rates && system.kind != SystemKind::Plain;
        is_wanted.then_some((seed, system, start, expected))
    });
    for (seed, system, start, expected) in with_a_choice.take(MODELS) {
        let (mut chances, mut actions) =
            (BTreeMap::<_, f64>::new(), Vec::from_iter(expected.iter().map(|next| next.action)));
        actions.dedup();
        for next in expected {
            *chances.entry(next.form).or_default() += next.probability / actions.len() as f64;
        }
        let (start, ports) = (Snapshot::new(start), system.ports);
        let definition = start.define(system, String::new()).unwrap();
        for layout in 0..2 {
            let mut counts = BTreeMap::<_, u64>::new();
            for run in 0..RUNS {
                let program = Program::new(definition.clone(), layouts(run)[layout].clone()).unwrap();
                let mut machine = Embedded::start(program, &start, 1, None).unwrap();
                run_serially(&mut machine, 1);
                *counts.entry(canonical_form(machine.snapshot().unwrap().bigraph(), ports)).or_default() += 1;
            }
            for (form, &chance) in &chances {
                assert_likely(counts.remove(form).unwrap_or(0), RUNS, chance, &format!("seed {seed}"));
            }
            assert!(counts.is_empty(), "seed {seed} led to a state that is no successor");
        }
    }
}

#[test]
fn an_action_is_ruled_out_at_the_cost_of_its_candidates_and_not_of_their_weights() {
    let model = "atomic fun ctrl A(v) = 0; atomic fun ctrl B(v) = 0; atomic ctrl Done = 0;
        fun big less(t) = B(?o) where ?o < t;
        big start = A(0) | A(5) | A(7) | B(1);
        begin abrs init start; rules = [ {barred, open} ]; end";
    let actions = "action one react barred = A(?x) -[?x]-> Done if !less(?x) in ctx; end
        action two react open = B(?y) -[?y]-> B(?y); end";
    for settings in layouts(1) {
        let (program, start) =
            compile(&model.replace("big start", &format!("{actions} big start")), settings);
        let mut machine = Embedded::start(program, &start, 1, None).unwrap();
        // Only `A(0)` passes the condition, and its weight is 0.
        assert_eq!(run_serially(&mut machine, 20).tally.reactions, 20);
        assert!(machine.work() < 2000, "{}", machine.work());
        assert_eq!(machine.snapshot().unwrap().bigraph(), start.bigraph());
    }
}
