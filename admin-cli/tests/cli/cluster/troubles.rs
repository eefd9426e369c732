//! When the cluster cannot serve a command, the command says what to do.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use dbam_cluster::local::LocalServer;
use serde_json::json;
use tokio::runtime::Runtime;

use super::{Cluster, SERVER};
use crate::support::{Desk, JOBS, ended};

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

fn all_refuse(desk: &Desk, commands: &[&[&str]], advice: &str) {
    thread::scope(|scope| {
        for line in commands.concat() {
            scope.spawn(move || desk.refuses(1, line, advice));
        }
    });
}

fn every_command_refuses(desk: &Desk, advice: &str) {
    all_refuse(desk, &[&NEEDING_WORKERS, &NEEDING_THE_MACHINE, &NEEDING_THE_SERVER], advice);
}

fn with_server(config: &str, test: impl FnOnce(&Desk)) {
    let (mut desk, runtime) = (Desk::with("model.big", JOBS), Runtime::new().unwrap());
    let mut server =
        runtime.block_on(LocalServer::start(&SERVER, &desk.path("store"), None, config)).unwrap();
    desk.server = server.url();
    test(&desk);
    runtime.block_on(server.process.terminate()).unwrap();
}

#[test]
fn with_no_server() {
    every_command_refuses(&Desk::with("model.big", JOBS), "dbam up");
}

#[test]
fn with_a_server_that_never_speaks() {
    let (mut desk, silent) = (Desk::with("model.big", JOBS), TcpListener::bind("127.0.0.1:0").unwrap());
    desk.server = silent.local_addr().unwrap().to_string();
    every_command_refuses(&desk, "cannot reach a NATS server");
}

#[test]
fn with_a_wrong_password() {
    with_server("jetstream {}\nauthorization { user: ann, password: sesame }", |desk| {
        every_command_refuses(desk, "--password");
        let (result, complaint) = desk.ends(1, "status --user ann --password barley --json");
        assert!(complaint.contains("refused the login") && !(result + &complaint).contains("barley"));
        assert_eq!(desk.json("--user ann status --password sesame")["machines"], json!([]));
        let login = [("NATS_USER", "ann"), ("NATS_PASSWORD", "sesame")];
        for line in ["status", "status --help"] {
            let output = desk.command(line).envs(login).output().unwrap();
            assert!(output.status.success() && !String::from_utf8(output.stdout).unwrap().contains("sesame"));
        }
    });
}

#[test]
fn with_jetstream_off() {
    with_server("", |desk| every_command_refuses(desk, "--jetstream"));
}

#[test]
fn with_too_old_a_server() {
    let (mut desk, listener) = (Desk::with("model.big", JOBS), TcpListener::bind("127.0.0.1:0").unwrap());
    desk.server = listener.local_addr().unwrap().to_string();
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
    every_command_refuses(&desk, "2.9.25 is too old; upgrade");
}

#[test]
fn with_an_unknown_machine() {
    let cluster = Cluster::start(Desk::with("model.big", JOBS), 1);
    all_refuse(&cluster, &[&NEEDING_WORKERS, &NEEDING_THE_MACHINE], "no machine named jobs");
    cluster.text("load model.big -m other");
    all_refuse(&cluster, &[&NEEDING_WORKERS, &NEEDING_THE_MACHINE], "no machine named jobs");
}

#[test]
fn with_no_worker() {
    let cluster = Cluster::start(Desk::with("model.big", JOBS), 0);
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
    let desk = Desk::new();
    let output = desk.command("up --port 0").env("PATH", desk.path("")).output().unwrap();
    assert!(ended(1, "up", output).1.contains("install one"));
}
