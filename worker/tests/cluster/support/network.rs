//! Three servers, each in a network namespace, with links that a test can cut.
//!
//! The test itself runs again in a user and a network namespace of its own, so it needs no privilege, changes nothing
//! of the computer's network, and can reach nothing but its servers. There each server is on two bridges: one for the
//! routes between servers, and one for clients.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use dbam_cluster::local::LocalProcess;

use super::{server_program, until};

/// Names the network namespace that the first run of the test is in.
const OUTSIDE: &str = "CHAOS_OUTER_NETWORK";
const ISOLATE: [&str; 3] = ["--user", "--map-root-user", "--net"];
/// Each bridge with its subnet, in the range that is set aside for tests.
const BRIDGES: [(&str, &str); 2] = [("routes", "198.18.0"), ("clients", "198.18.1")];
pub const SERVERS: usize = 3;

fn namespace_of(process: &str) -> Option<PathBuf> {
    fs::read_link(format!("/proc/{process}/ns/net")).ok()
}

/// `ip` is often not on the path of a user other than root.
fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    command.env("PATH", std::env::var("PATH").unwrap_or_default() + ":/usr/sbin:/sbin");
    command
}

fn outcome(command: &mut Command) -> Result<(), String> {
    let output = command.output().map_err(|error| error.to_string())?;
    output
        .status
        .success()
        .then_some(())
        .ok_or_else(|| String::from_utf8_lossy(&output.stderr).trim().to_owned())
}

fn shell(script: &str) {
    outcome(command("sh").args(["-ec", script])).unwrap_or_else(|error| panic!("`{script}`: {error}"));
}

/// Proof that this process is in a network namespace that its test made.
pub struct Isolated(());

/// `None` means that the test of this name is over: it has passed in a namespace, or none can be made here.
pub fn isolated(test: &str) -> Option<Isolated> {
    let own = namespace_of("self").unwrap_or_default();
    if let Some(outside) = std::env::var_os(OUTSIDE) {
        assert!(
            outside.to_string_lossy().starts_with("net:[") && own != outside,
            "{OUTSIDE} must not be set"
        );
        return Some(Isolated(()));
    }
    let probe = "ip link add one type bridge; ip link add two type veth peer name three; unshare --net true; nsenter --version";
    if let Err(error) = outcome(command("unshare").args(ISOLATE).args(["sh", "-ec", probe])) {
        // Not `eprintln!`, which is hidden when a test passes.
        writeln!(
            std::io::stderr(),
            "SKIPPED {test}: it needs network namespaces, iproute2 and util-linux: {error}"
        )
        .ok();
        return None;
    }
    // It may have to be fetched, which cannot be done from inside.
    server_program();
    let mut again = command("unshare");
    again.args(ISOLATE).arg(std::env::current_exe().unwrap()).args(["--exact", test]).env(OUTSIDE, own);
    let output = again.output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
    None
}

/// Dropping it kills the servers, and their namespaces end with them.
pub struct Network {
    _servers: Vec<LocalProcess>,
}

impl Network {
    /// The servers are named `s0` and so on, and keep their data and logs in folders of those names.
    pub async fn start(_: Isolated, folder: &Path, config: &str) -> Self {
        shell("ip link set lo up");
        for (bridge, subnet) in BRIDGES {
            shell(&format!(
                "ip link add {bridge} up type bridge; ip address add {subnet}.254/24 dev {bridge}"
            ));
        }
        let routes: Vec<_> =
            (1..=SERVERS).map(|host| format!("nats://{}.{host}:6222", BRIDGES[0].1)).collect();
        let mut servers = Vec::new();
        for index in 0..SERVERS {
            let store = folder.join(format!("s{index}"));
            let (config_path, log_path) = (store.join("dbam-server.conf"), store.join("dbam-server.log"));
            let cluster =
                format!("cluster {{ name: test, port: 6222, routes: {routes:?}, no_advertise: true }}");
            fs::create_dir(&store).unwrap();
            fs::write(&config_path, format!("server_name: s{index}\n{config}\n{cluster}")).unwrap();
            let arguments: [&OsStr; 6] = [
                "--net".as_ref(),
                server_program().as_ref(),
                "--config".as_ref(),
                config_path.as_ref(),
                "--store_dir".as_ref(),
                store.as_ref(),
            ];
            let server =
                LocalProcess::spawn("unshare".as_ref(), arguments, File::create(&log_path).unwrap().into())
                    .unwrap();
            until("a server to listen", async || {
                fs::read_to_string(&log_path)
                    .unwrap()
                    .contains("Listening for client connections")
                    .then_some(())
            })
            .await;
            let (id, host) = (server.id().unwrap(), index + 1);
            for (bridge, subnet) in BRIDGES {
                shell(&format!(
                    "ip link add {bridge}{index} up master {bridge} type veth peer name {bridge} netns {id}
                     nsenter --target {id} --net sh -ec \
                         'ip link set lo up; ip address add {subnet}.{host}/24 dev {bridge}; ip link set {bridge} up'"
                ));
            }
            servers.push(server);
        }
        Self { _servers: servers }
    }

    /// Where clients reach a server, even while it is cut off.
    pub fn url(&self, server: usize) -> String {
        format!("nats://{}.{}:4222", BRIDGES[1].1, server + 1)
    }

    /// Drops all that passes between a server and the others. No connection is told.
    pub fn cut_off(&self, server: usize) {
        shell(&format!("ip link set routes{server} nomaster"));
    }

    pub fn rejoin(&self, server: usize) {
        shell(&format!("ip link set routes{server} master routes"));
    }
}
