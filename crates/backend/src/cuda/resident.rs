//! The batches that are on the device. Each stays for as long as the host keeps it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};

use gnnc_ir::{Catalog, InputId, SetId};

use super::api::{CudaStream, DevicePointer, bytes_of};
use super::hot_rows::{DeviceFeatureCache, matrix};
use super::source::{BatchArray, InputPart};
use super::transfer::{CopyStream, DeviceUploadBuffer, HostArray};
use crate::batch::contents;
use crate::{Batch, Error, IndexMapping, InputData, RowEncoding};

/// One batch's arrays in device memory.
struct DeviceBatch {
    batch: Weak<()>,
    /// The executables whose arrays have all been sent.
    serves: BTreeSet<usize>,
    addresses: BTreeMap<BatchArray, DevicePointer>,
    slabs: Vec<DeviceUploadBuffer>,
    fetches: Vec<Arc<FetchedFeatures>>,
}

/// Rows that were fetched from the feature store, which the batches of a macrobatch share.
struct FetchedFeatures {
    /// The rows on the host. Keeping them keeps their address from being reused, so that it identifies the fetch.
    data: InputData,
    addresses: BTreeMap<InputPart, DevicePointer>,
    slabs: Vec<DeviceUploadBuffer>,
}

/// The batches and feature rows that are in device memory.
pub struct DeviceBatches {
    residents: Vec<DeviceBatch>,
    /// The fetches on the device, oldest first.
    fetches: Vec<Arc<FetchedFeatures>>,
    /// Each codebook, with rows that use it.
    codebooks: Vec<(InputData, DeviceUploadBuffer)>,
    pub hot_rows: Option<DeviceFeatureCache>,
    pub transfers: CopyStream,
}

impl DeviceBatches {
    pub fn new() -> Result<Self, Error> {
        let transfers = CopyStream::new()?;
        Ok(Self {
            residents: Vec::new(),
            fetches: Vec::new(),
            codebooks: Vec::new(),
            hot_rows: None,
            transfers,
        })
    }

    fn position(&self, batch: &Batch) -> Option<usize> {
        self.residents.iter().position(|resident| resident.batch.ptr_eq(&batch.identity()))
    }

    pub fn serves(&self, batch: &Batch, executable: usize) -> bool {
        self.position(batch).is_some_and(|at| self.residents[at].serves.contains(&executable))
    }

    /// The device address of each array of a staged batch, which is 0 for a list that the batch leaves out.
    pub fn addresses(&self, batch: &Batch) -> &BTreeMap<BatchArray, DevicePointer> {
        &self.residents[self.position(batch).expect("a batch is staged before it runs")].addresses
    }

    /// Takes in a new batch, with those of its arrays that are already on the device.
    pub fn adopt(&mut self, batch: &Batch, addresses: BTreeMap<BatchArray, DevicePointer>) -> usize {
        let (serves, slabs, fetches) = Default::default();
        self.residents.push(DeviceBatch { batch: batch.identity(), serves, addresses, slabs, fetches });
        self.residents.len() - 1
    }

    /// Starts sending those of an executable's arrays that are not here yet.
    pub fn stage(
        &mut self,
        catalog: &Catalog,
        batch: &Batch,
        executable: usize,
        arrays: &BTreeSet<BatchArray>,
    ) -> Result<(), Error> {
        let at = self.position(batch).unwrap_or_else(|| self.adopt(batch, BTreeMap::new()));
        let known = &self.residents[at].addresses;
        let wanted = Vec::from_iter(arrays.iter().copied().filter(|array| !known.contains_key(array)));
        if wanted.iter().any(|&array| batch.is_on_device(set_of(array, catalog))) {
            return Err(Error::Batch("it was sampled for another executable".into()));
        }
        let mut missing: BTreeSet<BatchArray> = wanted.iter().map(|&array| plainest(array, batch)).collect();
        missing.retain(|array| !known.contains_key(array));
        let (mut sent, mut payloads) = (Vec::new(), Vec::new());
        for array in missing {
            let address = match array {
                BatchArray::Input(input, part) => self.shared(catalog, batch, at, input, part)?,
                _ => None,
            };
            match address.map_or_else(|| payload(array, batch).ok_or(0), Err) {
                Ok(payload) => {
                    sent.push(array);
                    payloads.push(payload);
                }
                Err(address) => _ = self.residents[at].addresses.insert(array, address),
            }
        }
        let resident = &mut self.residents[at];
        if !payloads.is_empty() {
            let (slab, addresses) = self.transfers.send(&payloads)?;
            resident.slabs.push(slab);
            resident.addresses.extend(sent.into_iter().zip(addresses));
        }
        for array in wanted {
            resident.addresses.insert(array, resident.addresses[&plainest(array, batch)]);
        }
        resident.serves.insert(executable);
        Ok(())
    }

