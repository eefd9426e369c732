//! The JetStream requests that make, change, trim and delete a stream.

use async_nats::jetstream::stream::Config;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value, json};

use super::Store;
use crate::Error;

const CLUSTER_REPLICAS: usize = 3;

impl Store {
    /// Makes a stream, unless there is one of that name.
    pub(super) async fn ensure(&self, config: Config, replicas: Option<u8>) -> Result<(), Error> {
        match self.extent(&config.name).await {
            Err(Error::NoStream(_)) => self.replicate("STREAM.CREATE", config, replicas).await,
            found => found.map(drop),
        }
    }

    /// Makes a stream, or changes the one of that name.
    pub(super) async fn configure(&self, config: Config, replicas: Option<u8>) -> Result<(), Error> {
        let verb = match self.extent(&config.name).await {
            Err(Error::NoStream(_)) => "STREAM.CREATE",
            found => found.map(|_| "STREAM.UPDATE")?,
        };
        self.replicate(verb, config, replicas).await
    }

    /// Only the store can say whether it is a cluster: a leaf node names one even when it stands alone, and a
    /// domain may lie beyond the server that we are connected to.
    async fn replicate(&self, verb: &str, config: Config, replicas: Option<u8>) -> Result<(), Error> {
        let request = async |num_replicas| {
            let body = json!(Config { num_replicas, ..config.clone() });
            self.api::<IgnoredAny>(verb, &config.name, body).await.map(drop)
        };
        match replicas {
            Some(replicas) => request(replicas.into()).await,
            None if self.nats.server_info().cluster.is_none() && self.domain.is_none() => request(1).await,
            None => match request(CLUSTER_REPLICAS).await {
                Err(Error::NotClustered) => request(1).await,
                outcome => outcome,
            },
        }
    }

    /// A stream's configuration, with the settings that this program does not know.
    pub(super) async fn settings(&self, stream: &str) -> Result<Map<String, Value>, Error> {
        #[derive(Deserialize)]
        struct Info {
            config: Map<String, Value>,
        }
        let info: Option<Info> = self.api("STREAM.INFO", stream, json!({})).await?;
        info.map(|info| info.config).ok_or_else(|| Error::NoStream(stream.to_owned()))
    }

    /// Changes one setting, and leaves the rest as an operator may have made them.
    pub(super) async fn amend(&self, stream: &str, key: &str, value: Value) -> Result<(), Error> {
        let mut settings = self.settings(stream).await?;
        if settings.insert(key.to_owned(), value.clone()) == Some(value) {
            return Ok(());
        }
        self.api::<IgnoredAny>("STREAM.UPDATE", stream, settings.into()).await.map(drop)
    }

    /// Drops the messages that match `filter`, or those of them that come `before` a sequence. From a stream
    /// that is protected against purges, only an operator can.
    pub(crate) async fn purge(&self, stream: &str, filter: &str, before: Option<u64>) -> Result<(), Error> {
        let body = match before {
            // The server takes these to mean everything.
            Some(0 | 1) => return Ok(()),
            Some(sequence) => json!({ "filter": filter, "seq": sequence }),
            None => json!({ "filter": filter }),
        };
        match self.api::<IgnoredAny>("STREAM.PURGE", stream, body).await {
            Err(Error::Protected(_)) => self.drop_each(stream, filter, before.unwrap_or(u64::MAX)).await,
            outcome => outcome.map(drop),
        }
    }

    async fn drop_each(&self, stream: &str, filter: &str, before: u64) -> Result<(), Error> {
        let mut after = 0;
        while let Some(message) = self.first_after(stream, filter, after).await?
            && message.sequence < before
        {
            after = message.sequence;
            let body = json!({ "seq": after, "no_erase": true });
            match self.api::<IgnoredAny>("STREAM.MSG.DELETE", stream, body).await {
                // An attempt whose answer was lost, or another client, may have dropped it.
                Err(Error::Rejected(_)) if self.at(stream, after).await?.is_none() => {}
                outcome => outcome.map(drop)?,
            }
        }
        Ok(())
    }

    /// Whether this login may drop single messages, and so can do without purging the stream.
    pub(super) async fn may_drop_messages(&self, stream: &str) -> Result<bool, Error> {
        // The request names no message, so a server that lets it through calls it a bad one.
        match self.api::<IgnoredAny>("STREAM.MSG.DELETE", stream, json!({})).await {
            Err(Error::Forbidden(_)) => Ok(false),
            Ok(_) | Err(Error::Rejected(_)) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// Deletes a stream, and says whether there was one.
    pub(crate) async fn remove(&self, stream: &str) -> Result<bool, Error> {
        match self.api::<IgnoredAny>("STREAM.DELETE", stream, Value::Null).await {
            Err(Error::NoStream(_)) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }
}
