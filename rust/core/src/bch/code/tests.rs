use std::collections::{BTreeSet, HashMap};

use super::*;
use crate::random::mix;

fn kernels(bits: u32) -> Vec<Box<dyn Kernel>> {
    let carryless = |backend: Backend| {
        dispatch!(backend, |cpu| Box::new(CarrylessField::new(cpu, bits)) as Box<dyn Kernel>)
    };
    let mut kernels: Vec<_> = Backend::available().into_iter().map(carryless).collect();
    if bits <= TableField::MAX_BITS {
        kernels.push(Box::new(TableField::new(bits)));
    }
    kernels
}

fn parities(kernel: &dyn Kernel, bits: u32, labels: &[u64]) -> Vec<u64> {
    let mut sum = vec![0; (labels.len() * bits as usize).div_ceil(64)];
    let mut signature = sum.clone();
    for &label in labels {
        kernel.sign(label, labels.len(), &mut signature);
        sum.iter_mut().zip(&signature).for_each(|(sum, word)| *sum ^= word);
    }
    sum
}

fn solve(kernel: &dyn Kernel, parities: &[u64], weight: usize) -> Option<Vec<u64>> {
    let mut labels = vec![0; weight];
    kernel.solve(parities, &mut labels)?;
    labels.sort_unstable();
    Some(labels)
}

/// Every syndrome either has a set, which must be found, or has none and must be refused.
#[test]
fn small_fields_agree_with_exhaustive_search() {
    for (bits, most) in [(1, 3), (2, 5), (3, 6), (4, 4), (5, 3), (6, 2)] {
        for kernel in kernels(bits) {
            let mut sets = vec![vec![]];
            for weight in 1..=most {
                let grow = |set: &Vec<u64>| {
                    let set = set.clone();
                    (set.last().unwrap_or(&0) + 1..1 << bits)
                        .map(move |x| [&set[..], &[x]].concat())
                };
                sets = sets.iter().flat_map(grow).collect();
                let by_syndrome: HashMap<_, _> =
                    sets.iter().map(|set| (parities(&*kernel, bits, set)[0], set)).collect();
                assert_eq!(by_syndrome.len(), sets.len());
                for syndrome in 0..1 << (bits as usize * weight) {
                    let found = solve(&*kernel, &[syndrome], weight);
                    assert_eq!(found.as_ref(), by_syndrome.get(&syndrome).copied(), "{bits} bits");
                }
            }
        }
    }
}

#[test]
fn random_sets_come_back_in_every_field() {
    for bits in 6..=64 {
        for kernel in kernels(bits) {
            let large = [(12, 1024), (24, 100), (64, 40)].into_iter().filter(|case| case.0 == bits);
            for weight in (1..=9).chain([17]).chain(large.map(|case| case.1)) {
                let mut set = BTreeSet::new();
                let mut draws = (0..).map(|i| mix(i << 20 | weight as u64) & low_bits(bits));
                while set.len() < weight {
                    set.extend(draws.next().filter(|&label| label != 0));
                }
                let set = Vec::from_iter(set);
                assert_eq!(solve(&*kernel, &parities(&*kernel, bits, &set), weight), Some(set));
            }
        }
    }
}

#[test]
fn whatever_is_accepted_from_noise_gives_that_noise() {
    let mut accepted = 0;
    for (bits, weight) in [(8, 4), (8, 5), (9, 6), (20, 3), (21, 2), (16, 4), (32, 2)] {
        for kernel in kernels(bits) {
            for seed in 0..2000 {
                let noise = [mix(seed) & low_bits(bits * weight as u32)];
                if let Some(labels) = solve(&*kernel, &noise, weight) {
                    assert_eq!(parities(&*kernel, bits, &labels), noise);
                    assert!(labels.windows(2).all(|pair| pair[0] < pair[1]));
                    accepted += 1;
                }
            }
        }
    }
    assert!(accepted > 1000);
}
