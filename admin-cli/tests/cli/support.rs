//! Runs `dbam` in a folder of its own.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use dbam_analysis::workloads::Workload;
use dbam_bigraph::{CanonicalForm, canonical_form};
use dbam_language::{Model, Options};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpSocket;

/// Three jobs, done one by one.
pub const JOBS: &str = "
    atomic ctrl Job = 0; atomic ctrl Done = 0;
    int jobs = 3;
    react work = Job --> Done;
    big start = par(jobs, Job);
    big waiting = Job; big done = Done;
    begin brs init start; rules = [ {work} ]; preds = { waiting, done }; end";

/// Two walkers go round a ring of rooms for ever.
pub const RING: &str = "
    ctrl Room = 2; atomic ctrl Walker = 0; atomic fun ctrl Number(n) = 0;
    react walk = Room{a,b}.(Walker | id) || Room{b,c}.id --> Room{a,b}.id || Room{b,c}.(Walker | id);
    big start = /a /b /c /d (Room{a,b}.(Number(0) | Walker | Walker) | Room{b,c}.Number(1)
        | Room{c,d}.Number(2) | Room{d,a}.Number(3));
    big together = Walker | Walker;
    begin brs init start; rules = [ {walk} ]; preds = { together }; end";

/// Commands are split at spaces, and name files relative to the folder.
pub struct Workdir {
    folder: TempDir,
    /// The value of `NATS_URL`. At first it is the address of `_closed_port`.
    pub server: String,
    /// Bound but not listening, so that no test can reach a server that it did not start.
    _closed_port: TcpSocket,
}

impl Workdir {
    pub fn new() -> Self {
        let port = TcpSocket::new_v4().unwrap();
        port.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let server = format!("nats://{}", port.local_addr().unwrap());
        Self { folder: TempDir::new().unwrap(), server, _closed_port: port }
    }

    pub fn with(name: &str, text: &str) -> Self {
        let workdir = Self::new();
        workdir.write(name, text);
        workdir
    }

    pub fn with_workload(workload: Workload, nodes: u64) -> Self {
        Self::with("model.big", &workload.model(nodes))
    }

    pub fn with_example(name: &str) -> Self {
        let workdir = Self::new();
        workdir.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples").join(name));
        workdir
    }

    /// Copies a model in, as `model.big`.
    pub fn copy(&self, model: &Path) {
        self.write("model.big", fs::read(model).unwrap());
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dbam"));
        command.args(line.split_whitespace()).current_dir(self.folder.path()).env_clear();
        command.env("NATS_URL", &self.server);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Standard output and standard error of a command that must end with `code`.
    #[track_caller]
    pub fn ends(&self, code: i32, line: &str) -> (String, String) {
        ended(code, line, self.command(line).output().unwrap())
    }

    #[track_caller]
    pub fn text(&self, line: &str) -> String {
        self.ends(0, line).0
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --json"))).unwrap()
    }

    /// The command must end with `code`, print no result and complain of `cause`.
    #[track_caller]
    pub fn refuses(&self, code: i32, line: &str, cause: &str) {
        let (result, complaint) = self.ends(code, line);
        assert!(result.is_empty() && complaint.contains(cause), "dbam {line}\n{result}{complaint}");
    }

    /// The state in a file, read over the controls of `model.big` so that forms can be compared.
    pub fn state(&self, name: &str) -> CanonicalForm {
        let mut model = Model::read(self.path("model.big"), &Options::default()).unwrap();
        model.replace_state(self.path(name), &Options::default()).unwrap();
        canonical_form(&model.state, model.system.ports)
    }
}

#[track_caller]
pub fn ended(code: i32, line: &str, output: Output) -> (String, String) {
    let [result, complaint] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(code), "dbam {line}\n{result}{complaint}");
    (result, complaint)
}

pub fn interrupt(child: &Child) {
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
}

/// The folder of other people's models, if there is one.
pub fn corpus() -> Option<PathBuf> {
    let folder = std::env::var_os("DBAM_CORPUS").map(PathBuf::from);
    if folder.is_none() {
        // The test harness would hide `eprintln!`.
        std::io::stderr().write_all(b"skipped: DBAM_CORPUS is not set\n").unwrap();
    }
    folder
}

/// Each model of the corpus, with what is known of it.
pub fn expectations() -> Vec<(PathBuf, Value)> {
    let Some(folder) = corpus() else { return Vec::new() };
    let known: serde_json::Map<_, _> =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    assert!(!known.is_empty());
    known.into_iter().map(|(name, known)| (folder.join(name), known)).collect()
}

/// Rule name to embeddings, from the result of `matches`.
pub fn embeddings(matches: &Value) -> Value {
    let rules = matches["rules"].as_object().unwrap().iter();
    rules.map(|(name, rule)| (name.clone(), rule["embeddings"].clone())).collect()
}
