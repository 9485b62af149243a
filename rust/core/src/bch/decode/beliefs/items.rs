//! The items still in doubt: all of them on a grid, or a stored list.

use super::bins::{Bins, Shape};
use super::grid::Grid;
use super::list::List;
use crate::bch::Bch;
use crate::cpu::{Backend, dispatch};
use crate::lanes::Lanes;
use crate::scheme::Scheme;

/// Shrinking keeps the items whose odds are above this,
const IN_DOUBT: f32 = 1e-6;
/// once they are no more than one in this many. Then a list is much cheaper than the grid.
const SHRINK_RATIO: u64 = 20;

pub(super) struct Items {
    shape: Shape,
    backend: Backend,
    /// `None` for an explicit graph.
    grid: Option<Grid>,
    /// Stands in for the grid while there is one.
    list: Option<List>,
    full_cost: u64,
}

fn table_cost(shape: Shape) -> f64 {
    (10 * shape.table_size() + 50 * shape.n_bins) as f64
}

fn edge_cost(shape: Shape) -> f64 {
    (20 + 5 * shape.n_keys) as f64
}

impl Items {
    /// The operations in an iteration over all items, and the bytes held at most.
    pub(super) fn demands(design: &Bch, shape: Shape) -> (f64, f64) {
        let (graph, vector) = (&design.graph, size_of::<Lanes>() as f64);
        let (n_items, n_slots) = (graph.n_items() as f64, graph.n_slots() as f64);
        let list = n_items * (40.0 + graph.mean_degree() * (4 + shape.n_keys) as f64);
        let (steps, bytes) = if graph.is_computed() {
            let vectors = (n_items / shape.n_bins as f64 + 1.0) * shape.width as f64;
            let grid = 2.0 * vector * vectors + n_slots * (4 + shape.n_keys) as f64;
            (n_slots * shape.width as f64, grid + list / SHRINK_RATIO as f64)
        } else {
            (n_items * graph.mean_degree(), list)
        };
        // Besides the tables and histograms, the counts are held five times.
        let fixed = 2.0 * vector * shape.table_size() as f64 + 20.0 * design.n_tests() as f64;
        (steps * edge_cost(shape) + table_cost(shape), bytes + fixed)
    }

    pub(super) fn new(design: &Bch, shape: Shape) -> Self {
        let grid = design.graph.is_computed().then(|| Grid::new(design, shape));
        Self {
            shape,
            backend: design.backend,
            grid,
            list: None,
            full_cost: Self::demands(design, shape).0 as u64,
        }
    }

    /// Puts all positions but `found` in doubt, with the same belief.
    pub(super) fn reset(&mut self, design: &Bch, belief: f32, found: &[u64]) {
        self.list = None;
        if let Some(grid) = &mut self.grid {
            return grid.reset(belief, found);
        }
        let mut absent = vec![false; design.graph.n_items() as usize];
        found.iter().for_each(|&position| absent[position as usize] = true);
        let present = (0..).zip(absent).filter(|&(_, absent)| !absent);
        self.list =
            Some(List::new(design, self.shape, present.map(|(position, _)| (position, belief))));
    }

    /// Drops the items that look healthy, if that leaves few enough.
    pub(super) fn shrink(&mut self, design: &Bch) {
        if let (Some(grid), None) = (&self.grid, &self.list)
            && dispatch!(self.backend, |cpu| grid.count_in_doubt(IN_DOUBT)) * SHRINK_RATIO
                <= design.graph.n_items()
        {
            let kept = dispatch!(self.backend, |cpu| grid.in_doubt(IN_DOUBT));
            self.list = Some(List::new(design, self.shape, kept.into_iter()));
        }
    }

    /// The operations in the next iteration.
    pub(super) fn cost(&self) -> u64 {
        let listed =
            |list: &List| list.n_edges() as f64 * edge_cost(self.shape) + table_cost(self.shape);
        self.list.as_ref().map_or(self.full_cost, |list| listed(list) as u64)
    }

    /// Finds each item's odds from the tables, and adds its fresh belief to its bins' masses.
    pub(super) fn read(&mut self, bins: &mut Bins, prior: f32) {
        if let Some(list) = &mut self.list {
            list.read(bins, prior);
        } else if let Some(grid) = &mut self.grid {
            dispatch!(self.backend, |cpu| grid.read(bins, prior));
        }
    }

    /// Corrects each item's fresh belief for the new tilts, adds it to its bins' histograms and
    /// variances, and moves its lasting belief towards it by the share `step`.
    pub(super) fn write(&mut self, bins: &mut Bins, step: f32) {
        if let Some(list) = &mut self.list {
            list.write(bins, step);
        } else if let Some(grid) = &mut self.grid {
            dispatch!(self.backend, |cpu| grid.write(bins, step));
        }
    }

    /// The positions whose fresh belief is above `least`, each with that belief.
    pub(super) fn above(&self, least: f32) -> Vec<(u64, f32)> {
        let odds = least / (1.0 - least);
        match (&self.list, &self.grid) {
            (Some(list), _) => list.above(odds),
            (None, Some(grid)) => dispatch!(self.backend, |cpu| grid.above(odds)),
            (None, None) => Vec::new(),
        }
    }
}
