//! One run of a machine in a cluster.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use anyhow::Result;
use dbam_analysis::{Error, Runner};
use dbam_cluster::fresh_request;
use dbam_machine::Program;
use dbam_schemas::MachineName;
use dbam_schemas::command::{Command, Reply, RunPlan, RunReport};
use dbam_schemas::message::Tally;

use super::Run;
use super::summary::{Ending, Outcome, Summary};
use crate::census::Census;
use crate::cluster::Cluster;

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
            cluster.wait("Waiting for the workers", cluster.client.pause(name))?;
            self.drive(&mut Hosted { cluster, name }, program.system(), plan, began)?
        };

        let signature = &program.system().signature;
        let status = cluster.wait("Counting the nodes", cluster.client.status(name))?;
        if status.is_complete() && self.out.is_none() {
            return Ok(Summary::new(program, outcome, Census::of_status(signature, &status)));
        }
        let state = cluster.dump(name)?.snapshot;
        if let Some(out) = &self.out {
            out.save(program.definition(), state.bigraph())?;
        }
        Ok(Summary::new(program, outcome, Census::of_snapshot(signature, &state)))
    }
}

struct Hosted<'a> {
    cluster: &'a Cluster,
    name: &'a MachineName,
}

impl Runner for Hosted<'_> {
    fn run(&mut self, plan: RunPlan, watch: impl FnMut(u64) -> ControlFlow<()>) -> Result<RunReport, Error> {
        let Cluster { client, runtime } = self.cluster;
        runtime.block_on(client.run(self.name, plan, watch)).map_err(|error| Error::Remote(error.into()))
    }

    fn ask(&mut self, command: Command) -> Result<Reply, Error> {
        let Cluster { client, runtime } = self.cluster;
        let reply = runtime.block_on(client.command(self.name, fresh_request(), command));
        reply.map_err(|error| Error::Remote(error.into()))
    }
}
