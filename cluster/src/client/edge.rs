//! The recent traffic of one overlay edge.

use std::collections::BTreeSet;
use std::fmt;

use dbam_schemas::frame::{Body, Envelope};
use dbam_schemas::message::{Message, Packet, Row};
use dbam_schemas::stored::Piece;
use dbam_schemas::{Epoch, MachineName, PartitionId, codec};

use super::Client;
use crate::Error;
use crate::store::{Assembly, Reader};

/// One suggestion or retraction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EdgeMessage {
    /// When it was sent.
    pub epoch: Epoch,
    /// The number of its batch on the edge, in that epoch.
    pub batch: u64,
    /// What the sender has. A retraction has no counts.
    pub row: Row,
}

impl EdgeMessage {
    /// Whether the sender has none of these partial embeddings left.
    pub fn is_retraction(&self) -> bool {
        self.row.counts.is_empty()
    }
}

/// Such as `2.14 suggest table 3 at [e7@1] count [2]`.
impl fmt::Display for EdgeMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { epoch, batch, row: Row { table, key, counts } } = self;
        if self.is_retraction() {
            write!(f, "{epoch}.{batch} retract table {table} at {key:?}")
        } else {
            write!(f, "{epoch}.{batch} suggest table {table} at {key:?} count {counts:?}")
        }
    }
}

impl Client {
    /// The suggestions and retractions that the edge stream still holds for one edge of the present layout,
    /// in the order sent. It needs no worker.
    pub async fn edge(
        &self,
        name: &MachineName,
        from: PartitionId,
        to: PartitionId,
    ) -> Result<Vec<EdgeMessage>, Error> {
        let manifest = self.manifest(name).await?;
        super::assign::check_partition(&manifest, from.max(to))?;
        if manifest.storage.edge_bytes == 0 {
            return Err(Error::History(format!("{name} was loaded to keep none of its overlay traffic")));
        }
        let end = self.store.extent(&name.edge_stream()).await?.last_sequence;
        let mut reader = Reader::new(&self.store, name.edge_stream(), name.edge_subject(from, to), 0);
        let (mut seen, mut assembly, mut messages) = (BTreeSet::new(), Assembly::default(), Vec::new());
        while let Some(stored) = reader.next().await?.filter(|stored| stored.sequence <= end) {
            let Ok(Envelope { layout, frame }) =
                stored.decode().inspect_err(|error| tracing::warn!("{error}"))
            else {
                continue;
            };
            let Body::Segment(segment) = frame.body else { continue };
            let (channel, batch) = (frame.epoch, segment.number.saturating_sub(segment.index.into()));
            let piece = Piece {
                writer: batch,
                previous: 0,
                index: segment.index,
                count: segment.count,
                bytes: segment.bytes,
            };
            // The stream holds retransmissions too, and may have dropped the start of its oldest batch.
            if layout == manifest.layout.id
                && let Ok(Some(encoded)) = assembly.push(piece)
                && seen.insert((channel, batch))
            {
                let packets: Vec<Packet> = codec::decode(&encoded).map_err(|cause| stored.damaged(cause))?;
                for Packet { epoch, messages: sent, .. } in packets {
                    let rows = sent.into_iter().filter_map(overlay_row);
                    messages.extend(rows.map(|row| (channel, EdgeMessage { epoch, batch, row })));
                }
            }
        }
        messages.sort_by_key(|(channel, message)| (message.epoch, *channel, message.batch));
        Ok(messages.into_iter().map(|(_, message)| message).collect())
    }
}

fn overlay_row(message: Message) -> Option<Row> {
    match message {
        Message::Suggest(row) => Some(row),
        Message::Retract(table, key) => Some(Row { table, key, counts: Default::default() }),
        _ => None,
    }
}
