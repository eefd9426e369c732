//! The store of release 0.1.0 under today's roles, as docs/operations.md says to keep it.

use std::fs;
use std::process::Command;

use super::site::Site;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

#[test]
fn a_machine_of_the_release_runs_under_todays_roles_and_a_limit_protects_it() {
    let mut site = Site::new();
    let store = format!("{ROOT}/admin-cli/tests/fixtures/0.1.0/store.tar.gz");
    assert!(
        Command::new("tar").args(["-xzf", &store]).current_dir(site.path("")).status().unwrap().success()
    );
    fs::rename(site.path("store"), site.path("s0")).unwrap();
    let roles = fs::read_to_string(format!("{ROOT}/k8s/nats/roles.conf")).unwrap();
    let passwords = "WORKER_PASSWORD: pw\nOPERATOR_PASSWORD: pw\nVIEWER_PASSWORD: pw";
    site.add_server(&format!("jetstream {{}}\n{passwords}\nauthorization {{\n{roles}}}"));
    let json = |site: &Site, line: &str| site.json(&format!("{line} --user operator --password pw"));

    let guards = |site: &Site| {
        let setting = |stream, key: &str| site.stream(0, stream).unwrap()[key] == true;
        let purges =
            ["dbam-journal-half-run", "dbam-journal-retained"].map(|name| setting(name, "deny_purge"));
        (purges, setting("KV_dbam-machines", "allow_rollup_hdrs"))
    };
    assert_eq!(guards(&site), ([false, false], true));
    json(&site, "limit -m half-run 1MiB");
    json(&site, "limit -m retained --none");
    assert_eq!(guards(&site), ([true, false], false));

    // It would run for ever.
    json(&site, "delete -m killed");
    site.add_worker("--user worker --password pw");
    assert_eq!(json(&site, "run -m half-run")["reactions"], 20);
    assert_eq!(json(&site, "replay -m half-run --verify")["reactions"], 40);
}
