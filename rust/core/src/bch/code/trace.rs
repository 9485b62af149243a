//! Roots by Berlekamp's trace algorithm. Polynomials list their lowest coefficient first.
//!
//! The trace of beta x is 0 or 1 at each root, so its gcd with the polynomial splits the roots
//! in two. As beta runs through a basis, every pair of roots is parted.

use super::closed_form;
use crate::bch::field::Field;

/// The roots of a monic polynomial of degree above 4, if they are distinct and all in the field.
pub(super) fn roots<F: Field>(f: F, polynomial: Vec<u64>) -> Option<Vec<u64>> {
    let degree = polynomial.len() - 1;
    let mut ring = Ring { f, sums: vec![f.sum(0); degree + 2] };
    let powers = ring.frobenius_powers(&polynomial)?;
    let (mut roots, mut factors) = (Vec::with_capacity(degree), vec![polynomial]);
    let (mut trace, mut spare) = (vec![0; degree], Vec::new());
    for bit in 0..f.bits() {
        ring.trace(&powers, 1 << bit, &mut trace);
        for mut factor in std::mem::take(&mut factors) {
            let mut common = factor.clone();
            spare.clone_from(&trace);
            ring.gcd(&mut common, &mut spare);
            ring.divide(&mut factor, &common);
            factor.drain(..common.len() - 1);
            for part in [factor, common] {
                if part.len() > 5 {
                    factors.push(part);
                } else {
                    small_roots(f, &part, &mut roots)?;
                }
            }
        }
        if factors.is_empty() {
            break;
        }
    }
    (roots.len() == degree).then_some(roots)
}

fn small_roots<F: Field>(f: F, monic: &[u64], roots: &mut Vec<u64>) -> Option<()> {
    f.run(
        #[inline(always)]
        || {
            match *monic {
                [a, _] => roots.push(a),
                [b, a, _] => roots.extend(closed_form::quadratic(f, [a, b])?),
                [c, b, a, _] => roots.extend(closed_form::cubic(f, [a, b, c])?),
                [d, c, b, a, _] => roots.extend(closed_form::quartic(f, [a, b, c, d])?),
                _ => {}
            }
            Some(())
        },
    )
}

#[inline(always)]
fn add_multiple<F: Field>(f: F, sums: &mut [F::Sum], factor: u64, terms: &[u64]) {
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum = f.mul_add(factor, term, *sum);
    }
}

#[inline(always)]
fn reduce_all<F: Field>(f: F, sums: &[F::Sum], values: &mut [u64]) {
    for (value, &sum) in values.iter_mut().zip(sums) {
        *value = f.reduce(sum);
    }
}

/// Arithmetic on polynomials, in which each coefficient is reduced once and not at every step.
struct Ring<F: Field> {
    f: F,
    /// Scratch, as long as the longest polynomial.
    sums: Vec<F::Sum>,
}

impl<F: Field> Ring<F> {
    /// x^(2^i) modulo `monic` for each i below b, end to end. `None` unless x^(2^b) = x there,
    /// which is what it takes for the roots to be distinct and in the field.
    fn frobenius_powers(&mut self, monic: &[u64]) -> Option<Vec<u64>> {
        let (f, degree) = (self.f, monic.len() - 1);
        // Squaring is linear, so tabulate the squares x^(2j) that need reducing.
        let half = degree.div_ceil(2);
        let (mut squares, mut square) = (Vec::with_capacity(half * degree), vec![0; degree + 2]);
        square[2 * half - 2] = 1;
        for _ in half..degree {
            square.copy_within(..degree, 2);
            square[..2].fill(0);
            self.divide(&mut square, monic);
            squares.extend_from_slice(&square[..degree]);
        }

        let (mut powers, sums) =
            (vec![0; (f.bits() as usize + 1) * degree], &mut self.sums[..degree]);
        powers[1] = 1;
        f.run(
            #[inline(always)]
            || {
                for first in (0..powers.len() - degree).step_by(degree) {
                    let (power, next) = powers[first..].split_at_mut(degree);
                    sums.fill(f.sum(0));
                    for (sum, &coefficient) in sums.iter_mut().step_by(2).zip(&*power) {
                        *sum = f.mul_add(coefficient, coefficient, *sum);
                    }
                    for (&coefficient, square) in
                        power[half..].iter().zip(squares.chunks_exact(degree))
                    {
                        add_multiple(f, sums, f.square(coefficient), square);
                    }
                    reduce_all(f, sums, next);
                }
            },
        );
        let last = powers.split_off(powers.len() - degree);
        (last == powers[..degree]).then_some(powers)
    }

    /// Overwrites `trace` with that of beta x, from the powers x^(2^i).
    fn trace(&mut self, powers: &[u64], mut beta: u64, trace: &mut [u64]) {
        let (f, sums) = (self.f, &mut self.sums[..trace.len()]);
        f.run(
            #[inline(always)]
            || {
                sums.fill(f.sum(0));
                for power in powers.chunks_exact(trace.len()) {
                    add_multiple(f, sums, beta, power);
                    beta = f.square(beta);
                }
                reduce_all(f, sums, trace);
            },
        );
    }

    /// Divides in place by a polynomial of degree d with no leading zeros: the first d
    /// coefficients become the remainder, and the rest the quotient.
    fn divide(&mut self, dividend: &mut [u64], divisor: &[u64]) {
        let (f, sums, degree) = (self.f, &mut self.sums[..dividend.len()], divisor.len() - 1);
        f.run(
            #[inline(always)]
            || {
                let scale = if divisor[degree] == 1 { 1 } else { f.inverse(divisor[degree]) };
                sums.iter_mut().zip(&*dividend).for_each(|(sum, &term)| *sum = f.sum(term));
                for top in (degree..dividend.len()).rev() {
                    let lead = f.reduce(sums[top]);
                    dividend[top] = if scale == 1 { lead } else { f.mul(lead, scale) };
                    add_multiple(f, &mut sums[top - degree..top], dividend[top], divisor);
                }
                reduce_all(f, &sums[..degree.min(sums.len())], dividend);
            },
        );
    }

    /// Makes `a`, which is monic, the monic gcd. `b` is overwritten.
    fn gcd(&mut self, a: &mut Vec<u64>, b: &mut Vec<u64>) {
        while a.len() > 1 {
            self.divide(b, a);
            b.truncate(a.len() - 1);
            b.truncate(
                b.iter().rposition(|&coefficient| coefficient != 0).map_or(0, |top| top + 1),
            );
            if b.is_empty() {
                break;
            }
            std::mem::swap(a, b);
        }
        let lead = a[a.len() - 1];
        self.divide(a, &[lead]);
    }
}
