//! Sine and cosine. Timestamps make their arguments huge, so range reduction is done in f64, with plain
//! products and sums.

use std::f64::consts::{FRAC_1_PI, PI};

use crate::cpu::simd::{SimdVector, vectorised};

/// Below this, a count of half turns times either short part of π is exact.
const REDUCIBLE: f32 = (1 << 30) as f32;
const PI_HIGH: f64 = f64::from_bits(PI.to_bits() & !0x7fff_ffff);
const PI_MIDDLE: f64 = f64::from_bits((PI - PI_HIGH).to_bits() & !0x7fff_ffff);
const PI_LOW: f64 = (PI - PI_HIGH - PI_MIDDLE) + 1.224_646_799_147_353_2e-16;
/// Adding this rounds to an integer, which lands in the low bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;
/// The divisors in the series of `sin(r) / r`, highest power first.
const FACTORIALS: [f64; 7] = [6_227_020_800.0, -39_916_800.0, 362_880.0, -5040.0, 120.0, -6.0, 1.0];

/// Computes `sin(x + phase π)`.
#[inline(always)]
fn wave(x: f32, phase: f64) -> f32 {
    let rounded = (f64::from(x) * FRAC_1_PI + phase) + ROUNDER;
    let half_turns = (rounded - ROUNDER) - phase;
    let r = f64::from(x) - half_turns * PI_HIGH - half_turns * PI_MIDDLE - half_turns * PI_LOW;
    let mut series = 1.0 / FACTORIALS[0];
    for factorial in &FACTORIALS[1..] {
        series = series * (r * r) + 1.0 / factorial;
    }
    f64::from_bits((r * series).to_bits() ^ rounded.to_bits() << 63) as f32
}

fn fill<V: SimdVector>(phase: f64, of_huge: fn(f32) -> f32, input: &[f32], out: &mut [f32]) {
    let all = &mut *out;
    let are_reducible = vectorised!(V, {
        let mut are_reducible = true;
        for (out, &x) in all.iter_mut().zip(input) {
            *out = wave(x, phase);
            are_reducible &= x.abs() < REDUCIBLE;
        }
        are_reducible
    });
    if !are_reducible {
        let huge = out.iter_mut().zip(input).filter(|(_, x)| x.abs() >= REDUCIBLE);
        huge.for_each(|(out, &x)| *out = of_huge(x));
    }
}

pub fn sin<V: SimdVector>(input: &[f32], out: &mut [f32]) {
    fill::<V>(0.0, libm::sinf, input, out);
}

pub fn cos<V: SimdVector>(input: &[f32], out: &mut [f32]) {
    fill::<V>(0.5, libm::cosf, input, out);
}
