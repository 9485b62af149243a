//! A graph that the user spelled out, stored in both directions.

use std::collections::HashMap;

use super::{Class, Edge};
use crate::error::require;
use crate::{MAX_DEGREE, Result};

/// Positions are the items sorted by degree, as they are in a computed graph.
pub(crate) struct Explicit {
    pub(super) position_of: Vec<u64>,
    pub(super) item_at: Vec<u64>,
    /// By position.
    pub(super) edges: Vec<Vec<Edge>>,
    /// Each bin's positions, by slot.
    pub(super) members: Vec<Vec<u64>>,
    pub(super) labels: Vec<u64>,
    pub(super) slot_of: HashMap<u64, usize>,
}

impl Explicit {
    pub(super) fn new(n_items: u64, bins: &[Vec<u64>], labels: Vec<u64>) -> Result<Self> {
        let n_edges: usize = bins.iter().map(Vec::len).sum();
        require!(
            n_items <= n_edges as u64,
            "every item must be in a bin, but {n_items} items have only {n_edges} places"
        );
        let n_slots = bins.iter().map(Vec::len).max().unwrap_or(0);
        require!(
            labels.len() == n_slots,
            "labels must have one entry for each of the {n_slots} slots of a bin, got {}",
            labels.len()
        );
        let mut slot_of = HashMap::new();
        for (slot, &label) in labels.iter().enumerate() {
            require!(label != 0, "labels must be nonzero, got 0 for slot {slot}");
            require!(
                slot_of.insert(label, slot).is_none(),
                "labels must differ, got {label} twice"
            );
        }

        let mut by_item = vec![Vec::new(); n_items as usize];
        for (bin, items) in bins.iter().enumerate() {
            require!(
                items.is_sorted_by(|a, b| a < b) && items.iter().all(|&item| item < n_items),
                "bin {bin} must list distinct items below {n_items} in increasing order"
            );
            for (&item, &label) in items.iter().zip(&labels) {
                by_item[item as usize].push(Edge { bin: bin as u32, label });
            }
        }
        for (item, edges) in by_item.iter().enumerate() {
            require!(
                (1..=MAX_DEGREE).contains(&edges.len()),
                "every item must be in 1 to {MAX_DEGREE} bins, but item {item} is in {}",
                edges.len()
            );
        }

        let mut item_at: Vec<u64> = (0..n_items).collect();
        item_at.sort_by_key(|&item| by_item[item as usize].len());
        let mut position_of = vec![0; item_at.len()];
        for (position, &item) in item_at.iter().enumerate() {
            position_of[item as usize] = position as u64;
        }
        let edges =
            item_at.iter().map(|&item| std::mem::take(&mut by_item[item as usize])).collect();
        let positions = |items: &Vec<u64>| items.iter().map(|&i| position_of[i as usize]).collect();
        let members = bins.iter().map(positions).collect();
        Ok(Self { position_of, item_at, edges, members, labels, slot_of })
    }

    pub(super) fn classes(&self) -> Vec<Class> {
        let mut start = 0;
        let class = |run: &[Vec<Edge>]| {
            start += run.len() as u64;
            Class { degree: run[0].len(), positions: start - run.len() as u64..start }
        };
        self.edges.chunk_by(|a, b| a.len() == b.len()).map(class).collect()
    }
}
