//! `--seconds` and Ctrl-C end work that would otherwise take far longer than any test, and keep a whole state.

use std::process::Stdio;

use serde_json::Value;

use crate::support::{Workdir, ended, interrupt};

/// A rule that looks for four links with a wire between each two. A `mesh` has none, since each of its wires leads
/// from the left to the right, but it has millions of partial matches. `start` is that, or a `Box` that becomes it.
fn wires(start: &str) -> String {
    const SIDE: usize = 40;
    let closures: String = (0..SIDE).map(|link| format!("/left{link} /right{link} ")).collect();
    let wire = |number| format!("Wire{{left{}, right{}}}", number / SIDE, number % SIDE);
    let mesh = (0..SIDE * SIDE).map(wire).collect::<Vec<_>>().join(" | ");
    format!(
        "atomic ctrl Wire = 2; atomic ctrl Box = 0; atomic ctrl On = 0; atomic ctrl Off = 0;
         big mesh = {closures}({mesh});
         big clique = Wire{{a,b}} | Wire{{a,c}} | Wire{{a,d}} | Wire{{b,c}} | Wire{{b,d}} | Wire{{c,d}};
         react find = clique --> clique;
         react unpack = Box --> mesh;
         react on = Off --> On; react off = On --> Off;
         big start = Off | {start}; big lit = On;
         begin brs init start; rules = [ {{unpack}}, {{find, on, off}} ]; preds = {{ lit }}; end"
    )
}

/// One step, whose instantaneous class is allowed to go on for ever.
const ENDLESS_STEP: &str = "atomic ctrl Idle = 0; atomic ctrl Tick = 0; atomic ctrl Tock = 0;
    react start = Idle --> Tick; react tick = Tick --> Tock; react tock = Tock --> Tick;
    big idle = Idle; big late = Tock; begin brs init idle; rules = [ (tick, tock), {start} ]; preds = { late }; end";
const NO_LIMIT: &str = "--max-instantaneous 1000000000000";

#[test]
fn seconds_end_a_run_within_a_step_and_leave_the_state_before_it() {
    let workdir = Workdir::with("model.big", ENDLESS_STEP);
    for layout in ["", "--partitions 3 --strategy hash --threads 2"] {
        let files = "--out end.big --journal run.journal --trace run.csv";
        let run = workdir.json(&format!("run model.big --seconds 0.05 {NO_LIMIT} {layout} {files}"));
        assert_eq!([&run["reactions"], &run["instantaneous"], &run["controls"]["Idle"]], [0, 0, 1]);
        assert_eq!(run["stop"], "seconds");
        assert!(workdir.state("end.big") == workdir.state("model.big"));
        assert_eq!(workdir.json("replay run.journal --verify")["controls"], run["controls"]);
        assert_eq!(workdir.read("run.csv").lines().count(), 2);
    }
    assert_eq!(workdir.json(&format!("run model.big --runs 9 --seconds 0.05 {NO_LIMIT}"))["stop"], "seconds");
}

#[test]
fn seconds_end_a_search_within_a_step() {
    let workdir = Workdir::with("model.big", ENDLESS_STEP);
    // Which thread gets the endless step is left to chance, and the others wait for it.
    for threads in 1..=8 {
        let search =
            workdir.json(&format!("explore model.big --seconds 0.05 --threads {threads} {NO_LIMIT}"));
        assert!(search["states"] == 1 && search["cut_off"] == "seconds", "{search}");
    }
}

#[test]
fn seconds_end_work_on_partial_matches() {
    for start in ["mesh", "Box"] {
        let workdir = Workdir::with("model.big", &wires(start));
        assert_eq!(workdir.json("run model.big --seconds 0.05")["stop"], "seconds");
        let search = workdir.json("explore model.big --seconds 0.05");
        assert!(search["cut_off"] == "seconds" || search["complete"] == true, "{search}");
    }
}

