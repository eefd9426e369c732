//! A state space in other programs' formats. The writers make many small writes, so give them a buffer.

mod dot;
mod json;
mod prism;

pub use prism::prism_labels;

/// Rounds away the noise of summing, so that a tenth is written `0.1`.
fn tidy(value: f64) -> f64 {
    if value.fract() == 0.0 { value } else { format!("{value:.14e}").parse().unwrap_or(value) }
}
