//! Confidence intervals for a proportion.

use std::f64::consts::SQRT_2;

/// A range of probabilities.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    /// The lower bound.
    pub low: f64,
    /// The upper bound.
    pub high: f64,
}

/// Wilson's score interval, at a `confidence` between 0 and 1. Unlike the normal approximation, it still has
/// a width when an event was seen always or never.
pub fn wilson_interval(successes: u64, trials: u64, confidence: f64) -> Interval {
    if trials == 0 {
        return Interval { low: 0.0, high: 1.0 };
    }
    let (seen, all) = (successes as f64, trials as f64);
    let score = standard_score(confidence);
    let square = score * score;
    let centre = (seen + square / 2.0) / (all + square);
    let radius = score * (seen * (all - seen) / all + square / 4.0).sqrt() / (all + square);
    Interval {
        low: if successes == 0 { 0.0 } else { centre - radius },
        high: if successes == trials { 1.0 } else { centre + radius },
    }
}

/// How many standard deviations on either side of the mean hold this share of a normal distribution.
fn standard_score(share: f64) -> f64 {
    let (mut below, mut above) = (0.0, 10.0);
    for _ in 0..60 {
        let middle = (below + above) / 2.0;
        if libm::erf(middle / SQRT_2) < share { below = middle } else { above = middle }
    }
    above
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_are_those_of_the_tables() {
        assert!((standard_score(0.95) - 1.959_964).abs() < 1e-6);
        assert!((standard_score(0.99) - 2.575_829).abs() < 1e-6);
    }

    #[test]
    fn intervals_have_a_width_at_the_extremes_too() {
        let near = |interval: Interval, low: f64, high: f64| {
            (interval.low - low).abs() < 1e-4 && (interval.high - high).abs() < 1e-4
        };
        assert!(near(wilson_interval(50, 100, 0.95), 0.4038, 0.5962));
        assert!(near(wilson_interval(0, 20, 0.95), 0.0, 0.1611));
        assert!(near(wilson_interval(20, 20, 0.95), 0.8389, 1.0));
        assert!(near(wilson_interval(0, 0, 0.95), 0.0, 1.0));
    }
}
