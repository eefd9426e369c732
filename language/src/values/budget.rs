//! Bounds the time and the memory that expanding terms may take.

use crate::Limits;
use crate::diagnostic::{Checked, Problem};

/// Steps allowed for each node of the limit. A step is a term, a port, a name or an arithmetic operation.
const STEPS_PER_NODE: u64 = 8;

/// Keeps every count within what an id can hold, whatever the limit.
const MOST_IDS: u64 = u32::MAX as u64 - 1;

#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    nodes: u64,
    regions_and_sites: u64,
    steps: u64,
}

pub(crate) struct Budget {
    /// What is being built, as the subject of a sentence.
    subject: &'static str,
    limit: Cost,
    spent: Cost,
}

impl Budget {
    pub fn new(subject: &'static str, nodes: u64, text_bytes: usize) -> Self {
        let nodes = nodes.min(MOST_IDS);
        // What is written out in full is never too much work, and a small limit is about nodes alone.
        let allowance = 2 * text_bytes as u64 + (1 << 20);
        let steps = (nodes * STEPS_PER_NODE + allowance).min(MOST_IDS);
        Self {
            subject,
            limit: Cost { nodes, regions_and_sites: nodes.max(1 << 16), steps },
            spent: Cost::default(),
        }
    }

    /// For what is not a state. Raising the limit raises this too, but lowering it does not refuse rules.
    pub fn generous(subject: &'static str, limits: &Limits, text_bytes: usize) -> Self {
        Self::new(subject, limits.nodes.max(Limits::default().nodes), text_bytes)
    }

    pub fn spent(&self) -> Cost {
        self.spent
    }

    /// The nodes, regions and sites that were built since `before`.
    pub fn size_since(&self, before: Cost) -> Cost {
        let regions_and_sites = self.spent.regions_and_sites - before.regions_and_sites;
        Cost { nodes: self.spent.nodes - before.nodes, regions_and_sites, steps: 0 }
    }

    pub fn steps(&mut self, steps: usize, at: u32) -> Checked<()> {
        self.spend(Cost { steps: steps as u64, ..Cost::default() }, at)
    }

    pub fn node(&mut self, ports: usize, at: u32) -> Checked<()> {
        self.spend(Cost { nodes: 1, steps: ports as u64, ..Cost::default() }, at)
    }

    pub fn regions_or_sites(&mut self, count: u64, at: u32) -> Checked<()> {
        self.spend(Cost { regions_and_sites: count, ..Cost::default() }, at)
    }

    /// Fails now if `steps` more would fail later.
    pub fn check_room_for_steps(&self, steps: u64, at: u32) -> Checked<()> {
        self.check(Cost { steps: self.spent.steps.saturating_add(steps), ..self.spent }, at)
    }

    /// Fails now if doing `times` more what was done since `before` would fail later.
    pub fn check_room_for_repeats(&self, before: Cost, times: u64, at: u32) -> Checked<()> {
        let project = |now: u64, before: u64| now.saturating_add((now - before).saturating_mul(times));
        let projected = Cost {
            nodes: project(self.spent.nodes, before.nodes),
            regions_and_sites: project(self.spent.regions_and_sites, before.regions_and_sites),
            steps: project(self.spent.steps, before.steps),
        };
        self.check(projected, at)
    }

    pub fn spend(&mut self, cost: Cost, at: u32) -> Checked<()> {
        self.spent.nodes += cost.nodes;
        self.spent.regions_and_sites = self.spent.regions_and_sites.saturating_add(cost.regions_and_sites);
        self.spent.steps = self.spent.steps.saturating_add(cost.steps);
        self.check(self.spent, at)
    }

    #[inline]
    fn check(&self, cost: Cost, at: u32) -> Checked<()> {
        let Cost { nodes, regions_and_sites, steps } = self.limit;
        let fits = cost.nodes <= nodes && cost.regions_and_sites <= regions_and_sites && cost.steps <= steps;
        if fits { Ok(()) } else { Err(self.excess(cost, at)) }
    }

    #[cold]
    fn excess(&self, cost: Cost, at: u32) -> Problem {
        let (subject, Cost { nodes, regions_and_sites, .. }) = (self.subject, self.limit);
        let excess = if cost.nodes > nodes {
            format!("{subject} would have more than {nodes} nodes")
        } else if cost.regions_and_sites > regions_and_sites {
            format!("{subject} would have more than {regions_and_sites} regions and sites")
        } else {
            format!("{subject} would expand to more than is allowed for {nodes} nodes")
        };
        Problem::limit(at, excess, "--max-nodes")
    }
}
