//! Up to four distinct elements from their odd power sums s1, s3, s5, s7, without any search.
//!
//! The locator's coefficients come from Newton's identities. A root may be 0; callers check.

use crate::bch::field::Field;

#[inline(always)]
pub(super) fn two<F: Field>(f: F, [s1, s3]: [u64; 2]) -> Option<[u64; 2]> {
    if s1 == 0 {
        return None;
    }
    // x = s1 z turns the locator into z^2 + z = 1 + s3 / s1^3.
    let z = f.quadratic(1 ^ f.mul(s3, f.inverse(f.mul(s1, f.square(s1)))))?;
    let x = f.mul(s1, z);
    Some([x, x ^ s1])
}

#[inline(always)]
pub(super) fn three<F: Field>(f: F, [s1, s3, s5]: [u64; 3]) -> Option<[u64; 3]> {
    // x = y + s1 turns the locator into y^3 + p y + q.
    let s2 = f.square(s1);
    let cube = f.mul(s1, s2);
    let q = cube ^ s3;
    let p = f.mul(f.mul(cube, s2) ^ s5, f.inverse(q));
    let [y, z] = f.cubic(p, q)?;
    Some([y ^ s1, z ^ s1, y ^ z ^ s1])
}

#[inline(always)]
pub(super) fn four<F: Field>(f: F, [s1, s3, s5, s7]: [u64; 4]) -> Option<[u64; 4]> {
    // With c_i the coefficient of x^(4-i): d c2 + s1 c4 = u, and e c2 + s3 c4 = v.
    let s2 = f.square(s1);
    let s4 = f.square(s2);
    let (d, e) = (f.mul(s1, s2) ^ s3, f.mul(s1, s4) ^ s5);
    let (u, v) = (e ^ f.mul(d, s2), s7 ^ f.cross(s1, f.square(s3), d, s4));
    let scale = f.inverse(f.cross(d, s3, e, s1));
    let c2 = f.mul(f.cross(u, s3, v, s1), scale);
    let c4 = f.mul(f.cross(d, v, e, u), scale);
    if scale == 0 {
        return None;
    }
    quartic(f, [s1, c2, d ^ f.mul(s1, c2), c4])
}

/// The two distinct roots of x^2 + a x + b.
#[inline(always)]
pub(super) fn quadratic<F: Field>(f: F, [a, b]: [u64; 2]) -> Option<[u64; 2]> {
    two(f, [a, f.mul(a, f.square(a) ^ b)])
}

/// The three distinct roots of x^3 + a x^2 + b x + c.
#[inline(always)]
pub(super) fn cubic<F: Field>(f: F, [a, b, c]: [u64; 3]) -> Option<[u64; 3]> {
    let [y, z] = f.cubic(f.square(a) ^ b, f.mul(a, b) ^ c)?;
    Some([y ^ a, z ^ a, y ^ z ^ a])
}

/// The four distinct roots of x^4 + a x^3 + b x^2 + c x + d.
#[inline(always)]
pub(super) fn quartic<F: Field>(f: F, [a, b, c, d]: [u64; 4]) -> Option<[u64; 4]> {
    if a == 0 {
        return affine(f, b, c, d);
    }
    // x = shift + 1/z removes the cubic term. The quartic's value at `shift` is `value`; where
    // that is 0, `shift` is a double root, and `affine` fails on its zero coefficients.
    let ratio = f.mul(c, f.inverse(a));
    let shift = f.sqrt(ratio);
    let value = f.mul(ratio, ratio ^ b) ^ d;
    let r = f.inverse(value);
    let [z0, z1, z2, z3] = affine(f, f.mul(f.mul(a, shift) ^ b, r), f.mul(a, r), r)?;
    // The four multiply to r, so each one's inverse is `value` times the other three.
    let (low, high) = (f.mul(f.mul(z0, z1), value), f.mul(f.mul(z2, z3), value));
    let inverses = [f.mul(z1, high), f.mul(z0, high), f.mul(z3, low), f.mul(z2, low)];
    Some(inverses.map(|inverse| shift ^ inverse))
}

/// The four distinct roots of z^4 + p z^2 + q z + r.
#[inline(always)]
fn affine<F: Field>(f: F, p: u64, q: u64, r: u64) -> Option<[u64; 4]> {
    // With k a root of the linear part, that part is w^2 + m w, where w = z^2 + k z and m = q / k.
    let [k, other] = f.cubic(p, q)?;
    let both = f.inverse(f.mul(k, q));
    let (over_k, over_m) = (f.mul(q, both), f.mul(f.square(k), both));
    let w = f.mul(f.mul(q, over_k), f.quadratic(f.mul(r, f.square(over_m)))?);
    let z = f.mul(k, f.quadratic(f.mul(w, f.square(over_k)))?);
    Some([z, z ^ k, z ^ other, z ^ k ^ other])
}
