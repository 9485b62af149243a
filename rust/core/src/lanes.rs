//! Arithmetic on vectors of floats that gives the same bits on every CPU.
//!
//! It uses only the four operations, lane by lane, which the compiler may vectorise but may
//! neither fuse nor reorder.

use std::ops::{Add, AddAssign, Mul, Sub};

use crate::cpu::LANES;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f32; LANES]);

impl Lanes {
    #[inline(always)]
    pub(crate) fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub(crate) fn zip(mut self, other: Self, f: impl Fn(f32, f32) -> f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = f(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub(crate) fn map(self, f: impl Fn(f32) -> f32) -> Self {
        self.zip(
            self,
            #[inline(always)]
            |value, _| f(value),
        )
    }
}

macro_rules! lane_by_lane {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f32::$method)
            }
        }
    )*};
}
lane_by_lane!(Add add, Sub sub, Mul mul);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// Entry `index` of a row of vectors.
#[inline(always)]
pub(crate) fn lane(row: &mut [Lanes], index: usize) -> &mut f32 {
    &mut row[index / LANES].0[index % LANES]
}

/// The odds for these log-odds, to three digits, from 2^-40 to 2^40. That range keeps all later
/// products clear of subnormal numbers, which are slow.
#[inline(always)]
pub(crate) fn odds(log_odds: f32) -> f32 {
    // Adding this rounds to a whole number, and leaves it in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let power = log_odds * std::f32::consts::LOG2_E;
    let power = if power > -40.0 { power } else { -40.0 };
    let power = if power < 40.0 { power } else { 40.0 };
    let rounded = power + ROUNDER;
    let rest = power - (rounded - ROUNDER);
    let near_one = 1.0 + rest * (std::f32::consts::LN_2 + rest * (0.2426 + rest * 0.0555));
    f32::from_bits(near_one.to_bits().wrapping_add(rounded.to_bits() << 23))
}

#[inline(always)]
pub(crate) fn probability(odds: f32) -> f32 {
    odds / (1.0 + odds)
}
