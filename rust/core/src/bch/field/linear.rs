//! Maps that are linear over GF(2), such as squaring, applied a byte at a time from tables.

pub(super) struct LinearMap(Vec<[u64; 256]>);

impl LinearMap {
    /// The map that sends bit i to `image(i)`.
    pub(super) fn new(bits: u32, image: impl Fn(u32) -> u64) -> Self {
        let byte_table = |first: u32| {
            let mut table = [0; 256];
            for bit in 0..(bits - first).min(8) {
                let value = image(first + bit);
                for below in 0..1 << bit {
                    table[1 << bit | below] = table[below] ^ value;
                }
            }
            table
        };
        Self((0..bits).step_by(8).map(byte_table).collect())
    }

    /// A map that sends the first of each pair to the second. A pair whose first is a sum of
    /// earlier firsts is passed over.
    pub(super) fn sending(bits: u32, pairs: impl Iterator<Item = (u64, u64)>) -> Self {
        let eliminate = |rows: &[(u64, u64)], pair: (u64, u64)| {
            rows.iter().fold(pair, |(from, to), row| {
                if from ^ row.0 < from { (from ^ row.0, to ^ row.1) } else { (from, to) }
            })
        };
        let mut rows = Vec::new();
        for pair in pairs {
            let row = eliminate(&rows, pair);
            if row.0 != 0 {
                rows.push(row);
            }
        }
        Self::new(bits, |bit| eliminate(&rows, (1 << bit, 0)).1)
    }

    #[inline(always)]
    pub(super) fn apply(&self, mut a: u64) -> u64 {
        let mut image = 0;
        // With a constant bound the compiler unrolls this, instead of using slow gathers.
        for byte in 0..8 {
            let Some(table) = self.0.get(byte) else { break };
            image ^= table[a as usize & 255];
            a >>= 8;
        }
        image
    }
}
