//! The bins' half of an iteration.
//!
//! Twice a row less the all-ones row is a row of +1 and -1, nearly uncorrelated with the others,
//! and those rows drive approximate message passing. The all-ones row tilts the prior of the
//! bin's items until their beliefs sum to its load.
//!
//! Items never touch single rows. A signature is cut into keys of up to eight bits: an item reads
//! one table entry for each key, and writes one histogram entry. Every array here holds one value
//! for each bin, in `width` vectors.

use crate::bch::Bch;
use crate::bch::counts::{Counts, rows};
use crate::cpu::LANES;
use crate::lanes::{Lanes, lane};

/// The log-odds of an item that a row rules out.
const IMPOSSIBLE: f32 = -1e4;

/// How signatures are cut into keys.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub n_bins: usize,
    pub width: usize,
    pub n_rows: usize,
    pub n_keys: usize,
    pub key_bits: usize,
}

impl Shape {
    pub(super) fn of(design: &Bch) -> Self {
        let (n_bins, n_rows) = (design.graph.n_bins(), design.code.rows());
        // A table should have fewer entries than a bin has slots.
        let n_keys = n_rows.div_ceil((design.code.bits() as usize).clamp(4, 11) - 3);
        Self {
            n_bins,
            width: n_bins.div_ceil(LANES),
            n_rows,
            n_keys,
            key_bits: n_rows.div_ceil(n_keys),
        }
    }

    /// The vectors in all the tables.
    pub(super) fn table_size(self) -> usize {
        (self.n_keys << self.key_bits) * self.width
    }

    /// Appends the keys of a signature.
    pub(super) fn extend_keys(self, keys: &mut Vec<u8>, signature: &[u64]) {
        let word = |index: usize| u128::from(signature.get(index).copied().unwrap_or(0));
        keys.extend((0..self.n_keys).map(|key| {
            let (index, shift) = (key * self.key_bits / 64, key * self.key_bits % 64);
            ((word(index) | word(index + 1) << 64) >> shift & ((1 << self.key_bits) - 1)) as u8
        }));
    }

    /// Where the entries of a key start, given its place in the signature.
    #[inline(always)]
    pub(super) fn entry(self, place: usize, key: u8) -> usize {
        (place << self.key_bits | usize::from(key)) * self.width
    }
}

/// How far counts may be trusted.
#[derive(Clone, Copy)]
pub(in crate::bch) struct Faults<'a> {
    /// The variance of an ordinary count's error. A few may be much further out.
    pub variance: f32,
    /// 1 for each count that is only a guess.
    pub missing: &'a Counts,
}

/// [`Faults`], laid out like the counts.
struct Errors {
    variance: f32,
    /// The loads as they were read. Those in use are estimated from all of a bin's rows.
    loads: Vec<Lanes>,
    missing: (Vec<Lanes>, Vec<Lanes>),
}

/// No row's evidence may pass this many standard deviations, so that a wild count does no harm.
const WILD: f32 = 2.5;

/// The loads, and the other rows one after another.
fn by_rows(shape: Shape, counts: &Counts) -> (Vec<Lanes>, Vec<Lanes>) {
    let (width, padded_rows) = (shape.width, shape.n_keys * shape.key_bits);
    let [mut loads, mut others] = [1, padded_rows].map(|n| vec![Lanes::default(); n * width]);
    for bin in 0..shape.n_bins {
        *lane(&mut loads, bin) = counts.loads[bin] as f32;
        for (row, count) in rows(counts.bin(bin)).take(shape.n_rows).enumerate() {
            *lane(&mut others[row * width..], bin) = count as f32;
        }
    }
    (loads, others)
}

pub(super) struct Bins {
    pub shape: Shape,
    loads: Vec<Lanes>,
    /// Row by row.
    counts: Vec<Lanes>,
    /// Row by row, the evidence for a set bit. What stays of the last one is Onsager's term.
    evidence: Vec<Lanes>,
    tilts: Vec<Lanes>,
    /// `None` if the counts are exact.
    errors: Option<Errors>,

    /// For items to read. An item's log-odds are the prior's, plus for each of its bins the
    /// entries for its keys, and the precision times its lasting belief.
    pub tables: Vec<Lanes>,
    pub precisions: Vec<Lanes>,
    /// What the last change of the tilts multiplies the odds by.
    pub corrections: Vec<Lanes>,

    /// For items to add to: their fresh beliefs; and once corrected, the same by key and as
    /// variances.
    pub masses: Vec<Lanes>,
    pub histograms: Vec<Lanes>,
    pub variances: Vec<Lanes>,
}

impl Bins {
    pub(super) fn new(shape: Shape, residual: &Counts, faults: Option<Faults>) -> Self {
        let zeros = |vectors: usize| vec![Lanes::default(); vectors];
        let (width, padded_rows) = (shape.width, shape.n_keys * shape.key_bits);
        let (loads, counts) = by_rows(shape, residual);
        let errors = faults.map(|Faults { variance, missing }| Errors {
            variance,
            loads: loads.clone(),
            missing: by_rows(shape, missing),
        });
        Self {
            shape,
            loads,
            counts,
            evidence: zeros(padded_rows * width),
            tilts: zeros(width),
            errors,
            tables: zeros(shape.table_size()),
            precisions: zeros(width),
            corrections: zeros(width),
            masses: zeros(width),
            histograms: zeros(shape.table_size()),
            variances: zeros(width),
        }
    }

