//! The last step of building pools: exchanges until no two pools, and no two items, are alike.

use std::collections::HashMap;

use super::deal::Layout;
use crate::error::require;
use crate::random::{Stream, mix};
use crate::{Result, Stop};

/// The look-ups to spend at most: this many, and this many more for each edge.
const WORK: (usize, usize) = (1 << 22, 2);

/// n choose k, or any number above `enough`.
fn choose(n: usize, k: usize, enough: usize) -> usize {
    let mut ways = u128::from(k <= n);
    for step in 0..k.min(n.saturating_sub(k)) {
        ways = ways * (n - step) as u128 / (step + 1) as u128;
        if ways > enough as u128 {
            break;
        }
    }
    ways as usize
}

/// Refuses sizes at which even pools must be empty or repeated.
pub(super) fn check_possible(n_items: usize, n_tests: usize, n_ones: usize) -> Result<()> {
    let (size, larger) = (n_ones / n_tests, n_ones % n_tests);
    require!(
        size > 0,
        "n_tests must be at most the {n_ones} places that the items fill, or a pool would be \
         empty, got {n_tests}"
    );
    require!(
        n_tests - larger <= choose(n_items, size, n_tests)
            && larger <= choose(n_items, size + 1, n_tests),
        "{n_items} items cannot make {n_tests} different pools of about {size}: change n_tests or \
         degrees"
    );
    Ok(())
}

/// The items of each pool, or the pools of each item, as a sum of hashes.
struct Sets {
    hashes: Vec<u64>,
    /// How many sets have each hash. It is only looked up, so its order changes nothing.
    counts: HashMap<u64, u32>,
}

fn key(member: usize) -> u64 {
    mix(member as u64 + 1)
}

impl Sets {
    fn new(hashes: Vec<u64>) -> Self {
        let mut counts = HashMap::with_capacity(hashes.len());
        hashes.iter().for_each(|&hash| *counts.entry(hash).or_default() += 1);
        Self { hashes, counts }
    }

    fn repeats(&self) -> usize {
        self.hashes.len() - self.counts.len()
    }

    fn is_repeated(&self, set: usize) -> bool {
        self.repeats() > 0 && self.counts[&self.hashes[set]] > 1
    }

    /// Exchanges member `a` of one set for member `b` of another.
    fn exchange(&mut self, sets: [usize; 2], a: usize, b: usize) {
        let change = key(b).wrapping_sub(key(a));
        for (set, change) in sets.into_iter().zip([change, change.wrapping_neg()]) {
            let hash = &mut self.hashes[set];
            if let Some(count @ 2..) = self.counts.remove(hash) {
                self.counts.insert(*hash, count - 1);
            }
            *hash = hash.wrapping_add(change);
            *self.counts.entry(*hash).or_default() += 1;
        }
    }
}

/// Items stay alike only if there are too few ways to choose their pools, or nearly so.
pub(super) fn separate(layout: &mut Layout, stream: Stream, stop: &Stop) -> Result<()> {
    let (mut of_pools, mut of_items) = (vec![0u64; layout.n_tests], vec![0u64; layout.n_items()]);
    for (item, hash) in of_items.iter_mut().enumerate() {
        for &pool in layout.pools_of(item) {
            *hash = hash.wrapping_add(key(pool as usize));
            of_pools[pool as usize] = of_pools[pool as usize].wrapping_add(key(item));
        }
    }
    stop.check()?;
    let (mut pools, mut items) = (Sets::new(of_pools), Sets::new(of_items));
    let (mut work, most) = (0, WORK.0 + WORK.1 * layout.pools.len());
    for item in (0..layout.n_items()).cycle() {
        if pools.repeats() + items.repeats() == 0 || work > most {
            break;
        }
        stop.check()?;
        for edge in layout.edges(item) {
            work += 1;
            let a = layout.pools[edge] as usize;
            if !pools.is_repeated(a) && !items.is_repeated(item) {
                continue;
            }
            work += 8 + layout.edges(item).len() / 8;
            let draws = stream.child(work as u64);
            let Some((other, other_edge)) = layout.partner(item, edge, draws) else { continue };
            let (b, before) =
                (layout.pools[other_edge] as usize, (pools.repeats(), items.repeats()));
            pools.exchange([a, b], item, other);
            items.exchange([item, other], a, b);
            if (pools.repeats(), items.repeats()) <= before {
                layout.pools.swap(edge, other_edge);
            } else {
                pools.exchange([a, b], other, item);
                items.exchange([item, other], b, a);
            }
        }
    }
    require!(
        pools.repeats() == 0,
        "no way was found to make {} different pools of these {} items: change n_tests or degrees",
        layout.n_tests,
        layout.n_items()
    );
    Ok(())
}
