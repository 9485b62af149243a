//! The first step of building pools: dealing them out evenly, like cards.

use crate::error::filled;
use crate::matrix::Matrix;
use crate::random::Stream;
use crate::{Result, Stop};

/// A matrix under construction. An *edge* is a place in `pools`. Later steps only exchange the
/// pools of two edges, which keeps every degree and every pool's size.
pub(super) struct Layout {
    pub n_tests: usize,
    /// Each item's first edge, and the end of the last item's.
    starts: Vec<u32>,
    pub pools: Vec<u32>,
}

fn shuffle<T>(values: &mut [T], stream: Stream) {
    for last in (1..values.len()).rev() {
        values.swap(last, stream.below(last as u64, last + 1));
    }
}

impl Layout {
    /// Each item in turn takes the next pools of a shuffled deck of all of them. A new deck is
    /// begun only when the last is used up, so sizes never differ by more than one.
    pub(super) fn deal(
        n_tests: usize,
        degrees: &[(usize, usize)],
        stream: Stream,
        stop: &Stop,
    ) -> Result<Self> {
        let of_class =
            |&(degree, count): &(usize, usize)| std::iter::repeat_n(degree as u32, count);
        let mut starts: Vec<u32> = degrees.iter().flat_map(of_class).collect();
        shuffle(&mut starts, stream.child(0));
        starts.insert(0, 0);
        (1..starts.len()).for_each(|item| starts[item] += starts[item - 1]);

        let mut pools = filled(0, starts[starts.len() - 1] as usize)?;
        let mut deck: Vec<u32> = (0..n_tests as u32).collect();
        let (mut holder, draws) = (vec![usize::MAX; n_tests], stream.child(1));
        let mut left = 0;
        for (item, ends) in starts.windows(2).enumerate() {
            stop.check()?;
            for (edge, pool) in (ends[0]..).zip(&mut pools[ends[0] as usize..ends[1] as usize]) {
                left = if left == 0 { n_tests } else { left };
                // An item that spans two decks passes over the pools that it has already.
                let mut place = draws.below(edge.into(), left);
                while holder[deck[place] as usize] == item {
                    place = (place + 1) % left;
                }
                left -= 1;
                deck.swap(place, left);
                (*pool, holder[deck[left] as usize]) = (deck[left], item);
            }
        }
        Ok(Self { n_tests, starts, pools })
    }

    pub(super) fn n_items(&self) -> usize {
        self.starts.len() - 1
    }

    pub(super) fn edges(&self, item: usize) -> std::ops::Range<usize> {
        self.starts[item] as usize..self.starts[item + 1] as usize
    }

    pub(super) fn pools_of(&self, item: usize) -> &[u32] {
        &self.pools[self.edges(item)]
    }

    /// A random item with one of its edges, if it can exchange that pool for the one of `edge`.
    pub(super) fn partner(
        &self,
        item: usize,
        edge: usize,
        draws: Stream,
    ) -> Option<(usize, usize)> {
        let other = draws.below(0, self.n_items());
        let other_edge = self.starts[other] as usize + draws.below(1, self.edges(other).len());
        let clashes = self.pools_of(item).contains(&self.pools[other_edge])
            || self.pools_of(other).contains(&self.pools[edge]);
        (!clashes).then_some((other, other_edge))
    }

    pub(super) fn into_matrix(mut self) -> Matrix {
        for item in 0..self.n_items() {
            let edges = self.edges(item);
            self.pools[edges].sort_unstable();
        }
        Matrix::from_parts(self.n_tests, self.starts, self.pools)
    }
}
