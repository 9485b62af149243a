//! Decoding any 0/1 matrix: from exact counts, or from noisy readings.
//!
//! The constants that steer these decoders were chosen by simulation, on the sizes of the
//! benchmarks but on other seeds. Published seeds depend on them.

mod amounts;
mod chains;
mod counted;
mod evidence;
mod exact;
pub(crate) mod likelihood;
mod prevalence;
mod problem;
mod propagation;
mod readings;
mod rivals;
mod sampling;
mod screening;
pub(crate) mod verdict;

pub(crate) use evidence::Evidence;
pub(crate) use exact::from_counts;
pub(crate) use problem::Problem;
pub(crate) use readings::from_readings;