    /// The device address of a part of an input that outlasts the batch: a codebook, fetched rows or the
    /// cached store. Returns `None` for other inputs.
    fn shared(
        &mut self,
        catalog: &Catalog,
        batch: &Batch,
        resident: usize,
        input: InputId,
        part: InputPart,
    ) -> Result<Option<DevicePointer>, Error> {
        let data = batch.input(input);
        if part == InputPart::Codebook {
            return self.codebook(data, catalog[input].width).map(Some);
        }
        let Some(origins) = batch.origins(input) else {
            return Ok(matrix(data).and_then(|bytes| self.hot_rows.as_ref()?.find(bytes)));
        };
        if !self.fetches.last().is_some_and(|last| std::ptr::eq(bulk(&last.data), bulk(data))) {
            let fetch = self.fetch(data, origins)?;
            self.fetches.push(Arc::new(fetch));
        }
        let fetch = &self.fetches[self.fetches.len() - 1];
        self.residents[resident].fetches.push(fetch.clone());
        Ok(Some(fetch.addresses[&part]))
    }

    fn fetch(&mut self, data: &InputData, origins: &[u32]) -> Result<FetchedFeatures, Error> {
        let (names, payloads): (Vec<InputPart>, Vec<HostArray>) = parts(data).into_iter().unzip();
        let (slabs, addresses) = match (&self.hot_rows, matrix(data)) {
            (Some(hot_rows), Some(bytes)) => {
                let slabs = hot_rows.fetch(&mut self.transfers, bytes, origins)?;
                let addresses = vec![slabs[0].address()];
                (slabs.into(), addresses)
            }
            _ => self.transfers.send(&payloads).map(|(slab, addresses)| (vec![slab], addresses))?,
        };
        Ok(FetchedFeatures {
            data: data.clone(),
            addresses: names.into_iter().zip(addresses).collect(),
            slabs,
        })
    }

    fn codebook(&mut self, data: &InputData, width: usize) -> Result<DevicePointer, Error> {
        let (tables, group_width) = tables(data);
        if let Some((_, slab)) =
            self.codebooks.iter().find(|(other, _)| std::ptr::eq(self::tables(other).0, tables))
        {
            return Ok(slab.address());
        }
        let values = group_width.map_or_else(|| tables.concat(), |group| side_by_side(tables, group, width));
        let (slab, addresses) = self.transfers.send(&[HostArray::Bytes(bytes_of(&values))])?;
        self.codebooks.push((data.clone(), slab));
        Ok(addresses[0])
    }

    /// Frees what the host has dropped, once the work that is already on `compute` has ended.
    pub fn evict(&mut self, compute: &CudaStream) -> Result<(), Error> {
        let dropped = self.residents.extract_if(.., |resident| resident.batch.strong_count() == 0);
        let mut slabs: Vec<DeviceUploadBuffer> = dropped.flat_map(|resident| resident.slabs).collect();
        // The next batch may share the latest fetch.
        let earlier = ..self.fetches.len().saturating_sub(1);
        let unused = self.fetches.extract_if(earlier, |fetch| Arc::strong_count(fetch) == 1);
        slabs.extend(unused.filter_map(Arc::into_inner).flat_map(|fetch| fetch.slabs));
        // A batch that was staged and never run may still be on its way.
        self.transfers.hand_over(compute)?;
        slabs.into_iter().try_for_each(|slab| self.transfers.release(slab, compute))
    }
}

