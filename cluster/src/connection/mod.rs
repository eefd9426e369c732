//! All the connection options: a login, and what other people's servers need besides.

mod context;

use async_nats::ConnectOptions;
use dbam_schemas::subjects::is_reply_subject;
use serde::{Deserialize, Serialize};

use crate::access::given;
use crate::{Access, Error};

/// How to reach a cluster. Make one from an [`Access`], and then set its options.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Connection {
    /// The server and the login.
    #[command(flatten)]
    pub access: Access,
    /// The rest.
    #[command(flatten)]
    pub options: ConnectionOptions,
}

/// The options that only some servers need, named as in the `nats` command.
#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "Connection", about = None, long_about = None)]
#[non_exhaustive]
pub struct ConnectionOptions {
    /// Begin with the TLS handshake, for a server that has `handshake_first`
    #[arg(long, global = true)]
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub tlsfirst: bool,
    /// The JetStream domain that stores the machines, as seen from a leaf node
    #[arg(long, global = true, value_name = "DOMAIN")]
    pub js_domain: Option<String>,
    /// Receive answers on subjects under this prefix [default: _INBOX]
    #[arg(long, global = true, value_name = "PREFIX")]
    pub inbox_prefix: Option<String>,
    /// Take the options that are not given from this context of the `nats` command
    #[arg(long, global = true, env = "NATS_CONTEXT", value_name = "NAME")]
    pub context: Option<String>,
}

impl From<Access> for Connection {
    fn from(access: Access) -> Self {
        Self { access, options: ConnectionOptions::default() }
    }
}

impl Connection {
    /// The same, with the context filled in and the options checked.
    pub(crate) fn resolve(&self) -> Result<Self, Error> {
        let resolved = match given(&self.options.context) {
            Some(name) => context::fill_in(self, name)?,
            None => self.clone(),
        };
        let is_token = |text: &str| !text.contains(|c: char| ".*>".contains(c) || c.is_whitespace());
        if resolved.domain().is_some_and(|domain| !is_token(domain)) {
            return Err(Error::Settings("--js-domain may not hold a space, `.`, `*` or `>`".into()));
        }
        if !is_reply_subject(resolved.inbox_prefix()) {
            let rule = "a subject without wildcards, outside `dbam` and not beginning with `$`";
            return Err(Error::Settings(format!("--inbox-prefix must be {rule}")));
        }
        Ok(resolved)
    }

    pub(crate) fn domain(&self) -> Option<&str> {
        given(&self.options.js_domain)
    }

    pub(crate) fn inbox_prefix(&self) -> &str {
        given(&self.options.inbox_prefix).unwrap_or("_INBOX")
    }

    /// Connects, and checks that the server will do.
    pub(crate) async fn open(&self, mut options: ConnectOptions) -> Result<async_nats::Client, Error> {
        if self.options.tlsfirst {
            options = options.tls_first();
        }
        let nats = self.access.connect(options.custom_inbox_prefix(self.inbox_prefix())).await?;
        let server = nats.server_info();
        // In a cluster or a domain, other servers may provide it.
        if !server.jetstream && server.cluster.is_none() && self.domain().is_none() {
            return Err(Error::NoJetStream);
        }
        Ok(nats)
    }
}
