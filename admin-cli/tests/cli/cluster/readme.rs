//! Runs the commands that the README shows.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

use super::Cluster;
use crate::support::Workdir;

#[test]
fn the_commands_of_the_readme_work() {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let readme = fs::read_to_string(top.join("README.md")).unwrap();
    let blocks = readme.split("```sh\n").skip(1).filter_map(|block| block.split("```").next());
    let lines = blocks.flat_map(str::lines).filter_map(|line| line.split('#').next()).map(str::trim);
    // `scripts/test` is what runs this.
    let commands = lines.filter(|line| *line != "scripts/test").map(|line| {
        let programs = ["dbam ", "cargo run --profile quick -p dbam --no-default-features -- "];
        programs.iter().find_map(|program| line.strip_prefix(program)).expect(line)
    });
    let (ups, others): (Vec<_>, Vec<_>) = commands.partition(|command| command.starts_with("up "));

    // The test's own `dbam up` takes a free port.
    let workers = ups[0].strip_prefix("up --workers ").unwrap().parse().unwrap();
    let cluster = Cluster::start(Workdir::new(), workers);
    symlink(top.join("examples"), cluster.path("examples")).unwrap();
    let said: String = others.iter().map(|command| cluster.text(command)).collect();

    assert!(said.starts_with("100,000 reactions"), "{said}");
    assert!(cluster.read("epidemic.svg").contains("<svg") && cluster.read("crossing.csl").contains("label"));
    assert_eq!(cluster.json("replay -m city --verify")["reactions"], 10_000);
}
