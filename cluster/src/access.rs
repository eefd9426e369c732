//! Where the server is, and how to log in to it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use async_nats::{ConnectError, ConnectErrorKind, ConnectOptions, ServerAddr};
use clap::builder::{OsStringValueParser, TypedValueParser};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::server_version::is_supported;

const DEFAULT_SERVER: &str = "nats://127.0.0.1:4222";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A connection is given up after three unanswered pings.
const PING_INTERVAL: Duration = Duration::from_secs(3);

/// The server and the login, named as in the `nats` command. A [`Connection`](crate::Connection) has further options.
#[derive(Clone, Default, clap::Args, Serialize, Deserialize)]
#[command(next_help_heading = "Connection", about = None, long_about = None)]
pub struct Access {
    /// NATS server URLs, separated by commas [default: nats://127.0.0.1:4222]
    #[arg(short, long, global = true, env = "NATS_URL", hide_env_values = true, value_name = "URL")]
    pub server: Option<String>,
    /// User name, or a token if there is no password
    #[arg(long, global = true, env = "NATS_USER", hide_env_values = true)]
    pub user: Option<String>,
    /// Password
    #[arg(long, global = true, env = "NATS_PASSWORD", hide_env_values = true)]
    pub password: Option<String>,
    /// Token
    #[arg(long, global = true, env = "NATS_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// File with a user's JWT and seed
    #[arg(long, global = true, env = "NATS_CREDS", hide_env_values = true, value_name = "FILE", value_parser = any_path())]
    pub creds: Option<PathBuf>,
    /// File with a user's NKey seed
    #[arg(long, global = true, env = "NATS_NKEY", hide_env_values = true, value_name = "FILE", value_parser = any_path())]
    pub nkey: Option<PathBuf>,
    /// Certificates of the authorities to trust, in PEM
    #[arg(long, global = true, env = "NATS_CA", value_name = "FILE", value_parser = any_path())]
    pub tlsca: Option<PathBuf>,
    /// Client certificate, in PEM
    #[arg(long, global = true, env = "NATS_CERT", value_name = "FILE", value_parser = any_path())]
    pub tlscert: Option<PathBuf>,
    /// Private key of the client certificate, in PEM
    #[arg(long, global = true, env = "NATS_KEY", hide_env_values = true, value_name = "FILE", value_parser = any_path())]
    pub tlskey: Option<PathBuf>,
}

impl fmt::Debug for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let servers = self.servers().map(|servers| servers.to_string()).ok();
        f.debug_struct("Access").field("server", &servers).finish_non_exhaustive()
    }
}

/// Addresses with their credentials taken out, so that no log can show them.
struct Servers {
    addresses: Vec<ServerAddr>,
    login: Option<(String, Option<String>)>,
}

impl fmt::Display for Servers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.addresses.iter().map(ServerAddr::as_url_str).collect::<Vec<_>>().join(","))
    }
}

impl Access {
    /// The server at `url`, with no other options.
    pub fn to(url: impl Into<String>) -> Self {
        Self { server: Some(url.into()), ..Self::default() }
    }

    /// Connects, and checks that the server is new enough.
    pub(crate) async fn connect(&self, options: ConnectOptions) -> Result<async_nats::Client, Error> {
        let servers = self.servers()?;
        let options = self
            .secure(self.log_in(options, &servers)?)?
            .connection_timeout(CONNECT_TIMEOUT)
            .ping_interval(PING_INTERVAL)
            .reconnect_delay_callback(|tries| Duration::from_millis(50 * (tries.clamp(1, 11) as u64 - 1)));
        let nats = options.connect(&servers.addresses).await.map_err(|error| explain(&error, &servers))?;
        let server = nats.server_info();
        if !is_supported(&server.version) {
            return Err(Error::OldServer(server.version));
        }
        Ok(nats)
    }

    fn servers(&self) -> Result<Servers, Error> {
        let invalid = || {
            let advice = "write it as nats://HOST:PORT, and percent-encode any password in it";
            Error::Settings(format!("the server URL is not valid; {advice}"))
        };
        let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let mut servers = Servers { addresses: Vec::new(), login: None };
        for text in given(&self.server).unwrap_or(DEFAULT_SERVER).split(',') {
            let address: ServerAddr = text.trim().parse().map_err(|_| invalid())?;
            if let Some(user) = address.username() {
                servers.login = Some((decode(user), address.password().map(decode)));
            }
            let mut url = address.into_inner();
            // A stray `/`, `?` or `#` in a password would turn the rest of it into a path.
            if url.path().len() > 1 || url.query().is_some() || url.fragment().is_some() {
                return Err(invalid());
            }
            url.set_password(None).and(url.set_username("")).map_err(|()| invalid())?;
            servers.addresses.push(ServerAddr::from_url(url).map_err(|_| invalid())?);
        }
        Ok(servers)
    }

