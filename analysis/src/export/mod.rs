//! A state space in other programs' formats. The writers make many small writes, so give them a buffer.

mod dot;
mod drn;
mod json;
mod markov;
mod prism;
mod prism_import;

use dbam_bigraph::SystemKind;
pub use markov::{MarkovKind, MarkovModel};

/// The word that begins such a system in a model.
pub fn keyword(kind: SystemKind) -> &'static str {
    match kind {
        SystemKind::Plain => "brs",
        SystemKind::Probabilistic => "pbrs",
        SystemKind::Stochastic => "sbrs",
        SystemKind::Actions => "abrs",
    }
}

/// Rounds away the noise of summing, so that a tenth is written `0.1`.
fn tidy(value: f64) -> f64 {
    if value.fract() == 0.0 { value } else { format!("{value:.14e}").parse().unwrap_or(value) }
}
