//! Eight lanes, with AVX2 and FMA.

use std::arch::x86_64::*;
use std::ops::{Add, Div, Mul, Sub};

use super::{SimdVector, TailMask, intrinsics};
use crate::random::U32Lanes;

/// A vector of eight floats.
#[derive(Clone, Copy)]
pub struct Avx2(__m256);

pub fn is_supported() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")
}

impl Add for Avx2 {
    type Output = Self;
    intrinsics! { fn add(self, other: Self) -> Self = Self(_mm256_add_ps(self.0, other.0)); }
}

impl Sub for Avx2 {
    type Output = Self;
    intrinsics! { fn sub(self, other: Self) -> Self = Self(_mm256_sub_ps(self.0, other.0)); }
}

impl Mul for Avx2 {
    type Output = Self;
    intrinsics! { fn mul(self, other: Self) -> Self = Self(_mm256_mul_ps(self.0, other.0)); }
}

impl Div for Avx2 {
    type Output = Self;
    intrinsics! { fn div(self, other: Self) -> Self = Self(_mm256_div_ps(self.0, other.0)); }
}

impl Avx2 {
    intrinsics! {
        fn bits(self) -> __m256i = _mm256_castps_si256(self.0);
        fn from_bits(bits: __m256i) -> Self = Self(_mm256_castsi256_ps(bits));
    }
}

impl U32Lanes for Avx2 {
    intrinsics! {
        fn word(value: u32) -> Self = Self::from_bits(_mm256_set1_epi32(value as i32));
        fn plus(self, other: Self) -> Self = Self::from_bits(_mm256_add_epi32(self.bits(), other.bits()));
        fn times(self, other: Self) -> Self = Self::from_bits(_mm256_mullo_epi32(self.bits(), other.bits()));
        fn xor(self, other: Self) -> Self = Self::from_bits(_mm256_xor_si256(self.bits(), other.bits()));
        fn shift_right(self, bits: u32) -> Self =
            Self::from_bits(_mm256_srlv_epi32(self.bits(), Self::word(bits).bits()));
    }
}

impl SimdVector for Avx2 {
    const LANES: usize = 8;
    const PANEL: usize = 2;
    const TOTALS: usize = 8;

    type Mask = __m256;

    intrinsics! {
        fn splat(value: f32) -> Self = Self(_mm256_set1_ps(value));
        fn mul_add(self, factor: Self, term: Self) -> Self = Self(_mm256_fmadd_ps(self.0, factor.0, term.0));
        fn sqrt(self) -> Self = Self(_mm256_sqrt_ps(self.0));
        fn and(self, other: Self) -> Self = Self::from_bits(_mm256_and_si256(self.bits(), other.bits()));
        fn shift_left(self, bits: u32) -> Self =
            Self::from_bits(_mm256_sllv_epi32(self.bits(), Self::word(bits).bits()));
        fn to_float(self) -> Self = Self(_mm256_cvtepi32_ps(self.bits()));
        fn first(self) -> f32 = _mm256_cvtss_f32(self.0);
        fn less(self, other: Self) -> __m256 = _mm256_cmp_ps::<_CMP_LT_OQ>(self.0, other.0);
        fn less_equal(self, other: Self) -> __m256 = _mm256_cmp_ps::<_CMP_LE_OQ>(self.0, other.0);
        fn equal(self, other: Self) -> __m256 = _mm256_cmp_ps::<_CMP_EQ_OQ>(self.0, other.0);
        fn select(mask: __m256, yes: Self, no: Self) -> Self = Self(_mm256_blendv_ps(no.0, yes.0, mask));
        fn first_lanes(len: usize) -> __m256 = {
            let lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
            _mm256_castsi256_ps(_mm256_cmpgt_epi32(_mm256_set1_epi32(len as i32), lanes))
        };
        fn swap(self, distance: usize) -> Self = Self(match distance {
            1 => _mm256_permute_ps::<0b10_11_00_01>(self.0),
            2 => _mm256_permute_ps::<0b01_00_11_10>(self.0),
            _ => _mm256_permute2f128_ps::<1>(self.0, self.0),
        });
    }

    #[inline(always)]
    fn enable<R>(code: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,fma")]
        #[inline(never)]
        fn call<R>(code: impl FnOnce() -> R) -> R {
            code()
        }
        // SAFETY: the type is only instantiated where the processor has its instructions.
        unsafe { call(code) }
    }

    #[inline(always)]
    unsafe fn read(from: *const f32) -> Self {
        // SAFETY: the caller vouches for the memory.
        unsafe { Self(_mm256_loadu_ps(from)) }
    }

    #[inline(always)]
    unsafe fn read_tail(from: *const f32, tail: TailMask<Self>) -> Self {
        // SAFETY: the caller vouches for the lanes in the mask, and the others are not touched.
        unsafe { Self(_mm256_maskload_ps(from, _mm256_castps_si256(tail.mask))) }
    }

    #[inline(always)]
    unsafe fn write(self, to: *mut f32) {
        // SAFETY: the caller vouches for the memory.
        unsafe { _mm256_storeu_ps(to, self.0) }
    }

    /// Stores in pieces, because a masked store takes tens of cycles on AMD processors.
    #[inline(always)]
    unsafe fn write_tail(self, mut to: *mut f32, tail: TailMask<Self>) {
        // SAFETY: the pieces add up to `tail.len` floats, which the caller vouches for.
        unsafe {
            if tail.len == Self::LANES {
                return self.write(to);
            }
            let mut rest = _mm256_castps256_ps128(self.0);
            if tail.len & 4 != 0 {
                _mm_storeu_ps(to, rest);
                (to, rest) = (to.add(4), _mm256_extractf128_ps::<1>(self.0));
            }
            if tail.len & 2 != 0 {
                to.cast::<f64>().write_unaligned(_mm_cvtsd_f64(_mm_castps_pd(rest)));
                (to, rest) = (to.add(2), _mm_movehl_ps(rest, rest));
            }
            if tail.len & 1 != 0 {
                _mm_store_ss(to, rest);
            }
        }
    }
}
