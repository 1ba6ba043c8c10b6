//! Vectors of floats, with the same results on every instruction set.
//!
//! Each operation is exact or correctly rounded in each lane, so code that keeps lanes apart cannot
//! tell the implementations apart. The vector types are private to this module, and reach other code
//! only through [`Simd::instantiate`], which asks the processor first. That makes their methods safe.

#![allow(unsafe_code, reason = "intrinsics, and loads and stores behind bounds checks")]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod flush;
mod portable;

use std::ops::{Add, Div, Mul, Sub};

use crate::Error;
use crate::random::U32Lanes;
pub(crate) use flush::FlushSubnormals;

/// A SIMD path: the instruction set that the CPU back end computes with. All give bit-identical results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Simd {
    Avx512,
    Avx2,
    Scalar,
}

impl Simd {
    const ALL: [Self; 3] = [Self::Avx512, Self::Avx2, Self::Scalar];

    /// The path that `GNNC_SIMD` names, or else the fastest that this processor has.
    pub fn from_env() -> Result<Self, Error> {
        match std::env::var_os("GNNC_SIMD").filter(|name| !name.is_empty()) {
            Some(name) => Self::named(&name.to_string_lossy()),
            None => Ok(Self::available()[0]),
        }
    }

    /// The paths that this processor has, fastest first.
    pub fn available() -> Vec<Self> {
        Self::ALL.into_iter().filter(|simd| simd.instantiate(NoOpClosure).is_ok()).collect()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Avx512 => "avx512",
            Self::Avx2 => "avx2",
            Self::Scalar => "scalar",
        }
    }

    fn named(name: &str) -> Result<Self, Error> {
        let available = Self::available();
        available.iter().copied().find(|simd| simd.name() == name).ok_or_else(|| {
            let known = Self::ALL.iter().any(|simd| simd.name() == name);
            let problem = if known { "this processor lacks" } else { "is unknown" };
            let names = available.iter().map(|simd| simd.name()).collect::<Vec<_>>().join(", ");
            Error::Device(format!("GNNC_SIMD is `{name}`, which {problem}: use one of {names}"))
        })
    }

    /// Calls `code` with this path's vector type, if the processor has it.
    pub(crate) fn instantiate<G: SimdClosure>(self, code: G) -> Result<G::Output, Error> {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 if avx512::is_supported() => Ok(code.call::<avx512::Avx512<false>>()),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 if avx2::is_supported() => Ok(code.call::<avx2::Avx2>()),
            Self::Scalar => Ok(code.call::<portable::PortableVector>()),
            _ => Err(Error::Device(format!("this processor lacks {}", self.name()))),
        }
    }

    /// Calls `code` with a vector type whose multiply-add takes two bfloat16s in each lane, if this path has one.
    pub(crate) fn instantiate_pairs<G: SimdClosure>(self, code: G) -> Option<G::Output> {
        #[cfg(target_arch = "x86_64")]
        if self == Self::Avx512 && avx512::has_pairs() {
            return Some(code.call::<avx512::Avx512<true>>());
        }
        drop(code);
        None
    }
}

/// A closure that is generic over the vector type.
pub(crate) trait SimdClosure {
    type Output;

    fn call<V: SimdVector>(self) -> Self::Output;
}

/// A closure that does nothing, to test whether a path is available.
struct NoOpClosure;

impl SimdClosure for NoOpClosure {
    type Output = ();

    fn call<V: SimdVector>(self) {}
}

/// The most lanes that any vector has.
pub(crate) const MAX_LANES: usize = 16;

