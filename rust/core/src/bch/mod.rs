//! The scheme of Karimi et al., "Non-adaptive Quantitative Group Testing Using Irregular Sparse
//! Graph Codes": a [`Graph`] joins items to bins, and a [`Code`] tests each bin.

mod code;
mod counts;
mod decode;
mod field;
mod graph;
mod graph_level;
mod matrix;
mod noisy;
mod trials;

use std::sync::Arc;

use crate::answer::{Decoded, Decoder, Request};
use crate::cpu::{Backend, dispatch};
use crate::error::require;
use crate::noise::Noise;
use crate::scheme::{Scheme, Shortcut};
use crate::{Design, MAX_TESTS, Result, Stop};
pub use code::{Code, Ready};
use counts::Counts;
pub use field::polynomial;
pub use graph::Graph;
use graph::NO_EDGES;

/// The most edges that the defectives of one trial may be expected to have: about 4 GB of work
/// space for each thread.
const MAX_EDGES: f64 = (1u64 << 27) as f64;

/// The tests run bin by bin: the all-ones row, then the bits of x, x^3, ..., most significant
/// first.
#[derive(Clone)]
pub struct Bch {
    graph: Graph,
    code: Arc<Code>,
    backend: Backend,
}

impl Bch {
    /// The design that can identify up to `t` defectives in each bin of `graph`.
    pub fn new(graph: Graph, t: usize, backend: Backend) -> Result<Self> {
        let code = Arc::new(Code::new(graph.label_bits(), t, backend)?);
        let n_tests = graph.n_bins() as u64 * (code.rows() as u64 + 1);
        require!(n_tests <= MAX_TESTS as u64, "n_tests must be below 2^31, got {n_tests}");
        Ok(Self { graph, code, backend })
    }

    /// These tests, for measuring and decoding.
    pub fn design(&self) -> Design {
        Design { scheme: Arc::new(self.clone()), backend: self.backend }
    }

    /// Its graph.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// Its code.
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The number of tests in one bin.
    pub fn tests_per_bin(&self) -> usize {
        self.code.rows() + 1
    }

    /// The test, counted within its bin, that reads a bit of the signature.
    fn test_of_bit(&self, bit: usize) -> usize {
        let bits = self.code.bits() as usize;
        bit - bit % bits + bits - bit % bits
    }

    /// The bin and the label of each of an item's edges.
    pub fn edges(&self, item: u64) -> Result<Vec<(u32, u64)>> {
        self.design().check_item(item)?;
        let (mut position, mut room) = ([item], NO_EDGES);
        self.graph.to_positions(&mut position);
        let edges = self.graph.edges(position[0], &mut room);
        Ok(edges.iter().map(|edge| (edge.bin, edge.label)).collect())
    }
}

impl Scheme for Bch {
    fn n_items(&self) -> u64 {
        self.graph.n_items()
    }

    fn n_tests(&self) -> usize {
        self.graph.n_bins() * self.tests_per_bin()
    }

    fn tests_of(&self, items: &[u64], visit: &mut dyn FnMut(usize, u32)) {
        self.visit_tests(items, visit);
    }

    fn pool(&self, test: usize, stop: &Stop) -> Result<Vec<u64>> {
        self.members(test, stop)
    }

    fn pool_sizes(&self, stop: &Stop) -> Result<Vec<u64>> {
        self.count_members(stop)
    }

    fn measure(&self, items: &[u64], stop: &Stop) -> Result<Vec<i64>> {
        let (mut positions, mut counts) = (items.to_vec(), Counts::zero(self)?);
        self.graph.to_positions(&mut positions);
        dispatch!(self.backend, |cpu| counts.add_positions(cpu, self, &positions, stop))?;
        counts.export(self)
    }

    fn decode(&self, counts: &[i64], request: Request) -> Result<Decoded> {
        decode::decode(self, counts, request)
    }

    fn check_noise(&self, noise: &Noise, decoder: Decoder) -> Result<()> {
        noisy::check(self, noise, decoder)
    }

    fn infer(
        &self,
        readings: &[f64],
        noise: &Noise,
        n_defective: Option<f64>,
        request: Request,
    ) -> Result<Decoded> {
        noisy::infer(self, readings, noise, n_defective, request)
    }

    fn reseeded(&self, seed: u64, _: &Stop) -> Result<Arc<dyn Scheme>> {
        let mut other = self.clone();
        other.graph.reseed(seed);
        Ok(Arc::new(other))
    }

    fn check_trials(&self, n_defective: u64, new_graphs: bool) -> Result<()> {
        let most = (MAX_EDGES / self.graph.mean_degree()) as u64;
        require!(
            n_defective <= most,
            "n_defective must be at most {most} to simulate this design in memory, got {n_defective}"
        );
        require!(
            self.graph.is_computed() || !new_graphs,
            "new_graphs needs a computed design: an explicit graph has no seed to vary"
        );
        Ok(())
    }

    /// A trial draws positions: a uniform set of them is a uniform set of items, and saves the
    /// permutation.
    fn items_of_draw(&self, values: &mut [u64]) {
        self.graph.to_items(values);
    }

    fn shortcut(&self, decoder: Decoder, end_to_end: bool) -> Option<Box<dyn Shortcut>> {
        Some(Box::new(trials::Trials::new(self.clone(), decoder, end_to_end)))
    }
}
