//! Sixteen lanes, with AVX-512F.

use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::{Add, Div, Mul, Sub};

use super::{SimdVector, TailMask, intrinsics};
use crate::random::U32Lanes;

/// A vector of sixteen floats. With `PAIRS`, each lane of a multiply-add's factors holds two bfloat16s, and the
/// upper ones are added first.
#[derive(Clone, Copy)]
pub struct Avx512<const PAIRS: bool>(__m512);

pub fn is_supported() -> bool {
    is_x86_feature_detected!("avx512f")
}

/// Whether the processor has the multiply-add for bfloat16 pairs, and rounds it like two fused multiply-adds,
/// as Intel defines it.
pub fn has_pairs() -> bool {
    let keeps_the_order = || {
        // 1 + 2⁻²⁴ rounds to 1, so the result is 0 unless the steps are exchanged or joined.
        let [x, y] = [0x3980_3f80, 0x3980_bf80].map(std::hint::black_box);
        type V = Avx512<true>;
        V::enable(|| V::word(x).mul_add(V::word(y), V::splat(1.0)).first()) == 0.0
    };
    is_supported()
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512bf16")
        && keeps_the_order()
}

impl<const PAIRS: bool> Add for Avx512<PAIRS> {
    type Output = Self;
    intrinsics! { fn add(self, other: Self) -> Self = Self(_mm512_add_ps(self.0, other.0)); }
}

impl<const PAIRS: bool> Sub for Avx512<PAIRS> {
    type Output = Self;
    intrinsics! { fn sub(self, other: Self) -> Self = Self(_mm512_sub_ps(self.0, other.0)); }
}

impl<const PAIRS: bool> Mul for Avx512<PAIRS> {
    type Output = Self;
    intrinsics! { fn mul(self, other: Self) -> Self = Self(_mm512_mul_ps(self.0, other.0)); }
}

impl<const PAIRS: bool> Div for Avx512<PAIRS> {
    type Output = Self;
    intrinsics! { fn div(self, other: Self) -> Self = Self(_mm512_div_ps(self.0, other.0)); }
}

impl<const PAIRS: bool> Avx512<PAIRS> {
    intrinsics! {
        fn bits(self) -> __m512i = _mm512_castps_si512(self.0);
        fn from_bits(bits: __m512i) -> Self = Self(_mm512_castsi512_ps(bits));
    }
}

impl<const PAIRS: bool> U32Lanes for Avx512<PAIRS> {
    intrinsics! {
        fn word(value: u32) -> Self = Self::from_bits(_mm512_set1_epi32(value as i32));
        fn plus(self, other: Self) -> Self = Self::from_bits(_mm512_add_epi32(self.bits(), other.bits()));
        fn times(self, other: Self) -> Self = Self::from_bits(_mm512_mullo_epi32(self.bits(), other.bits()));
        fn xor(self, other: Self) -> Self = Self::from_bits(_mm512_xor_si512(self.bits(), other.bits()));
        fn shift_right(self, bits: u32) -> Self =
            Self::from_bits(_mm512_srlv_epi32(self.bits(), Self::word(bits).bits()));
    }
}

impl<const PAIRS: bool> SimdVector for Avx512<PAIRS> {
    const LANES: usize = 16;
    const PANEL: usize = 4;
    const TOTALS: usize = 8;

    type Mask = __mmask16;

    intrinsics! {
        fn splat(value: f32) -> Self = Self(_mm512_set1_ps(value));
        fn mul_add(self, factor: Self, term: Self) -> Self = Self(if PAIRS {
            let pairs = transmute::<__m512, __m512bh>;
            _mm512_dpbf16_ps(term.0, pairs(self.0), pairs(factor.0))
        } else {
            _mm512_fmadd_ps(self.0, factor.0, term.0)
        });
        fn sqrt(self) -> Self = Self(_mm512_sqrt_ps(self.0));
        fn and(self, other: Self) -> Self = Self::from_bits(_mm512_and_si512(self.bits(), other.bits()));
        fn shift_left(self, bits: u32) -> Self =
            Self::from_bits(_mm512_sllv_epi32(self.bits(), Self::word(bits).bits()));
        fn to_float(self) -> Self = Self(_mm512_cvtepi32_ps(self.bits()));
        fn first(self) -> f32 = _mm512_cvtss_f32(self.0);
        fn less(self, other: Self) -> __mmask16 = _mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0);
        fn less_equal(self, other: Self) -> __mmask16 = _mm512_cmp_ps_mask::<_CMP_LE_OQ>(self.0, other.0);
        fn equal(self, other: Self) -> __mmask16 = _mm512_cmp_ps_mask::<_CMP_EQ_OQ>(self.0, other.0);
        fn select(mask: __mmask16, yes: Self, no: Self) -> Self =
            Self(_mm512_mask_blend_ps(mask, no.0, yes.0));
        fn swap(self, distance: usize) -> Self = Self(match distance {
            1 => _mm512_permute_ps::<0b10_11_00_01>(self.0),
            2 => _mm512_permute_ps::<0b01_00_11_10>(self.0),
            4 => _mm512_shuffle_f32x4::<0b10_11_00_01>(self.0, self.0),
            _ => _mm512_shuffle_f32x4::<0b01_00_11_10>(self.0, self.0),
        });
    }

    #[inline(always)]
    fn first_lanes(len: usize) -> __mmask16 {
        ((1_u32 << len) - 1) as __mmask16
    }

    #[inline(always)]
    fn enable<R>(code: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx512f")]
        #[inline(never)]
        fn call<R>(code: impl FnOnce() -> R) -> R {
            code()
        }
        #[target_feature(enable = "avx512f,avx512bw,avx512bf16")]
        #[inline(never)]
        fn call_with_pairs<R>(code: impl FnOnce() -> R) -> R {
            code()
        }
        // SAFETY: the type is only instantiated where the processor has its instructions.
        unsafe { if PAIRS { call_with_pairs(code) } else { call(code) } }
    }

    #[inline(always)]
    unsafe fn read(from: *const f32) -> Self {
        // SAFETY: the caller vouches for the memory.
        unsafe { Self(_mm512_loadu_ps(from)) }
    }

    #[inline(always)]
    unsafe fn read_tail(from: *const f32, tail: TailMask<Self>) -> Self {
        // SAFETY: the caller vouches for the lanes in the mask, and the others are not touched.
        unsafe { Self(_mm512_maskz_loadu_ps(tail.mask, from)) }
    }

    #[inline(always)]
    unsafe fn write(self, to: *mut f32) {
        // SAFETY: the caller vouches for the memory.
        unsafe { _mm512_storeu_ps(to, self.0) }
    }

    #[inline(always)]
    unsafe fn write_tail(self, to: *mut f32, tail: TailMask<Self>) {
        // SAFETY: the caller vouches for the lanes in the mask, and the others are not touched.
        unsafe { _mm512_mask_storeu_ps(to, tail.mask, self.0) }
    }
}