/// The set that an array is about.
fn set_of(array: BatchArray, catalog: &Catalog) -> SetId {
    match array {
        BatchArray::Targets(map)
        | BatchArray::Offsets(map)
        | BatchArray::Order(map)
        | BatchArray::Grouped { map, .. } => catalog[map].from,
        BatchArray::Ids(set) => set,
        BatchArray::Input(input, _) => catalog[input].set,
    }
}

/// The canonical name of an array, so that two names for one array share a copy.
fn plainest(array: BatchArray, batch: &Batch) -> BatchArray {
    match array {
        BatchArray::Grouped { group, map } if batch.groups(group).order().is_none() => {
            BatchArray::Targets(map)
        }
        _ => array,
    }
}

/// An array's contents on the host, or `None` for a list that the batch leaves out.
fn payload(array: BatchArray, batch: &Batch) -> Option<HostArray<'_>> {
    let words = |words| HostArray::Bytes(bytes_of::<u32>(words));
    match array {
        BatchArray::Targets(map) => match &batch.map(map).mapping {
            IndexMapping::Prefix => None,
            IndexMapping::Indices(indices) => Some(words(contents(indices))),
            IndexMapping::Offsets(_) => Some(HostArray::Words(batch.map(map).targets().into_owned())),
        },
        BatchArray::Offsets(map) => Some(HostArray::offsets(batch.groups(map).offsets())),
        BatchArray::Order(map) => batch.groups(map).order().map(words),
        BatchArray::Grouped { group, map } => batch.grouped_read(group, map).map(words),
        BatchArray::Ids(set) => batch.ids(set).map(words),
        BatchArray::Input(input, part) => parts(batch.input(input)).remove(&part),
    }
}

/// The arrays that hold an input's rows.
fn parts(data: &InputData) -> BTreeMap<InputPart, HostArray<'_>> {
    let bulk = HostArray::Bytes(bulk(data));
    let InputData::Encoded(rows) = data else { return [(InputPart::Values, bulk)].into() };
    match rows.encoding() {
        RowEncoding::Codes { .. } => [(InputPart::Codes, bulk)].into(),
        RowEncoding::Sparse { offsets, columns, .. } => {
            let columns = HostArray::Bytes(bytes_of(columns));
            [
                (InputPart::Values, bulk),
                (InputPart::Offsets, HostArray::offsets(offsets)),
                (InputPart::Columns, columns),
            ]
            .into()
        }
    }
}

/// An input's values or codes.
fn bulk(data: &InputData) -> &[u8] {
    match data {
        InputData::Dense(values) => bytes_of(contents(values)),
        InputData::Encoded(rows) => match rows.encoding() {
            RowEncoding::Codes { codes, .. } => codes,
            RowEncoding::Sparse { values, .. } => bytes_of(values),
        },
    }
}

fn tables(data: &InputData) -> (&[Vec<f32>], Option<usize>) {
    match data {
        InputData::Encoded(rows) => match rows.encoding() {
            RowEncoding::Codes { tables, group_width, .. } => (tables, group_width),
            RowEncoding::Sparse { .. } => (&[], None),
        },
        InputData::Dense(_) => (&[], None),
    }
}

/// Joins the codebooks of all column groups into one matrix with a row for each code, so that a warp reads
/// neighbouring columns.
fn side_by_side(tables: &[Vec<f32>], group_width: usize, width: usize) -> Vec<f32> {
    let mut matrix = Vec::new();
    for (table, start) in tables.iter().zip((0..width).step_by(group_width)) {
        for (code, centre) in table.chunks(group_width.min(width - start)).enumerate() {
            matrix.resize(matrix.len().max((code + 1) * width), 0.0);
            matrix[code * width + start..][..centre.len()].copy_from_slice(centre);
        }
    }
    matrix
}
