//! Sixteen lanes in plain Rust, which the compiler vectorises where it can.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use super::{SimdVector, TailMask};
use crate::random::U32Lanes;

const LANES: usize = 16;

/// A vector of sixteen floats, without intrinsics.
#[derive(Clone, Copy)]
pub struct PortableVector([f32; LANES]);

/// Implements methods by saying what they do to one lane.
macro_rules! lanewise {
    ($(fn $name:ident($($parameters:tt)*) -> $result:ty = |$lane:pat_param| $body:expr;)*) => {$(
        #[inline]
        fn $name($($parameters)*) -> $result {
            from_fn(|$lane| $body).into()
        }
    )*};
}

impl From<[f32; LANES]> for PortableVector {
    #[inline]
    fn from(lanes: [f32; LANES]) -> Self {
        Self(lanes)
    }
}

impl From<[u32; LANES]> for PortableVector {
    #[inline]
    fn from(words: [u32; LANES]) -> Self {
        Self(words.map(f32::from_bits))
    }
}

impl PortableVector {
    #[inline]
    fn bits(&self, lane: usize) -> u32 {
        self.0[lane].to_bits()
    }

    #[inline(always)]
    fn fused(&self, factor: &Self, term: &Self) -> Self {
        let mut sums = term.0;
        for (lane, sum) in sums.iter_mut().enumerate() {
            *sum = self.0[lane].mul_add(factor.0[lane], *sum);
        }
        Self(sums)
    }
}

impl Add for PortableVector {
    type Output = Self;
    lanewise! { fn add(self, other: Self) -> Self = |i| self.0[i] + other.0[i]; }
}

impl Sub for PortableVector {
    type Output = Self;
    lanewise! { fn sub(self, other: Self) -> Self = |i| self.0[i] - other.0[i]; }
}

impl Mul for PortableVector {
    type Output = Self;
    lanewise! { fn mul(self, other: Self) -> Self = |i| self.0[i] * other.0[i]; }
}

impl Div for PortableVector {
    type Output = Self;
    lanewise! { fn div(self, other: Self) -> Self = |i| self.0[i] / other.0[i]; }
}

impl U32Lanes for PortableVector {
    lanewise! {
        fn word(value: u32) -> Self = |_| value;
        fn plus(self, other: Self) -> Self = |i| self.bits(i).wrapping_add(other.bits(i));
        fn times(self, other: Self) -> Self = |i| self.bits(i).wrapping_mul(other.bits(i));
        fn xor(self, other: Self) -> Self = |i| self.bits(i) ^ other.bits(i);
        fn shift_right(self, bits: u32) -> Self = |i| self.bits(i) >> bits;
    }
}

impl SimdVector for PortableVector {
    const LANES: usize = LANES;
    const PANEL: usize = 1;
    const TOTALS: usize = 2;

    type Mask = [bool; LANES];

    lanewise! {
        fn splat(value: f32) -> Self = |_| value;
        fn first_lanes(len: usize) -> Self::Mask = |i| i < len;
        fn sqrt(self) -> Self = |i| self.0[i].sqrt();
        fn less(self, other: Self) -> Self::Mask = |i| self.0[i] < other.0[i];
        fn less_equal(self, other: Self) -> Self::Mask = |i| self.0[i] <= other.0[i];
        fn equal(self, other: Self) -> Self::Mask = |i| self.0[i] == other.0[i];
        fn select(mask: Self::Mask, yes: Self, no: Self) -> Self =
            |i| if mask[i] { yes.0[i] } else { no.0[i] };
        fn and(self, other: Self) -> Self = |i| self.bits(i) & other.bits(i);
        fn shift_left(self, bits: u32) -> Self = |i| self.bits(i) << bits;
        fn to_float(self) -> Self = |i| self.bits(i) as i32 as f32;
        fn swap(self, distance: usize) -> Self = |i| self.0[i ^ distance];
    }

    #[cfg_attr(target_arch = "x86_64", inline(never))]
    #[cfg_attr(not(target_arch = "x86_64"), inline)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        // Baseline x86-64 has no FMA instruction, so each lane would call a function that detects it.
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("fma") {
            #[target_feature(enable = "fma")]
            fn with_fma(
                x: &PortableVector,
                factor: &PortableVector,
                term: &PortableVector,
            ) -> PortableVector {
                x.fused(factor, term)
            }
            // SAFETY: the processor has the instruction.
            return unsafe { with_fma(&self, &factor, &term) };
        }
        self.fused(&factor, &term)
    }

    #[inline]
    fn first(self) -> f32 {
        self.0[0]
    }

    #[inline(never)]
    fn enable<R>(code: impl FnOnce() -> R) -> R {
        code()
    }

    #[inline]
    unsafe fn read(from: *const f32) -> Self {
        // SAFETY: the caller vouches for the memory.
        Self(unsafe { from.cast::<[f32; LANES]>().read() })
    }

    #[inline]
    unsafe fn read_tail(from: *const f32, tail: TailMask<Self>) -> Self {
        let mut lanes = [0.0; LANES];
        // SAFETY: the caller vouches for `tail.len` floats, which is at most `LANES`.
        unsafe { from.copy_to_nonoverlapping(lanes.as_mut_ptr(), tail.len) };
        Self(lanes)
    }

    #[inline]
    unsafe fn write(self, to: *mut f32) {
        // SAFETY: the caller vouches for the memory.
        unsafe { to.cast::<[f32; LANES]>().write(self.0) }
    }

    #[inline]
    unsafe fn write_tail(self, to: *mut f32, tail: TailMask<Self>) {
        // SAFETY: the caller vouches for `tail.len` floats, which is at most `LANES`.
        unsafe { to.copy_from_nonoverlapping(self.0.as_ptr(), tail.len) }
    }
}
