//! Settings come from a file, then `DBAM_*` variables, then flags. Each overrides the one before.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use clap::{CommandFactory, Parser, ValueEnum};
use config::{Config, Environment, File, FileFormat, Source, ValueKind};
use dbam_cluster::{Access, Connection};
use dbam_schemas::WorkerName;
use serde::{Deserialize, Serialize};
use tracing::level_filters::LevelFilter;

/// Variables that are not settings: the file's own name, and where the tests find their models.
const OTHER_VARIABLES: [&str; 2] = ["DBAM_CONFIG", "DBAM_CORPUS"];

/// Hosts the partitions of dbam machines. Start any number: they share the work by themselves.
///
/// Every option is also a key of the settings file (lease_seconds) and a variable (DBAM_LEASE_SECONDS).
#[derive(Parser)]
#[command(
    version,
    after_help = "Example:\n  dbam-worker --server nats://127.0.0.1:4222 --http 127.0.0.1:8080"
)]
struct Arguments {
    /// A TOML file of settings
    #[arg(long, env = "DBAM_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Args, Serialize, Deserialize)]
struct Choices {
    /// This worker's name, which no running worker may have [default: a random one]
    #[arg(long)]
    name: Option<WorkerName>,
    /// Serve /healthz, /readyz and /metrics at this address
    #[arg(long, value_name = "ADDR")]
    http: Option<String>,
    /// How many partitions work by themselves at once [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// How long after this worker falls silent the others take its partitions [default: 5]
    #[arg(long, value_name = "SECONDS")]
    lease_seconds: Option<f64>,
    /// How soon a partition that has changed only a little is checkpointed [default: 10]
    #[arg(long, value_name = "SECONDS")]
    checkpoint_seconds: Option<f64>,
    /// Replicas of the two shared buckets, if this worker makes them [default: 3 in a cluster of servers, else 1]
    #[arg(long, value_name = "N")]
    replicas: Option<u8>,
    /// off, error, warn, info, debug (shows transactions) or trace [default: info]
    #[arg(long, value_name = "LEVEL")]
    log: Option<String>,
    /// How logs are written to standard error [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
}

#[derive(Clone, Copy, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

pub struct Settings {
    pub connection: Connection,
    pub name: WorkerName,
    pub http: Option<String>,
    pub threads: usize,
    pub lease: Duration,
    pub checkpoint_interval: Duration,
    pub replicas: Option<u8>,
    pub log: LevelFilter,
    pub log_format: LogFormat,
}

impl Settings {
    pub fn read() -> anyhow::Result<Self> {
        let arguments = Arguments::parse();
        let mut layers = Config::builder();
        if let Some(path) = &arguments.config {
            layers = layers.add_source(read_file(path)?);
        }
        layers = layers.add_source(read_variables()?);
        let Connection { access, options, .. } = &arguments.connection;
        for flags in
            [Config::try_from(&arguments.choices)?, Config::try_from(access)?, Config::try_from(options)?]
        {
            for (key, value) in flags.collect()?.into_iter().filter(|(_, value)| value.kind != ValueKind::Nil)
            {
                layers = layers.set_override(key, value)?;
            }
        }
        let merged = layers.build()?;
        let mut connection = Connection::from(merged.clone().try_deserialize::<Access>()?);
        connection.options = merged.clone().try_deserialize()?;
        Self::complete(merged.try_deserialize()?, connection)
    }

    fn complete(choices: Choices, connection: Connection) -> anyhow::Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let random_name = || format!("worker-{:08x}", rand::random::<u32>()).parse();
        let seconds = |key, value, least| within(key, value, least, 600.0).map(Duration::from_secs_f64);
        Ok(Self {
            connection,
            name: choices.name.map_or_else(random_name, Ok)?,
            http: choices.http,
            threads: within("threads", choices.threads.unwrap_or(cores), 1, 4096)?,
            lease: seconds("lease_seconds", choices.lease_seconds.unwrap_or(5.0), 1.0)?,
            checkpoint_interval: seconds(
                "checkpoint_seconds",
                choices.checkpoint_seconds.unwrap_or(10.0),
                0.1,
            )?,
            replicas: choices.replicas.map(|replicas| within("replicas", replicas, 1, 5)).transpose()?,
            log: choices.log.as_deref().unwrap_or("info").parse().context("log")?,
            log_format: choices.log_format.unwrap_or(LogFormat::Text),
        })
    }
}

fn within<T: PartialOrd + std::fmt::Display>(key: &str, value: T, least: T, most: T) -> anyhow::Result<T> {
    if value >= least && value <= most {
        Ok(value)
    } else {
        bail!("{key} must be from {least} to {most}, not {value}")
    }
}

fn read_file(path: &Path) -> anyhow::Result<Config> {
    let place = path.display();
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {place}"))?;
    let source = File::from_str(text.trim_start_matches('\u{feff}'), FileFormat::Toml);
    // After its first line, the error quotes the file, which may hold a password.
    let first_line =
        |error: config::ConfigError| error.to_string().lines().next().unwrap_or_default().to_owned();
    let file = Config::builder()
        .add_source(source)
        .build()
        .map_err(|error| anyhow!("{place}: {}", first_line(error)))?;
    check_keys(file, |key| format!("`{key}` in {place}"))
}

fn read_variables() -> anyhow::Result<Config> {
    let variables = std::env::vars_os()
        .map(|(key, value)| (key.to_string_lossy().into_owned(), value.to_string_lossy().into_owned()))
        .filter(|(key, _)| !OTHER_VARIABLES.contains(&key.as_str()));
    let source = Environment::with_prefix("DBAM").ignore_empty(true).source(Some(variables.collect()));
    check_keys(Config::builder().add_source(source).build()?, |key| format!("DBAM_{}", key.to_uppercase()))
}

fn check_keys(layer: Config, describe: impl Fn(&str) -> String) -> anyhow::Result<Config> {
    let command = Arguments::command();
    let known: Vec<_> =
        command.get_arguments().map(|flag| flag.get_id().as_str()).filter(|&id| id != "config").collect();
    match layer.collect()?.keys().filter(|key| !known.contains(&key.as_str())).min() {
        Some(key) => bail!("{} is not a setting; the settings are {}", describe(key), known.join(", ")),
        None => Ok(layer),
    }
}
