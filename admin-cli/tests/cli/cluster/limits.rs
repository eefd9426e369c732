//! Accounts that require limits, and stores that fill.

use std::fs;

use dbam_analysis::workloads::Workload;

use super::site::{Site, until};

const MEBIBYTE: u64 = 1 << 20;

fn account(limits: &str) -> String {
    format!(
        "jetstream {{}}
        accounts {{ hosted {{ jetstream {{ {limits}, max_bytes_required: true }}, users = [{{ user: ann }}] }} }}
        no_auth_user: ann"
    )
}

fn limit(site: &Site, stream: &str) -> u64 {
    site.stream(0, stream).unwrap()["max_bytes"].as_u64().unwrap()
}

#[test]
fn an_account_that_requires_limits_runs_machines() {
    for limits in ["max_file: -1", "max_file: 32MB", "max_file: 1GB, disk_max_stream_bytes: 8MB"] {
        let mut site = Site::with_server(&account(limits));
        site.add_worker("");
        site.exercise("");
        for (name, flags) in [("a", ""), ("b", "--retain 1GiB"), ("c", "--journal-limit 1MiB")] {
            site.json(&format!("load model.big -m {name} {flags}"));
            assert_eq!(site.json(&format!("run -m {name} --steps 20"))["reactions"], 20, "{limits}");
        }
    }
}

#[test]
fn a_load_says_which_limit_it_chose_and_a_later_one_raises_the_others() {
    let site = Site::with_server(&account("max_file: 256MB"));
    let (_, warnings) = site.ends(0, "load model.big -m m --retain 1GiB");
    assert!(warnings.contains("16777216 bytes") && warnings.contains("retains only 8388608"), "{warnings}");
    assert_eq!(limit(&site, "dbam-journal-m"), 16 * MEBIBYTE);

    site.json("limit -m m 64MiB");
    assert_eq!(
        [limit(&site, "dbam-journal-m"), limit(&site, "KV_dbam-share-m")],
        [64 * MEBIBYTE, 16 * MEBIBYTE]
    );
    site.refuses(1, "limit -m m --none", "requires a size limit");
    site.refuses(1, "load model.big -m large --journal-limit 200MiB", "the store is full");
    assert_eq!(site.stream(0, "dbam-edits-large"), None);

    // Without retention no edit and no event may give way to a newer one.
    site.json("load model.big -m all");
    for stream in ["dbam-journal-all", "dbam-edits-all", "dbam-events-all"] {
        assert_eq!(site.stream(0, stream).unwrap()["discard"], "new", "{stream}");
    }
}

#[test]
fn retention_does_not_set_its_size_aside() {
    let site = Site::with_server("jetstream { max_file_store: 4GB }");
    for number in 0..8 {
        site.json(&format!("load model.big -m m{number} --retain 1GiB"));
    }
    let events = site.stream(0, "dbam-events-m7").unwrap()["max_msgs"].as_u64().unwrap();
    assert!((1_000_000..10_000_000).contains(&events), "{events}");
}

#[test]
fn a_full_store_of_three_servers_is_named_and_a_deletion_mends_it() {
    let mut site = Site::new();
    site.add_cluster("jetstream { max_file_store: 4MB }", "");
    site.add_worker("");
    site.write("rooms.big", Workload::Rooms.model(400));
    site.json("load rooms.big -m greedy --partitions 2 --edge-history 0");
    site.json("load model.big -m small --edge-history 0");
    let (_, complaint) = site.ends(1, "run -m greedy");
    assert!(complaint.contains("full"), "{complaint}");

    site.json("delete -m greedy");
    assert_eq!(site.json("run -m small --steps 100")["reactions"], 100);
    assert_eq!(site.json("replay -m small --verify")["reactions"], 100);
    assert_eq!(site.json("status")["machines"].as_array().unwrap().len(), 1);
}

/// The store and the account of a shipped file, with both sizes divided so that the store has 64 MiB.
fn shrunk(file: &str) -> String {
    let read = |file| fs::read_to_string(format!("{}/../{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let text = read(file);
    let size = |key: &str| {
        let written = text.split(key).nth(1).expect(key).split([',', '\n']).next().unwrap();
        let (number, unit) = written.split_at(written.len() - 2);
        (format!("{key}{written}"), number.parse::<u64>().unwrap() << if unit == "GB" { 30 } else { 20 })
    };
    let ((_, store), (setting, account)) = (size("max_file_store: "), size("max_file: "));
    let accounts = text[text.find("accounts {").unwrap()..]
        .replace(&setting, &format!("max_file: {}", account / (store / (64 * MEBIBYTE))))
        .replace("include roles.conf", &read("k8s/nats/roles.conf"));
    let passwords = "WORKER_PASSWORD: pw\nOPERATOR_PASSWORD: pw\nVIEWER_PASSWORD: pw";
    let passwords = if accounts.contains("PASSWORD") { passwords } else { "" };
    format!("jetstream {{ max_file_store: 64MB }}\n{passwords}\n{accounts}")
}

fn one_machine_stops_alone(mut site: Site, logs_in: bool) {
    let address = site.server.clone();
    let url = |user| if logs_in { address.replace("//", &format!("//{user}:pw@")) } else { address.clone() };
    site.add_worker(&format!("--server {}", url("worker")));
    site.workdir.server = url("operator");
    site.write("rooms.big", Workload::Rooms.model(400));
    site.json("load rooms.big -m greedy --partitions 2");
    site.json("load model.big -m small");
    site.json("run -m greedy --detach");
    until("a full journal", || site.text("status -m greedy").contains("the store is full"));

    assert_eq!(site.json("run -m small --steps 100")["reactions"], 100);
    site.json("load model.big -m later");
    site.json("delete -m greedy");
    assert_eq!(site.json("replay -m small --verify")["reactions"], 100);
}

#[test]
fn under_the_shipped_settings_of_one_server_a_greedy_machine_stops_alone() {
    one_machine_stops_alone(Site::with_server(&shrunk("compose-nats.conf")), false);
    one_machine_stops_alone(Site::with_server(&shrunk("k8s/nats/nats.conf")), true);
}

#[test]
fn under_the_shipped_settings_of_three_servers_a_greedy_machine_stops_alone() {
    let mut site = Site::new();
    site.add_cluster(&shrunk("k8s/overlays/production/nats.conf"), "");
    one_machine_stops_alone(site, true);
}
