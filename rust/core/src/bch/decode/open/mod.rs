//! Opens bins that hold more than t defectives, cheapest first, by exhaustive search.
//!
//! A member of every set that fits a bin is certainly defective, so it is taken and peeling goes
//! on. A bin that no set fits refutes the counts.

mod clues;
mod scan;
mod search;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::peel::Peeler;
use super::verdict::Verdict;
use crate::answer::{Stage, Status};
use crate::bch::Bch;
use crate::bch::graph::NO_EDGES;
use crate::effort::Effort;
use crate::scheme::Scheme;
use crate::{Result, Stop, threads};
use clues::Clues;
use scan::{Forms, Part};
use search::{Common, Search};

/// A search that is expected to cost more than this is cut into parts for the threads.
const SHARED_COST: u64 = 1_000_000;
const PART_BITS: u32 = 3;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Waiting {
    /// The cost, doubled for each search that ended in a tie.
    priority: u64,
    cost: u64,
    bin: u32,
    /// The entry is stale once the load has changed.
    load: i32,
}

pub(super) struct Opener<'a> {
    design: &'a Bch,
    forms: Forms,
    threads: usize,
    stop: &'a Stop,
    waiting: BinaryHeap<Reverse<Waiting>>,
    /// Bins whose sets had no member in common. Progress in other bins may settle them.
    tied: Vec<Waiting>,
}

impl<'a> Opener<'a> {
    pub(super) fn new(design: &'a Bch, peeler: &Peeler, threads: usize, stop: &'a Stop) -> Self {
        let forms = Forms::new(&design.code);
        let mut opener =
            Self { design, forms, threads, stop, waiting: BinaryHeap::new(), tied: Vec::new() };
        (0..design.graph.n_bins() as u32).for_each(|bin| opener.consider(peeler, bin));
        opener
    }

    fn consider(&mut self, peeler: &Peeler, bin: u32) {
        let (lines, load) =
            (peeler.residual.bin(bin as usize), peeler.residual.loads[bin as usize]);
        let excess = i64::from(load) - self.design.code.t() as i64;
        if (1..=search::MAX_EXCESS).contains(&excess) && !peeler.refutes(self.design, bin as usize)
        {
            let cost = Clues::new(&self.design.code, lines, load).cost(self.design, load) as u64;
            self.waiting.push(Reverse(Waiting { priority: cost, cost, bin, load }));
        }
    }

    /// Opens bins until none is left that the effort covers.
    pub(super) fn open(&mut self, peeler: &mut Peeler, effort: &mut Effort) -> Result<Verdict> {
        while self.waiting.peek().is_some_and(|Reverse(next)| next.cost <= effort.0)
            && let Some(Reverse(next)) = self.waiting.pop()
        {
            if peeler.residual.loads[next.bin as usize] != next.load {
                continue;
            }
            match self.search(peeler, &next, effort)? {
                Common::NoSet => {
                    let mut verdict = Verdict::of(self.design, peeler, Stage::Open);
                    if verdict.status == Status::Partial {
                        (verdict.status, verdict.bad_bins) = (Status::Inconsistent, vec![next.bin]);
                    }
                    return Ok(verdict);
                }
                Common::Members(members) if members.is_empty() => {
                    self.tied.push(Waiting { priority: next.priority.saturating_mul(2), ..next });
                }
                Common::Members(members) => self.take(peeler, &members)?,
            }
        }
        Ok(Verdict::of(self.design, peeler, Stage::Open))
    }

    /// The same where some counts are wrong: a bin that no set fits is passed over.
    pub(super) fn open_around(&mut self, peeler: &mut Peeler, effort: &mut Effort) -> Result<()> {
        while self.waiting.peek().is_some_and(|Reverse(next)| next.cost <= effort.0) {
            self.open(peeler, effort)?;
            effort.spend(self.design.n_tests() as u64);
        }
        Ok(())
    }

    fn search(&self, peeler: &Peeler, bin: &Waiting, effort: &mut Effort) -> Result<Common> {
        // The parts and their allowances do not depend on the number of threads.
        let bits = if bin.cost > SHARED_COST { PART_BITS } else { 0 };
        let allowance = effort.0.min(bin.cost.saturating_mul(16)) >> bits;
        let parts = threads::map(1 << bits, self.threads, |index| {
            let mut search = Search::new(
                self.design,
                &self.forms,
                &peeler.residual,
                bin.bin,
                allowance,
                self.stop,
            );
            search.run(Part { index: index as u64, bits })?;
            Ok((allowance - search.effort.0, search.common))
        })?;
        let mut common = Common::NoSet;
        for (spent, part) in parts {
            effort.spend(spent);
            if let Common::Members(members) = part {
                common.keep(&members);
            }
        }
        Ok(common)
    }

    fn take(&mut self, peeler: &mut Peeler, members: &[u64]) -> Result<()> {
        let (before, mut room, mut touched) = (peeler.found.len(), NO_EDGES, Vec::new());
        peeler.take(self.design, members, self.stop)?;
        for &position in &peeler.found[before..] {
            touched
                .extend(self.design.graph.edges(position, &mut room).iter().map(|edge| edge.bin));
        }
        touched.sort_unstable();
        touched.dedup();
        touched.into_iter().for_each(|bin| self.consider(peeler, bin));
        self.waiting.extend(self.tied.drain(..).map(Reverse));
        Ok(())
    }
}
