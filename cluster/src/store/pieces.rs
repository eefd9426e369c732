//! Values that may be larger than a message.

use async_nats::Subject;
use dbam_schemas::codec;
use dbam_schemas::stored::Piece;
use dbam_schemas::subjects::is_reply_subject;
use serde::Serialize;

use super::Store;

impl Store {
    pub(super) fn cut(&self, encoded: &[u8]) -> impl Iterator<Item = Piece> {
        let parts = encoded.chunks(self.piece_bytes());
        let (writer, count) = (rand::random(), parts.len() as u32);
        (0..).zip(parts).map(move |(index, part)| Piece {
            writer,
            previous: 0,
            index,
            count,
            bytes: part.to_vec(),
        })
    }

    /// Answers a request, unless its reply subject is one that [`is_reply_subject`] rules out.
    pub async fn answer(&self, inbox: Subject, value: &impl Serialize) {
        if !is_reply_subject(&inbox) {
            return;
        }
        for piece in self.cut(&codec::encode(value)) {
            // The caller asks again.
            self.nats.publish(inbox.clone(), codec::encode(&piece).into()).await.ok();
        }
    }
}

/// Joins pieces. A first piece drops what came before it, whose writer was cut off.
#[derive(Default)]
pub(crate) struct Assembly {
    /// The writer, and the index that is due.
    expected: Option<(u64, u32)>,
    bytes: Vec<u8>,
}

impl Assembly {
    /// The encoded value, if this piece completes one.
    pub(crate) fn push(&mut self, mut piece: Piece) -> Result<Option<Vec<u8>>, &'static str> {
        let expected = self.expected.take();
        if piece.index == 0 {
            self.bytes = piece.bytes;
        } else if expected == Some((piece.writer, piece.index)) {
            self.bytes.append(&mut piece.bytes);
        } else {
            return Err("a piece is out of place");
        }
        if piece.index >= piece.count.saturating_sub(1) {
            return Ok(Some(std::mem::take(&mut self.bytes)));
        }
        self.expected = Some((piece.writer, piece.index + 1));
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn piece(writer: u64, index: u32, count: u32) -> Piece {
        Piece { writer, previous: 0, index, count, bytes: vec![writer as u8] }
    }

    #[test]
    fn half_a_value_gives_way_to_the_next() {
        let mut assembly = Assembly::default();
        assert_eq!(assembly.push(piece(1, 0, 3)), Ok(None));
        assert_eq!(assembly.push(piece(2, 0, 2)), Ok(None));
        assert_eq!(assembly.push(piece(2, 1, 2)), Ok(Some(vec![2, 2])));
    }

    #[test]
    fn pieces_of_two_values_are_never_joined() {
        for stray in [piece(2, 1, 3), piece(1, 2, 3)] {
            let mut assembly = Assembly::default();
            assert_eq!(assembly.push(piece(1, 0, 3)), Ok(None));
            assert!(assembly.push(stray).is_err());
        }
    }
}
