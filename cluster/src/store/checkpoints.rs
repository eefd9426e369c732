//! Checkpoints in buckets. Each goes to the slot that the head does not name, and then the head is moved, so
//! that a crash leaves the previous one whole.

use dbam_schemas::record::StoredGamma;
use dbam_schemas::stored::{Head, Marked, Piece, Position};
use dbam_schemas::subjects::{checkpoint_chunk, checkpoint_head};
use dbam_schemas::{PartitionId, codec};
use serde::de::DeserializeOwned;

use super::{Assembly, Bucket, MachineStore};
use crate::Error;

impl MachineStore {
    /// Stores a partition's share and Γ, and returns their size.
    pub async fn save(
        &self,
        partition: PartitionId,
        share: &Marked,
        gamma: &StoredGamma,
    ) -> Result<u64, Error> {
        let position = share.position;
        let share = self.save_in(&self.share_bucket(), partition, position, codec::encode(share)).await?;
        Ok(share + self.save_in(&self.gamma_bucket(), partition, position, codec::encode(gamma)).await?)
    }

    /// The latest checkpoint of a partition's Γ.
    pub async fn stored_gamma(&self, partition: PartitionId) -> Result<Option<StoredGamma>, Error> {
        self.load_from(&self.gamma_bucket(), partition).await
    }

    pub(crate) async fn stored_share(&self, partition: PartitionId) -> Result<Option<Marked>, Error> {
        self.load_from(&self.share_bucket(), partition).await
    }

    async fn save_in(
        &self,
        bucket: &Bucket,
        partition: PartitionId,
        position: Position,
        encoded: Vec<u8>,
    ) -> Result<u64, Error> {
        let head_key = checkpoint_head(self.layout.id, partition);
        let previous = bucket.get_or_none::<Head>(&head_key).await?.value;
        let mut head =
            Head { slot: previous.map_or(0, |head| u8::from(head.slot == 0)), chunks: 0, position };
        for piece in self.store.cut(&encoded) {
            bucket.put(&checkpoint_chunk(self.layout.id, partition, head.slot, piece.index), &piece).await?;
            head.chunks += 1;
        }
        bucket.put(&head_key, &head).await?;
        Ok(encoded.len() as u64)
    }

    async fn load_from<T: DeserializeOwned>(
        &self,
        bucket: &Bucket,
        partition: PartitionId,
    ) -> Result<Option<T>, Error> {
        let head_key = checkpoint_head(self.layout.id, partition);
        let Some(head) = bucket.get::<Head>(&head_key).await?.value else { return Ok(None) };
        let damaged = |cause: &dyn ToString| Error::damaged(bucket.subject(&head_key), cause.to_string());
        let mut assembly = Assembly::default();
        for index in 0..head.chunks {
            let key = checkpoint_chunk(self.layout.id, partition, head.slot, index);
            let Some(piece) = bucket.get::<Piece>(&key).await?.value else { break };
            if let Some(encoded) = assembly.push(piece).map_err(|cause| damaged(&cause))? {
                return codec::decode(&encoded).map(Some).map_err(|cause| damaged(&cause));
            }
        }
        Err(damaged(&"a chunk is missing"))
    }
}