/// A SIMD vector of floats, whose bits [`U32Lanes`] exposes. It is fast only when inlined into [`vectorised!`].
pub(crate) trait SimdVector:
    U32Lanes + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// The floats in a vector: 8 or 16.
    const LANES: usize;
    /// How many vectors wide a product's block of six rows can be and stay in registers.
    const PANEL: usize;
    /// How many vectors of running totals are worth keeping in registers.
    const TOTALS: usize;

    type Mask: Copy;

    /// Calls `code` from a function that may use this type's instructions.
    fn enable<R>(code: impl FnOnce() -> R) -> R;

    fn splat(value: f32) -> Self;
    /// A mask of the first `len` lanes.
    fn first_lanes(len: usize) -> Self::Mask;

    /// # Safety
    /// `LANES` floats must be readable.
    unsafe fn read(from: *const f32) -> Self;
    /// Reads the first `tail.len` lanes, and sets the other lanes to zero.
    /// # Safety
    /// `tail.len` floats must be readable.
    unsafe fn read_tail(from: *const f32, tail: TailMask<Self>) -> Self;
    /// # Safety
    /// `LANES` floats must be writable.
    unsafe fn write(self, to: *mut f32);
    /// # Safety
    /// `tail.len` floats must be writable.
    unsafe fn write_tail(self, to: *mut f32, tail: TailMask<Self>);

    /// `self * factor + term`, rounded once.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    fn sqrt(self) -> Self;

    fn less(self, other: Self) -> Self::Mask;
    fn less_equal(self, other: Self) -> Self::Mask;
    fn equal(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;

    fn and(self, other: Self) -> Self;
    fn shift_left(self, bits: u32) -> Self;
    /// Converts lanes that hold signed integers.
    fn to_float(self) -> Self;

    /// Exchanges each lane with the one whose index differs by `distance`, a power of two.
    fn swap(self, distance: usize) -> Self;
    fn first(self) -> f32;

    /// The larger of each two lanes, or NaN if either is.
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self::select(self.equal(self), Self::select(other.less(self), self, other), self)
    }

    /// The smaller of each two lanes, or NaN if either is.
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self::select(self.equal(self), Self::select(self.less(other), self, other), self)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.and(Self::word(0x7fff_ffff))
    }
}

/// The partial vector at the end of a row, which uses only its first lanes.
#[derive(Clone, Copy)]
pub(crate) struct TailMask<V: SimdVector> {
    len: usize,
    mask: V::Mask,
}

impl<V: SimdVector> TailMask<V> {
    #[inline(always)]
    pub fn new(len: usize) -> Self {
        assert!(len <= V::LANES);
        Self { len, mask: V::first_lanes(len) }
    }

    /// Replaces the lanes past the tail.
    #[inline(always)]
    pub fn pad(self, vector: V, padding: V) -> V {
        V::select(self.mask, vector, padding)
    }

    /// Loads `N` vectors, of which the last is this tail.
    #[inline(always)]
    pub fn load<const N: usize>(self, from: &[f32]) -> [V; N] {
        let from = from[..(N - 1) * V::LANES + self.len].as_ptr();
        let mut vectors = [V::splat(0.0); N];
        // SAFETY: the slice is cut to exactly these vectors.
        unsafe {
            for (index, vector) in vectors[..N - 1].iter_mut().enumerate() {
                *vector = V::read(from.add(index * V::LANES));
            }
            vectors[N - 1] = V::read_tail(from.add((N - 1) * V::LANES), self);
        }
        vectors
    }

    /// Stores `N` vectors, of which the last is this tail.
    #[inline(always)]
    pub fn store<const N: usize>(self, vectors: [V; N], to: &mut [f32]) {
        let to = to[..(N - 1) * V::LANES + self.len].as_mut_ptr();
        // SAFETY: the slice is cut to exactly these vectors.
        unsafe {
            for (index, vector) in vectors[..N - 1].iter().enumerate() {
                vector.write(to.add(index * V::LANES));
            }
            vectors[N - 1].write_tail(to.add((N - 1) * V::LANES), self);
        }
    }
}