    fn log_in(&self, mut options: ConnectOptions, servers: &Servers) -> Result<ConnectOptions, Error> {
        let in_url = servers.login.as_ref();
        let user = given(&self.user).or(in_url.map(|(user, _)| user.as_str()));
        let password = given(&self.password).or(in_url.and_then(|(_, password)| password.as_deref()));
        options = match (user, password) {
            (Some(user), Some(password)) => options.user_and_password(user.into(), password.into()),
            (Some(token), None) => options.token(token.into()),
            (None, Some(_)) => return Err(Error::Settings("--password needs --user".into())),
            (None, None) => options,
        };
        if let Some(token) = given(&self.token) {
            options = options.token(token.into());
        }
        if let Some(path) = given_path(&self.creds) {
            let refuse = |_| Error::Settings("the --creds file does not hold a JWT and a seed".into());
            options = options.credentials(&read("--creds", path)?).map_err(refuse)?;
        }
        if let Some(path) = given_path(&self.nkey) {
            let text = read("--nkey", path)?;
            let seed = text.split_whitespace().find(|word| word.starts_with("SU"));
            let refuse = || Error::Settings("the --nkey file does not hold a user's seed".into());
            options = options.nkey(seed.ok_or_else(refuse)?.into());
        }
        Ok(options)
    }

    fn secure(&self, mut options: ConnectOptions) -> Result<ConnectOptions, Error> {
        if let Some(authorities) = given_path(&self.tlsca) {
            read("--tlsca", authorities)?;
            options = options.add_root_certificates(authorities.clone()).require_tls(true);
        }
        match (given_path(&self.tlscert), given_path(&self.tlskey)) {
            (Some(certificate), Some(key)) => {
                read("--tlscert", certificate).and(read("--tlskey", key))?;
                Ok(options.add_client_certificate(certificate.clone(), key.clone()).require_tls(true))
            }
            (None, None) => Ok(options),
            _ => Err(Error::Settings("--tlscert and --tlskey go together".into())),
        }
    }
}

/// An empty variable counts as unset.
pub(crate) fn given(value: &Option<String>) -> Option<&str> {
    value.as_deref().filter(|text| !text.is_empty())
}

pub(crate) fn given_path(value: &Option<PathBuf>) -> Option<&PathBuf> {
    value.as_ref().filter(|path| !path.as_os_str().is_empty())
}

/// The usual parser refuses an empty value.
fn any_path() -> impl TypedValueParser<Value = PathBuf> {
    OsStringValueParser::new().map(PathBuf::from)
}

/// The error leaves the path out, since people paste the secret itself there.
fn read(flag: &str, path: &Path) -> Result<String, Error> {
    std::fs::read_to_string(path)
        .map_err(|error| Error::Settings(format!("cannot read the {flag} file: {error}")))
}

fn explain(error: &ConnectError, servers: &Servers) -> Error {
    let (servers, cause) = (servers.to_string(), error.to_string());
    match error.kind() {
        ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => Error::Login(servers),
        ConnectErrorKind::Tls => Error::Tls { servers, cause },
        // Under TLS 1.3 a server refuses a client's certificate after the handshake, as an IO error.
        _ if cause.to_lowercase().contains("certificate") => Error::Tls { servers, cause },
        // Such a server waits in silence for the client to begin.
        kind if kind == ConnectErrorKind::TimedOut || cause.contains("expected INFO") => {
            Error::NoServer { servers, cause: format!("{cause}; if it begins with TLS, add --tlsfirst") }
        }
        _ => Error::NoServer { servers, cause },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_taken_out_of_urls() {
        let access = Access::to("nats://ann:p%40ss@one:1, two:2");
        let servers = access.servers().unwrap();
        assert_eq!(servers.login, Some(("ann".into(), Some("p@ss".into()))));
        assert_eq!(servers.to_string(), "nats://one:1,nats://two:2");
        assert!(!format!("{access:?}").contains("ann"));
    }

    #[test]
    fn a_bad_url_is_not_repeated() {
        for url in
            ["nats://ann:12/secret@one", "secret://one", "nats://ann:secret@", "nats://ann:1#secret@one"]
        {
            let message = Access::to(url).servers().err().expect(url).to_string();
            assert!(!message.contains("secret"), "{message}");
        }
    }
}
