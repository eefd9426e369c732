//! What partitions, threads and workers gain or cost. Each row compares two figures from one run, and each figure is
//! taken over a fixed time, so a slow row takes no longer than a fast one.
//!
//! ```sh
//! scripts/bench --only scaling --rows doors,edits --servers 1 --repeats 1
//! ```

mod edits;
mod reactions;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use dbam_analysis::workloads::{RuleWorkload, Workload};
use dbam_language::{Model, Options};
use dbam_schemas::{Settings, Strategy};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use self::reactions::embedded_rate;
use crate::measure::{Compiled, Repeats, figure, layout, row, skipped_row, table};

const COLUMNS: [&str; 4] = ["Comparison", "This", "That", "Ratio"];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Row {
    /// A priority, on 8 partitions
    Doors,
    /// An instantaneous class and conditions, on 8 partitions
    Lights,
    /// A priority whose steps often cross borders, on 8 partitions
    Parking,
    /// No priority, on 8 partitions
    Rooms,
    /// Rates, loaded with default flags
    Traffic,
    /// Rates among a crowd, loaded with default flags
    Binding,
    /// Edits a second, and bare appends
    Edits,
    /// Edits a second on 256 partitions, and on 4
    Wide,
    /// An edit's latency on a running machine, and on a paused one
    Latency,
    /// An edit's latency beside a large standing query, and beside none
    Query,
    /// Reactions a second while the worker of partition 0 is frozen, and before
    Frozen,
    /// A machine that crosses partitions beside a busy one, and alone
    Neighbour,
    /// Two embedded threads, and one
    Threads,
}

#[derive(Args)]
#[command(next_help_heading = "Scaling")]
pub struct Choices {
    /// The rows to measure [default: all]
    #[arg(long, value_delimiter = ',')]
    rows: Vec<Row>,
    /// How many servers to measure them with. Several form a cluster that syncs every write
    #[arg(long, value_delimiter = ',', default_values_t = [1, 3], value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=5))]
    servers: Vec<u8>,
    /// How long each figure is taken over
    #[arg(long, default_value_t = 2000, value_name = "MILLISECONDS")]
    #[arg(value_parser = clap::value_parser!(u64).range(10..=60_000))]
    window: u64,
}

/// What the measurements of one table have in common.
#[derive(Clone, Copy)]
struct Setup {
    servers: usize,
    window: Duration,
}

struct Section {
    runtime: Runtime,
    repeats: Repeats,
    nodes: u64,
    patience: Duration,
    failures: u32,
}

pub fn report(repeats: Repeats, choices: &Choices, nodes: u64, patience_seconds: u64) -> Result<()> {
    let (patience, window) = (Duration::from_secs(patience_seconds), Duration::from_millis(choices.window));
    let mut section = Section { runtime: Runtime::new()?, repeats, nodes, patience, failures: 0 };
    let chosen = if choices.rows.is_empty() { Row::value_variants() } else { &choices.rows };
    let (embedded, hosted): (Vec<Row>, Vec<Row>) = chosen.iter().partition(|&&row| row == Row::Threads);
    for servers in choices.servers.iter().map(|&servers| usize::from(servers)).filter(|_| !hosted.is_empty())
    {
        let store =
            if servers == 1 { "one server".to_owned() } else { format!("{servers} servers that sync") };
        table(&format!("Two workers and {store}, at {nodes} nodes"), &COLUMNS);
        hosted.iter().try_for_each(|&row| section.measure(row, Setup { servers, window }))?;
    }
    if !embedded.is_empty() {
        table(&format!("Embedded, at {nodes} nodes"), &COLUMNS);
        section.measure(Row::Threads, Setup { servers: 0, window })?;
    }
    ensure!(section.failures == 0, "{} rows could not be measured", section.failures);
    Ok(())
}

