//! One run of a machine in a cluster.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::Result;
use dbam_analysis::{Error, Runner};
use dbam_cluster::{State, fresh_request};
use dbam_machine::Program;
use dbam_schemas::MachineName;
use dbam_schemas::command::{Command, Reply, RunPlan, RunReport};
use dbam_schemas::message::Tally;

use super::Run;
use super::summary::{Ending, Outcome, Summary};
use crate::cluster::Cluster;
use crate::node_counts::NodeCounts;
use crate::terminal::StopSignal;

const COUNT_INTERVAL: Duration = Duration::from_secs(1);

impl Run {
    pub(super) fn hosted(
        &self,
        cluster: &Cluster,
        name: &MachineName,
        program: &Program,
        plan: RunPlan,
        began: Instant,
    ) -> Result<Summary> {
        let outcome = if plan.detached {
            let status = cluster.wait("Starting", cluster.client.start(name, plan))?;
            let tally = Tally { time: status.tally.time, ..Tally::default() };
            Outcome { ending: Ending::Detached, tally, loading: began.elapsed(), reacting: Duration::ZERO }
        } else {
            // The time that the workers take to read a new machine in is not part of the run.
            let reactions =
                cluster.wait("Waiting for the workers", cluster.client.pause(name))?.tally.reactions;
            let (mut recorder, signal) = (self.recording.begin(program.system())?, StopSignal::new(None)?);
            let outcome = self.drive(
                &mut Hosted { cluster, name, reactions },
                &plan,
                recorder.as_mut(),
                &signal,
                began,
            )?;
            recorder.map_or(Ok(()), |recorder| recorder.finish(outcome.ending.held_until(&plan)))?;
            outcome
        };

        cluster.show_warnings(name);
        let status = cluster.wait("Counting the nodes", cluster.client.status(name))?;
        if status.is_complete() && self.out.is_none() {
            // An edit may have brought new controls since the run began.
            let node_counts = NodeCounts::of_status(&cluster.program(name)?.system().signature, &status);
            return Ok(Summary::new(program, outcome, node_counts));
        }
        let State { program, snapshot: state } = cluster.dump(name)?;
        if let Some(out) = &self.out {
            out.save(program.definition(), state.bigraph())?;
        }
        Ok(Summary::new(&program, outcome, NodeCounts::of_snapshot(&program.system().signature, &state)))
    }
}

struct Hosted<'a> {
    cluster: &'a Cluster,
    name: &'a MachineName,
    /// The machine's total before the next run.
    reactions: u64,
}

impl Runner for Hosted<'_> {
    fn run(
        &mut self,
        plan: RunPlan,
        mut watch: impl FnMut(u64) -> ControlFlow<()>,
    ) -> Result<RunReport, Error> {
        let Cluster { client, runtime } = self.cluster;
        // Partition 0 counts at stable points only, and a concurrent run may never reach one.
        let stored = Cell::new(0);
        let count = async {
            loop {
                tokio::time::sleep(COUNT_INTERVAL).await;
                if let Ok(status) = client.status(self.name).await {
                    stored.set(stored.get().max(status.reactions().saturating_sub(self.reactions)));
                }
            }
        };
        let run = client.run(self.name, plan, |counted| watch(counted.max(stored.get())));
        let report = runtime.block_on(async {
            tokio::select! {
                report = run => report,
                never = count => never,
            }
        });
        let report = report.map_err(|error| Error::Remote(error.into()))?;
        self.reactions += report.tally.reactions;
        Ok(report)
    }

    fn ask(&mut self, command: Command) -> Result<Reply, Error> {
        let Cluster { client, runtime } = self.cluster;
        let reply = runtime.block_on(client.command(self.name, fresh_request(), command));
        reply.map_err(|error| Error::Remote(error.into()))
    }
}
