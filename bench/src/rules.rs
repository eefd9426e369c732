//! What kinds of rule and values cost, on one thread. Each is measured beside what it is compared with.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use dbam_analysis::workloads::{RuleWorkload, Workload};
use dbam_analysis::{ExploreOptions, explore};
use dbam_language::{Model, Options, parse_constants};
use dbam_schemas::Settings;

use crate::measure::{Compiled, Repeats, row, skipped_row, steps, table, timed_run};
use crate::size::{PROBE_STEPS, probed_text};
use crate::{instructions, kasim};

const MANY_INSTANCES: &str = include_str!("../../admin-cli/tests/cli/forms/many-instances.big");
const COMPARISON: [&str; 4] = ["Comparison", "This", "That", "Ratio"];
/// A model that is far slower than it should be still gets a figure.
const LONGEST_RUN: Duration = Duration::from_secs(3);

struct Section {
    repeats: Repeats,
    small: u64,
    nodes: u64,
    large: u64,
    reactions: u64,
}

pub fn report(repeats: Repeats, shrink: u64) -> Result<()> {
    let [small, nodes, large, reactions] = [10_000, 100_000, 1_000_000, 300_000].map(|size| size / shrink);
    let section = Section { repeats, small, nodes, large, reactions };
    section.rates()?;
    section.times()?;
    section.instructions()?;
    section.scaling()?;
    section.memory(PROBE_STEPS / shrink)
}

impl Section {
    fn compare(
        &self,
        label: &str,
        this: impl Fn() -> Result<f64>,
        that: impl Fn() -> Result<f64>,
    ) -> Result<()> {
        let [this, that] = self.repeats.medians(|| Ok([this()?, that()?]))?;
        row(label, &[this, that, this / that]);
        Ok(())
    }

    /// Of two models that never end.
    fn compare_rates(&self, label: &str, this: &str, that: &str) -> Result<()> {
        let rate = |model: &Compiled| {
            let (mut machine, began) = (model.start(1)?, Instant::now());
            let watch = |_| match began.elapsed() < LONGEST_RUN {
                true => ControlFlow::Continue(()),
                false => ControlFlow::Break(()),
            };
            let reactions = machine.run(steps(self.reactions), watch)?.tally.reactions;
            ensure!(reactions > 0, "a model of {label} takes no step");
            Ok(reactions as f64 / began.elapsed().as_secs_f64())
        };
        let (this, that) = (Compiled::text(this)?, Compiled::text(that)?);
        self.compare(label, || rate(&this), || rate(&that))
    }

    fn rates(&self) -> Result<()> {
        table(&format!("Reactions a second, at {} nodes unless stated", self.nodes), &COMPARISON);
        for (this, that) in [
            (RuleWorkload::Switch, Workload::Streets),
            (RuleWorkload::Squares, Workload::Streets),
            (RuleWorkload::Traffic, Workload::Streets),
            (RuleWorkload::Tagged, Workload::Rooms),
            (RuleWorkload::Doors, Workload::Rooms),
            (RuleWorkload::Lights, Workload::Rooms),
        ] {
            let label = format!("`{}`, and `{}`", this.name(), that.name());
            self.compare_rates(&label, &this.model(self.nodes), &that.model(self.nodes))?;
        }
        for pairs in [40, 200] {
            let label = format!("{pairs} linked pairs: with a rule for three of them, and without");
            self.compare_rates(
                &label,
                &siblings(pairs, "bundle, unplug, plug"),
                &siblings(pairs, "unplug, plug"),
            )?;
        }

        let label = "`binding`: dbam, and KaSim";
        let Some(program) = kasim::find() else {
            skipped_row(label, 3, "`scripts/kappy` could not fetch KaSim");
            return Ok(());
        };
        let (binding, events) =
            (Compiled::text(&RuleWorkload::Binding.model(self.nodes))?, 2 * self.reactions);
        // Both sides are timed near equilibrium, after as many reactions again.
        let ours = || {
            let mut machine = binding.start(1)?;
            timed_run(&mut machine, events)?;
            timed_run(&mut machine, events).map(|(reactions, seconds)| reactions as f64 / seconds)
        };
        self.compare(label, ours, || kasim::binding_rate(&program, self.nodes, events))
    }

    fn times(&self) -> Result<()> {
        table("Milliseconds", &COMPARISON);
        let load = |model: String| probed_text(&model, 1).map(|[seconds, ..]| seconds * 1e3);
        self.compare(
            &format!("To load {} nodes: `tagged`, and `rooms` written out", self.nodes),
            || load(RuleWorkload::Tagged.model(self.nodes)),
            || load(rooms_written_out(self.nodes)),
        )?;
        self.compare(
            "The same, with `rooms` as one `par`",
            || load(RuleWorkload::Tagged.model(self.nodes)),
            || load(Workload::Rooms.model(self.nodes)),
        )?;
        let (more, fewer) = (many_instances(80)?, many_instances(20)?);
        self.compare(
            "To explore a state of `many-instances.big`: n = 80, and n = 20",
            || self.milliseconds_a_state(&more),
            || self.milliseconds_a_state(&fewer),
        )
    }