    #[inline(always)]
    pub(super) fn fill_tables(&mut self) {
        let Shape { width, n_rows, key_bits, .. } = self.shape;
        let is_noisy = self.errors.is_some();
        for (place, table) in self.tables.chunks_exact_mut(width << key_bits).enumerate() {
            for (v, first) in table[..width].iter_mut().enumerate() {
                let constant = self.tilts[v] - self.precisions[v] * Lanes::splat(0.5);
                *first = if place == 0 { constant } else { Lanes::default() };
            }
            for (bit, row) in (place * key_bits..n_rows).take(key_bits).enumerate() {
                let (clear, set) = table.split_at_mut(width << bit);
                for v in 0..width {
                    let (count, evidence) =
                        (self.counts[row * width + v], self.evidence[row * width + v]);
                    let unless_none = |evidence: f32, members: f32| {
                        if members > 0.0 || is_noisy { evidence } else { IMPOSSIBLE }
                    };
                    let if_set = evidence.zip(count, unless_none);
                    let if_clear =
                        (Lanes::default() - evidence).zip(self.loads[v] - count, unless_none);
                    for index in (v..width << bit).step_by(width) {
                        (set[index], clear[index]) =
                            (clear[index] + if_set, clear[index] + if_clear);
                    }
                }
            }
        }
    }

    /// Moves the tilts so that the masses would match the loads, and clears the masses. An item
    /// feels the tilts of about `degree` bins.
    pub(super) fn retilt(&mut self, degree: f32) {
        for v in 0..self.shape.width {
            let gap = |load: f32, mass: f32| {
                if load > 0.0 { libm::logf(load / (mass + 1e-6)) } else { 0.0 }
            };
            let step = self.loads[v]
                .zip(std::mem::take(&mut self.masses[v]), gap)
                .map(|gap| (gap / degree).clamp(-0.6, 0.6));
            self.tilts[v] = (self.tilts[v] + step).map(|tilt| tilt.clamp(-8.0, 8.0));
            self.corrections[v] = step.map(libm::expf);
        }
    }

    /// Turns the histograms into new evidence, of which it takes the share `step`, and clears
    /// them. Returns the variance of the beliefs as a share of the loads: 1 when nothing is known.
    #[inline(always)]
    pub(super) fn weigh(&mut self, step: f32, floor: f32) -> f32 {
        let Shape { n_bins, width, n_rows, key_bits, .. } = self.shape;
        let total = |row: &[Lanes]| row.iter().flat_map(|lanes| lanes.0).take(n_bins).sum::<f32>();
        let doubt = total(&self.variances) / total(&self.loads);
        // A row of +1 and -1 is twice a count.
        let floor = floor + self.errors.as_ref().map_or(0.0, |errors| 4.0 * errors.variance);
        let mut gaps = vec![Lanes::default(); if self.errors.is_some() { n_rows } else { 0 }];
        let mut ones = [Lanes::default(); 8];
        for v in 0..width {
            let gain =
                std::mem::take(&mut self.variances[v]).map(|variance| step / (variance + floor));
            self.precisions[v] =
                self.precisions[v] * Lanes::splat(1.0 - step) + gain * Lanes::splat(n_rows as f32);
            let mut mass = Lanes::default();
            for (place, histogram) in
                self.histograms.chunks_exact_mut(width << key_bits).enumerate()
            {
                // Folding the histogram in half sums out its highest bit.
                for bit in (0..key_bits).rev() {
                    ones[bit] = Lanes::default();
                    for index in (v..width << bit).step_by(width) {
                        let set = std::mem::take(&mut histogram[index + (width << bit)]);
                        ones[bit] += set;
                        histogram[index] += set;
                    }
                }
                mass = std::mem::take(&mut histogram[v]);
                let shortfall = self.loads[v] - mass;
                for (row, &ones) in (place * key_bits..n_rows).zip(&ones[..key_bits]) {
                    let error = self.counts[row * width + v] - ones;
                    match gaps.get_mut(row) {
                        Some(gap) => *gap = error + error,
                        None => {
                            self.evidence[row * width + v] += gain * (error + error - shortfall)
                        }
                    }
                }
            }
            if let Some(Errors { variance, loads, missing }) = &self.errors {
                let (one, limit) =
                    (Lanes::splat(1.0), (gain * Lanes::splat(WILD * WILD / step)).map(f32::sqrt));
                let (mut total, mut count) =
                    ((one - missing.0[v]) * (loads[v] - mass), one - missing.0[v]);
                for (row, &gap) in gaps.iter().enumerate() {
                    total += (one - missing.1[row * width + v]) * gap;
                    count += one - missing.1[row * width + v];
                }
                let shortfall = total / count.max(one);
                self.loads[v] = (mass + shortfall).max(Lanes::splat(0.02));
                for (row, &gap) in gaps.iter().enumerate() {
                    // Evidence leaks away, or it would grow until the errors too were explained.
                    let evidence = &mut self.evidence[row * width + v];
                    *evidence +=
                        gain * (gap - shortfall - *evidence * Lanes::splat(4.0 * variance));
                    *evidence = evidence.min(limit).max(Lanes::default() - limit)
                        * (one - missing.1[row * width + v]);
                }
            }
        }
        doubt
    }
}
