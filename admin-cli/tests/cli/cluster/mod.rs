//! Tests against a real server and real workers, on loopback.

mod connections;
mod forms;
mod limits;
mod live;
mod manifests;
mod operations;
mod pictures;
mod readme;
mod release;
mod scale;
mod site;
mod troubles;
mod tutorial;
mod upgrade;
mod values;
mod waiting;

use std::io::{BufRead, BufReader};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

use crate::support::{Workdir, interrupt};

static SERVER: LazyLock<PathBuf> = LazyLock::new(|| {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/nats-server");
    let found = Command::new(script).stderr(Stdio::inherit()).output().unwrap();
    assert!(found.status.success(), "these tests need a nats-server");
    String::from_utf8(found.stdout).unwrap().trim().into()
});

/// `dbam up` looks for the worker beside itself, but Cargo builds it only along with its own package's tests.
static WORKER: LazyLock<()> = LazyLock::new(|| {
    let worker = Path::new(env!("CARGO_BIN_EXE_dbam")).with_file_name("dbam-worker");
    if !worker.is_file() {
        let profile = if cfg!(debug_assertions) { "dev" } else { "release" };
        let mut build = Command::new(env!("CARGO"));
        build.args(["build", "--quiet", "--package", "dbam-worker", "--profile", profile, "--target-dir"]);
        assert!(build.arg(worker.ancestors().nth(2).unwrap()).status().unwrap().success());
    }
});

/// A folder whose commands go to a `dbam up` of its own, which ends with it.
struct Cluster {
    up: Child,
    workdir: Workdir,
}

impl Cluster {
    fn start(workdir: Workdir, workers: u32) -> Self {
        LazyLock::force(&WORKER);
        let mut command = workdir.command(&format!("up --port 0 --workers {workers} --store store --json"));
        let up = command.env("PATH", SERVER.parent().unwrap()).stderr(Stdio::inherit()).spawn().unwrap();
        let (mut cluster, mut line) = (Self { up, workdir }, String::new());
        BufReader::new(cluster.up.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        cluster.workdir.server =
            serde_json::from_str::<Value>(&line).unwrap()["url"].as_str().expect(&line).into();
        cluster
    }

    /// Checks that the machine's dump is the state that its verified history leads to, and returns the totals.
    fn dump_equals_replay(&self, name: &str) -> Value {
        let dump = self.json(&format!("dump -m {name} --out dump.big"));
        let replay =
            self.json(&format!("replay -m {name} --verify --to {} --out replay.big", dump["reactions"]));
        assert_eq!([&replay["verified"], &replay["controls"]], [&Value::Bool(true), &dump["controls"]]);
        assert!(self.state("dump.big") == self.state("replay.big"), "{name}");
        dump
    }
}

impl Deref for Cluster {
    type Target = Workdir;

    fn deref(&self) -> &Workdir {
        &self.workdir
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if self.up.try_wait().unwrap().is_none() {
            interrupt(&self.up);
        }
        let status = self.up.wait().unwrap();
        assert!(status.success() || std::thread::panicking(), "dbam up ended with {status}");
    }
}
