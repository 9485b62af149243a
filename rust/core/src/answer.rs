//! The choice of decoder, and its answer, which are the same for every scheme.

use crate::{Error, Result};

/// Which decoder to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decoder {
    /// Takes only the steps that are quick and certain.
    Peel,
    /// Peels, and then goes on with every method that the scheme has.
    Deep {
        /// A bound on the work after peeling, in operations of roughly a nanosecond.
        effort: u64,
    },
}

impl Decoder {
    /// The decoder that users call `name`.
    pub fn named(name: &str, effort: u64) -> Result<Self> {
        match name {
            "peel" => Ok(Self::Peel),
            "deep" => Ok(Self::Deep { effort }),
            _ => Err(Error::Invalid(format!("decoder must be 'peel' or 'deep', got {name:?}"))),
        }
    }
}

/// How a decode ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Measuring the items again gives exactly the counts.
    Complete,
    /// It stalled. If the counts are right, every item listed is defective.
    Partial,
    /// No set of items gives the counts.
    Inconsistent,
}

/// The methods of the deep decoder, from the cheapest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Peeling.
    Peel,
    /// Searching bins that hold more than t.
    Open,
    /// Message passing. Of the three, only its answers are not proved to be the only ones.
    MessagePassing,
}

/// The answer to one vector of counts. All lists are in increasing order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decoded {
    /// How it ended.
    pub status: Status,
    /// The last method that it took.
    pub stage: Stage,
    /// The items found. Empty if the counts are inconsistent, as then nothing is certain.
    pub items: Vec<u64>,
    /// Further items that are more likely defective than not.
    pub likely: Vec<u64>,
    /// The bins that still hold defectives, each with how many.
    pub unresolved: Vec<(u32, u32)>,
    /// The bins that show the counts to be inconsistent.
    pub bad_bins: Vec<u32>,
    /// The tests of those bins that show it.
    pub bad_tests: Vec<u32>,
}
