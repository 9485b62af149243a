//! The second step of building pools: exchanges that leave fewer items sharing two pools.
//!
//! Two items that share two pools are a *collision* on that pair of pools. Small designs cannot
//! avoid those, and there collisions on three pools count too, as such items are nearly alike.

use super::deal::Layout;
use crate::random::{Stream, mix};
use crate::{Result, Stop};

/// The table look-ups to spend at most, which take some tenths of a second. A design that needs
/// more for two passes is left as it was dealt: at that size it makes no difference.
const WORK: usize = 1 << 26;
const MOST_PASSES: usize = 48;
const TABLE_BITS: u32 = 22;
/// Three pools are counted together only in designs of up to this many tests, and this degree.
const FEW_TESTS: usize = 128;
const LOW_DEGREE: usize = 10;

/// How many items each pair of pools holds, and each three.
struct Meetings {
    n_tests: usize,
    /// In a large design, pairs share cells by a hash. That only adds a little noise to the cost.
    pairs: Vec<u32>,
    /// Empty if they are not counted.
    triples: Vec<u32>,
}

impl Meetings {
    fn pair(&self, a: u32, b: u32) -> usize {
        let key = a.min(b) as usize * self.n_tests + a.max(b) as usize;
        let is_hashed = self.n_tests * self.n_tests > self.pairs.len();
        if is_hashed { (mix(key as u64) >> (64 - TABLE_BITS)) as usize } else { key }
    }

    fn triple(a: u32, b: u32, c: u32) -> usize {
        let (low, high) = (a.min(b).min(c), a.max(b).max(c));
        let middle = a + b + c - low - high;
        ((high * high * high - high) / 6 + middle * (middle + 1) / 2 + low) as usize
    }

    /// Enters the meetings of `pool` with an item's `others`, or takes them out. Returns the
    /// collisions that they are in.
    fn change(&mut self, pool: u32, others: &[u32], enter: bool) -> u64 {
        let mut collisions = 0;
        let mut count = |cell: &mut u32| {
            collisions += u64::from(*cell - u32::from(!enter));
            *cell = if enter { *cell + 1 } else { *cell - 1 };
        };
        for (index, &second) in others.iter().enumerate() {
            let pair = self.pair(pool, second);
            count(&mut self.pairs[pair]);
            if !self.triples.is_empty() {
                for &third in &others[..index] {
                    count(&mut self.triples[Self::triple(pool, second, third)]);
                }
            }
        }
        collisions
    }
}

/// Lets each edge in turn try one exchange, and keeps those that add no collisions.
pub(super) fn spread(layout: &mut Layout, stream: Stream, stop: &Stop) -> Result<()> {
    let (n_items, n_tests) = (layout.n_items(), layout.n_tests);
    let degrees = || (0..n_items).map(|item| layout.edges(item).len());
    let by_threes = n_tests <= FEW_TESTS && degrees().all(|degree| degree <= LOW_DEGREE);
    let each = |degree: usize| if by_threes { degree * degree / 2 } else { degree };
    let pass: usize = degrees().map(|degree| degree * (8 * each(degree) + 8)).sum();
    let passes = (WORK / pass).min(MOST_PASSES);
    if passes < 2 {
        return Ok(());
    }
    let mut meetings = Meetings {
        n_tests,
        pairs: vec![0; (n_tests * n_tests).min(1 << TABLE_BITS)],
        triples: vec![0; if by_threes { (n_tests + 1).pow(3) / 6 } else { 0 }],
    };
    let mut collisions = 0;
    for pools in (0..n_items).map(|item| layout.pools_of(item)) {
        for (index, &pool) in pools.iter().enumerate() {
            collisions += meetings.change(pool, &pools[..index], true);
        }
    }
    let (mut mine, mut theirs) = (Vec::new(), Vec::new());
    for pass in 0..passes {
        stop.check()?;
        for item in 0..n_items {
            for edge in layout.edges(item) {
                if collisions == 0 {
                    return Ok(());
                }
                let draws = stream.child((pass * layout.pools.len() + edge) as u64);
                let Some((other, other_edge)) = layout.partner(item, edge, draws) else { continue };
                let (a, b) = (layout.pools[edge], layout.pools[other_edge]);
                for (rest, owner, leaving) in [(&mut mine, item, a), (&mut theirs, other, b)] {
                    rest.clear();
                    rest.extend(layout.pools_of(owner).iter().filter(|&&pool| pool != leaving));
                }
                let mut both = |a, b, enter| {
                    meetings.change(a, &mine, enter) + meetings.change(b, &theirs, enter)
                };
                let (before, after) = (both(a, b, false), both(b, a, true));
                if after <= before {
                    layout.pools.swap(edge, other_edge);
                    collisions -= before - after;
                } else {
                    both(b, a, false);
                    both(a, b, true);
                }
            }
        }
    }
    Ok(())
}
