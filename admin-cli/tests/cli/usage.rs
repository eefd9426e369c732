//! Help, exit codes, and outputs that cannot be written.

use std::io;

use crate::support::{JOBS, RING, Workdir, ended};

#[test]
fn every_command_shows_an_example_of_itself_and_is_completed() {
    let workdir = Workdir::new();
    let help = workdir.text("--help");
    let listed =
        help.lines().skip_while(|&line| line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let commands =
        listed.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
    let commands: Vec<_> = commands.filter(|&command| command != "help").collect();
    assert!(commands.contains(&"run"));
    let scripts = ["bash", "zsh", "fish"].map(|shell| workdir.text(&format!("completions {shell}")));
    for command in commands {
        let help = workdir.text(&format!("{command} --help"));
        assert!(help.split_once("\nExample").unwrap().1.contains(&format!("dbam {command}")), "{help}");
        assert!(scripts.iter().all(|script| script.contains(command)));
    }
    assert_eq!(workdir.text("--version"), concat!("dbam ", env!("CARGO_PKG_VERSION"), "\n"));
}

#[test]
fn wrong_usage_exits_with_two() {
    let workdir = Workdir::with("model.big", JOBS);
    workdir.write("bare.big", JOBS.replace("preds = { waiting, done };", ""));
    for (line, cause) in [
        ("run", "MODEL"),
        ("walk model.big", "walk"),
        ("run model.big --partitions 0", "--partitions"),
        ("run model.big --threads 0", "--threads"),
        ("run model.big --strategy subject:", "subject:CONTROL"),
        ("run model.big --gc never", "eager"),
        ("run model.big --seconds nan", "--seconds"),
        ("run model.big --out state.txt", ".big or .json"),
        ("run model.big --time 3", "sbrs"),
        ("run model.big --runs 3 --confidence 95", "between 0 and 1"),
        ("run model.big --runs 3 --order concurrent", "--order serial"),
        ("run model.big --runs 3 --policy first", "--policy random"),
        ("run model.big --runs 3 --trace t.csv", "cannot be used with"),
        ("run bare.big --runs 3", "needs predicates"),
        ("run bare.big --plot p.svg", "needs predicates"),
        ("run model.big --journal ./model.big", "named twice"),
        ("run model.big -m city", "cannot be used with"),
        ("run model.big --detach", "cannot be used with"),
        ("run -m city -c jobs=1", "cannot be used with"),
        ("run -m city --partitions 2", "dbam repartition"),
        ("matches -m city --strategy hash", "cannot be used with"),
        ("status -m a.b", "not a valid name"),
        ("status -m *", "not a valid name"),
        ("load model.big -m >", "not a valid name"),
        ("load model.big -m city --retain much", "--retain"),
        ("assign -m city 3", "WORKER"),
        ("react -m city work --match 7", "component id"),
        ("replay -m city --edge 3", "3:0"),
        ("dump -m city", "--out"),
        ("explore model.big -p m.tra -l m.tra", "named twice"),
        ("explore model.big -t graph.png", ".dot or .json"),
        ("explore model.big --out s.big", "--path-to"),
    ] {
        workdir.refuses(2, line, cause);
    }
    assert_eq!(workdir.read("model.big"), JOBS);
}

#[test]
fn a_result_with_nowhere_to_go_is_refused_before_the_run() {
    // This model would run for ever.
    let workdir = Workdir::with("model.big", RING);
    for flag in ["--out", "--journal", "--trace", "--plot"] {
        workdir.refuses(1, &format!("run model.big {flag} absent/file.big"), "cannot write absent/file.big");
    }
    workdir.refuses(1, "run model.big --plot .", "directory");
}

#[test]
fn a_link_is_written_through() {
    let workdir = Workdir::with("model.big", JOBS);
    std::os::unix::fs::symlink("real.tra", workdir.path("link.tra")).unwrap();
    workdir.text("explore model.big -p link.tra");
    assert_eq!(workdir.read("real.tra"), "4 3\n0 1\n1 2\n2 3\n");
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let workdir = Workdir::with("model.big", JOBS);
    let closed = || io::pipe().unwrap().1;
    for line in [
        "run model.big",
        "matches model.big --list --json",
        "explore model.big",
        "completions bash",
        "--help",
    ] {
        assert_eq!(ended(0, line, workdir.command(line).stdout(closed()).output().unwrap()).1, "");
    }
    ended(
        1,
        "check",
        workdir.command("check absent.big --json").stdout(closed()).stderr(closed()).output().unwrap(),
    );
}
