//! Servers with settings of a test's own, and workers with flags of its own.

use std::fs::File;
use std::net::TcpListener;
use std::ops::Deref;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use dbam_cluster::local::LocalServer;
use serde_json::Value;
use tokio::runtime::Runtime;

use super::{SERVER, WORKER};
use crate::support::{RING, Workdir};

pub fn until(what: &str, mut holds: impl FnMut() -> bool) {
    super::waiting::until(what, || holds().then_some(()));
}

/// Below the range that the system hands out, so that it stays free until its server starts.
pub fn free_address() -> String {
    let mut addresses = (0..1000).map(|_| format!("127.0.0.1:{}", rand::random_range(12_000..32_000)));
    addresses.find(|address| TcpListener::bind(address).is_ok()).unwrap()
}

/// A folder whose `model.big` is [`RING`]. Dropping it kills its servers and workers.
pub struct Site {
    workers: Vec<Child>,
    servers: Vec<LocalServer>,
    runtime: Runtime,
    pub workdir: Workdir,
}

impl Site {
    pub fn new() -> Self {
        LazyLock::force(&WORKER);
        let (runtime, workdir) = (Runtime::new().unwrap(), Workdir::with("model.big", RING));
        Self { workers: Vec::new(), servers: Vec::new(), runtime, workdir }
    }

    pub fn with_server(config: &str) -> Self {
        let mut site = Self::new();
        site.add_server(config);
        site
    }

    /// Commands and new workers go to it from now on.
    pub fn add_server(&mut self, config: &str) {
        let name = format!("s{}", self.servers.len());
        let (folder, config) = (self.path(&name), format!("server_name: {name}\n{config}"));
        let server = self.runtime.block_on(LocalServer::start(&SERVER, &folder, None, &config)).unwrap();
        self.workdir.server = server.url();
        self.servers.push(server);
    }

    /// Three servers. The first also has `extra` settings.
    pub fn add_cluster(&mut self, config: &str, extra: &str) {
        let addresses = [(); 3].map(|()| free_address());
        let routes = addresses.clone().map(|address| format!("nats://{address}"));
        for (address, extra) in addresses.iter().zip([extra, "", ""]) {
            let cluster = format!("cluster {{ name: test, listen: {address:?}, routes: {routes:?} }}");
            self.add_server(&format!("{config}\n{extra}\n{cluster}"));
        }
    }

    /// A worker with the variables and the folder of a `dbam` command.
    pub fn worker(&self, flags: &str) -> Command {
        let mut worker = Command::new(Path::new(env!("CARGO_BIN_EXE_dbam")).with_file_name("dbam-worker"));
        worker.args(flags.split_whitespace()).env_clear().env("NATS_URL", &self.server);
        worker.current_dir(self.path("")).stdin(Stdio::null());
        worker
    }

    /// Returns once it has joined.
    pub fn start(&mut self, worker: &mut Command) {
        let log = format!("worker-{}.log", self.workers.len());
        self.workers.push(worker.stderr(File::create(self.path(&log)).unwrap()).spawn().unwrap());
        until("a worker to join", || {
            let (said, exit) =
                (self.workdir.read(&log), self.workers.last_mut().unwrap().try_wait().unwrap());
            assert_eq!(exit, None, "{said}");
            said.contains("joined")
        });
    }

    pub fn add_worker(&mut self, flags: &str) {
        self.start(&mut self.worker(flags));
    }

    /// By the order in which they were started. It has no chance to hand anything over.
    pub fn kill_worker(&mut self, position: usize) {
        self.workers[position].kill().unwrap();
    }

    /// A worker with these flags must exit, and complain of `cause`.
    pub fn refuses_worker(&self, flags: &str, cause: &str) {
        let output = self.worker(flags).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(cause), "{said}");
    }

    /// Takes a machine through its whole life, with these flags on each command.
    pub fn exercise(&self, flags: &str) {
        let json = |line: &str| self.json(&format!("{line} {flags}"));
        json("load model.big -m ring --partitions 3 --strategy hash");
        assert_eq!(json("run -m ring --steps 50")["reactions"], 50);
        self.text(&format!("watch -m ring walkers --pattern Walker --count 0 {flags}"));
        json("apply -m ring --insert Walker");
        assert_eq!(json("watch -m ring --events --from 0 --count 1")["event"], "appeared");
        assert_eq!(json("query -m ring Walker")["count"], 3);
        json("repartition -m ring --partitions 2");
        assert_eq!(json("run -m ring --steps 5")["reactions"], 5);
        assert_eq!(json("replay -m ring --verify")["reactions"], 56);
        json("delete -m ring");
        assert_eq!(json("status")["machines"], Value::Array(Vec::new()));
    }

    /// A stream's configuration in a server's store, if that has a copy of the stream.
    pub fn stream(&self, server: usize, stream: &str) -> Option<Value> {
        let accounts = std::fs::read_dir(self.path(&format!("s{server}/jetstream"))).ok()?;
        let read = |account: std::fs::DirEntry| {
            std::fs::read(account.path().join("streams").join(stream).join("meta.inf")).ok()
        };
        serde_json::from_slice(&accounts.flatten().find_map(read)?).ok()
    }
}

impl Deref for Site {
    type Target = Workdir;

    fn deref(&self) -> &Workdir {
        &self.workdir
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        for worker in &mut self.workers {
            worker.kill().and_then(|()| worker.wait()).ok();
        }
    }
}
