//! Simulated frequencies against the exact probabilities of `explore`, and traces and plots.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::json;

use crate::support::{JOBS, Workdir};

const LAYOUTS: [&str; 2] = ["--partitions 1", "--partitions 5 --strategy hash"];

/// Weights that must be multiplied by unequal numbers of occurrences, one of them under a symmetry.
const URNS: &str = "
    ctrl Urn = 0; atomic ctrl Red = 0; atomic ctrl Blue = 0; atomic ctrl Gold = 0;
    react fade = Red -[1]-> Blue;
    react fuse = Red | Red -[2]-> Gold;
    react pass = Urn.(Blue | id) | Urn.id -[3]-> Urn.id | Urn.(Blue | id);
    big start = Urn.par(4, Red) | Urn.(Red | Blue);
    big rich = Gold | Gold; big plain = par(3, Blue); big emptied = Urn.1;
    begin pbrs init start; rules = [ {fade, fuse, pass} ]; preds = { rich, plain, emptied }; end";

#[derive(Deserialize)]
struct Graph {
    states: Vec<State>,
    transitions: Vec<Transition>,
}

#[derive(Deserialize)]
struct State {
    predicates: Vec<String>,
}

#[derive(Deserialize)]
struct Transition {
    source: usize,
    target: usize,
    action: Option<String>,
    #[serde(alias = "probability")]
    rate: f64,
}

impl Graph {
    /// The chance of reaching `predicate` in `rounds`, when each round takes a transition with chance `share`.
    fn reach(&self, predicate: &str, rounds: u32, share: impl Fn(&Transition) -> f64) -> f64 {
        let holds: Vec<_> =
            self.states.iter().map(|state| state.predicates.iter().any(|name| name == predicate)).collect();
        let moves = self.transitions.iter().filter(|transition| !holds[transition.source]);
        let moves: Vec<_> =
            moves.map(|transition| (transition.source, transition.target, share(transition))).collect();
        let mut chances = vec![0.0; holds.len()];
        chances[0] = 1.0;
        for _ in 0..rounds {
            let before = chances.clone();
            for &(source, target, share) in &moves {
                chances[source] -= before[source] * share;
                chances[target] += before[source] * share;
            }
        }
        chances.iter().zip(holds).filter(|&(_, holds)| holds).map(|(chance, _)| chance).sum()
    }

    fn actions(&self, state: usize) -> usize {
        let leaving = self.transitions.iter().filter(|transition| transition.source == state);
        leaving.map(|transition| &transition.action).collect::<BTreeSet<_>>().len()
    }
}

fn frequencies_are_exact(workdir: &Workdir, bound: &str, exact: impl Fn(&Graph, &str) -> f64) {
    workdir.text("explore model.big -t graph.json");
    let graph: Graph = serde_json::from_str(&workdir.read("graph.json")).unwrap();
    for layout in LAYOUTS {
        let found = workdir
            .json(&format!("run model.big {bound} {layout} --runs 4000 --confidence 0.9999 --seed 11"));
        assert_eq!(found["runs"], 4000);
        let mut informative = false;
        for (predicate, chance) in found["predicates"].as_object().unwrap() {
            let (exact, bound) = (exact(&graph, predicate), |key: &str| chance[key].as_f64().unwrap());
            assert!(
                bound("low") <= exact && exact <= bound("high"),
                "{layout}: {predicate} is {exact}, not {chance}"
            );
            informative |= (0.1..0.9).contains(&exact);
        }
        assert!(informative);
    }
}

#[test]
fn a_pbrs_chooses_by_weight() {
    let exact = |graph: &Graph, predicate: &str| graph.reach(predicate, 4, |transition| transition.rate);
    frequencies_are_exact(&Workdir::with("model.big", URNS), "--steps 4", exact);
}

#[test]
fn an_sbrs_races_by_rate() {
    const SLICES: u32 = 20_000;
    let exact = |graph: &Graph, predicate: &str| {
        graph.reach(predicate, SLICES, |transition| transition.rate * 0.3 / f64::from(SLICES))
    };
    frequencies_are_exact(&Workdir::with("model.big", &URNS.replace("pbrs", "sbrs")), "--time 0.3", exact);
}

