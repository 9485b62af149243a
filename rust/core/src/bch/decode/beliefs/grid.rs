//! The items' half of an iteration, for all items of a computed graph.
//!
//! One slot has the same signature in every bin, and its items are one block, rotated. So a
//! vector of bins is read or written at once, and no edge is ever stored.

use super::bins::{Bins, Shape};
use crate::bch::Bch;
use crate::bch::graph::NO_EDGES;
use crate::cpu::LANES;
use crate::lanes::{Lanes, lane, odds, probability};

/// The belief of a position that is empty or already found. It counts as 0 and never changes.
const ABSENT: f32 = -1.0;

/// Blocks are taken in batches of about this many vectors. A rotation stores a row and loads it
/// at another offset, which stalls unless other work comes between.
const BATCH_VECTORS: usize = 48;

/// Rows of M values, each stored twice over so that it can be read from any offset.
struct Rings {
    values: Vec<f32>,
    n_bins: usize,
    stride: usize,
}

impl Rings {
    fn new(shape: Shape, count: usize) -> Self {
        let stride = 2 * shape.width * LANES;
        Self { values: vec![0.0; count * stride], n_bins: shape.n_bins, stride }
    }

    /// Store the vectors of a ring from the last to the first, so that its padding is overwritten.
    #[inline(always)]
    fn store(&mut self, ring: usize, v: usize, lanes: Lanes) {
        let first = ring * self.stride + v * LANES;
        self.values[first..][..LANES].copy_from_slice(&lanes.0);
        self.values[first + self.n_bins..][..LANES].copy_from_slice(&lanes.0);
    }

    #[inline(always)]
    fn set(&mut self, row: &[Lanes]) {
        row.iter().enumerate().rev().for_each(|(v, &lanes)| self.store(0, v, lanes));
    }

    #[inline(always)]
    fn load(&self, ring: usize, offset: usize, v: usize) -> Lanes {
        let first = ring * self.stride + offset + v * LANES;
        Lanes(self.values[first..first + LANES].try_into().expect("the slice is one vector"))
    }
}

/// Consecutive blocks of one degree.
#[derive(Clone, Copy)]
struct Batch {
    degree: usize,
    blocks: usize,
    first_block: usize,
    first_slot: usize,
}

pub(super) struct Grid {
    shape: Shape,
    n_items: u64,
    batches: Vec<Batch>,
    /// By slot: the bin of its block's position 0, and its keys.
    offsets: Vec<u32>,
    keys: Vec<u8>,
    /// By block, `width` vectors each.
    beliefs: Vec<Lanes>,
    odds: Vec<Lanes>,
    /// Scratch: a ring for each slot or block of a batch, and one for a value of each bin.
    rings: Rings,
    by_bin: Rings,
}

impl Grid {
    pub(super) fn new(design: &Bch, shape: Shape) -> Self {
        let (mut batches, mut offsets, mut keys) = (Vec::new(), Vec::new(), Vec::new());
        let (mut room, mut signature, mut first_block) =
            (NO_EDGES, vec![0; design.code.words()], 0);
        for class in design.graph.classes() {
            let (degree, end) =
                (class.degree, (class.positions.end as usize).div_ceil(shape.n_bins));
            while first_block < end {
                let blocks = BATCH_VECTORS.div_ceil(shape.width * degree).min(end - first_block);
                batches.push(Batch { degree, blocks, first_block, first_slot: offsets.len() });
                for block in first_block..first_block + blocks {
                    for edge in design.graph.edges((block * shape.n_bins) as u64, &mut room) {
                        offsets.push(edge.bin);
                        design.code.sign(edge.label, &mut signature);
                        shape.extend_keys(&mut keys, &signature);
                    }
                }
                first_block += blocks;
            }
        }
        let most_slots = batches.iter().map(|batch| batch.blocks * batch.degree).max();
        let beliefs = vec![Lanes::default(); first_block * shape.width];
        let (rings, by_bin) = (Rings::new(shape, most_slots.unwrap_or(0)), Rings::new(shape, 1));
        let n_items = design.graph.n_items();
        Self {
            shape,
            n_items,
            batches,
            offsets,
            keys,
            odds: beliefs.clone(),
            beliefs,
            rings,
            by_bin,
        }
    }

    /// Gives all positions but `found` the same belief.
    pub(super) fn reset(&mut self, belief: f32, found: &[u64]) {
        let Shape { n_bins, width, .. } = self.shape;
        let (n_items, n_blocks) = (self.n_items as usize, self.beliefs.len() / width);
        self.beliefs.fill(Lanes::splat(belief));
        for row in self.beliefs.chunks_exact_mut(width) {
            row[width - 1].0[n_bins - (width - 1) * LANES..].fill(ABSENT);
        }
        for position in found.iter().map(|&p| p as usize).chain(n_items..n_blocks * n_bins) {
            *lane(&mut self.beliefs[position / n_bins * width..], position % n_bins) = ABSENT;
        }
    }

