//! Values are data, and instances that share one guest are still told apart.

use std::io;
use std::ops::ControlFlow;

use dbam_analysis::{ExploreOptions, explore};
use dbam_machine::{Embedded, JournalReader};
use dbam_schemas::command::{Command, Reply, RunPlan};
use dbam_schemas::policy::PolicyName;
use dbam_schemas::record::Record;
use dbam_schemas::{Collection, Order, Settings, Strategy};

use crate::{compile, run};

fn layouts() -> [Settings; 2] {
    [1, 3].map(|partitions| Settings { partitions, strategy: Strategy::Hash, seed: 7, ..Settings::default() })
}

#[test]
fn a_counter_leaves_nothing_behind_of_the_values_that_it_has_had() {
    // Each value is a key of a join, and is looked for by a condition.
    let model = "atomic fun ctrl Count(n) = 0; atomic fun ctrl Echo(n) = 0; atomic fun ctrl Limit(n) = 0;
        react up = Count(?n) | Echo(?n) --> Count(?n + 1) | Echo(?n + 1) if !Limit(?n) in ctx;
        big start = Count(0) | Echo(0) | Limit(20100); begin brs init start; rules = [ {up} ]; end";
    for settings in layouts() {
        let (program, start) = compile(model, Settings { collection: Collection::Eager, ..settings });
        let mut machine = Embedded::start(program.clone(), &start, 1, None).unwrap();
        let mut most_rows = |stretches, steps| {
            let rows = (0..stretches).map(|_| {
                assert_eq!(run(&mut machine, steps).tally.reactions, steps);
                machine.summaries().iter().map(|summary| summary.rows).sum::<u64>()
            });
            rows.max().unwrap()
        };
        let (early, late) = (most_rows(100, 1), most_rows(10, 1999));
        assert!(late <= early, "{early} rows have grown to {late}");
        assert_eq!(run(&mut machine, 100).tally.reactions, 10);
        assert!(machine.program().definition() == program.definition());
        let end = machine.snapshot().unwrap().bigraph().clone();
        assert!(
            end.nodes()
                .all(|node| end.label(&program.system().signature, node).to_string().ends_with("(20100)"))
        );
    }
}

/// In no order of their own, and enough of them to be compiled as one guest.
const LISTED: [i64; 9] = [5, 2, 9, 1, 7, 3, 8, 4, 6];

/// `copies` jobs for each instance of `take`, and one that has no instance.
fn jobs(copies: u32, classes: &str) -> String {
    let (jobs, listed) = ((1..=10).map(|n| format!("Job({n})")), LISTED.map(|n| n.to_string()));
    format!(
        "atomic fun ctrl Job(n) = 0; atomic fun ctrl Done(n) = 0; fun react take(n) = Job(n) --> Done(n * 10);
         big start = par({copies}, {}); big wanted = Done(70) | Done(30);
         begin brs int n = {{{}}}; init start; rules = [ {classes} ]; preds = {{ wanted }}; end",
        jobs.collect::<Vec<_>>().join(" | "),
        listed.join(", ")
    )
}

fn instances(numbers: impl IntoIterator<Item = i64>) -> Vec<String> {
    numbers.into_iter().map(|n| format!("take({n})")).collect()
}

/// The instances that the journal of a whole run names, in order.
fn fired(model: &str, settings: Settings, policy: PolicyName) -> Vec<String> {
    let ((program, start), (reader, writer)) = (compile(model, settings), io::pipe().unwrap());
    let reading = std::thread::spawn(move || {
        let ((mut journal, program, _), mut names) = (JournalReader::open(reader).unwrap(), Vec::new());
        while let Some((_, records)) = journal.next_batch().unwrap() {
            for record in records {
                if let Record::Reacted(reaction) = record {
                    names.push(program.system().rules[reaction.rule.index()].to_string());
                }
            }
        }
        names
    });
    let mut machine = Embedded::start(program, &start, 1, Some(Box::new(writer))).unwrap();
    let plan = RunPlan { policy, order: Some(Order::Serial), ..RunPlan::default() };
    machine.run(plan, |_| ControlFlow::Continue(())).unwrap();
    drop(machine);
    reading.join().unwrap()
}

fn twice_each(numbers: impl IntoIterator<Item = i64>) -> Vec<String> {
    instances(numbers.into_iter().flat_map(|n| [n, n]))
}

#[test]
fn a_journal_names_the_instance_that_fired() {
    for settings in layouts() {
        let mut names = fired(&jobs(2, "{take(n)}"), settings, PolicyName::Random);
        names.sort();
        assert_eq!(names, twice_each(1..=9));
    }
}

#[test]
fn an_instantaneous_class_fires_its_instances_in_the_order_listed() {
    for settings in layouts() {
        assert_eq!(fired(&jobs(2, "(take(n))"), settings, PolicyName::Random), twice_each(LISTED));
    }
}

#[test]
fn policies_choose_among_the_instances() {
    for settings in layouts() {
        let under = |policy| fired(&jobs(2, "{take(n)}"), settings.clone(), policy);
        assert_eq!(under(PolicyName::First), twice_each(LISTED));
        assert_eq!(under(PolicyName::Fair), instances([LISTED, LISTED].concat()));
        assert_eq!(under(PolicyName::Cost(None)), twice_each(1..=9));
    }
}

#[test]
fn a_listing_names_the_instance_of_each_match() {
    for settings in layouts() {
        let (program, start) = compile(&jobs(2, "{take(n)}"), settings);
        let reply = Embedded::start(program.clone(), &start, 1, None).unwrap().ask(Command::Matches(100));
        let Ok(Reply::Matches(rules)) = reply else { panic!("{reply:?}") };
        assert_eq!((rules[0].embeddings, rules[0].occurrences, rules[0].listed.len()), (18, 18, 18));
        let (state, system) = (start.bigraph(), program.system());
        for firing in &rules[0].listed {
            let job = state.nodes().find(|&node| start.node_id(node) == firing.matched.nodes[0]).unwrap();
            let label = state.label(&system.signature, job).to_string();
            assert_eq!(system.rules[firing.rule.index()].to_string(), label.replace("Job", "take"));
        }
    }
}

#[test]
fn a_path_names_its_instances() {
    let (program, start) =
        compile(&jobs(1, "{take(n)}"), Settings { predicates: true, ..Settings::default() });
    let space =
        explore(program, start.bigraph(), &ExploreOptions::default(), |_| ControlFlow::Continue(())).unwrap();
    assert_eq!((space.state_count(), space.transition_count()), (512, 9 * 256));
    let path = space.path_to(space.states_by_predicate()[0][0]);
    let names: Vec<_> = path.iter().map(|step| space.system().rules[step.rule.index()].to_string()).collect();
    assert_eq!(names, instances([7, 3]));
}

#[test]
fn a_variable_never_takes_a_node_that_another_region_names_by_a_constant() {
    // `first` sees to it that `A(1)` is not the first control of its name.
    let model = "atomic fun ctrl A(v) = 0; ctrl Room = 0; react first = A(5) --> A(5);
        react pair = Room.A(1) || A(?x) --> Room.A(1) || A(?x);
        big start = A(0) | Room.A(1); begin brs init start; rules = [ {first, pair} ]; end";
    for settings in layouts() {
        let (program, start) = compile(model, settings);
        let reply = Embedded::start(program, &start, 1, None).unwrap().ask(Command::Matches(0));
        let Ok(Reply::Matches(rules)) = reply else { panic!("{reply:?}") };
        assert_eq!((rules[1].embeddings, rules[1].occurrences), (1, 1));
    }
}
