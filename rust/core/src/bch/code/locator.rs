//! Berlekamp and Massey's algorithm, in the binary form that skips every second step.

use crate::bch::field::Field;

/// The monic polynomial of degree w whose roots have these w odd power sums, lowest coefficient
/// first, or `None` if the shortest recurrence of the sums has another length.
pub(super) fn locator<F: Field>(f: F, odd_sums: &[u64]) -> Option<Vec<u64>> {
    f.run(
        #[inline(always)]
        || {
            let weight = odd_sums.len();
            let mut sums = vec![0; 2 * weight];
            for power in 1..2 * weight {
                sums[power] =
                    if power % 2 == 1 { odd_sums[power / 2] } else { f.square(sums[power / 2]) };
            }

            // `previous` is the recurrence before it last grew, `gap` steps ago, and `scale` is the
            // inverse of its discrepancy then.
            let (mut current, mut previous, mut spare) = (vec![1], vec![1], Vec::new());
            let (mut gap, mut scale) = (1, 1);
            for power in (1..2 * weight).step_by(2) {
                let mut discrepancy = f.sum(0);
                for (&coefficient, &sum) in current.iter().zip(sums[..=power].iter().rev()) {
                    discrepancy = f.mul_add(coefficient, sum, discrepancy);
                }
                let discrepancy = f.reduce(discrepancy);
                if discrepancy != 0 {
                    let grows = previous.len() + gap > current.len();
                    if grows {
                        spare.clone_from(&current);
                        current.resize(previous.len() + gap, 0);
                    }
                    let factor = f.mul(discrepancy, scale);
                    for (coefficient, &old) in current[gap..].iter_mut().zip(&previous) {
                        *coefficient ^= f.mul(factor, old);
                    }
                    if grows {
                        std::mem::swap(&mut previous, &mut spare);
                        (gap, scale) = (0, f.inverse(discrepancy));
                    }
                }
                gap += 2;
            }
            current.reverse();
            (current.len() == weight + 1).then_some(current)
        },
    )
}
