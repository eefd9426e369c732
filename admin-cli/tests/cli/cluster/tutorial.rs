//! Runs the tutorial's own text.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::json;

use super::Cluster;
use crate::support::Workdir;

#[test]
fn the_tutorial_loses_and_doubles_nothing_when_a_worker_is_killed() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let library = Command::new(top.join("scripts/nats-py")).stderr(Stdio::inherit()).output().unwrap();
    assert!(library.status.success(), "this test needs nats-py");
    let tutorial = fs::read_to_string(top.join("docs/tutorial.md")).unwrap();
    let script: String =
        tutorial.split("```sh\n").skip(1).filter_map(|block| block.split("```").next()).collect();

    let cluster = Cluster::start(Workdir::new(), 0);
    symlink(top.join("examples"), cluster.path("examples")).unwrap();
    let programs = Path::new(env!("CARGO_BIN_EXE_dbam")).parent().unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-euc", &script]).current_dir(cluster.path("")).process_group(0).env_clear();
    shell.env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()));
    shell.env("PYTHONPATH", String::from_utf8(library.stdout).unwrap().trim());
    shell.env("NATS_URL", &cluster.server).env("PYTHONDONTWRITEBYTECODE", "1");
    let mut shell =
        shell.stdin(Stdio::null()).stdout(File::create(cluster.path("said")).unwrap()).spawn().unwrap();
    let status = shell.wait().unwrap();
    // A script that fails leaves its workers behind.
    killpg(Pid::from_raw(shell.id() as i32), Signal::SIGKILL).ok();
    let said = cluster.read("said");
    assert!(status.success(), "{said}");

    assert_eq!(cluster.read("desk.log"), "alarm in the lab\n");
    assert!(cluster.read("warden.log").starts_with("vetoed the lift"));
    assert!(said.contains("\n200 matches.\n") && said.contains("\n7 matches.\n"), "{said}");
    assert!(
        said.contains(
            "1 set aside request 23cc0c47: the rule has no occurrence\n2 appeared ringing(\"lab\")"
        ),
        "{said}"
    );
    assert!(said.contains("\n3 appeared evacuated(\"lab\")"), "{said}");
    cluster.refuses(1, "watch -m building --events --from 4", "the last is 3");

    let replay = cluster.json("replay -m building --verify --out end.big");
    assert_eq!(replay["reactions"], 1 + 200 + 1 + 1 + 24);
    assert_eq!([&replay["controls"]["Motion"], &replay["controls"]["Person"]], [&json!(200), &json!(31)]);
    assert_eq!(cluster.read("end.big").matches("Exit(\"lift\").1").count(), 1);
}