impl Section {
    fn measure(&mut self, row: Row, setup: Setup) -> Result<()> {
        let nodes = self.nodes;
        let named = |workload: RuleWorkload| (workload.name(), workload.model(nodes));
        let rooms = || (Workload::Rooms.name(), Workload::Rooms.model(nodes));
        let rooms_on = |partitions| compile(&rooms().1, partitions);
        match row {
            Row::Doors => self.spread(named(RuleWorkload::Doors), setup)?,
            Row::Lights => self.spread(named(RuleWorkload::Lights), setup)?,
            Row::Rooms => self.spread(rooms(), setup)?,
            Row::Parking => self.crossing(named(RuleWorkload::Parking), setup)?,
            Row::Traffic => self.serial(named(RuleWorkload::Traffic), setup)?,
            Row::Binding => self.serial(named(RuleWorkload::Binding), setup)?,
            Row::Edits => {
                let model = rooms_on(4)?;
                self.compare("Edits a second on 4 partitions, and bare appends", async || {
                    Ok([edits::rate(setup, &model).await?, edits::bare_appends(setup).await?])
                });
            }
            Row::Wide => {
                let (wide, narrow) = (rooms_on(256)?, rooms_on(4)?);
                self.compare("Edits a second on 256 partitions, and on 4", async || {
                    Ok([edits::rate(setup, &wide).await?, edits::rate(setup, &narrow).await?])
                });
            }
            Row::Latency => {
                let model = rooms_on(32)?;
                self.compare(
                    "An edit's median milliseconds on 32 partitions: running, and paused",
                    async || edits::running_and_paused(setup, &model).await,
                );
            }
            Row::Query => {
                let model = rooms_on(32)?;
                let matches = edits::rooms_of(&model).len();
                for (state, is_running) in [("paused", false), ("running", true)] {
                    let label = format!(
                        "An edit's median milliseconds, {state}: adding to a query's {matches} matches, and unwatched"
                    );
                    self.compare(&label, async || edits::watched_and_not(setup, &model, is_running).await);
                }
            }
            Row::Frozen => {
                for (name, text) in [rooms(), named(RuleWorkload::Doors)] {
                    let model = compile(&text, 12)?;
                    let label = format!("`{name}` on 3 workers: with partition 0's frozen, and before");
                    self.compare(&label, async || reactions::frozen_and_before(setup, &model).await);
                }
            }
            Row::Neighbour => {
                let streets = Compiled::workload(Workload::Streets, nodes / 100, layout(4, Strategy::Hash))?;
                let busy = rooms_on(12)?;
                self.compare(
                    "Serial steps of `streets` under `hash`: beside a busy machine, and alone",
                    async || reactions::beside_and_alone(setup, &streets, &busy).await,
                );
            }
            Row::Threads => {
                for workload in [named(RuleWorkload::Doors), named(RuleWorkload::Lights), rooms()] {
                    self.threads(workload, setup.window)?;
                }
            }
        }
        Ok(())
    }

    fn spread(&mut self, (name, text): (&str, String), setup: Setup) -> Result<()> {
        let (spread, alone) = (compile(&text, 8)?, compile(&text, 1)?);
        self.compare(&format!("`{name}` on 8 partitions, and on one embedded thread"), async || {
            Ok([reactions::hosted_rate(setup, &spread).await?.0, embedded_rate(&alone, 1, setup.window)?])
        });
        Ok(())
    }

    /// For a model whose steps are two reactions, of which only the first can cross.
    fn crossing(&mut self, (name, text): (&str, String), setup: Setup) -> Result<()> {
        let (spread, alone) = (compile(&text, 8)?, compile(&text, 1)?);
        let label = format!("`{name}` on 8 partitions, and on one embedded thread");
        let figures = self.medians(&label, async || {
            let (rate, crossing) = reactions::hosted_rate(setup, &spread).await?;
            Ok([rate, embedded_rate(&alone, 1, setup.window)?, 2.0 * crossing])
        });
        if let Some([this, that, share]) = figures {
            row(
                &format!("{label}; {}% of its steps cross", figure(100.0 * share)),
                &[this, that, this / that],
            );
        }
        Ok(())
    }

    fn serial(&mut self, (name, text): (&str, String), setup: Setup) -> Result<()> {
        let alone = Compiled::text(&text)?;
        self.compare(
            &format!("`{name}` loaded with default flags, and on one embedded thread"),
            async || {
                Ok([reactions::default_rate(setup, &text).await?, embedded_rate(&alone, 1, setup.window)?])
            },
        );
        Ok(())
    }

    /// Small partitions suit the cache, so one thread is measured on both layouts.
    fn threads(&mut self, (name, text): (&str, String), window: Duration) -> Result<()> {
        let (spread, alone) = (compile(&text, 8)?, compile(&text, 1)?);
        let label = format!("`{name}`: two threads on 8 partitions, and one");
        let rate = |model, threads| embedded_rate(model, threads, window);
        if let Some([two, alone, spread]) =
            self.medians(&label, async || Ok([rate(&spread, 2)?, rate(&alone, 1)?, rate(&spread, 1)?]))
        {
            row(&format!("{label} on 1"), &[two, alone, two / alone]);
            row(&format!("{label} on 8"), &[two, spread, two / spread]);
        }
        Ok(())
    }

    fn compare(&mut self, label: &str, both: impl AsyncFn() -> Result<[f64; 2]>) {
        if let Some([this, that]) = self.medians(label, both) {
            row(label, &[this, that, this / that]);
        }
    }

    /// A row that fails or hangs says so, and the others go on.
    fn medians<const N: usize>(
        &mut self,
        label: &str,
        run: impl AsyncFn() -> Result<[f64; N]>,
    ) -> Option<[f64; N]> {
        let bounded =
            async || timeout(self.patience, run()).await.context("it took longer than --patience")?;
        let figures = self.repeats.medians(|| self.runtime.block_on(bounded()));
        self.failures += u32::from(figures.is_err());
        figures.inspect_err(|error| skipped_row(label, COLUMNS.len() - 1, &format!("{error:#}"))).ok()
    }
}

fn compile(text: &str, partitions: u32) -> Result<Compiled> {
    let model = Model::parse("model.big", text, &Options::default())?;
    Compiled::new(model, Settings { partitions, ..Settings::default() })
}
