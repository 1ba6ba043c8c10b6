//! Memory from the operating system, and views of it that threads share.

#![allow(unsafe_code, reason = "threads write disjoint rows of one buffer")]

use std::io::ErrorKind;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

use memmap2::MmapMut;

use super::simd::prefetch;
use crate::Error;

/// The floats in a cache line.
pub const LINE: usize = 16;
const HUGE_PAGE_BYTES: usize = 2 << 20;

/// Page-aligned floats that cost memory only once they are touched.
#[derive(Default)]
pub struct PageAlignedBuffer(Option<MmapMut>);

impl PageAlignedBuffer {
    /// Makes room for `len` floats. Growing loses the contents, unless it fails.
    pub fn reserve(&mut self, len: usize) -> Result<(), Error> {
        if len <= self.len() {
            return Ok(());
        }
        // A buffer that had to grow once is likely to grow again, so it gets spare room.
        let spare = if self.is_empty() { 0 } else { len / 4 };
        let bytes = (len as u128 + spare as u128) * size_of::<f32>() as u128;
        let map = usize::try_from(bytes)
            .map_err(|_| ErrorKind::OutOfMemory.into())
            .and_then(MmapMut::map_anon)
            .map_err(|source| Error::Memory { bytes, source })?;
        #[cfg(target_os = "linux")]
        if map.len() >= 2 * HUGE_PAGE_BYTES {
            // Huge pages are only a hint, so ignore the error from an operating system without them.
            map.advise(memmap2::Advice::HugePage).ok();
        }
        self.0 = Some(map);
        Ok(())
    }
}

impl Deref for PageAlignedBuffer {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        // SAFETY: every bit pattern is a valid float.
        self.0.as_ref().map_or(&[], |map| unsafe { map.align_to().1 })
    }
}

impl DerefMut for PageAlignedBuffer {
    fn deref_mut(&mut self) -> &mut [f32] {
        // SAFETY: every bit pattern is a valid float, and every float is valid as bytes.
        self.0.as_mut().map_or(&mut [], |map| unsafe { map.align_to_mut().1 })
    }
}

/// A borrowed slice whose bounds are checked, but whose users keep their reads and writes apart.
#[derive(Clone, Copy)]
pub struct SharedFloats<'a> {
    start: *mut f32,
    len: usize,
    writable: bool,
    borrow: PhantomData<&'a [f32]>,
}

// SAFETY: only unsafe methods reach the floats, and their callers rule out races.
unsafe impl Send for SharedFloats<'_> {}
// SAFETY: the argument for `Send` above also covers shared references.
unsafe impl Sync for SharedFloats<'_> {}

impl Default for SharedFloats<'_> {
    fn default() -> Self {
        Self::writable(&mut [])
    }
}

impl<'a> SharedFloats<'a> {
    pub fn read_only(floats: &'a [f32]) -> Self {
        Self { start: floats.as_ptr().cast_mut(), len: floats.len(), writable: false, borrow: PhantomData }
    }

    pub fn writable(floats: &'a mut [f32]) -> Self {
        Self { start: floats.as_mut_ptr(), len: floats.len(), writable: true, borrow: PhantomData }
    }

    #[inline]
    pub fn part(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.len);
        Self { start: self.start.wrapping_add(range.start), len: range.len(), ..self }
    }

    #[inline]
    pub fn rows(self, rows: &Range<usize>, width: usize) -> Self {
        self.part(rows.start * width..rows.end * width)
    }

    pub fn starts_with(self, other: Self) -> bool {
        self.start == other.start
    }

    /// # Safety
    /// Nothing may write these floats while the result is in use.
    #[inline]
    pub unsafe fn get(self) -> &'a [f32] {
        // SAFETY: the floats lie in a slice that is borrowed for `'a`.
        unsafe { std::slice::from_raw_parts(self.start, self.len) }
    }

    /// # Safety
    /// Nothing else may read or write these floats while the result is in use.
    #[inline]
    pub unsafe fn get_mut(self) -> &'a mut [f32] {
        assert!(self.writable);
        // SAFETY: the floats lie in a slice that is mutably borrowed for `'a`.
        unsafe { std::slice::from_raw_parts_mut(self.start, self.len) }
    }

    /// Sees the floats as rows that are numbered from `first`.
    /// # Safety
    /// Nothing may write a row while it is being read through the result.
    pub unsafe fn as_rows(self, first: usize, width: usize) -> MatrixView<'a> {
        let origin = self.start.wrapping_sub(first * width);
        MatrixView { origin, first, count: self.len / width, stride: width, width, borrow: PhantomData }
    }
}

/// A view of a matrix whose rows are read by index. Unlike a slice it borrows only the rows that are read, so
/// a scan may write the others.
#[derive(Clone, Copy)]
pub struct MatrixView<'a> {
    /// The address that row 0 would have. The view may start at a later row.
    origin: *const f32,
    first: usize,
    count: usize,
    stride: usize,
    width: usize,
    borrow: PhantomData<&'a [f32]>,
}

impl<'a> MatrixView<'a> {
    /// Rows of about this many floats in all stay in cache, so prefetching them is wasted.
    const CACHED: usize = 64 << 10;

    pub fn new(floats: &'a [f32], width: usize) -> Self {
        // SAFETY: the shared borrow rules out writes.
        unsafe { SharedFloats::read_only(floats).as_rows(0, width) }
    }

    #[inline(always)]
    pub fn width(self) -> usize {
        self.width
    }

    /// A view of `width` columns of these rows, from column `start` on.
    #[inline(always)]
    pub fn columns(self, start: usize, width: usize) -> Self {
        assert!(start <= self.width && width <= self.width - start);
        Self { origin: self.origin.wrapping_add(start), width, ..self }
    }

    #[inline(always)]
    pub fn row(self, row: usize) -> &'a [f32] {
        assert!(row.wrapping_sub(self.first) < self.count);
        // SAFETY: the row lies in the span, and `as_rows` rules out writes to it.
        unsafe { std::slice::from_raw_parts(self.origin.wrapping_add(row * self.stride), self.width) }
    }

    /// Returns the address of row 0 and the row stride in floats. Panics unless all of `rows` are in the
    /// view.
    #[inline(always)]
    pub fn holding(self, rows: &[u32]) -> (*const f32, usize) {
        let furthest = rows.iter().fold(0, |most, row| row.wrapping_sub(self.first as u32).max(most));
        assert!(rows.is_empty() || (furthest as usize) < self.count);
        (self.origin, self.stride)
    }

    /// For each of `indices`, a later index to prefetch while that row is read. The result is empty if the
    /// rows are few enough to stay in cache.
    #[inline(always)]
    pub fn ahead(self, indices: &[u32]) -> &[u32] {
        let distance = if self.width > 2 * LINE { 16 } else { 32 };
        indices.get(distance..).filter(|_| self.count * self.stride > Self::CACHED).unwrap_or(&[])
    }

    /// Prefetches a row. `len` is the width, or a constant just above it.
    #[inline(always)]
    pub fn prefetch(self, row: u32, len: usize) {
        let start = self.origin.wrapping_add(row as usize * self.stride);
        for line in 0..len.div_ceil(LINE) {
            prefetch(start.wrapping_add(line * LINE));
        }
        // A row that starts inside a line may reach into one more.
        if len > 4 {
            prefetch(start.wrapping_add(self.width - 1));
        }
    }
}
