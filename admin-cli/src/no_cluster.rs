//! What stands in for `cluster.rs` in a build without the feature `cluster`.

use clap::Args;

/// There is no server to name.
#[derive(Args)]
pub struct Connection {}

pub const ADVICE: &str =
    "this dbam works on files alone; build it without --no-default-features to use a cluster";

/// Fails in place of work that needs a cluster.
macro_rules! with_cluster {
    ($work:expr) => {
        return Err($crate::terminal::Usage($crate::cluster::ADVICE.to_owned()).into())
    };
}
pub(crate) use with_cluster;