/// The position of one vector in a run of floats. A load checks only the bounds of the whole run, which the
/// compiler can do once for a loop.
#[derive(Clone, Copy)]
pub(crate) struct VectorPosition<V: SimdVector> {
    offset: usize,
    tail: Option<TailMask<V>>,
    /// The length of the run, inside which the vector ends.
    len: usize,
}

impl<V: SimdVector> VectorPosition<V> {
    /// The whole vector with this index.
    #[inline(always)]
    pub fn whole(index: usize, len: usize) -> Self {
        assert!(index < len / V::LANES);
        Self { offset: index * V::LANES, tail: None, len }
    }

    /// The partial vector at the end of `len` floats, after the whole vectors.
    #[inline(always)]
    pub fn rest(len: usize) -> (Self, TailMask<V>) {
        let tail = TailMask::new(len % V::LANES);
        (Self { offset: len - tail.len, tail: Some(tail), len }, tail)
    }

    #[inline(always)]
    pub fn offset(self) -> usize {
        self.offset
    }

    #[inline(always)]
    pub fn load(self, from: &[f32]) -> V {
        let from = from[..self.len].as_ptr().wrapping_add(self.offset);
        // SAFETY: the slice is cut to the run, which holds the vector.
        unsafe {
            match self.tail {
                None => V::read(from),
                Some(tail) => V::read_tail(from, tail),
            }
        }
    }

    #[inline(always)]
    pub fn load_words(self, from: &[u32]) -> V {
        // SAFETY: floats have the layout of words, and any bits are a float.
        self.load(unsafe { std::slice::from_raw_parts(from.as_ptr().cast(), from.len()) })
    }

    #[inline(always)]
    fn store(self, vector: V, to: &mut [f32]) {
        let to = to[..self.len].as_mut_ptr().wrapping_add(self.offset);
        // SAFETY: the slice is cut to the run, which holds the vector.
        unsafe {
            match self.tail {
                None => vector.write(to),
                Some(tail) => vector.write_tail(to, tail),
            }
        }
    }
}

/// Fills `out` a vector at a time, by calling `vector` with each position.
#[inline(always)]
pub(crate) fn fill_with<V: SimdVector>(out: &mut [f32], vector: impl Fn(VectorPosition<V>) -> V) {
    for index in 0..out.len() / V::LANES {
        let at = VectorPosition::whole(index, out.len());
        at.store(vector(at), out);
    }
    if !out.len().is_multiple_of(V::LANES) {
        let (at, _) = VectorPosition::rest(out.len());
        at.store(vector(at), out);
    }
}

/// Prefetches the cache line at an address, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch(address: *const f32) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// [`fill_with`], with the closure inlined so that it takes on the instruction set of its caller.
macro_rules! fill {
    ($vector:ty, $out:expr, $closure:expr) => {
        $crate::cpu::simd::fill_with::<$vector>(
            $out,
            #[inline(always)]
            $closure,
        )
    };
}

/// Compiles an expression for the instruction set of a vector type.
macro_rules! vectorised {
    ($vector:ty, $body:expr) => {
        <$vector>::enable(
            #[inline(always)]
            move || $body,
        )
    };
}

/// Implements operators and methods that are one intrinsic each.
#[cfg(target_arch = "x86_64")]
macro_rules! intrinsics {
    ($(fn $name:ident($($parameters:tt)*) -> $result:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name($($parameters)*) -> $result {
            // SAFETY: the type is only instantiated where the processor has its instructions.
            unsafe { $body }
        }
    )*};
}

#[cfg(target_arch = "x86_64")]
use intrinsics;
pub(crate) use {fill, vectorised};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_chosen_by_name() {
        for simd in Simd::ALL {
            assert_eq!(Simd::named(simd.name()).ok(), Simd::available().contains(&simd).then_some(simd));
        }
        let message = Simd::named("sse").unwrap_err().to_string();
        assert!(message.starts_with("GNNC_SIMD is `sse`, which is unknown") && message.ends_with("scalar"));
    }
}