#[test]
fn an_abrs_chooses_an_action_and_then_by_weight() {
    let text = URNS
        .replace("pbrs", "abrs")
        .replace("preds", "actions = [ alter = {fade, fuse}, carry = {pass} ]; preds");
    let exact = |graph: &Graph, predicate: &str| {
        graph.reach(predicate, 4, |transition| transition.rate / graph.actions(transition.source) as f64)
    };
    frequencies_are_exact(&Workdir::with("model.big", &text), "--steps 4", exact);
}

#[test]
fn an_estimate_repeats_from_its_seed_on_any_number_of_threads() {
    let workdir = Workdir::with("model.big", URNS);
    let estimate = |flags: &str| {
        workdir.json(&format!("run model.big --steps 4 --runs 300 {flags}"))["predicates"].clone()
    };
    assert_eq!(estimate("--seed 1 --threads 1"), estimate("--seed 1 --threads 3"));
    assert_ne!(estimate("--seed 1"), estimate("--seed 2"));
}

#[test]
fn an_estimate_of_unbounded_runs_warns_only_if_it_is_cut_short() {
    let workdir = Workdir::with("model.big", JOBS);
    let warnings = |flags: &str| workdir.ends(0, &format!("run model.big {flags}")).1;
    assert!(warnings("--runs 1000000000000 --seconds 0.01").contains("favours short ones"));
    assert_eq!(warnings("--runs 1000000000000 --seconds 0.01 --steps 2") + &warnings("--runs 10"), "");
}

#[test]
fn a_trace_has_a_row_for_each_step() {
    let workdir = Workdir::with("model.big", JOBS);
    for layout in LAYOUTS {
        assert_eq!(workdir.json(&format!("run model.big {layout} --trace t.csv"))["stop"], "finished");
        assert_eq!(workdir.read("t.csv"), "step,waiting,done\n0,3,0\n1,2,1\n2,1,2\n3,0,3\n");
    }
    workdir.text("run model.big -c jobs=9 --steps 7 --every 3 --trace t.csv");
    assert_eq!(workdir.read("t.csv"), "step,waiting,done\n0,9,0\n3,6,3\n6,3,6\n7,2,7\n");
}

#[test]
fn a_stochastic_trace_keeps_within_its_time_and_replays() {
    let workdir = Workdir::with("model.big", &URNS.replace("pbrs", "sbrs"));
    let run = workdir
        .json("run model.big --partitions 3 --strategy hash --time 5 --seed 3 --trace t.csv --journal j");
    assert_eq!(run["stop"], "time");
    let rows = csv::Reader::from_path(workdir.path("t.csv")).unwrap().into_records();
    let times: Vec<f64> = rows.map(|row| row.unwrap()[1].parse().unwrap()).collect();
    assert_eq!(json!(times.len() - 1), run["reactions"]);
    assert!(times.len() > 5 && times.is_sorted() && times[times.len() - 1] <= 5.0);

    workdir.text("replay j --trace again.csv");
    assert_eq!(workdir.read("again.csv"), workdir.read("t.csv"));
}

#[test]
fn names_stay_text_in_traces_and_plots() {
    let workdir = Workdir::with(
        "model.big",
        r#"atomic fun ctrl Say(s) = 0; atomic ctrl Quiet = 0;
        fun react hush(s) = Say(s) --> Quiet; fun big says(s) = Say(s);
        big start = Say("</text>,&東");
        begin brs string s = {"</text>,&東"}; init start; rules = [ {hush(s)} ]; preds = { says(s) }; end"#,
    );
    workdir.text("run model.big --trace t.csv --plot p.svg");
    let name = r#"says("</text>,&東")"#;
    assert_eq!(
        *csv::Reader::from_path(workdir.path("t.csv")).unwrap().headers().unwrap(),
        vec!["step", name]
    );
    let picture = workdir.read("p.svg");
    let picture = roxmltree::Document::parse(&picture).unwrap();
    assert!(
        picture.descendants().any(|element| element.has_tag_name("text") && element.text() == Some(name))
    );
}
