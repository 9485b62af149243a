//! Whether a peeler that has stalled is complete, partial or refuted.

use super::peel::Peeler;
use crate::answer::{Stage, Status};
use crate::bch::Bch;
use crate::bch::graph::NO_EDGES;

/// What a decode came to, besides the state of its [`Peeler`].
pub(crate) struct Verdict {
    pub status: Status,
    pub stage: Stage,
    /// Positions.
    pub likely: Vec<u64>,
    pub bad_bins: Vec<u32>,
}

impl Verdict {
    /// Judges a peeler that has stalled.
    pub(super) fn of(design: &Bch, peeler: &Peeler, stage: Stage) -> Self {
        let mut verdict =
            Self { status: Status::Complete, stage, likely: vec![], bad_bins: vec![] };
        if !peeler.is_complete(design) {
            let bins = 0..design.graph.n_bins() as u32;
            verdict.bad_bins.extend(bins.filter(|&bin| peeler.refutes(design, bin as usize)));
            verdict.status = Status::Partial;
        }
        if stage != Stage::Peel
            && verdict.bad_bins.is_empty()
            && let Some(position) = peeler.repeated()
        {
            let mut room = NO_EDGES;
            verdict
                .bad_bins
                .extend(design.graph.edges(position, &mut room).iter().map(|edge| edge.bin));
            verdict.bad_bins.sort_unstable();
        }
        if !verdict.bad_bins.is_empty() {
            verdict.status = Status::Inconsistent;
        }
        verdict
    }
}
