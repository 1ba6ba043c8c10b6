//! Elementary functions built from correctly rounded steps, so results are bit-identical on every machine.
//!
//! The polynomials for `exp` and `tanh` are those of Cephes, and that for `log` is FreeBSD's.

use std::f32::consts::{FRAC_1_SQRT_2, LOG2_E};

use crate::cpu::simd::SimdVector;

/// ln 2 in two parts. The first is short, so that its product with an exponent is exact.
const LN_2: [f32; 2] = [355.0 / 512.0, -2.121_944_4e-4];
/// Adding this rounds a small float to an integer, which lands in the low bits.
const ROUNDER: f32 = (3 << 22) as f32;
const MANTISSA_BITS: u32 = 23;
const EXPONENT_BIAS: f32 = 127.0;

/// Evaluates a polynomial whose coefficients are given highest power first.
#[inline(always)]
fn polynomial<V: SimdVector, const N: usize>(x: V, coefficients: [f32; N]) -> V {
    let mut sum = V::splat(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, V::splat(coefficient));
    }
    sum
}

#[inline(always)]
fn round_product<V: SimdVector>(x: V, factor: f32) -> V {
    x.mul_add(V::splat(factor), V::splat(ROUNDER)) - V::splat(ROUNDER)
}

#[inline(always)]
fn two_to_the<V: SimdVector>(integer: V) -> V {
    (integer + V::splat(ROUNDER + EXPONENT_BIAS)).shift_left(MANTISSA_BITS)
}

#[inline(always)]
pub fn exp<V: SimdVector>(x: V) -> V {
    // Past these bounds the result is 0 or infinite anyway.
    let x = V::splat(89.0).min(V::splat(-104.0).max(x));
    let n = round_product(x, LOG2_E);
    let r = n.mul_add(V::splat(-LN_2[1]), n.mul_add(V::splat(-LN_2[0]), x));
    let series =
        polynomial(r, [1.987_569_1e-4, 1.398_199_9e-3, 8.333_452e-3, 4.166_579_6e-2, 0.166_666_66, 0.5]);
    let exp_r = series.mul_add(r * r, r) + V::splat(1.0);
    // 2ⁿ may be out of range when the result is not, so it is applied as two factors.
    let half = round_product(n, 0.5);
    exp_r * two_to_the(half) * two_to_the(n - half)
}

#[inline(always)]
pub fn log<V: SimdVector>(x: V) -> V {
    let zero = V::splat(0.0);
    let ordinary = V::select(x.less(V::splat(f32::INFINITY)), log_of_normal(x), x);
    let edge = V::select(x.equal(zero), V::splat(f32::NEG_INFINITY), V::splat(f32::NAN));
    V::select(zero.less(x), ordinary, edge)
}

#[inline(always)]
fn log_of_normal<V: SimdVector>(x: V) -> V {
    // x = 2ⁿ (1 + f), with 1 + f between √½ and √2.
    let lowest = FRAC_1_SQRT_2.to_bits();
    let shifted = x.plus(V::word(1.0_f32.to_bits() - lowest));
    let n = shifted.shift_right(MANTISSA_BITS).to_float() - V::splat(EXPONENT_BIAS);
    let f = shifted.and(V::word((1 << MANTISSA_BITS) - 1)).plus(V::word(lowest)) - V::splat(1.0);
    let s = f / (V::splat(2.0) + f);
    let series = s * s * polynomial(s * s, [0.242_790_79, 0.284_987_87, 0.400_009_72, 0.666_666_6]);
    let half_square = V::splat(0.5) * f * f;
    let small = s.mul_add(half_square + series, n * V::splat(LN_2[1])) - half_square;
    n.mul_add(V::splat(LN_2[0]), small + f)
}

#[inline(always)]
pub fn sigmoid<V: SimdVector>(x: V) -> V {
    let (zero, one) = (V::splat(0.0), V::splat(1.0));
    let decay = exp(zero - x.abs());
    V::select(x.less(zero), decay, one) / (one + decay)
}

#[inline(always)]
pub fn tanh<V: SimdVector>(x: V) -> V {
    let (size, square, one) = (x.abs(), x * x, V::splat(1.0));
    let series =
        polynomial(square, [-5.704_988_7e-3, 2.063_908_8e-2, -5.373_971_5e-2, 0.133_314_42, -0.333_332_8]);
    let near_zero = (series * square).mul_add(size, size);
    let elsewhere = one - V::splat(2.0) / (exp(size + size) + one);
    let sign = x.xor(size);
    V::select(size.less(V::splat(0.625)), near_zero, elsewhere).xor(sign)
}

#[inline(always)]
pub fn softplus<V: SimdVector>(x: V) -> V {
    let (zero, one) = (V::splat(0.0), V::splat(1.0));
    let decay = exp(zero - x.abs());
    let sum = one + decay;
    // The quotient puts back what rounding the sum lost.
    x.max(zero) + (log_of_normal(sum) + (decay - (sum - one)) / sum)
}

/// Applies [`gnnc_ir::bf16_bits`] to each lane.
#[inline(always)]
pub fn bf16<V: SimdVector>(x: V) -> V {
    let raised = x.plus(V::word(0x7fff)).plus(x.shift_right(16).and(V::word(1)));
    V::select(x.equal(x), raised.and(V::word(0xffff_0000)), V::word(0x7fc0_0000))
}