#[test]
fn ctrl_c_ends_a_run_within_a_step() {
    let workdir = Workdir::with("model.big", ENDLESS_STEP);
    let line = format!("run model.big {NO_LIMIT} --journal run.journal --json");
    let mut child = workdir.command(&line).stdout(Stdio::piped()).spawn().unwrap();
    // The journal grows only once the step is under way.
    while workdir.path("run.journal").metadata().map_or(0, |file| file.len()) < 1 << 18 {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::yield_now();
    }
    interrupt(&child);
    let run: Value = serde_json::from_str(&ended(0, &line, child.wait_with_output().unwrap()).0).unwrap();
    assert!(run["stop"] == "interrupted" && run["controls"]["Idle"] == 1, "{run}");
}

#[test]
#[cfg(target_os = "linux")]
fn ctrl_c_ends_a_search_within_a_step() {
    let workdir = Workdir::with("model.big", ENDLESS_STEP);
    for threads in [1, 4] {
        let line = format!("explore model.big {NO_LIMIT} --threads {threads} --json");
        let mut child = workdir.command(&line).stdout(Stdio::piped()).spawn().unwrap();
        // Only the endless step takes half a second of the processor's time, which is counted in hundredths.
        let stat = format!("/proc/{}/stat", child.id());
        while std::fs::read_to_string(&stat).unwrap().split(' ').nth(13).unwrap().parse::<u64>().unwrap() < 50
        {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::yield_now();
        }
        interrupt(&child);
        let search: Value =
            serde_json::from_str(&ended(0, &line, child.wait_with_output().unwrap()).0).unwrap();
        assert!(search["states"] == 1 && search["cut_off"] == "interrupted", "{search}");
    }
}

#[test]
fn a_seed_gives_the_same_run_however_it_is_traced() {
    for (kind, arrow, bound) in [
        ("sbrs", "-[1.0]->", "--time 5"),
        ("pbrs", "-[1.0]->", "--steps 60"),
        ("brs", "-->", "--steps 600 --partitions 3 --threads 1"),
        ("brs", "-->", "--steps 60 --policy fair"),
    ] {
        let model = format!(
            "atomic ctrl A = 0; atomic ctrl B = 0; react up = A {arrow} B; react down = B {arrow} A;
             big s = par(10, A); big b = B; begin {kind} init s; rules = [{{up, down}}]; preds = {{b}}; end"
        );
        let workdir = Workdir::with("model.big", &model);
        let journal = |flags: &str| {
            workdir.json(&format!("run model.big --seed 1 {bound} --journal run.journal {flags}"));
            std::fs::read(workdir.path("run.journal")).unwrap()
        };
        let plain = journal("");
        for flags in ["--trace t.csv", "--plot t.svg", "--trace t.csv --every 7"] {
            assert!(journal(flags) == plain, "{kind} {bound} {flags}");
        }
    }
}

#[test]
fn a_limit_undoes_only_the_step_that_meets_it_and_no_replay_shows_what_was_undone() {
    // The two rules grow the state differently, so a second try takes another way.
    let model = "atomic ctrl A = 0; atomic ctrl B = 0; atomic ctrl C = 0; atomic ctrl Never = 0;
        react b = A --> A | B; react c = A --> A | C; react low = Never --> 1;
        big one = A; big some = B; begin brs init one; rules = [ {b, c}, (low) ]; preds = { some }; end";
    let workdir = Workdir::with("model.big", model);
    let (result, _) = workdir
        .ends(1, "run model.big --seed 1 --max-nodes 100 --journal run.journal --trace run.csv --json");
    let run: Value = serde_json::from_str(&result).unwrap();
    assert_eq!([&run["reactions"], &run["nodes"]], [99, 100]);
    let trace = workdir.read("run.csv");
    assert_eq!(trace.lines().count(), 101);
    for step in [1, 30, 60, 99] {
        let replay = workdir.json(&format!("replay run.journal --verify --to {step}"));
        assert_eq!(trace.lines().nth(step + 1).unwrap(), format!("{step},{}", replay["controls"]["B"]));
    }
    assert_eq!(workdir.json("replay run.journal --to 99")["controls"], run["controls"]);
    workdir.refuses(1, "replay run.journal --to 100", "only 99 reactions");
}