    /// See [`Items::read`](super::items::Items::read).
    #[inline(always)]
    pub(super) fn read(&mut self, bins: &mut Bins, prior: f32) {
        let shape @ Shape { n_bins, width, n_keys, .. } = self.shape;
        self.by_bin.set(&bins.precisions);
        for &Batch { degree, blocks, first_block, first_slot } in &self.batches {
            let offsets = &self.offsets[first_slot..][..blocks * degree];
            let keys = self.keys[first_slot * n_keys..].chunks_exact(n_keys);
            for (slot, keys) in keys.take(offsets.len()).enumerate() {
                for v in (0..width).rev() {
                    let mut score = Lanes::default();
                    for (place, &key) in keys.iter().enumerate() {
                        score += bins.tables[shape.entry(place, key) + v];
                    }
                    self.rings.store(slot, v, score);
                }
            }
            let beliefs = &self.beliefs[first_block * width..][..blocks * width];
            let all_odds = &mut self.odds[first_block * width..][..blocks * width];
            for (block, offsets) in offsets.chunks_exact(degree).enumerate() {
                for v in 0..width {
                    let (mut score, mut precision) = (Lanes::splat(prior), Lanes::default());
                    for (k, &offset) in offsets.iter().enumerate() {
                        score += self.rings.load(block * degree + k, offset as usize, v);
                        precision += self.by_bin.load(0, offset as usize, v);
                    }
                    let belief = beliefs[block * width + v];
                    all_odds[block * width + v] = (score + precision * belief).map(odds).zip(
                        belief,
                        #[inline(always)]
                        |odds, belief| if belief < 0.0 { 0.0 } else { odds },
                    );
                }
            }
            for (block, row) in all_odds.chunks_exact(width).enumerate() {
                for (v, odds) in row.iter().enumerate().rev() {
                    self.rings.store(block, v, odds.map(probability));
                }
            }
            for (v, mass) in bins.masses.iter_mut().enumerate() {
                let mut sum = *mass;
                for (block, offsets) in offsets.chunks_exact(degree).enumerate() {
                    for &offset in offsets {
                        sum += self.rings.load(block, n_bins - offset as usize, v);
                    }
                }
                *mass = sum;
            }
        }
    }

    /// See [`Items::write`](super::items::Items::write).
    #[inline(always)]
    pub(super) fn write(&mut self, bins: &mut Bins, step: f32) {
        let shape @ Shape { n_bins, width, n_keys, .. } = self.shape;
        self.by_bin.set(&bins.corrections);
        for &Batch { degree, blocks, first_block, first_slot } in &self.batches {
            let offsets = &self.offsets[first_slot..][..blocks * degree];
            let beliefs = &mut self.beliefs[first_block * width..][..blocks * width];
            let all_odds = &self.odds[first_block * width..][..blocks * width];
            for (block, offsets) in offsets.chunks_exact(degree).enumerate() {
                for v in (0..width).rev() {
                    let mut odds = all_odds[block * width + v];
                    for &offset in offsets {
                        odds = odds * self.by_bin.load(0, offset as usize, v);
                    }
                    let (fresh, belief) = (odds.map(probability), &mut beliefs[block * width + v]);
                    *belief = belief.zip(
                        fresh,
                        #[inline(always)]
                        |old, fresh| {
                            if old < 0.0 { old } else { old + step * (fresh - old) }
                        },
                    );
                    self.rings.store(block, v, fresh);
                }
            }
            let keys = &self.keys[first_slot * n_keys..][..offsets.len() * n_keys];
            for (v, variance) in bins.variances.iter_mut().enumerate() {
                let (mut sum, mut keys) = (*variance, keys.chunks_exact(n_keys));
                for (block, offsets) in offsets.chunks_exact(degree).enumerate() {
                    for (&offset, keys) in offsets.iter().zip(&mut keys) {
                        let belief = self.rings.load(block, n_bins - offset as usize, v);
                        sum += belief - belief * belief;
                        for (place, &key) in keys.iter().enumerate() {
                            bins.histograms[shape.entry(place, key) + v] += belief;
                        }
                    }
                }
                *variance = sum;
            }
        }
    }

    /// The positions whose odds are above `least`, each with `value(odds, belief)`.
    #[inline(always)]
    fn select(&self, least: f32, value: impl Fn(f32, f32) -> f32) -> Vec<(u64, f32)> {
        let (Shape { n_bins, width, .. }, mut chosen) = (self.shape, Vec::new());
        for (index, odds) in self.odds.iter().enumerate() {
            if odds.0.iter().fold(false, |any, &odds| any | (odds > least)) {
                let first = index / width * n_bins + index % width * LANES;
                for lane in (0..LANES).filter(|&lane| odds.0[lane] > least) {
                    chosen.push((
                        (first + lane) as u64,
                        value(odds.0[lane], self.beliefs[index].0[lane]),
                    ));
                }
            }
        }
        chosen
    }

    /// The positions whose odds are above `least`, each with its fresh belief.
    #[inline(always)]
    pub(super) fn above(&self, least: f32) -> Vec<(u64, f32)> {
        self.select(least, |odds, _| probability(odds))
    }

    /// The same positions, each with its lasting belief.
    #[inline(always)]
    pub(super) fn in_doubt(&self, least: f32) -> Vec<(u64, f32)> {
        self.select(least, |_, belief| belief)
    }

    /// How many of those there are.
    #[inline(always)]
    pub(super) fn count_in_doubt(&self, least: f32) -> u64 {
        let mut counts = Lanes::default();
        for odds in &self.odds {
            counts += odds.map(
                #[inline(always)]
                |odds| if odds > least { 1.0 } else { 0.0 },
            );
        }
        counts.0.iter().sum::<f32>() as u64
    }
}
