//! Follows a machine's reactions in its journal.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dbam_machine::Program;
use dbam_schemas::json::{Matched, Step};
use dbam_schemas::record::{ReactionKind, Record, StepStage};
use dbam_schemas::stored::{Entry, Piece, Position};
use dbam_schemas::{MachineName, PartitionId};
use tokio::time::sleep;

use super::Client;
use crate::Error;
use crate::store::{Chain, MachineStore, Reader, Restored, Stored};

/// Only while a repartition is under way, whose end shows in the manifest and not in the entries.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A machine's reactions and edits, in the order of replay, through any repartitions. A step is given only
/// once it has ended, with all its instantaneous reactions, and they all have the position of its end.
pub struct Steps {
    client: Client,
    machine: MachineStore,
    program: Arc<Program>,
    reader: Reader,
    /// The position that the reading of this layout began after.
    after: u64,
    chains: BTreeMap<PartitionId, Chain>,
    /// Whether a repartition has fenced this layout off, so that another may follow it.
    sealed: bool,
    /// The reactions so far of a step that has begun.
    unended: Option<Vec<Step>>,
    /// That step began before the reading did, and is left out.
    is_headless: bool,
    /// The steps that end up to this position were not asked for.
    wanted_after: u64,
}

impl Client {
    /// Follows a machine's steps after a position, or from now on. It needs no worker.
    pub async fn steps(&self, name: &MachineName, after: Option<u64>) -> Result<Steps, Error> {
        let manifest = self.manifest(name).await?;
        let Some(after) = after else { return Steps::open(self, self.open(name, &manifest), None).await };
        let mut oldest = None;
        // The newest layout that began by then, among those that retention has kept.
        for layout in manifest.layouts().rev() {
            let machine = MachineStore::new(&self.store, name.clone(), layout.clone());
            if oldest.is_some() && machine.definition().await?.is_none() {
                break;
            }
            oldest = Some(machine);
            if layout.first_sequence <= after.saturating_add(1) {
                break;
            }
        }
        let machine = oldest.ok_or_else(|| Error::UnknownMachine(name.clone()))?;
        let is_first = machine.layout.id == manifest.earlier.first().unwrap_or(&manifest.layout).id;
        // Nothing of this machine lies before its first layout.
        let after = if is_first { after.max(machine.layout.first_sequence.saturating_sub(1)) } else { after };
        Steps::open(self, machine, Some(after)).await
    }
}

impl Steps {
    async fn open(client: &Client, machine: MachineStore, after: Option<u64>) -> Result<Self, Error> {
        let (steps, step_began_at) = Self::open_at(client, machine, after).await?;
        let Some(wanted_after) = after.filter(|_| steps.is_headless) else { return Ok(steps) };
        // Whoever resumes here has heard nothing of the step that was under way, so the reading goes back to its start.
        let lost = || {
            Error::History(format!(
                "the step that is under way at position {wanted_after} is no longer all kept"
            ))
        };
        let (steps, _) =
            Self::open_at(client, steps.machine, Some(step_began_at.ok_or_else(lost)? - 1)).await?;
        Ok(Self { wanted_after, ..steps })
    }

    /// Also says where the last step before that began.
    async fn open_at(
        client: &Client,
        machine: MachineStore,
        after: Option<u64>,
    ) -> Result<(Self, Option<u64>), Error> {
        let loaded = machine.program().await?;
        let mut partition_0 = match after {
            Some(_) => {
                let origin = machine.oldest_origin(PartitionId::CONDUCTOR).await?;
                Restored::new(&loaded, PartitionId::CONDUCTOR, origin.value)?
            }
            None => machine.restore(&loaded, PartitionId::CONDUCTOR, drop).await?,
        };
        let end = client.store.extent(&machine.name.journal_stream()).await?.last_sequence;
        let after = after.unwrap_or(end);
        let earlier_layouts = machine.layout.first_sequence.saturating_sub(1);
        let oldest = partition_0.start.sequence.max(earlier_layouts);
        if !(oldest..=end).contains(&after) {
            return Err(Error::History(format!("the positions that can be followed are {oldest} to {end}")));
        }
        machine.catch_up(&mut partition_0, after).await?;
        let is_headless = partition_0.recovery.is_within_step();
        let steps = Self {
            client: client.clone(),
            reader: machine.reader(machine.name.entry_subjects(machine.layout.id), after),
            machine,
            program: partition_0.recovery.program().clone(),
            after,
            chains: BTreeMap::new(),
            sealed: partition_0.sealed,
            unended: is_headless.then(Vec::new),
            is_headless,
            wanted_after: after,
        };
        Ok((steps, partition_0.step_began_at))
    }

