//! The most used feature rows or codes, kept on the device so that a fetch sends only the others.

use super::Gpu;
use super::api::{CudaFunction, DevicePointer, Module, bytes_of};
use super::source::{THREADS, WARP};
use super::transfer::{CopyStream, DeviceUploadBuffer, HostArray};
use crate::batch::contents;
use crate::{Error, InputData, RowEncoding};

/// The flag of a slot whose row is not cached and is sent with the fetch. The kernel uses the same bit.
const COLD: u32 = 1 << 31;

/// The bytes of an input whose rows all have one size.
pub fn matrix(data: &InputData) -> Option<&[u8]> {
    match data {
        InputData::Dense(values) => Some(bytes_of(contents(values))),
        InputData::Encoded(rows) => match rows.encoding() {
            RowEncoding::Codes { codes, .. } => Some(codes),
            RowEncoding::Sparse { .. } => None,
        },
    }
}

/// A cache of the most used feature rows, in device memory.
pub struct DeviceFeatureCache {
    /// The feature store, if the cache holds all of it in its own order.
    whole: Option<InputData>,
    row_bytes: usize,
    /// The numbers of the cached rows, in ascending order.
    numbers: Vec<u32>,
    rows: DeviceUploadBuffer,
    assemble: CudaFunction,
    word_bytes: usize,
    _module: Module,
}

impl DeviceFeatureCache {
    /// Caches as many rows from the front of `ranking` as `budget` bytes allow. `None` for sparse rows, which are
    /// not cached.
    pub fn new(
        gpu: &Gpu,
        transfers: &mut CopyStream,
        store: &InputData,
        ranking: &[u32],
        budget: usize,
    ) -> Result<Option<Self>, Error> {
        let Some(matrix) = matrix(store).filter(|matrix| !matrix.is_empty()) else { return Ok(None) };
        let rows = ranking.len();
        if !matrix.len().is_multiple_of(rows) || ranking.iter().any(|&row| row as usize >= rows) {
            return Err(Error::Batch(format!("the ranking of {rows} rows is not that of the store's")));
        }
        let row_bytes = matrix.len() / rows;
        let mut picked = ranking[..rows.min(budget / row_bytes)].to_vec();
        picked.sort_unstable();
        picked.dedup();
        if picked.is_empty() {
            return Ok(None);
        }
        let whole = (picked.len() == rows).then(|| store.clone());
        let slab = transfers.send(&[HostArray::Rows { matrix, row_bytes, picked: &picked }])?.0;
        Ok(Some(Self { whole, ..Self::holding(gpu, slab, row_bytes, picked)? }))
    }

    /// Creates a cache of `rows`, whose indices in the feature store are `numbers`.
    pub fn of_picked(
        gpu: &Gpu,
        transfers: &mut CopyStream,
        rows: &InputData,
        numbers: Vec<u32>,
    ) -> Result<Option<Self>, Error> {
        let Some(matrix) = matrix(rows).filter(|matrix| !matrix.is_empty()) else { return Ok(None) };
        if !matrix.len().is_multiple_of(numbers.len()) || !numbers.is_sorted_by(|a, b| a < b) {
            return Err(Error::Batch("the numbers are not those of the rows to cache".into()));
        }
        let (row_bytes, all) = (matrix.len() / numbers.len(), Vec::from_iter(0..numbers.len() as u32));
        let slab = transfers.send(&[HostArray::Rows { matrix, row_bytes, picked: &all }])?.0;
        Self::holding(gpu, slab, row_bytes, numbers).map(Some)
    }

    fn holding(
        gpu: &Gpu,
        rows: DeviceUploadBuffer,
        row_bytes: usize,
        numbers: Vec<u32>,
    ) -> Result<Self, Error> {
        let (name, word_bytes) =
            if row_bytes.is_multiple_of(4) { ("assemble_words", 4) } else { ("assemble_bytes", 1) };
        let module = gpu.module(include_str!("hot_rows.cu"))?;
        let assemble = module.function(name)?;
        Ok(Self { whole: None, row_bytes, numbers, rows, assemble, word_bytes, _module: module })
    }

    pub fn is_whole(&self) -> bool {
        self.whole.is_some()
    }

    /// The device address of `bytes`, if they are the whole feature store and all of it is cached.
    pub fn find(&self, bytes: &[u8]) -> Option<DevicePointer> {
        let store = matrix(self.whole.as_ref()?)?;
        std::ptr::eq(store, bytes).then(|| self.rows.address())
    }

    /// Assembles `fetched`, the store's rows `origins`, on the device, sending only the uncached rows. The
    /// first slab holds the result, and the second holds the data that was sent.
    pub fn fetch(
        &self,
        transfers: &mut CopyStream,
        fetched: &[u8],
        origins: &[u32],
    ) -> Result<[DeviceUploadBuffer; 2], Error> {
        let mismatch = || Error::Batch("its origins are not rows of the cached store".into());
        if fetched.len() != origins.len() * self.row_bytes {
            return Err(mismatch());
        }
        let (mut slots, mut cold) = (Vec::with_capacity(origins.len()), Vec::new());
        for (row, &origin) in (0..).zip(origins) {
            let slot = match self.whole {
                Some(_) => Some(*self.numbers.get(origin as usize).ok_or_else(mismatch)?),
                None => self.numbers.binary_search(&origin).ok().map(|slot| slot as u32),
            };
            slots.push(slot.unwrap_or(COLD | cold.len() as u32));
            cold.extend(slot.is_none().then_some(row));
        }
        let cold = HostArray::Rows { matrix: fetched, row_bytes: self.row_bytes, picked: &cold };
        let ((sent, places), out) =
            (transfers.send(&[HostArray::Words(slots), cold])?, transfers.slab(fetched.len())?);
        let (rows, words) = (origins.len(), self.row_bytes / self.word_bytes);
        let arguments = [rows as u64, words as u64, places[0], self.rows.address(), places[1], out.address()];
        let blocks = rows.div_ceil(THREADS / WARP).max(1) as u32;
        transfers.staged.stream.launch(self.assemble, blocks, THREADS as u32, &arguments)?;
        Ok([out, sent])
    }
}
