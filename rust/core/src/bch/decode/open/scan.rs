//! Runs through the free bits of a label at a few instructions for each vector of labels.
//!
//! The scanned rows Q(x) are quadratic over GF(2): Q(x + y) = Q(x) + Q(y) + B(x, y), with B
//! bilinear. So when a Gray code flips one high bit, a whole table of values over the low bits
//! is updated by two exclusive ors, with no multiplication.

use super::clues::{Clues, scanned_rows};
use crate::bch::code::Code;
use crate::bch::field::low_bits;

const LOW_BITS: usize = 7;

/// Q and B on the basis.
pub(super) struct Forms {
    values: Vec<u64>,
    pairs: Vec<Vec<u64>>,
}

impl Forms {
    pub(super) fn new(code: &Code) -> Self {
        let mut signature = vec![0; code.words()];
        let mut q = |x: u64| {
            code.sign(x, &mut signature);
            signature[0] & low_bits(scanned_rows(code))
        };
        let bits = 0..code.bits() as usize;
        let values: Vec<u64> = bits.clone().map(|i| q(1 << i)).collect();
        let row =
            |i: usize| bits.clone().map(|j| q(1 << i ^ 1 << j) ^ values[i] ^ values[j]).collect();
        Self { pairs: bits.clone().map(row).collect(), values }
    }
}

/// One of 2^bits disjoint shares of a search.
#[derive(Clone, Copy)]
pub(super) struct Part {
    pub index: u64,
    pub bits: u32,
}

impl Part {
    pub(super) const WHOLE: Self = Self { index: 0, bits: 0 };
}

pub(super) struct Scan<'a> {
    forms: &'a Forms,
    clues: Clues,
    label_mask: u64,
    /// Q(x + l) plus the majority, for the current x and each setting l of the low free bits.
    words: Vec<u64>,
    /// The high free bits, and for each of them in turn, B(bit, l) for each l.
    high: Vec<usize>,
    crossings: Vec<u64>,
    /// Q(e) + B(e, x) for each basis element e: what flipping it adds to Q(x).
    slopes: Vec<u64>,
    step: u64,
    steps: u64,
}

fn set_bits(word: u64) -> impl Iterator<Item = usize> {
    (0..64).filter(move |bit| word >> bit & 1 == 1)
}

#[inline(always)]
fn flip(slopes: &mut [u64], forms: &Forms, bit: usize) {
    slopes.iter_mut().zip(&forms.pairs[bit]).for_each(|(slope, pair)| *slope ^= pair);
}

/// Appends `first` plus B(bit, l), for each setting l of the bits `low`.
#[inline(always)]
fn extend_crossings(table: &mut Vec<u64>, first: u64, pairs: &[u64], low: &[usize]) {
    let start = table.len();
    table.resize(start + (1 << low.len()), first);
    for (level, &bit) in low.iter().enumerate() {
        let (done, rest) = table[start..].split_at_mut(1 << level);
        rest.iter_mut().zip(done).for_each(|(new, old)| *new = *old ^ pairs[bit]);
    }
}

impl<'a> Scan<'a> {
    /// There are at most 63 free bits.
    #[inline(always)]
    pub(super) fn new(code: &Code, forms: &'a Forms, clues: Clues, part: Part) -> Self {
        let label_mask = low_bits(code.bits());
        let mut free: Vec<usize> = set_bits(clues.free_bits(code)).collect();
        let split = free.split_off(free.len().saturating_sub(part.bits as usize));
        let chosen = split.iter().enumerate().filter(|(place, _)| part.index >> place & 1 == 1);
        let start =
            set_bits(clues.majority & clues.fixed & label_mask).chain(chosen.map(|(_, &bit)| bit));
        let (mut word, mut slopes) = (clues.majority, forms.values.clone());
        for bit in start {
            word ^= slopes[bit];
            flip(&mut slopes, forms, bit);
        }

        let high = free.split_off(free.len().min(LOW_BITS));
        let mut words = vec![word];
        for (level, &bit) in free.iter().enumerate() {
            extend_crossings(&mut words, slopes[bit], &forms.pairs[bit], &free[..level]);
            let (done, rest) = words.split_at_mut(1 << level);
            rest.iter_mut().zip(done).for_each(|(new, old)| *new ^= *old);
        }
        let mut crossings = Vec::with_capacity(high.len() * words.len());
        for &bit in &high {
            extend_crossings(&mut crossings, 0, &forms.pairs[bit], &free);
        }
        // With fewer free bits than parts, the spare parts are empty.
        let steps = if part.index >> split.len() == 0 { 1 << high.len() } else { 0 };
        Self { forms, clues, label_mask, words, high, crossings, slopes, step: 0, steps }
    }

    /// Goes through the next batch of labels, and appends those that the clues admit. Returns
    /// how many it went through, which is 0 at the end.
    #[inline(always)]
    pub(super) fn next(&mut self, labels: &mut Vec<u64>) -> u64 {
        let (clues, batch) = (self.clues, self.step..self.steps.min(self.step + 64));
        self.step = batch.end;
        for step in batch.clone() {
            let mut any = u64::from(step == 0);
            if step > 0 {
                let (place, size) = (step.trailing_zeros() as usize, self.words.len());
                let slope = self.slopes[self.high[place]];
                for (word, crossing) in self.words.iter_mut().zip(&self.crossings[place * size..]) {
                    *word ^= crossing ^ slope;
                    any += u64::from(clues.admit(*word));
                }
                flip(&mut self.slopes, self.forms, self.high[place]);
            }
            if any > 0 {
                for &word in &self.words {
                    if clues.admit(word) {
                        labels.push((word ^ clues.majority) & self.label_mask);
                    }
                }
            }
        }
        (batch.end - batch.start) * self.words.len() as u64
    }
}
