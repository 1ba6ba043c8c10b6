//! Samples neighbours on the device, many batches in one launch, with the host's own random numbers.

mod source;

use std::collections::BTreeMap;
use std::sync::Weak;

use gnnc_ir::{Catalog, MapId, SetId};

use self::source::{SamplingKernel, request_words};
use super::Gpu;
use super::api::{CudaFunction, DeviceMemory, DevicePointer, Module, StagedStream, bytes_of};
use super::resident::DeviceBatches;
use super::source::BatchArray;
use super::transfer::DeviceUploadBuffer;
use crate::batch::{GroupSizes, contents};
use crate::{DeviceSample, Error, NeighborSampling, SeedBatch};

const WORD: usize = size_of::<u32>();
/// The threads that sample one batch, as in the prelude.
const THREADS: u32 = 1024;
/// With this many batches at once, each multiprocessor of a large device samples about one.
const MAX_BATCHES: usize = 128;
const MAX_SLOT_BYTES: usize = 4 << 30;

/// A graph on the device, with a slot of memory for each of the batches that are sampled together.
pub struct DeviceSampler {
    pub slots: usize,
    /// The device memory that the sampler takes.
    pub bytes: usize,
    nodes: usize,
    hops: usize,
    most_seeds: usize,
    request_words: usize,
    slot_words: usize,
    count_words: usize,
    arrays: BTreeMap<BatchArray, Option<usize>>,
    rows: BTreeMap<SetId, usize>,
    groups: BTreeMap<MapId, usize>,
    /// The batches that are in the slots.
    occupants: Vec<Weak<()>>,
    tables: DeviceUploadBuffer,
    requests: DeviceMemory,
    memory: DeviceMemory,
    counts: DeviceMemory,
    function: CudaFunction,
    _module: Module,
}

impl DeviceSampler {
    /// Returns `None` if `budget` bytes do not hold the graph and a batch.
    pub fn new(
        gpu: &Gpu,
        catalog: &Catalog,
        sampling: &NeighborSampling,
        budget: usize,
        residents: &mut DeviceBatches,
    ) -> Result<Option<Self>, Error> {
        let Some(kernel) = SamplingKernel::of(catalog, sampling)? else { return Ok(None) };
        let (request_words, table_bytes) = (request_words(sampling), kernel.table_bytes());
        let SamplingKernel { source, tables, slot_words, arrays, count_words, rows, groups } = kernel;
        let slot_bytes = (slot_words + request_words + count_words) * WORD;
        let room = budget.saturating_sub(table_bytes).min(MAX_SLOT_BYTES) / slot_bytes;
        let slots = room.min(MAX_BATCHES).min(sampling.batches);
        if slots == 0 {
            return Ok(None);
        }
        let module = gpu.module(&source)?;
        Ok(Some(Self {
            slots,
            bytes: table_bytes + slots * slot_bytes,
            nodes: contents(&sampling.offsets).len() - 1,
            hops: sampling.fanouts.len(),
            most_seeds: sampling.most_seeds,
            request_words,
            slot_words,
            count_words,
            arrays,
            rows,
            groups,
            occupants: Vec::new(),
            tables: residents.transfers.send(&tables)?.0,
            requests: DeviceMemory::new(slots * request_words * WORD)?,
            memory: DeviceMemory::new(slots * slot_words * WORD)?,
            counts: DeviceMemory::new(slots * count_words * WORD)?,
            function: module.function("sample")?,
            _module: module,
        }))
    }

    /// Samples after the work that is on `compute`, and waits for the batches' row counts.
    pub fn sample(
        &mut self,
        batches: Vec<SeedBatch>,
        compute: &mut StagedStream,
        residents: &mut DeviceBatches,
    ) -> Result<Vec<DeviceSample>, Error> {
        if batches.len() > self.slots || self.occupants.iter().any(|batch| batch.strong_count() > 0) {
            return Err(Error::Batch(format!("the sampler has room for {} batches at a time", self.slots)));
        }
        if batches.is_empty() {
            return Ok(Vec::new());
        }
        let mut requests = Vec::with_capacity(batches.len() * self.request_words);
        for (at, SeedBatch { seeds, keys, .. }) in batches.iter().enumerate() {
            let fits = keys.len() == self.hops && seeds.len() <= self.most_seeds;
            if !fits || seeds.iter().any(|&seed| seed as usize >= self.nodes) {
                return Err(Error::Batch("its seeds or its keys do not suit the sampler".into()));
            }
            requests.resize(at * self.request_words, 0);
            requests.extend(
                bytemuck::cast_slice::<u64, u32>(keys).iter().chain(&[seeds.len() as u32]).chain(seeds),
            );
        }
        let mut counts = vec![0_u32; batches.len() * self.count_words];
        residents.transfers.hand_over(&compute.stream)?;
        compute.write(self.requests.address(), &requests)?;
        compute.stream.zero(self.counts.address(), bytes_of(&counts).len())?;
        let arguments =
            [self.tables.address(), self.requests.address(), self.memory.address(), self.counts.address()];
        compute.stream.launch(self.function, batches.len() as u32, THREADS, &arguments)?;
        compute.stream.read(self.counts.address(), &mut counts)?;

        let complete = |(slot, SeedBatch { mut batch, .. })| {
            let count = |at: usize| counts[slot * self.count_words + at] as usize;
            let sizes = |(&map, &at)| (map, GroupSizes { non_empty: count(at), largest: count(at + 1) });
            let rows = self.rows.iter().map(|(&set, &at)| (set, count(at)));
            batch.complete_on_device(rows, self.groups.iter().map(sizes).collect());
            let address =
                |at: usize| self.memory.address() + ((slot * self.slot_words + at) * WORD) as DevicePointer;
            residents.adopt(
                &batch,
                self.arrays.iter().map(|(&array, at)| (array, at.map_or(0, address))).collect(),
            );
            DeviceSample { batch, nodes: count(0), edges: count(1) }
        };
        let batches: Vec<DeviceSample> = batches.into_iter().enumerate().map(complete).collect();
        self.occupants = batches.iter().map(|sample| sample.batch.identity()).collect();
        Ok(batches)
    }
}