    /// Waits for the next group commit, and returns the steps that it completes, of which there may be none.
    /// If none comes for a few seconds it returns no steps.
    pub async fn next(&mut self) -> Result<Vec<Step>, Error> {
        if !self.sealed {
            let Some(message) = self.reader.wait().await? else { return Ok(Vec::new()) };
            return self.take(&message).await;
        }
        if let Some(message) = self.reader.next().await? {
            return self.take(&message).await;
        }
        let Some(next) = self.next_layout().await? else {
            sleep(POLL_INTERVAL).await;
            return Ok(Vec::new());
        };
        // Only now is it certain that nothing more will come.
        if let Some(message) = self.reader.next().await? {
            return self.take(&message).await;
        }
        if self.machine.definition().await?.is_none() {
            let lost =
                format!("the steps before position {} are no longer all kept", next.layout.first_sequence);
            return Err(Error::History(lost));
        }
        let after = next.layout.first_sequence.saturating_sub(1);
        *self = Self::open(&self.client, next, Some(after)).await?;
        Ok(Vec::new())
    }

    /// The layout that has taken this one's place, if one has.
    async fn next_layout(&mut self) -> Result<Option<MachineStore>, Error> {
        let MachineStore { name, layout, .. } = &self.machine;
        let manifest = self.client.manifest(name).await?;
        let mut later = manifest.layouts().skip_while(|known| known.id != layout.id);
        later.next().ok_or_else(|| Error::History(format!("{name} was deleted and loaded anew")))?;
        Ok(later.next().map(|next| MachineStore::new(&self.client.store, name.clone(), next.clone())))
    }

    async fn take(&mut self, message: &Stored) -> Result<Vec<Step>, Error> {
        let partition = message.partition(self.program.settings().partitions)?;
        let mut chain = match self.chains.remove(&partition) {
            Some(chain) => chain,
            None => self.chain_before(&message.subject, message.decode()?).await?,
        };
        let entry = chain.push(message)?;
        self.chains.insert(partition, chain);
        match entry {
            Some(Entry::Records(records)) => return self.steps_in(&records, partition, message.sequence),
            Some(entry) if partition == PartitionId::CONDUCTOR => {
                self.sealed = !matches!(entry, Entry::Claimed(_))
            }
            _ => {}
        }
        Ok(Vec::new())
    }

    /// A partition's first piece may be the middle of an entry, whose start is then read back.
    async fn chain_before(&self, subject: &str, mut piece: Piece) -> Result<Chain, Error> {
        if piece.previous > self.after {
            let lost = format!("the steps before position {} are no longer all kept", piece.previous);
            return Err(Error::History(lost));
        }
        let mut earlier = Vec::new();
        for _ in 0..piece.index {
            let found =
                self.machine.reader(subject.to_owned(), piece.previous.saturating_sub(1)).next().await?;
            let message = found.filter(|message| message.sequence == piece.previous);
            let message = message.ok_or_else(|| Error::damaged(subject, "part of an entry is missing"))?;
            piece = message.decode()?;
            earlier.push(message);
        }
        let mut chain = Chain::after(Position { sequence: piece.previous, bytes: 0 });
        earlier.iter().rev().try_for_each(|message| chain.push::<Entry>(message).map(drop))?;
        Ok(chain)
    }

    fn steps_in(
        &mut self,
        records: &[Record],
        partition: PartitionId,
        position: u64,
    ) -> Result<Vec<Step>, Error> {
        let mut ended = Vec::new();
        for record in records {
            let steps = self.unended.as_mut().unwrap_or(&mut ended);
            match record {
                Record::Step(mark) if partition == PartitionId::CONDUCTOR => match mark.stage {
                    StepStage::Begun => (self.unended, self.is_headless) = (Some(Vec::new()), false),
                    StepStage::Undone => self.unended = None,
                    _ => {
                        ended.extend(self.unended.take().filter(|_| !self.is_headless).into_iter().flatten())
                    }
                },
                Record::Amended(amendment) if partition == PartitionId::CONDUCTOR => {
                    self.program = self.program.amended(amendment)?;
                }
                Record::Edited(_) => steps.push(Step::Edited { position }),
                Record::Reacted(reaction) => {
                    let unknown = || Error::damaged(format!("message {position}"), "there is no such rule");
                    let rule = self.program.rule(reaction.rule).ok_or_else(unknown)?;
                    steps.push(Step::Reacted {
                        rule: rule.name.clone(),
                        matched: Matched::new(&reaction.matched, &rule.arguments),
                        instantaneous: reaction.kind == ReactionKind::Instantaneous,
                        partition,
                        position,
                    });
                }
                _ => {}
            }
        }
        for step in &mut ended {
            let (Step::Reacted { position: own, .. } | Step::Edited { position: own }) = step;
            *own = position;
        }
        ended.retain(|_| position > self.wanted_after);
        Ok(ended)
    }
}