    fn milliseconds_a_state(&self, model: &Compiled) -> Result<f64> {
        let options = ExploreOptions { max_states: 200, ..ExploreOptions::default() };
        let (began, mut states) = (Instant::now(), 0);
        // One search is too short to time.
        while states < self.small as usize {
            let go_on = |_| ControlFlow::Continue(());
            states +=
                explore(model.program.clone(), model.snapshot.bigraph(), &options, go_on)?.state_count();
        }
        Ok(began.elapsed().as_secs_f64() * 1e3 / states as f64)
    }

    fn instructions(&self) -> Result<()> {
        table("Instructions for each reaction, by callgrind", &["Model", "Instructions"]);
        let label = format!("`rooms`, {} nodes", self.small);
        if instructions::has_valgrind() {
            row(
                &label,
                &[instructions::for_each_reaction(&Workload::Rooms.model(self.small), self.reactions / 6)?],
            );
        } else {
            skipped_row(&label, 1, "`valgrind` is not installed");
        }
        Ok(())
    }

    fn scaling(&self) -> Result<()> {
        let [large, small] = [self.large, self.small].map(|nodes| format!("{nodes} nodes"));
        table("Reactions a second, by size", &["Model", &large, &small, "Ratio"]);
        for workload in Workload::ALL {
            let compile = |nodes| Compiled::workload(workload, nodes, Settings::default());
            let (large, small, reactions) = (compile(self.large)?, compile(self.small)?, self.reactions / 2);
            let label = format!("`{}`", workload.name());
            self.compare(&label, || large.rate(1, reactions), || small.rate(1, reactions))?;
        }
        Ok(())
    }

    fn memory(&self, steps: u64) -> Result<()> {
        table(&format!("Loading {} nodes, one run", self.large), &["Model", "Seconds", "Peak bytes a node"]);
        let plain = Workload::ALL.into_iter().map(|workload| (workload.name(), workload.model(self.large)));
        let others = RuleWorkload::ALL.iter().map(|workload| (workload.name(), workload.model(self.large)));
        for (name, model) in plain.chain(others) {
            row(&format!("`{name}`"), &probed_text(&model, steps)?[..2]);
        }
        Ok(())
    }
}

/// `tagged` cannot use `par`, so this has as much text to read.
fn rooms_written_out(nodes: u64) -> String {
    let (buildings, room) = ((nodes / 10).max(1) as usize, "Room.(Person | Desk)");
    let state = vec![format!("Building.({room} | {room} | {room})"); buildings].join(" |\n  ");
    let model = Workload::Rooms.model(nodes);
    let line = |line: &str| {
        if line.starts_with("big start") { format!("big start = {state};") } else { line.to_owned() }
    };
    model.lines().map(line).collect::<Vec<_>>().join("\n")
}

fn many_instances(n: u32) -> Result<Compiled> {
    let mut options = Options::default();
    options.constants = parse_constants(&format!("n={n}"))?;
    Compiled::new(Model::parse("many-instances.big", MANY_INSTANCES, &options)?, Settings::default())
}

/// One plug goes out and in for ever. `bundle` never applies, since the mark is not on the board.
fn siblings(pairs: u32, rules: &str) -> String {
    let all = |end: &str| (0..pairs).map(|wire| format!("{end}{{w{wire}}}")).collect::<Vec<_>>().join(" | ");
    let three = "Plugs.(Plug{a} | Plug{b} | Plug{c} | id) | Sockets.(Socket{a} | Socket{b} | Socket{c} | id)";
    format!(
        "ctrl Board = 0; ctrl Plugs = 0; ctrl Sockets = 0; atomic ctrl Plug = 1; atomic ctrl Socket = 1;
         atomic ctrl Spare = 1; atomic ctrl Mark = 0; atomic ctrl Handle = 1;
         react bundle = Board.(Mark | {three}) --> Board.({three});
         react unplug = Plug{{x}} || Handle{{x}} --> Spare{{x}} || Handle{{x}};
         react plug = Spare{{x}} --> Plug{{x}};
         big start = Mark | Handle{{w0}} | Board.(Plugs.({}) | Sockets.({}));
         begin brs init start; rules = [ {{{rules}}} ]; end",
        all("Plug"),
        all("Socket")
    )
}
