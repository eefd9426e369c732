//! Flags that say how a machine is laid out.

use clap::Args;
use dbam_language::Model;
use dbam_schemas::{Collection, Settings, Strategy};

/// Under `subject:`, how many partitions a machine gets for its subjects unless it is told.
const DEFAULT_AGENT_PARTITIONS: std::ops::RangeInclusive<usize> = 7..=1023;

#[derive(Args)]
#[command(next_help_heading = "Layout")]
pub struct Layout {
    /// How many processes share the state
    #[arg(long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(Settings::MAX_PARTITIONS)))]
    partitions: Option<u32>,
    /// Which process holds what: locality (default), hash or subject:CONTROL,…
    #[arg(long, value_name = "S")]
    strategy: Option<Strategy>,
    /// When dead embeddings are collected: eager, async (default), lazy or lease
    #[arg(long, value_name = "WHEN")]
    gc: Option<Collection>,
    /// Seeds every random choice [default: a fresh one]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl Layout {
    pub fn is_given(&self) -> bool {
        self.partitions.is_some() || self.strategy.is_some() || self.gc.is_some() || self.seed.is_some()
    }

    /// Whether the flags say how the state is to be divided.
    #[cfg(feature = "cluster")]
    pub fn divides(&self) -> bool {
        self.partitions.is_some() || self.strategy.is_some()
    }

    /// The settings of a new machine, which has `partitions` unless the flags say otherwise.
    pub fn fresh(&self, partitions: u32) -> Settings {
        // A JSON reader with only floating-point numbers must be able to pass the seed back.
        self.over(Settings { partitions, seed: rand::random::<u32>().into(), ..Settings::default() })
    }

    /// Likewise, but under `subject:` the default is partition 0 and two more for each subject of the model,
    /// which leaves room for those to come.
    pub fn fresh_for(&self, model: &Model, partitions: u32) -> Settings {
        let Some(Strategy::Subject(names)) = &self.strategy else { return self.fresh(partitions) };
        let Model { system, state, .. } = model;
        let subjects =
            state.nodes().filter(|&node| names.contains(&system.signature[state.control(node)].name));
        self.fresh(
            1 + (2 * subjects.count())
                .clamp(*DEFAULT_AGENT_PARTITIONS.start(), *DEFAULT_AGENT_PARTITIONS.end())
                as u32,
        )
    }

    /// `settings`, with what the flags change.
    pub fn over(&self, settings: Settings) -> Settings {
        Settings {
            partitions: self.partitions.unwrap_or(settings.partitions),
            strategy: self.strategy.clone().unwrap_or(settings.strategy),
            collection: self.gc.unwrap_or(settings.collection),
            seed: self.seed.unwrap_or(settings.seed),
            ..settings
        }
    }
}
