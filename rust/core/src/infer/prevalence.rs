//! How common defectives are, judged from each test alone.

use super::evidence::Evidence;
use crate::matrix::Matrix;

/// At most this many tests are consulted, evenly spaced.
const CONSULTED: usize = 192;
/// A stated prevalence is overruled if the readings prefer a very different one by this many nats.
const OVERWHELMING: f64 = 8.0;

pub(super) struct Prevalence {
    /// The chance of each item before the tests.
    pub rate: f64,
    /// Whether the readings overruled the stated number of defectives.
    pub overruled: bool,
    /// What must be learnt to name the defectives, over what the tests can tell. No decoder
    /// succeeds above 1, and ours do up to about a half.
    pub crowding: f64,
    /// The prevalence that the readings point to.
    pub inferred: f64,
}

impl Prevalence {
    pub(super) fn infer(
        matrix: &Matrix,
        sizes: &[u32],
        evidence: &Evidence,
        n_defective: Option<f64>,
    ) -> Self {
        let (n_items, stride) = (matrix.n_columns() as f64, sizes.len().div_ceil(CONSULTED));
        let tests = || (0..sizes.len()).step_by(stride);
        // An item is in several tests, which therefore repeat each other that many times.
        let weight = stride as f64 / matrix.mean_degree();
        let rate_of = |log_odds: f64| 1.0 / (1.0 + libm::exp(-log_odds));
        let score = |rate: f64| {
            let each = |test| libm::log(evidence.expected(test, sizes[test], rate).likelihood);
            // The last term is a prior worth half a defective and half a healthy item.
            weight * tests().map(each).sum::<f64>() + libm::log(rate * (1.0 - rate)) / 2.0
        };

        // Outliers make the score flat far from its peak, so a coarse scan comes first.
        let edge = libm::log(2.0 * n_items);
        let scan = (0..=(2.0 * edge) as usize).map(|step| step as f64 - edge);
        let (mut best, mut top) = (-edge, f64::NEG_INFINITY);
        for log_odds in scan {
            let value = score(rate_of(log_odds));
            if value > top {
                (best, top) = (log_odds, value);
            } else if value < top - 4.0 * OVERWHELMING {
                break;
            }
        }
        for step in [0.5, 0.25, 0.12, 0.06, 0.03] {
            for log_odds in [best - step, best + step] {
                let value = score(rate_of(log_odds));
                if value > top {
                    (best, top) = (log_odds, value);
                }
            }
        }

        let inferred = rate_of(best);
        let stated = n_defective.map(|count| (count / n_items).min(1.0 - 0.5 / n_items));
        let overruled = stated.is_some_and(|rate| {
            !(0.5..2.0).contains(&(inferred / rate)) && top - score(rate) > OVERWHELMING
        });
        let told: f64 = tests().map(|test| evidence.information(test, sizes[test], inferred)).sum();
        let entropy = -inferred * libm::log(inferred) - (1.0 - inferred) * libm::log1p(-inferred);
        Self {
            rate: stated.filter(|_| !overruled).unwrap_or(inferred),
            overruled,
            inferred,
            crowding: n_items * entropy / (stride as f64 * told).max(1e-9),
        }
    }
}

pub(super) fn log_odds(rate: f64) -> f32 {
    libm::log(rate / (1.0 - rate)) as f32
}
