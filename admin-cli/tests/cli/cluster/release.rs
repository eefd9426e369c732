//! Opens what release 0.1.0 wrote. `scripts/write-fixtures` says how each fixture came about.

use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use super::Cluster;
use crate::support::Workdir;

const MOTION: &str = "Log.id-->Log.(Motion|id)";

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/0.1.0").join(name)
}

/// What the release printed of its own data.
fn said() -> Value {
    serde_json::from_slice(&fs::read(fixture("said.json")).unwrap()).unwrap()
}

/// A folder with a copy of the store, the models, and the release's dump of each machine as `NAME.dump.big`.
fn unpack() -> Workdir {
    let workdir = Workdir::new();
    let mut tar = Command::new("tar");
    assert!(
        tar.arg("-xzf")
            .arg(fixture("store.tar.gz"))
            .current_dir(workdir.path(""))
            .status()
            .unwrap()
            .success()
    );
    workdir
}

#[track_caller]
fn assert_includes(today: &Value, then: &Value) {
    for (key, value) in then.as_object().unwrap() {
        assert_eq!(&today[key], value, "{key} in {today}");
    }
}

/// A server on a copy of the release's store.
pub(super) struct Released {
    name: &'static str,
    /// The release's `dump` and `replay --verify` of the machine, under those keys.
    pub said: Value,
    workers: Vec<Child>,
    cluster: Cluster,
}

impl Released {
    /// Starts no worker, and deletes the other machines. `model.big` is the release's dump of this one.
    pub fn open(name: &'static str) -> Self {
        let (cluster, machines) = (Cluster::start(unpack(), 0), said()["machines"].take());
        for other in machines.as_object().unwrap().keys().filter(|other| *other != name) {
            cluster.json(&format!("delete -m {other}"));
        }
        cluster.copy(&cluster.path(&format!("{name}.dump.big")));
        Self { name, said: machines[name].clone(), workers: Vec::new(), cluster }
    }

    /// Returns once it answers.
    pub fn start_worker(&mut self) {
        let mut worker = Command::new(Path::new(env!("CARGO_BIN_EXE_dbam")).with_file_name("dbam-worker"));
        worker.args(["--server", &self.server, "--log", "warn"]).env_clear().stdin(Stdio::null());
        self.workers.push(worker.spawn().unwrap());
        while self.json("status")["workers"].as_array().unwrap().len() < self.workers.len() {
            assert_eq!(self.workers.last_mut().unwrap().try_wait().unwrap(), None);
        }
    }

    pub fn kill_workers(&mut self) {
        for mut worker in self.workers.drain(..) {
            worker.kill().and_then(|()| worker.wait()).ok();
        }
    }

    /// Checks that the dump and the verified replay are the release's, and then starts a worker.
    fn resume(name: &'static str) -> Self {
        let mut released = Self::open(name);
        for (command, flags) in [("dump", ""), ("replay", "--verify")] {
            let today = released.json(&format!("{command} -m {name} {flags} --out today.big"));
            assert_includes(&today, &released.said[command]);
            assert!(released.state("today.big") == released.state("model.big"), "{command}");
        }
        released.start_worker();
        released
    }

    fn reactions_then(&self) -> u64 {
        self.said["dump"]["reactions"].as_u64().unwrap()
    }

    /// Runs a machine that never ends and only moves nodes.
    fn run_on(&self, steps: u64) {
        assert_eq!(self.json(&format!("run -m {} --steps {steps}", self.name))["reactions"], steps);
        let end = self.dump_equals_replay(self.name);
        assert_eq!(end["reactions"], self.reactions_then() + steps);
        assert_eq!(end["controls"], self.said["dump"]["controls"]);
    }
}

impl Deref for Released {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.cluster
    }
}

impl Drop for Released {
    fn drop(&mut self) {
        self.kill_workers();
    }
}

#[test]
fn a_journal_file_verifies_and_its_end_runs_on() {
    let workdir = unpack();
    workdir.copy(&workdir.path("ring.big"));
    fs::copy(fixture("ring.journal"), workdir.path("ring.journal")).unwrap();
    assert_includes(&workdir.json("replay ring.journal --verify --out end.big"), &said()["journal"]);
    assert!(workdir.state("end.big") == workdir.state("ring-end.big"));
    assert_eq!(workdir.json("replay ring.journal --verify --to 7")["reactions"], 7);
    assert_eq!(workdir.json("run end.big --steps 5")["reactions"], 5);
}

#[test]
fn both_kinds_of_dump_run_to_their_end() {
    let workdir = unpack();
    workdir.copy(&workdir.path("jobs.big"));
    for dump in ["dump.big", "dump.json"] {
        fs::copy(fixture(dump), workdir.path(dump)).unwrap();
        assert!(workdir.state(dump) == workdir.state("half-run.dump.big"), "{dump}");
    }
    for start in ["dump.big", "jobs.big --init dump.json"] {
        let run = workdir.json(&format!("run {start} --journal rest.journal"));
        assert_eq!([&run["reactions"], &run["controls"]["Done"]], [20, 40]);
        assert_eq!(workdir.json("replay rest.journal --verify")["reactions"], 20);
    }
}

