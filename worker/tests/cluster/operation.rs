//! A worker's settings, logs, probes and metrics.

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use serde_json::Value;

use crate::support::models::{hash, streets};
use crate::support::{Rig, WORKER, assert_says, http_get, steps, until};

/// What a worker says, and its exit code, when it cannot start. No server listens at the address it is given.
fn failure(file: &str, variables: &[(&str, &str)], flags: &[&str]) -> (String, Option<i32>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("worker.toml");
    std::fs::write(&path, file).unwrap();
    let mut command = Command::new(WORKER);
    command.env_clear().envs(variables.iter().copied()).arg("--config").arg(path).args(flags);
    let output = command.output().unwrap();
    (String::from_utf8(output.stderr).unwrap(), output.status.code())
}

/// Addresses that are ours, and at which connections are refused.
fn dead_end() -> (tokio::net::TcpSocket, String) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("nats://{}", socket.local_addr().unwrap());
    (socket, url)
}

#[test]
fn flags_override_variables_which_override_the_file() {
    let [(_first, in_file), (_second, in_variable), (_third, in_flag)] = [(); 3].map(|()| dead_end());
    let file = format!("server = {in_file:?}\nlease_seconds = 3\nlog_format = 'json'");
    let variables =
        [("DBAM_SERVER", in_variable.as_str()), ("DBAM_LEASE_SECONDS", "4"), ("DBAM_CORPUS", "x")];
    for (outcome, expected) in [
        (failure(&file, &[], &[]), &in_file),
        (failure(&file, &variables, &[]), &in_variable),
        (failure(&file, &variables, &["--server", &in_flag]), &in_flag),
    ] {
        assert_says(&outcome.0, &format!("cannot reach a NATS server at {expected} "));
        assert_eq!(outcome.1, Some(1));
    }
}

#[test]
fn bad_settings_are_named_and_secrets_are_not() {
    let (_socket, url) = dead_end();
    let server = ["--server", url.as_str()];
    for ((message, code), expected) in [
        (failure("lease = 3", &[], &server), "`lease` in "),
        (failure("", &[("DBAM_THRAEDS", "2")], &server), "DBAM_THRAEDS is not a setting"),
        (failure("threads = 0", &[], &server), "threads must be from 1"),
        (failure("lease_seconds = nan", &[], &server), "lease_seconds must be from 1"),
        (failure("name = 'a.b'", &[], &server), "not a valid name"),
        (failure("password = \"hunter2", &[], &server), "worker.toml"),
    ] {
        assert_says(&message, expected);
        assert!(code == Some(2) && !message.contains("hunter2"), "{message}");
    }
}

fn events(log: &str) -> impl Iterator<Item = Value> {
    // The last line may be half written.
    log.split_inclusive('\n')
        .filter(|line| line.ends_with('\n'))
        .map(|line| serde_json::from_str(line).unwrap())
}

#[tokio::test]
async fn probes_and_metrics_follow_the_worker() {
    let mut rig = Rig::start(0).await;
    rig.add_workers(1, &["--http", "127.0.0.1:0", "--log-format", "json", "--lease-seconds", "2"]).await;
    let address =
        events(&rig.log("w1")).find_map(|event| Some(event["address"].as_str()?.to_owned())).unwrap();
    let machine = rig.load("streets", &streets(4, hash(3))).await;
    rig.run(&machine, steps(120)).await;

    let metrics = http_get(&address, "/metrics").await;
    let value = |series: &str| -> f64 {
        metrics
            .lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
            .expect(series)
    };
    let of_machine = |metric: &str| value(&format!("dbam_{metric}{{machine=\"streets\"}}"));
    assert_eq!((of_machine("reactions_total"), of_machine("partitions")), (120.0, 3.0));
    assert!(of_machine("messages_total") > 0.0 && of_machine("gamma_rows") > 0.0);
    assert!(value("dbam_commit_seconds_count") > 0.0);
    assert_says(&http_get(&address, "/readyz").await, "200 OK");

    rig.kill_server(0).await;
    until("unreadiness", async || http_get(&address, "/readyz").await.contains("503").then_some(())).await;
    assert_says(&http_get(&address, "/healthz").await, "200 OK");
    rig.restart_server(0).await;
    until("readiness", async || http_get(&address, "/readyz").await.contains("200 OK").then_some(())).await;
}

#[tokio::test]
async fn a_transaction_can_be_followed_across_workers() {
    let mut rig = Rig::start(0).await;
    rig.add_workers(2, &["--log", "debug", "--log-format", "json"]).await;
    let machine = rig.load("streets", &streets(4, hash(4))).await;
    rig.run(&machine, steps(20)).await;
    let mut seen: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
    for worker in ["w1", "w2"] {
        for event in events(&rig.log(worker)).filter(|event| event["span"]["machine"] == "streets") {
            if let Some(transaction) = event["transaction"].as_str() {
                seen.entry(transaction.to_owned()).or_default().insert(worker);
            }
        }
    }
    assert!(seen.values().any(|workers| workers.len() == 2));
}
