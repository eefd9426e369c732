//! The model `binding` on KaSim, through the JSON protocol of the programs in `kappy`.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::measure::output_of;

/// Ends each message.
const DELIMITER: u8 = 0x1e;
/// KaSim stops simulating to answer, so it is not asked often.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The program that fronts KaSim, unless it cannot be fetched.
pub fn find() -> Option<PathBuf> {
    let folder =
        output_of(&mut Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/kappy"))).ok()?;
    let program = Path::new(String::from_utf8(folder).ok()?.trim()).join("kappy/bin/KappaSwitchman");
    program.is_file().then_some(program)
}

/// Events a second, over `events` that follow as many again. Loading is not counted.
pub fn binding_rate(program: &Path, molecules: u64, events: u64) -> Result<f64> {
    let half = molecules / 2;
    let model = format!(
        "%agent: A(x)\n%agent: B(x)\n\
         'bind' A(x[.]), B(x[.]) -> A(x[1]), B(x[1]) @ {:e}\n\
         'unbind' A(x[1]), B(x[1]) -> A(x[.]), B(x[.]) @ 1.0\n\
         %init: {half} A(x[.])\n%init: {half} B(x[.])\n",
        2.0 / half as f64
    );
    let mut session = Session::start(program)?;
    session.ask(json!(["FileCreate", 0, "binding.ka", model]))?;
    session.ask(json!(["ProjectParse", "compatible_patterns", []]))?;
    let pause = format!("[E] > {events}");
    let run = json!({ "plot_period": 0.0, "pause_condition": pause, "store_trace": false, "seed": 1 });
    session.ask(json!(["SimulationStart", run]))?;
    let (before, began) = (session.events_at_pause()?, Instant::now());
    session.ask(json!(["SimulationContinue", format!("[E] > {}", 2 * events)]))?;
    let after = session.events_at_pause()?;
    ensure!(after > before, "KaSim did not go on");
    Ok((after - before) / began.elapsed().as_secs_f64())
}

struct Session {
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    requests: u64,
}

impl Session {
    fn start(program: &Path) -> Result<Self> {
        let mut command = Command::new(program);
        let mut process =
            command.args(["--delimiter", "\\x1e"]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (input, output) =
            process.stdin.take().zip(process.stdout.take()).context("KaSim has no pipes")?;
        Ok(Self { process, input, output: BufReader::new(output), requests: 0 })
    }

    fn ask(&mut self, request: Value) -> Result<Value> {
        self.requests += 1;
        self.input
            .write_all(&[json!([self.requests, request]).to_string().as_bytes(), &[DELIMITER]].concat())?;
        let mut bytes = Vec::new();
        self.output.read_until(DELIMITER, &mut bytes)?;
        let answer: Value =
            serde_json::from_slice(bytes.strip_suffix(&[DELIMITER]).context("KaSim has ended")?)?;
        ensure!(answer[1][0] == "Ok", "KaSim answered {answer}");
        Ok(answer[1][1].clone())
    }

    fn events_at_pause(&mut self) -> Result<f64> {
        loop {
            let info = self.ask(json!(["SimulationInfo"]))?;
            let progress = &info["simulation_info_progress"];
            if progress["simulation_progress_is_running"] != true {
                return progress["simulation_progress_event"]
                    .as_f64()
                    .with_context(|| format!("KaSim answered {info}"));
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

impl Drop for Session {
    /// The programs behind it end when their input does.
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}