#[test]
fn a_half_run_machine_runs_to_its_end() {
    let released = Released::resume("half-run");
    assert_includes(&released.json("run -m half-run"), &json!({ "reactions": 20, "stop": "finished" }));
    assert_eq!(released.dump_equals_replay("half-run")["controls"]["Done"], 40);
}

#[test]
fn a_stochastic_machine_keeps_its_clock() {
    let (released, clock) = (Released::resume("stochastic"), said()["clock"].as_f64().unwrap());
    let time = |steps| released.json(&format!("run -m stochastic --steps {steps}"))["time"].as_f64().unwrap();
    assert_eq!(time(0), clock);
    assert!(time(1) > clock);
    assert_eq!(released.dump_equals_replay("stochastic")["reactions"], 11);
}

#[test]
fn a_run_whose_workers_were_killed_goes_on_by_itself() {
    let released = Released::resume("killed");
    assert_eq!(released.text("watch -m killed --count 10 --json").matches("\"reacted\"").count(), 10);
    released.json("pause -m killed");
    let end = released.dump_equals_replay("killed");
    assert!(end["reactions"].as_u64().unwrap() >= released.reactions_then() + 10);
    assert_eq!(end["controls"], released.said["dump"]["controls"]);
}

#[test]
fn a_repartitioned_machine_keeps_both_layouts_and_takes_a_third() {
    let released = Released::resume("repartitioned");
    assert_eq!(released.json("replay -m repartitioned --verify --to 5")["reactions"], 5);
    released.json("repartition -m repartitioned --partitions 2");
    released.run_on(20);
    assert_eq!(released.json("replay -m repartitioned --verify")["from"], 0);
}

#[test]
fn a_machine_under_retention_goes_on_dropping_history() {
    let mut released = Released::resume("retained");
    assert_ne!(released.said["replay"]["from"], 0);
    released.json("run -m retained --steps 3000");
    // A stopped worker drops nothing more while the history is read.
    released.kill_workers();
    assert_eq!(released.dump_equals_replay("retained")["reactions"], released.reactions_then() + 3000);
    assert!(released.json("replay -m retained")["from"].as_u64().unwrap() > released.reactions_then());
}

#[test]
fn a_live_machine_keeps_its_rule_its_query_its_ids_and_its_queued_edits() {
    let released = Released::resume("live");
    // The refusal and the first motion are the release's events. Of three queued motions, one has a used id.
    let events = released.text("watch -m live --events --from 0 --count 4 --json");
    let events: Vec<Value> = events.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let kinds: Vec<_> = events.iter().map(|event| &event["event"]).collect();
    assert_eq!(kinds, ["appeared", "set_aside", "appeared", "appeared"]);

    for id in ["first-motion", "second-motion"] {
        assert_eq!(released.json(&format!("apply -m live {MOTION} --id {id}"))["repeated"], true);
    }
    assert_eq!(released.json("apply -m live --insert Smoke --id annex")["repeated"], true);
    released.refuses(1, &format!("apply -m live {MOTION} --id no-smoke"), "refused before");

    released.json("apply -m live Room.(Quiet|id)-->Room.(Alarm|Smoke|id)");
    released.json("react -m live calm");
    let end = released.dump_equals_replay("live");
    assert_eq!([&end["reactions"], &end["controls"]["Motion"], &end["controls"]["Alarm"]], [6, 3, 0]);
}

#[test]
fn a_step_that_was_cut_short_is_finished() {
    let mut released = Released::open("cut");
    for command in ["dump -m cut --out dump.big", "replay -m cut --verify"] {
        let (result, warning) = released.ends(0, &format!("{command} --json"));
        assert_eq!(serde_json::from_str::<Value>(&result).unwrap()["controls"]["Shut"], 300);
        assert!(warning.contains("breaks off while the instantaneous rule shut is enabled"), "{warning}");
    }
    released.start_worker();
    assert_eq!(released.json("query -m cut Open")["count"], 0);
    assert_eq!(released.ends(0, "replay -m cut --verify").1, "");
    assert_eq!(released.dump_equals_replay("cut")["controls"]["Idle"], 1);
}

#[test]
fn a_repartition_finishes_a_step_that_was_cut_short() {
    let released = Released::open("cut");
    released.json("repartition -m cut --partitions 2");
    assert_eq!(released.ends(0, "replay -m cut --verify").1, "");
    assert_eq!(released.dump_equals_replay("cut")["controls"]["Shut"], 300);
}

#[test]
fn a_history_with_an_interrupted_step_opens_with_a_warning() {
    let mut released = Released::open("interrupted");
    released.start_worker();
    released.json("apply -m interrupted Door.Shut-->Door.Open");
    let (result, warning) = released.ends(0, "replay -m interrupted --verify --json");
    assert_includes(&serde_json::from_str(&result).unwrap(), &json!({ "reactions": 3, "verified": true }));
    assert!(
        warning.contains("after reaction 1, while the instantaneous rule shut is still enabled"),
        "{warning}"
    );
}

#[test]
fn a_history_that_the_release_could_not_replay_verifies() {
    let mut released = Released::open("overtrimmed");
    assert!(released.said["replay"]["error"].is_string());
    assert_includes(&released.dump_equals_replay("overtrimmed"), &released.said["dump"]);
    released.start_worker();
    released.run_on(100);
}
