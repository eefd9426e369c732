//! The sections on rules and values run, at a small size. What they measure is not judged.

use std::process::Command;

#[test]
fn every_row_has_its_figures_or_says_which_tool_is_missing() {
    let mut bench = Command::new(env!("CARGO_BIN_EXE_dbam-bench"));
    let output =
        bench.args(["--only", "rules,costly,counter", "--repeats", "1", "--shrink", "500"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let tables = String::from_utf8(output.stdout).unwrap();
    // A table has a title, an empty line, a header and a rule before its rows.
    let rows: Vec<Vec<_>> =
        tables.split("\n### ").skip(1).map(|table| table.lines().skip(4).collect()).collect();
    assert_eq!(rows.iter().map(Vec::len).collect::<Vec<_>>(), [9, 3, 1, 6, 14, 7, 2], "{tables}");
    for row in rows.concat().into_iter().filter(|row| !row.contains("| skipped: ")) {
        let mut figures = row.trim_end_matches(" |").split(" | ").skip(1);
        assert!(figures.all(|figure| figure.parse::<f64>().is_ok_and(f64::is_finite)), "{row}");
    }
}
