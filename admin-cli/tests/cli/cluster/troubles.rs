//! When the cluster cannot serve a command, the command says what to do.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use dbam_cluster::local::LocalServer;
use serde_json::json;
use tokio::runtime::Runtime;

use super::{Cluster, SERVER};
use crate::support::{JOBS, Workdir, ended};

const NEEDING_WORKERS: [&str; 6] = [
    "run -m jobs",
    "run -m jobs --detach",
    "matches -m jobs",
    "react -m jobs work",
    "pause -m jobs",
    "assign -m jobs 0 worker-1",
];
const NEEDING_THE_MACHINE: [&str; 7] = [
    "status -m jobs",
    "dump -m jobs --out state.big",
    "replay -m jobs",
    "replay -m jobs --edge 0:1",
    "repartition -m jobs --partitions 2",
    "limit -m jobs 1GiB",
    "delete -m jobs --force",
];
const NEEDING_THE_SERVER: [&str; 2] = ["status", "load model.big -m jobs"];

fn all_refuse(workdir: &Workdir, commands: &[&[&str]], advice: &str) {
    thread::scope(|scope| {
        for line in commands.concat() {
            scope.spawn(move || workdir.refuses(1, line, advice));
        }
    });
}

fn every_command_refuses(workdir: &Workdir, advice: &str) {
    all_refuse(workdir, &[&NEEDING_WORKERS, &NEEDING_THE_MACHINE, &NEEDING_THE_SERVER], advice);
}

fn with_server(config: &str, test: impl FnOnce(&Workdir)) {
    let (mut workdir, runtime) = (Workdir::with("model.big", JOBS), Runtime::new().unwrap());
    let mut server =
        runtime.block_on(LocalServer::start(&SERVER, &workdir.path("store"), None, config)).unwrap();
    workdir.server = server.url();
    test(&workdir);
    runtime.block_on(server.process.terminate()).unwrap();
}

#[test]
fn with_no_server() {
    every_command_refuses(&Workdir::with("model.big", JOBS), "dbam up");
}

#[test]
fn with_a_server_that_never_speaks() {
    let (mut workdir, silent) = (Workdir::with("model.big", JOBS), TcpListener::bind("127.0.0.1:0").unwrap());
    workdir.server = silent.local_addr().unwrap().to_string();
    every_command_refuses(&workdir, "cannot reach a NATS server");
}

#[test]
fn with_a_wrong_password() {
    with_server("jetstream {}\nauthorization { user: ann, password: sesame }", |workdir| {
        every_command_refuses(workdir, "--password");
        let (result, complaint) = workdir.ends(1, "status --user ann --password barley --json");
        assert!(complaint.contains("refused the login") && !(result + &complaint).contains("barley"));
        assert_eq!(workdir.json("--user ann status --password sesame")["machines"], json!([]));
        let login = [("NATS_USER", "ann"), ("NATS_PASSWORD", "sesame")];
        for line in ["status", "status --help"] {
            let output = workdir.command(line).envs(login).output().unwrap();
            assert!(output.status.success() && !String::from_utf8(output.stdout).unwrap().contains("sesame"));
        }
    });
}

#[test]
fn with_jetstream_off() {
    with_server("", |workdir| every_command_refuses(workdir, "--jetstream"));
}

#[test]
fn with_too_old_a_server() {
    let (mut workdir, listener) =
        (Workdir::with("model.big", JOBS), TcpListener::bind("127.0.0.1:0").unwrap());
    workdir.server = listener.local_addr().unwrap().to_string();
    // Just enough of a server to complete a login.
    thread::spawn(move || {
        for mut client in listener.incoming().map_while(Result::ok) {
            let info = json!({"version": "2.9.25", "proto": 1, "headers": true, "max_payload": 1 << 20, "jetstream": true});
            _ = write!(client, "INFO {info}\r\n");
            thread::spawn(move || {
                for _ in BufReader::new(&client).lines().map_while(Result::ok).filter(|line| line == "PING") {
                    _ = (&client).write_all(b"PONG\r\n");
                }
            });
        }
    });
    every_command_refuses(&workdir, "2.9.25 is too old; upgrade");
}

#[test]
fn with_an_unknown_machine() {
    let cluster = Cluster::start(Workdir::with("model.big", JOBS), 1);
    all_refuse(&cluster, &[&NEEDING_WORKERS, &NEEDING_THE_MACHINE], "no machine named jobs");
    cluster.text("load model.big -m other");
    all_refuse(&cluster, &[&NEEDING_WORKERS, &NEEDING_THE_MACHINE], "no machine named jobs");
}

#[test]
fn with_no_worker() {
    let cluster = Cluster::start(Workdir::with("model.big", JOBS), 0);
    cluster.text("load model.big -m jobs --partitions 2");
    all_refuse(&cluster, &[&NEEDING_WORKERS], "start `dbam-worker`");
    let (result, complaint) = cluster.ends(0, "status -m jobs");
    assert!(
        result.contains("unhosted") && result.contains("3 Job") && complaint.contains("start `dbam-worker`")
    );
    assert_eq!(cluster.dump_equals_replay("jobs")["nodes"], 3);
}

#[test]
fn up_says_how_to_get_a_server() {
    let workdir = Workdir::new();
    let output = workdir.command("up --port 0").env("PATH", workdir.path("")).output().unwrap();
    assert!(ended(1, "up", output).1.contains("install one"));
}
