//! Follows a machine's reactions in its journal.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use dbam_machine::Program;
use dbam_schemas::json::{Matched, Step};
use dbam_schemas::record::{ReactionKind, Record};
use dbam_schemas::stored::{Entry, Piece, Position};
use dbam_schemas::{MachineName, PartitionId};
use tokio::time::sleep;

use super::Client;
use crate::Error;
use crate::store::{Chain, MachineStore, Reader, Restored};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A machine's reactions and edits, in the order of replay.
pub struct Steps {
    machine: MachineStore,
    program: Arc<Program>,
    reader: Reader,
    /// The position that the reading began after.
    after: u64,
    chains: BTreeMap<PartitionId, Chain>,
}

impl Client {
    /// Follows a machine's steps after a position in its present layout, or from now on. It needs no worker.
    pub async fn steps(&self, name: &MachineName, after: Option<u64>) -> Result<Steps, Error> {
        let machine = self.open(name, &self.ready_manifest(name).await?);
        let loaded = machine.program().await?;
        let mut conductor = match after {
            Some(_) => Restored::new(
                &loaded,
                PartitionId::CONDUCTOR,
                machine.oldest_origin(PartitionId::CONDUCTOR).await?,
            )?,
            None => machine.restore(&loaded, PartitionId::CONDUCTOR, drop).await?,
        };
        let end = self.store.extent(&name.journal_stream()).await?.last_sequence;
        let after = after.unwrap_or(end);
        let earlier_layouts = machine.layout.first_sequence.saturating_sub(1);
        let oldest = conductor.start.sequence.max(earlier_layouts);
        if !(oldest..=end).contains(&after) {
            return Err(Error::History(format!("the positions that can be followed are {oldest} to {end}")));
        }
        machine.catch_up(&mut conductor, after).await?;
        let reader = machine.reader(name.entry_subjects(machine.layout.id), after);
        Ok(Steps {
            machine,
            program: conductor.recovery.program().clone(),
            reader,
            after,
            chains: BTreeMap::new(),
        })
    }
}

impl Steps {
    /// Waits for the next group commit, and returns its steps, of which there may be none.
    pub async fn next(&mut self) -> Result<Vec<Step>, Error> {
        let Some(message) = self.reader.next().await? else {
            sleep(POLL_INTERVAL).await;
            return Ok(Vec::new());
        };
        let partition = message.partition(self.program.settings().partitions)?;
        let mut chain = match self.chains.remove(&partition) {
            Some(chain) => chain,
            None => self.chain_before(&message.subject, message.decode()?).await?,
        };
        let entry = chain.push(&message)?;
        self.chains.insert(partition, chain);
        match entry {
            Some(Entry::Records(records)) => self.steps_in(&records, partition, message.sequence),
            Some(Entry::Sealed) => Err(Error::History("the machine was repartitioned; watch it anew".into())),
            Some(Entry::Claimed(_)) | None => Ok(Vec::new()),
        }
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
        let mut steps = Vec::new();
        for record in records {
            match record {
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
        Ok(steps)
    }
}
