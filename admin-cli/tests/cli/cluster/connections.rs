//! Both programs, on servers that need more than an address and a login.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use serde_json::json;

use super::site::{Site, free_address, until};
use crate::support::ended;

/// Its answers must come under `_ANN`.
const ANN: &str = r#"authorization { users = [
    { user: ann, password: hunter2, permissions { subscribe = ["_ANN.>", "dbam.>"] } }
] }"#;

/// A hub in the domain `hub`, and a leaf node with these settings, to which commands go.
fn behind_a_leaf(clustered: bool, leaf: &str) -> Site {
    let (mut site, address) = (Site::new(), free_address());
    let (hub, listener) = ("jetstream { domain: hub }", format!("leafnodes {{ listen: {address:?} }}"));
    if clustered {
        site.add_cluster(hub, &listener);
    } else {
        site.add_server(&format!("{hub}\n{listener}"));
    }
    site.add_server(&format!("{leaf}\nleafnodes {{ remotes = [{{ url: \"nats://{address}\" }}] }}"));
    until("the leaf node", || site.read("s0/dbam-server.log").contains("Leafnode connection created"));
    site
}

/// Writes `ca.pem`, and returns the settings of a server that begins with TLS.
fn tls_first(site: &Site) -> String {
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    parameters.distinguished_name.push(DnType::CommonName, "authority");
    let authority = CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
    let (key, names) = (KeyPair::generate().unwrap(), ["127.0.0.1".to_owned()]);
    site.write("ca.pem", authority.pem());
    site.write("cert.pem", CertificateParams::new(names).unwrap().signed_by(&key, &authority).unwrap().pem());
    site.write("key.pem", key.serialize_pem());
    let [cert, key] = ["cert.pem", "key.pem"].map(|file| site.path(file));
    format!("tls {{ cert_file: {cert:?}, key_file: {key:?}, handshake_first: true }}")
}

#[test]
fn a_leaf_node_that_stands_alone_keeps_one_replica() {
    let mut site = behind_a_leaf(false, "jetstream { domain: leaf }");
    site.add_worker("");
    site.exercise("");
    assert_eq!(site.stream(1, "KV_dbam-machines").unwrap()["num_replicas"], 1);
    site.refuses(1, "load model.big -m three --replicas 3", "use --replicas 1");
}

#[test]
fn a_domain_is_reached_through_a_leaf_node_with_or_without_a_store() {
    for (leaf, replicas) in [("jetstream { domain: leaf }", 1), ("", 3)] {
        let mut site = behind_a_leaf(replicas == 3, leaf);
        site.add_worker("--js-domain hub");
        site.exercise("--js-domain hub");
        site.json("load model.big -m kept --js-domain hub");
        until("the hub's copy", || site.stream(0, "dbam-journal-kept").is_some());
        assert_eq!(site.stream(0, "dbam-journal-kept").unwrap()["num_replicas"], replicas);
        assert_eq!(site.stream(replicas, "KV_dbam-workers"), None);
        site.refuses(1, "status --js-domain hub.API.>", "--js-domain may not");
    }
}

#[test]
fn a_user_who_must_use_an_inbox_prefix_is_told_so_and_gets_answers() {
    let mut site = Site::with_server(&format!("jetstream {{}}\n{ANN}"));
    let login = "--user ann --password hunter2";
    site.refuses(1, &format!("status {login}"), "--inbox-prefix");
    site.refuses_worker(login, "--inbox-prefix");
    for prefix in ["dbam.ring.edits", "$JS.API", "_ANN.*", "_ANN."] {
        site.refuses(1, &format!("status {login} --inbox-prefix {prefix}"), "--inbox-prefix must be");
    }
    site.add_worker(&format!("{login} --inbox-prefix _ANN.worker"));
    site.exercise(&format!("{login} --inbox-prefix _ANN"));
}

#[test]
fn a_server_that_begins_with_tls() {
    let mut site = Site::new();
    site.add_server(&format!("jetstream {{}}\n{}", tls_first(&site)));
    site.refuses(1, "status --tlsca ca.pem", "--tlsfirst");
    site.add_worker("--tlsca ca.pem --tlsfirst");
    site.write("worker.toml", "tlsfirst = true");
    site.add_worker("--tlsca ca.pem --config worker.toml");
    site.start(site.worker("--tlsca ca.pem").env("DBAM_TLSFIRST", "true"));
    site.exercise("--tlsca ca.pem --tlsfirst");
}

#[test]
fn a_context_gives_what_the_flags_do_not() {
    let mut site = Site::new();
    site.add_server(&format!("jetstream {{ domain: hub }}\n{ANN}\n{}", tls_first(&site)));
    let mut context = json!({
        "description": "", "url": site.server, "user": "ann", "password": "hunter2", "creds": "", "ca": "~/ca.pem",
        "tls_first": true, "inbox_prefix": "_ANN", "jetstream_domain": "hub", "socks_proxy": "",
    });
    let home = site.path("");
    fs::create_dir_all(home.join(".config/nats/context")).unwrap();
    site.write(".config/nats/context/work.json", context.to_string());

    site.start(site.worker("--context work").env_remove("NATS_URL").env("HOME", &home));
    let by_name = |code, line: &str| {
        let mut command = site.command(line);
        command.env_remove("NATS_URL").env("HOME", &home).env("NATS_CONTEXT", "work");
        ended(code, line, command.output().unwrap())
    };
    by_name(0, "load model.big -m first");
    assert!(by_name(0, "run -m first --steps 7").0.starts_with("7 reactions"));
    by_name(0, "delete -m first");
    assert!(by_name(1, "status --password wrong").1.contains("refused the login"));
    assert!(by_name(1, "status --token hunter2").1.contains("refused the login"));
    assert!(by_name(1, "status --context play").1.contains("nats/context/play.json"));

    context["ca"] = "ca.pem".into();
    site.write("work.json", context.to_string());
    site.exercise("--context work.json");

    context["socks_proxy"] = "127.0.0.1:1".into();
    site.write("work.json", context.to_string());
    site.refuses(1, "status --context work.json", "`socks_proxy`");
    site.write("work.json", "\"hunter2\"");
    let (_, complaint) = site.ends(1, "status --context work.json");
    assert!(complaint.contains("not a JSON object") && !complaint.contains("hunter2"), "{complaint}");
}
