//! Sizes for an account that requires a limit on every stream. The server sets each limit aside at once, so a
//! machine takes a part of the account that leaves room for others.

use std::collections::BTreeMap;

use dbam_schemas::stored::Storage;
use serde::Deserialize;
use serde_json::Value;

use super::Store;
use crate::Error;

/// A journal gets this part of the account. With its other streams, a machine takes about twice that.
const JOURNALS_PER_ACCOUNT: u64 = 16;
const MOST_JOURNAL_BYTES: u64 = 1 << 30;
/// For an account that has no size of its own, or does not tell it.
const FALLBACK_JOURNAL_BYTES: u64 = 64 << 20;
/// Room for sixteen copies of a typical state.
const JOURNAL_BYTES_PER_NODE: u64 = 512;
const LEAST_STREAM_BYTES: u64 = 64 << 10;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Account {
    limits: Limits,
    /// By `R1`, `R3` and so on. An account that has these has no limits of its own.
    tiers: BTreeMap<String, Account>,
}

/// A value below 1 is no limit.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Limits {
    max_storage: i64,
    storage_max_stream_bytes: i64,
    max_bytes_required: bool,
}

/// What an account allows, in bytes of one replica.
#[derive(Clone, Copy, Default)]
pub(super) struct Quota {
    pub requires_limits: bool,
    total: Option<u64>,
    per_stream: Option<u64>,
}

impl Store {
    /// That of a stream with so many replicas. A login that may not ask learns of no limit.
    pub(super) async fn quota(&self, replicas: u64) -> Result<Quota, Error> {
        let account: Account = match self.request("$JS.API.INFO", "the account", Value::Null).await {
            Err(Error::Forbidden(_)) => Account::default(),
            account => account?.unwrap_or_default(),
        };
        // A tier counts a message once, and an account without tiers once for each replica.
        let (limits, copies) = match account.tiers.get(&format!("R{replicas}")) {
            Some(tier) => (&tier.limits, 1),
            None => (&account.limits, replicas.max(1)),
        };
        let limit = |bytes: i64| u64::try_from(bytes).ok().filter(|&bytes| bytes > 0);
        Ok(Quota {
            requires_limits: limits.max_bytes_required,
            total: limit(limits.max_storage).map(|bytes| bytes / copies),
            per_stream: limit(limits.storage_max_stream_bytes),
        })
    }
}

impl Quota {
    /// No more than one stream may have.
    pub(super) fn cap(self, bytes: u64) -> u64 {
        bytes.min(self.per_stream.unwrap_or(u64::MAX))
    }

    /// The limit of a stream that gets one in so many `parts` of what the journal does.
    pub(super) fn part(self, journal_bytes: u64, parts: u64) -> u64 {
        self.cap((journal_bytes / parts).max(LEAST_STREAM_BYTES))
    }

    /// Gives the journal a limit if it has none, and fits the other settings to that.
    pub(super) fn bound(self, storage: &Storage, nodes: u64) -> Storage {
        let mut bounded = storage.clone();
        let limit = *bounded.limit_bytes.get_or_insert_with(|| {
            let part = |total: u64| (total / JOURNALS_PER_ACCOUNT).min(MOST_JOURNAL_BYTES);
            // A large state gets more, up to what would leave no room for a second machine.
            let for_state =
                (nodes * JOURNAL_BYTES_PER_NODE).min(self.total.map_or(u64::MAX, |total| total / 5));
            self.cap(self.total.map_or(FALLBACK_JOURNAL_BYTES, part).max(for_state).max(LEAST_STREAM_BYTES))
        });
        bounded.retain_bytes = storage.retain_bytes.map(|bytes| bytes.min(limit / 2));
        if storage.edge_bytes == Storage::default().edge_bytes {
            bounded.edge_bytes = storage.edge_bytes.min(self.part(limit, 4));
        }
        bounded
    }
}
