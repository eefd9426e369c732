//! A counter that never has one value twice, in a process of its own.

use std::process::Command;

use anyhow::Result;

use crate::measure::{Compiled, Repeats, memory_bytes, output_of, row, table, timed_run};

const COUNTER: &str = "atomic fun ctrl Count(n) = 0;
    react up = Count(?n) --> Count(?n + 1);
    big start = Count(0);
    begin brs init start; rules = [ {up} ]; end";

/// Prints the reactions a second and the peak bytes so far, of each tenth of the run.
pub fn probe(values: u64) -> Result<()> {
    let (mut machine, mut tenths) = (Compiled::text(COUNTER)?.start(1)?, Vec::new());
    for _ in 0..10 {
        let (reactions, seconds) = timed_run(&mut machine, values / 10)?;
        tenths.push([reactions as f64 / seconds, memory_bytes(std::process::id(), "VmHWM")?]);
    }
    println!("{tenths:?}");
    Ok(())
}

pub fn report(repeats: Repeats, values: u64) -> Result<()> {
    let [first_rate, last_rate, first_bytes, last_bytes] = repeats.medians(|| {
        let output =
            output_of(Command::new(std::env::current_exe()?).args(["--probe-counter", &values.to_string()]))?;
        let [first, .., last]: [[f64; 2]; 10] = serde_json::from_slice(&output)?;
        Ok([first[0], last[0], first[1], last[1]])
    })?;
    table(&format!("A counter through {values} values"), &["Figure", "First tenth", "Last tenth", "Ratio"]);
    row("Reactions a second", &[first_rate, last_rate, last_rate / first_rate]);
    row("Peak megabytes", &[first_bytes / 1e6, last_bytes / 1e6, last_bytes / first_bytes]);
    Ok(())
}
