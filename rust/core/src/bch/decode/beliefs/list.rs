//! The items' half of an iteration, for a stored list of items on any graph.

use super::bins::{Bins, Shape};
use crate::bch::Bch;
use crate::bch::graph::NO_EDGES;
use crate::lanes::{lane, odds, probability};

struct Item {
    position: u64,
    degree: usize,
    belief: f32,
    odds: f32,
}

pub(super) struct List {
    items: Vec<Item>,
    /// By edge, item after item.
    bins: Vec<u32>,
    keys: Vec<u8>,
}

impl List {
    /// From positions with their beliefs.
    pub(super) fn new(
        design: &Bch,
        shape: Shape,
        beliefs: impl Iterator<Item = (u64, f32)>,
    ) -> Self {
        let (mut items, mut bins, mut keys) = (Vec::new(), Vec::new(), Vec::new());
        let (mut room, mut signature) = (NO_EDGES, vec![0; design.code.words()]);
        for (position, belief) in beliefs {
            let edges = design.graph.edges(position, &mut room);
            items.push(Item { position, degree: edges.len(), belief, odds: 0.0 });
            for edge in edges {
                bins.push(edge.bin);
                design.code.sign(edge.label, &mut signature);
                shape.extend_keys(&mut keys, &signature);
            }
        }
        Self { items, bins, keys }
    }

    pub(super) fn n_edges(&self) -> usize {
        self.bins.len()
    }

    /// Calls `visit` with each item, its bins and their keys.
    #[inline(always)]
    fn for_each(&mut self, shape: Shape, mut visit: impl FnMut(&mut Item, &[u32], &[u8])) {
        let mut first = 0;
        for item in &mut self.items {
            let end = first + item.degree;
            visit(
                item,
                &self.bins[first..end],
                &self.keys[first * shape.n_keys..end * shape.n_keys],
            );
            first = end;
        }
    }

    /// See [`Items::read`](super::items::Items::read).
    pub(super) fn read(&mut self, bins: &mut Bins, prior: f32) {
        let shape = bins.shape;
        self.for_each(shape, |item, own, keys| {
            let mut score = prior;
            for (&bin, keys) in own.iter().zip(keys.chunks_exact(shape.n_keys)) {
                let mut sum = *lane(&mut bins.precisions, bin as usize) * item.belief;
                for (place, &key) in keys.iter().enumerate() {
                    sum += *lane(&mut bins.tables[shape.entry(place, key)..], bin as usize);
                }
                score += sum;
            }
            item.odds = odds(score);
            own.iter()
                .for_each(|&bin| *lane(&mut bins.masses, bin as usize) += probability(item.odds));
        });
    }

    /// See [`Items::write`](super::items::Items::write).
    pub(super) fn write(&mut self, bins: &mut Bins, step: f32) {
        let shape = bins.shape;
        self.for_each(shape, |item, own, keys| {
            let odds = own
                .iter()
                .fold(item.odds, |odds, &bin| odds * *lane(&mut bins.corrections, bin as usize));
            let fresh = probability(odds);
            item.belief += step * (fresh - item.belief);
            for (&bin, keys) in own.iter().zip(keys.chunks_exact(shape.n_keys)) {
                *lane(&mut bins.variances, bin as usize) += fresh - fresh * fresh;
                for (place, &key) in keys.iter().enumerate() {
                    *lane(&mut bins.histograms[shape.entry(place, key)..], bin as usize) += fresh;
                }
            }
        });
    }

    /// The positions whose odds are above `least`, each with its fresh belief.
    pub(super) fn above(&self, least: f32) -> Vec<(u64, f32)> {
        self.items
            .iter()
            .filter(|item| item.odds > least)
            .map(|item| (item.position, probability(item.odds)))
            .collect()
    }
}
