//! Any field, by carry-less multiplication.

use std::sync::OnceLock;

use super::linear::LinearMap;
use super::{Field, cubic, polynomial, times_x};
use crate::cpu::{Barrett, Carryless, Cpu, Portable};

/// The widest subfield whose inverses are tabulated.
const SUBFIELD_BITS: u32 = 12;

#[derive(Clone, Copy)]
pub(crate) struct CarrylessField<C> {
    cpu: C,
    bits: u32,
    barrett: Barrett,
    maps: &'static Maps,
}

impl<C: Cpu> CarrylessField<C> {
    pub(crate) fn new(cpu: C, bits: u32) -> Self {
        static MAPS: [OnceLock<Maps>; 64] = [const { OnceLock::new() }; 64];
        let maps = MAPS[bits as usize - 1].get_or_init(|| Maps::new(bits));
        Self { cpu, bits, barrett: barrett(bits), maps }
    }
}

fn barrett(bits: u32) -> Barrett {
    // Long division of x^(2b) gives a quotient bit each time that the remainder overflows.
    let tail = (polynomial(bits) ^ 1 << bits) as u64;
    let (mut remainder, mut quotient) = (tail, 0);
    for _ in 0..bits {
        quotient = quotient << 1 | remainder >> (bits - 1);
        remainder = times_x(bits, remainder);
    }
    Barrett { reciprocal: quotient << (64 - bits), polynomial: tail << (64 - bits) }
}

/// What is computed once for each field.
struct Maps {
    sqrt: LinearMap,
    /// Solves z^2 + z = c wherever the trace of c is 0.
    quadratic: LinearMap,
    /// The basis elements whose trace is 1.
    trace: u64,
    /// The square and the fourth power of each basis element.
    basis_powers: Vec<[u64; 2]>,
    inversion: Inversion,
}

/// Itoh and Tsujii's inversion, through the subfield GF(q) of which the field has degree k.
///
/// With e = q + q^2 + ... + q^(k-1), the norm a^(1+e) lies in the subfield, where a table
/// inverts it, and 1/a = a^e / a^(1+e).
struct Inversion {
    /// Whether k = 1, so that e = 0.
    whole_field: bool,
    /// Raises to the power q.
    frobenius: LinearMap,
    /// Each step doubles the number n of terms in the exponent, by a map that raises to the
    /// power q^n, and then adds one more term if its flag says so.
    steps: Vec<(LinearMap, bool)>,
    /// Gives a subfield element's index in `inverses`.
    index: LinearMap,
    inverses: Vec<u64>,
}

/// Slow arithmetic for building the tables.
#[derive(Clone, Copy)]
struct Builder(u32, Barrett);

impl Builder {
    fn mul(self, a: u64, b: u64) -> u64 {
        let shift = 64 - self.0;
        Portable.reduce(Portable.clmul(a << shift, b), self.1) >> shift
    }

    fn squared(self, a: u64, times: u32) -> u64 {
        (0..times).fold(a, |a, _| self.mul(a, a))
    }
}

impl Maps {
    fn new(bits: u32) -> Self {
        let field = Builder(bits, barrett(bits));
        let basis = || (0..bits).map(|bit| 1u64 << bit);
        let trace = |a| (1..bits).fold(a, |sum, _| field.squared(sum, 1) ^ a);
        Self {
            sqrt: LinearMap::sending(bits, basis().map(|e| (field.squared(e, 1), e))),
            quadratic: LinearMap::sending(bits, basis().map(|e| (field.squared(e, 1) ^ e, e))),
            trace: basis().filter(|&e| trace(e) == 1).sum(),
            basis_powers: basis().map(|e| [field.squared(e, 1), field.squared(e, 2)]).collect(),
            inversion: Inversion::new(field),
        }
    }
}

impl Inversion {
    fn new(field: Builder) -> Self {
        let bits = field.0;
        let small = (1..=SUBFIELD_BITS).rfind(|&s| bits.is_multiple_of(s)).unwrap_or(1);
        let raise = |n: u32| LinearMap::new(bits, |bit| field.squared(1 << bit, n * small));
        let terms = bits / small - 1;
        let steps = (0..terms.max(1).ilog2()).rev();
        let steps = steps.map(|bit| (raise(terms >> (bit + 1)), terms >> bit & 1 == 1)).collect();

        // x is primitive, so its norm generates the subfield.
        let x = times_x(bits, 1);
        let generator = (0..terms).fold(x, |norm, _| field.mul(field.squared(norm, small), x));
        let order = (1 << small) - 1;
        let powers = std::iter::successors(Some(1), |&power| Some(field.mul(power, generator)));
        let powers: Vec<u64> = powers.take(order).collect();
        let index = LinearMap::sending(bits, (0..small as usize).map(|i| (powers[i], 1 << i)));
        let mut inverses = vec![0; order + 1];
        for (exponent, &power) in powers.iter().enumerate() {
            inverses[index.apply(power) as usize] = powers[(order - exponent) % order];
        }
        Self { whole_field: terms == 0, frobenius: raise(1), steps, index, inverses }
    }
}

impl<C: Cpu> Field for CarrylessField<C> {
    type Sum = C::Wide;

    #[inline(always)]
    fn bits(self) -> u32 {
        self.bits
    }

    #[inline(always)]
    fn run<R>(self, work: impl FnOnce() -> R) -> R {
        self.cpu.run(work)
    }

    #[inline(always)]
    fn sum(self, first: u64) -> C::Wide {
        self.cpu.widen(first << (64 - self.bits))
    }

    #[inline(always)]
    fn mul_add(self, a: u64, b: u64, sum: C::Wide) -> C::Wide {
        self.cpu.xor(sum, self.cpu.clmul(a << (64 - self.bits), b))
    }

    #[inline(always)]
    fn reduce(self, sum: C::Wide) -> u64 {
        self.cpu.reduce(sum, self.barrett) >> (64 - self.bits)
    }

    #[inline(always)]
    fn inverse(self, a: u64) -> u64 {
        let Inversion { whole_field, frobenius, steps, index, inverses } = &self.maps.inversion;
        let conjugate = frobenius.apply(a);
        let mut cofactor = if *whole_field { 1 } else { conjugate };
        for (raise, one_more) in steps {
            cofactor = self.mul(cofactor, raise.apply(cofactor));
            if *one_more {
                cofactor = self.mul(conjugate, frobenius.apply(cofactor));
            }
        }
        self.mul(cofactor, inverses[index.apply(self.mul(a, cofactor)) as usize])
    }

    #[inline(always)]
    fn sqrt(self, a: u64) -> u64 {
        self.maps.sqrt.apply(a)
    }

    #[inline(always)]
    fn quadratic(self, c: u64) -> Option<u64> {
        if (c & self.maps.trace).count_ones() & 1 == 1 {
            return None;
        }
        Some(self.maps.quadratic.apply(c))
    }

    #[inline(always)]
    fn cubic(self, p: u64, q: u64) -> Option<[u64; 2]> {
        self.run(
            #[inline(always)]
            || {
                let mut images = [0; 64];
                for (bit, &[square, fourth]) in self.maps.basis_powers.iter().enumerate() {
                    let sum = self.mul_add(p, square, self.mul_add(q, 1 << bit, self.sum(fourth)));
                    images[bit & 63] = self.reduce(sum);
                }
                cubic::kernel(&images, self.bits as usize)
            },
        )
    }
}
