//! What the whole counts of a bin say about one of its members, and what a search would cost.

use crate::bch::Bch;
use crate::bch::code::Code;
use crate::bch::counts::{Line, rows};
use crate::bch::field::low_bits;

/// Costs in operations: of setting up a scan, of a slot tried without one, and of following up
/// a candidate, for each unit of t.
pub(super) const SETUP_COST: u64 = 3000;
pub(super) const SLOT_COST: u64 = 10;
pub(super) const CANDIDATE_COST: u64 = 60;

/// How many leading rows of a signature can be scanned: those of x, x^3 and x^5, whose bits are
/// at most quadratic in the bits of x, as far as they fit in a word.
pub(super) fn scanned_rows(code: &Code) -> u32 {
    (code.t().min(3) as u32 * code.bits()).min(64)
}

/// A test that at least one member of the bin passes, on the first word of its signature.
#[derive(Clone, Copy)]
pub(super) struct Clues {
    /// In each row, the bit that most members have.
    pub majority: u64,
    /// The rows whose count is 0 or the load: every member has the majority's bit.
    pub fixed: u64,
    /// The other rows in which at most a third of the members differ from the majority.
    pub lopsided: u64,
    /// The counts give the total number of those differences, and some member has at most the
    /// mean. A label at random has many more.
    pub most_differences: u32,
}

impl Clues {
    /// Every count is from 0 to `load`.
    pub(super) fn new(code: &Code, lines: &[Line], load: i32) -> Self {
        let (mut majority, mut fixed, mut lopsided, mut differences) = (0, 0, 0, 0);
        for (row, count) in (0..scanned_rows(code)).zip(rows(lines)) {
            let minority = count.min(load - count);
            let is_lopsided = minority > 0 && 3 * minority <= load;
            majority |= u64::from(2 * count > load) << row;
            fixed |= u64::from(minority == 0) << row;
            lopsided |= u64::from(is_lopsided) << row;
            differences += if is_lopsided { minority } else { 0 };
        }
        Self { majority, fixed, lopsided, most_differences: (differences / load) as u32 }
    }

    /// `differences` is a signature's first word plus `majority`.
    #[inline(always)]
    pub(super) fn admit(self, differences: u64) -> bool {
        let count = u64::from((differences & self.lopsided).count_ones());
        (differences & self.fixed == 0) & (count <= self.most_differences.into())
    }

    /// The bits of the label that are not fixed.
    pub(super) fn free_bits(self, code: &Code) -> u64 {
        low_bits(code.bits()) & !self.fixed
    }

    /// Whether to scan the free bits rather than try every slot.
    pub(super) fn favour_scan(self, design: &Bch) -> bool {
        let slots = design.graph.n_slots() as f64;
        scan_cost(self.free_bits(&design.code).count_ones().into()) < slots * SLOT_COST as f64
    }

    /// The expected operations to find every set that fits the bin.
    pub(super) fn cost(self, design: &Bch, load: i32) -> f64 {
        let free = self.free_bits(&design.code).count_ones();
        let passing = binomial_share(self.lopsided.count_ones(), self.most_differences);
        cost(design, load, free.into(), self.fixed.count_ones().into(), passing)
    }
}

fn scan_cost(free: f64) -> f64 {
    SETUP_COST as f64 + libm::exp2(free) / 2.0
}

/// The chance of at most `most` heads in `tosses`.
fn binomial_share(tosses: u32, most: u32) -> f64 {
    let (mut term, mut sum) = (libm::exp2(-f64::from(tosses)), 0.0);
    for heads in 0..=most.min(tosses) {
        (sum, term) = (sum + term, term * f64::from(tosses - heads) / f64::from(heads + 1));
    }
    sum
}

fn cost(design: &Bch, load: i32, free: f64, fixed: f64, passing: f64) -> f64 {
    let (code, slots) = (&design.code, design.graph.n_slots() as f64);
    let mut each = (CANDIDATE_COST * code.t() as u64) as f64;
    if load - 1 > code.t() as i32 {
        // The rest of the bin is searched in turn. Take it to have typical counts, and half of
        // the candidates to be turned away by their other bins.
        let (rest, rows) = (load - 1, f64::from(scanned_rows(code)));
        let fixed = libm::exp2(f64::from(1 - rest));
        let lopsided = if rest < 3 { 0 } else { (rows * fixed * f64::from(rest)) as u32 };
        let passing = binomial_share(lopsided, lopsided / rest as u32);
        each +=
            cost(design, rest, f64::from(code.bits()) * (1.0 - fixed), rows * fixed, passing) / 2.0;
    }
    let candidates = 1.0 + slots * libm::exp2(-fixed) * passing;
    scan_cost(free).min(SETUP_COST as f64 + slots * SLOT_COST as f64) + candidates * each
}
