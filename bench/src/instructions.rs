//! Instructions for each reaction, as callgrind counts them.

use std::process::Command;

use anyhow::{Context, Result};

use crate::measure::output_of;

pub fn has_valgrind() -> bool {
    output_of(Command::new("valgrind").arg("--version")).is_ok()
}

/// The difference of two runs, which takes the loading out.
pub fn for_each_reaction(model: &str, reactions: u64) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    std::fs::write(folder.path().join("model.big"), model)?;
    let count = |steps: u64| -> Result<f64> {
        let mut callgrind = Command::new("valgrind");
        callgrind.current_dir(folder.path()).args(["--tool=callgrind", "--callgrind-out-file=profile"]);
        callgrind.arg(std::env::current_exe()?).args([
            "--probe",
            "model.big",
            "--probe-steps",
            &steps.to_string(),
        ]);
        output_of(&mut callgrind)?;
        let profile = std::fs::read_to_string(folder.path().join("profile"))?;
        let total = profile.lines().find_map(|line| line.strip_prefix("summary:"));
        Ok(total.context("callgrind wrote no summary")?.trim().parse()?)
    };
    Ok((count(2 * reactions)? - count(reactions)?) / reactions as f64)
}
