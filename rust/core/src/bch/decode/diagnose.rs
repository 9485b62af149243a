//! Which tests to repeat, in bins that refute the counts. It is advice, and changes no answer.

use crate::bch::Bch;
use crate::bch::counts::{Counts, Line, add_signature, parities, rows};
use crate::cpu::Portable;
use crate::effort::Effort;
use crate::{Result, Stop};

/// Enough to try every row of a full bin at t = 100, in under a second.
const EFFORT: u64 = 400_000_000;

/// The tests of a bin that differ from those of a set of `weight` labels, if `words` names one.
fn misfits(
    design: &Bch,
    (load, lines): (i32, &[Line]),
    words: &[u64],
    weight: usize,
) -> Option<Vec<usize>> {
    let (code, mut labels) = (design.code.ready(), vec![0; weight]);
    code.solve(words, &mut labels).then_some(())?;
    let (mut rest, mut signature) = (lines.to_vec(), words.to_vec());
    for label in labels {
        code.sign(label, &mut signature);
        add_signature(Portable, &mut rest, &signature, -1);
    }
    let rows = rows(&rest).enumerate().filter(|&(_, count)| count != 0);
    let first = (load != weight as i32).then_some(0);
    Some(first.into_iter().chain(rows.map(|(bit, _)| design.test_of_bit(bit))).collect())
}

/// The fewest tests whose correction would let a bin be solved, if a few would. It finds them
/// when at most one is among the load and the rows that solving reads.
fn nearest(
    design: &Bch,
    bin: (i32, &[Line]),
    effort: &mut Effort,
    stop: &Stop,
) -> Result<Vec<usize>> {
    let (code, load) = (&design.code, i64::from(bin.0));
    let (bits, mut words) = (i64::from(code.bits()), vec![0; code.words()]);
    parities(Portable, bin.1, &mut words);
    let other_loads = [load, load - 1, load + 1].map(|weight| (weight, None));
    let read = if load <= code.t() as i64 { load * bits } else { 0 };
    let flips = (0..read).map(|bit| (load, Some(bit as usize)));

    let (mut fewest, mut suspects) = (3.min(1 + code.rows() / 8), Vec::new());
    for (weight, flip) in other_loads.into_iter().chain(flips) {
        stop.check()?;
        if !(0..=code.t() as i64).contains(&weight) {
            continue;
        } else if !effort.spend((weight * weight * bits) as u64 + code.rows() as u64) {
            break;
        }
        let mut words = words.clone();
        flip.inspect(|bit| words[bit / 64] ^= 1 << (bit % 64));
        if let Some(tests) = misfits(design, bin, &words, weight as usize)
            && tests.len() <= fewest
        {
            if tests.len() < fewest {
                suspects.clear();
            }
            fewest = tests.len();
            suspects.extend(tests);
        }
    }
    Ok(suspects)
}

/// The rows that no load like this allows, and the load itself. Failing that, every test.
fn outliers(design: &Bch, (load, lines): (i32, &[Line])) -> Vec<usize> {
    let outside = rows(lines).enumerate().filter(|(_, count)| !(0..=load.max(0)).contains(count));
    let tests: Vec<usize> = outside.map(|(bit, _)| design.test_of_bit(bit)).chain([0]).collect();
    if tests.len() > 1 || load < 0 { tests } else { (0..design.tests_per_bin()).collect() }
}

/// The tests to repeat, in increasing order.
pub(super) fn bad_tests(
    design: &Bch,
    residual: &Counts,
    bins: &[u32],
    stop: &Stop,
) -> Result<Vec<u32>> {
    let (mut effort, mut all) = (Effort(EFFORT), Vec::new());
    for &bin in bins {
        let counts = (residual.loads[bin as usize], residual.bin(bin as usize));
        let mut tests = nearest(design, counts, &mut effort, stop)?;
        if tests.is_empty() {
            tests = outliers(design, counts);
        }
        tests.sort_unstable();
        tests.dedup();
        all.extend(tests.iter().map(|test| (bin as usize * design.tests_per_bin() + test) as u32));
    }
    Ok(all)
}
