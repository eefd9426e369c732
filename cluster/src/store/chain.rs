//! One subject of a journal. Each message names the one before it, and is stored only if that one is still
//! the last. So a stale writer is fenced off, and a reader sees every gap.

use std::collections::VecDeque;

use dbam_schemas::stored::{Piece, Position};
use dbam_schemas::{PartitionId, codec};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::api::Stored;
use super::{Assembly, Store};
use crate::Error;

/// What the server counts against a limit for each message besides its subject and body: a header and a frame.
const MESSAGE_OVERHEAD_BYTES: usize = 96;

fn footprint(subject: &str, body: &[u8]) -> u64 {
    (subject.len() + body.len() + MESSAGE_OVERHEAD_BYTES) as u64
}

/// The writing end.
pub struct Appender {
    store: Store,
    stream: String,
    subject: String,
    position: Position,
    staged: VecDeque<Piece>,
}

impl Appender {
    pub(super) fn new(store: &Store, stream: String, subject: String, position: Position) -> Self {
        Self { store: store.clone(), stream, subject, position, staged: VecDeque::new() }
    }

    /// Just after the last message that is known to be stored.
    pub fn position(&self) -> Position {
        self.position
    }

    /// Queues a value for [`flush`](Self::flush).
    pub fn stage(&mut self, value: &impl Serialize) {
        self.staged.extend(self.store.cut(&codec::encode(value)));
    }

    /// Stores what is staged. After [`Error::Conflict`] the subject has another writer. After any other
    /// error, calling this again stores nothing twice.
    pub async fn flush(&mut self) -> Result<(), Error> {
        while let Some(piece) = self.staged.front_mut() {
            piece.previous = self.position.sequence;
            let bytes = codec::encode(piece);
            let size = footprint(&self.subject, &bytes);
            let sequence =
                self.store.write_after(&self.stream, &self.subject, piece.previous, bytes.into()).await?;
            self.position = Position { sequence, bytes: self.position.bytes + size };
            self.staged.pop_front();
        }
        Ok(())
    }

    pub(crate) async fn append(&mut self, value: &impl Serialize) -> Result<(), Error> {
        self.stage(value);
        self.flush().await
    }
}

/// The reading end.
pub(crate) struct Chain {
    pub position: Position,
    assembly: Assembly,
}

impl Chain {
    pub(crate) fn after(position: Position) -> Self {
        Self { position, assembly: Assembly::default() }
    }

    /// The piece in a message, if that is the subject's next.
    pub(super) fn check(&self, message: &Stored) -> Result<Piece, Error> {
        let piece: Piece = message.decode()?;
        if piece.previous != self.position.sequence {
            return Err(message.damaged(format!("it follows message {}, which is missing", piece.previous)));
        }
        Ok(piece)
    }

    /// Takes the subject's next message, and returns the value that it completes.
    pub(crate) fn push<T: DeserializeOwned>(&mut self, message: &Stored) -> Result<Option<T>, Error> {
        let piece = self.check(message)?;
        let bytes = self.position.bytes + footprint(&message.subject, &message.bytes);
        self.position = Position { sequence: message.sequence, bytes };
        let whole = self.assembly.push(piece).map_err(|cause| message.damaged(cause))?;
        whole.map(|bytes| codec::decode(&bytes).map_err(|cause| message.damaged(cause))).transpose()
    }
}

impl Stored {
    pub(crate) fn decode<T: DeserializeOwned>(&self) -> Result<T, Error> {
        codec::decode(&self.bytes).map_err(|cause| self.damaged(cause))
    }

    /// The partition, out of so many, whose journal this is a message of.
    pub(crate) fn partition(&self, partitions: u32) -> Result<PartitionId, Error> {
        let number = self.subject.rsplit('.').next().and_then(|token| token.parse().ok());
        let partition = number.filter(|&number| number < partitions).map(PartitionId);
        partition.ok_or_else(|| self.damaged("there is no such partition"))
    }

    pub(crate) fn damaged(&self, cause: impl ToString) -> Error {
        Error::damaged(format!("message {} on {}", self.sequence, self.subject), cause)
    }
}
