use super::*;
use crate::cpu::{Backend, dispatch};
use crate::random::mix;

/// Schoolbook multiplication, sharing only the polynomial with the fields.
fn schoolbook(bits: u32, a: u64, b: u64) -> u64 {
    let terms = (0..bits).filter(|bit| b >> bit & 1 == 1);
    let mut product = terms.fold(0, |sum, bit| sum ^ u128::from(a) << bit);
    for bit in (bits..2 * bits).rev() {
        product ^= (product >> bit & 1) * (polynomial(bits) << (bit - bits));
    }
    product as u64
}

fn check(field: impl Field) {
    let bits = field.bits();
    let mul = |a, b| schoolbook(bits, a, b);
    assert_eq!((field.inverse(0), field.sqrt(0)), (0, 0));
    for seed in 0..200 {
        let [a, b, c] = [1, 2, 3].map(|i| mix(3 * seed + i) & low_bits(bits));
        assert_eq!(field.mul(a, b), mul(a, b), "{bits} bits");
        assert_eq!(field.reduce(field.mul_add(a, b, field.sum(c))), mul(a, b) ^ c);
        assert_eq!(mul(a, field.inverse(a)), u64::from(a != 0), "{bits} bits");
        assert_eq!(field.sqrt(mul(a, a)), a);
        assert_eq!(field.quadratic(mul(a, a) ^ a).map(|z| z | 1), Some(a | 1));
        assert!(field.quadratic(c).is_none_or(|z| mul(z, z) ^ z == c));
        let mut roots = [a, b, a ^ b];
        let found = field.cubic(mul(a, b) ^ mul(a ^ b, a ^ b), mul(mul(a, b), a ^ b));
        let mut found = found.map(|[y, z]| [y, z, y ^ z]);
        roots.sort_unstable();
        found.iter_mut().for_each(|found| found.sort_unstable());
        assert_eq!(found, (roots[0] != 0).then_some(roots), "{bits} bits");
    }
}

#[test]
fn every_field_on_every_back_end_agrees_with_schoolbook_arithmetic() {
    for backend in Backend::available() {
        (1..=64).for_each(|bits| dispatch!(backend, |cpu| check(CarrylessField::new(cpu, bits))));
    }
    (1..=TableField::MAX_BITS).for_each(|bits| check(TableField::new(bits)));
}
