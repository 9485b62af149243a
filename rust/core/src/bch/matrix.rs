//! The matrix of a design, a piece at a time: an item's tests, and a test's items.

use std::ops::Range;

use crate::bch::Bch;
use crate::bch::graph::{Edge, NO_EDGES};
use crate::error::filled;
use crate::scheme::Scheme;
use crate::{Result, Stop};

/// Lists the tests of one edge after another.
struct Tests<'a> {
    design: &'a Bch,
    signature: Vec<u64>,
}

impl<'a> Tests<'a> {
    fn new(design: &'a Bch) -> Self {
        Self { design, signature: vec![0; design.code.words()] }
    }

    /// Visits the tests that hold the edge, in increasing order.
    fn of(&mut self, edge: Edge, mut visit: impl FnMut(usize)) {
        let code = &self.design.code;
        code.sign(edge.label, &mut self.signature);
        let mut last = edge.bin as usize * self.design.tests_per_bin();
        visit(last);
        for index in 0..code.t() {
            last += code.bits() as usize;
            let mut power = crate::bch::code::element(&self.signature, code.bits(), index);
            while let Some(bit) = power.checked_ilog2() {
                visit(last - bit as usize);
                power ^= 1 << bit;
            }
        }
    }

    fn of_position(&mut self, position: u64, mut visit: impl FnMut(usize)) {
        let mut room = NO_EDGES;
        for &edge in self.design.graph.edges(position, &mut room) {
            self.of(edge, &mut visit);
        }
    }
}

impl Bch {
    /// Visits each test of each item, with the item's index.
    pub(super) fn visit_tests(&self, items: &[u64], visit: &mut dyn FnMut(usize, u32)) {
        let (mut positions, mut lister) = (items.to_vec(), Tests::new(self));
        self.graph.to_positions(&mut positions);
        for (index, position) in positions.into_iter().enumerate() {
            lister.of_position(position, |test| visit(index, test as u32));
        }
    }

    /// The items of one test, in increasing order.
    pub(super) fn members(&self, test: usize, stop: &Stop) -> Result<Vec<u64>> {
        let (bin, row) = ((test / self.tests_per_bin()) as u32, test % self.tests_per_bin());
        let bit = (0..self.code.rows()).find(|&bit| self.test_of_bit(bit) == row);
        let (mut room, mut signature) = (NO_EDGES, vec![0; self.code.words()]);
        let mut pool = Vec::new();
        for slot in 0..self.graph.n_slots() {
            stop.check()?;
            let label = self.graph.label(slot);
            let holds = bit.is_none_or(|bit| {
                self.code.sign(label, &mut signature);
                signature[bit / 64] >> (bit % 64) & 1 == 1
            });
            if holds && let Some((position, _)) = self.graph.at(Edge { bin, label }, &mut room) {
                pool.push(position);
            }
        }
        self.graph.to_items(&mut pool);
        pool.sort_unstable();
        Ok(pool)
    }

    /// The slots that may be empty in some bin.
    fn ragged_slots(&self) -> Range<u64> {
        let (graph, n_slots) = (&self.graph, self.graph.n_slots());
        let last_block = graph.classes().last().map_or(0, |class| class.degree as u64);
        if graph.is_computed() { n_slots - last_block..n_slots } else { 0..n_slots }
    }

    fn is_empty(&self, bin: u32, slot: u64) -> bool {
        let mut room = NO_EDGES;
        self.graph.at(Edge { bin, label: self.graph.label(slot) }, &mut room).is_none()
    }

    /// The number of items in each bin.
    pub fn bin_sizes(&self, stop: &Stop) -> Result<Vec<u64>> {
        let mut sizes = filled(self.graph.n_slots(), self.graph.n_bins())?;
        for (bin, size) in sizes.iter_mut().enumerate() {
            stop.check()?;
            *size -=
                self.ragged_slots().filter(|&slot| self.is_empty(bin as u32, slot)).count() as u64;
        }
        Ok(sizes)
    }

    /// The number of items in each test. It takes a pass over the slots of one bin.
    pub(super) fn count_members(&self, stop: &Stop) -> Result<Vec<u64>> {
        let (mut full, mut lister) = (vec![0; self.tests_per_bin()], Tests::new(self));
        for slot in 0..self.graph.n_slots() {
            stop.check()?;
            lister.of(Edge { bin: 0, label: self.graph.label(slot) }, |test| full[test] += 1);
        }
        let mut sizes = filled(0, self.n_tests())?;
        sizes.chunks_exact_mut(full.len()).for_each(|bin| bin.copy_from_slice(&full));
        for bin in 0..self.graph.n_bins() as u32 {
            stop.check()?;
            for slot in self.ragged_slots().filter(|&slot| self.is_empty(bin, slot)) {
                lister.of(Edge { bin, label: self.graph.label(slot) }, |test| sizes[test] -= 1);
            }
        }
        Ok(sizes)
    }
}
