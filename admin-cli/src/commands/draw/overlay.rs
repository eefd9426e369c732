//! The picture of the overlay, from each partition's summary.

use std::ops::ControlFlow;

use anyhow::{Result, bail};
use dbam_draw::{Partition, Picture, Traffic, draw_overlay};
use dbam_machine::Embedded;
use dbam_schemas::MachineName;
use dbam_schemas::command::{RunPlan, Stop, Summary};

#[cfg(feature = "cluster")]
use crate::cluster::Cluster;
use crate::options::Prepared;
use crate::terminal::{Progress, warn};

/// On one thread, so that the picture repeats from its seed.
pub fn embedded(Prepared { program, start }: Prepared, steps: Option<u64>) -> Result<Picture> {
    let mut machine = Progress::during("Matching", || Embedded::start(program, &start, 1, None))?;
    if steps.is_some() {
        let run = || machine.run(RunPlan { steps, ..RunPlan::default() }, |_| ControlFlow::Continue(()));
        if let Stop::Failed(reason) = Progress::during("Reacting", run)?.stop {
            bail!(reason);
        }
    }
    Ok(picture(machine.summaries().iter().map(|summary| (Some(summary), None))))
}

#[cfg(feature = "cluster")]
pub fn hosted(cluster: &Cluster, name: &MachineName) -> Result<Picture> {
    let status = cluster.wait("Asking the workers", cluster.client.status(name))?;
    if !status.is_complete() {
        warn("some partitions are not running, so what they have sent is missing");
    }
    let partitions = status.partitions.iter();
    Ok(picture(partitions.map(|status| (status.summary(), status.worker.as_ref().map(ToString::to_string)))))
}

fn picture<'a>(reports: impl Iterator<Item = (Option<&'a Summary>, Option<String>)>) -> Picture {
    let (mut partitions, mut traffic) = (Vec::new(), Vec::new());
    for (from, (summary, worker)) in reports.enumerate() {
        let nodes = summary.map(|summary| summary.controls.iter().map(|&(_, count)| count).sum());
        partitions.push(Partition { nodes, worker });
        for &(to, overlay_messages, other_messages) in summary.iter().flat_map(|summary| &summary.traffic) {
            traffic.push(Traffic { from, to: to.index(), overlay_messages, other_messages });
        }
    }
    draw_overlay(&partitions, &traffic)
}
