//! Reads a context: a named set of connection options that the `nats` command has saved.

use std::path::PathBuf;

use serde_json::{Map, Value};

use super::Connection;
use crate::access::{given, given_path};
use crate::{Access, Error};

/// Ignoring one of these would connect in another way than the context says.
const UNSUPPORTED: [&str; 6] =
    ["socks_proxy", "nsc", "user_jwt", "user_seed", "jetstream_api_prefix", "windows_cert_store"];

/// Adds to `connection` what it lacks and the context has.
pub(crate) fn fill_in(connection: &Connection, name: &str) -> Result<Connection, Error> {
    let saved = read(name)?;
    let text = |key: &str| saved.get(key).and_then(Value::as_str).filter(|text| !text.is_empty());
    if let Some(key) = UNSUPPORTED.into_iter().find(|key| text(key).is_some()) {
        return Err(Error::Settings(format!("the context {name} sets `{key}`, which dbam does not support")));
    }
    let fill = |value: &mut Option<String>, key| *value = given(value).or(text(key)).map(str::to_owned);
    let fill_path = |value: &mut Option<PathBuf>, key| {
        *value = given_path(value).cloned().or_else(|| text(key).map(expand));
    };

    let mut filled = connection.clone();
    let Connection { access, options } = &mut filled;
    // Parts of two logins must not be sent together.
    if !logs_in_without_password(access) {
        if given(&access.user).is_none() {
            fill(&mut access.token, "token");
            fill_path(&mut access.creds, "creds");
            fill_path(&mut access.nkey, "nkey");
        }
        fill(&mut access.user, "user");
        fill(&mut access.password, "password");
    }
    fill(&mut access.server, "url");
    fill_path(&mut access.tlsca, "ca");
    fill_path(&mut access.tlscert, "cert");
    fill_path(&mut access.tlskey, "key");
    fill(&mut options.js_domain, "jetstream_domain");
    fill(&mut options.inbox_prefix, "inbox_prefix");
    options.tlsfirst |= saved.get("tls_first") == Some(&Value::Bool(true));
    Ok(filled)
}

/// Whether a login is given by other means than `--user` and `--password`.
fn logs_in_without_password(access: &Access) -> bool {
    given(&access.token).is_some()
        || given_path(&access.creds).or(given_path(&access.nkey)).is_some()
        || given(&access.server).is_some_and(|urls| urls.contains('@'))
}

fn read(name: &str) -> Result<Map<String, Value>, Error> {
    let path = locate(name)?;
    let refuse = |cause| Error::Settings(format!("cannot read the context at {}: {cause}", path.display()));
    let bytes = std::fs::read(&path).map_err(|error| refuse(error.to_string()))?;
    // The parser's own message may quote the file, which holds secrets.
    serde_json::from_slice(&bytes)
        .map_err(|error| refuse(format!("it is not a JSON object (line {})", error.line())))
}

fn locate(name: &str) -> Result<PathBuf, Error> {
    if name.contains('/') || name.ends_with(".json") {
        return Ok(name.into());
    }
    let folder = |key| variable(key).map(PathBuf::from);
    let settings = folder("XDG_CONFIG_HOME").or_else(|| Some(folder("HOME")?.join(".config")));
    let homeless = || Error::Settings("--context needs HOME or XDG_CONFIG_HOME, or a file's path".into());
    Ok(settings.ok_or_else(homeless)?.join(format!("nats/context/{name}.json")))
}

/// A context's paths may use `~` and variables.
fn expand(path: &str) -> PathBuf {
    shellexpand::full_with_context_no_errors(path, || variable("HOME"), variable).into_owned().into()
}

fn variable(key: &str) -> Option<String> {
    std::env::var(key).ok().filter(|value| !value.is_empty())
}
