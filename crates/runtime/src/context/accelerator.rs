//! Takes a CUDA device for a run, if the plan fits on it.

use std::sync::Arc;

use gnnc_backend::cuda::{self, Cuda, CudaOptions, Gpu, KernelCache};
use gnnc_dsl::Document;
use gnnc_dsl::spec::{ByteSize, Precision};
use gnnc_planner::{Plan, Stage};
use gnnc_store::{Cacheable, DerivedCache};

use super::Context;
use crate::error::{Error, Result};

const REFUSAL: &str = "the plan needs about";
const FEATURE_CACHE: &str = "GNNC_CUDA_FEATURE_CACHE";

/// An open GPU, with its byte budget for caching the feature rows that a sampler reads.
pub(crate) struct Accelerator {
    gpu: Arc<Gpu>,
    cache_budget: usize,
}

struct KernelBinary(Vec<u8>);

impl Cacheable for KernelBinary {
    const KIND: &'static str = "kernels";
    const VERSION: u32 = 1;

    fn encode(&self) -> Vec<u8> {
        self.0.clone()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        Some(Self(bytes.to_vec()))
    }
}

struct KernelBinaryCache(DerivedCache);

impl KernelCache for KernelBinaryCache {
    fn get_or_compile(
        &self,
        key: &[&[u8]],
        compile: &dyn Fn() -> Result<Vec<u8>, gnnc_backend::Error>,
    ) -> Result<Vec<u8>, gnnc_backend::Error> {
        self.0.get_or_compute(key, || compile().map(KernelBinary)).map(|image| image.0)
    }
}

impl Accelerator {
    pub fn open(ordinal: u32, context: &Context) -> Result<Arc<Self>> {
        let cache_budget = match std::env::var_os(FEATURE_CACHE).filter(|text| !text.is_empty()) {
            None => usize::MAX,
            Some(text) => text.to_str().and_then(|text| text.parse().ok()).ok_or_else(|| {
                Error::Call(format!("{FEATURE_CACHE} is `{}`, and must be a number of bytes", text.display()))
            })?,
        };
        // The ranks on one machine are assigned to its GPUs round-robin.
        let ordinal = match (&context.group, cuda::devices().map(|devices| devices.len())) {
            (Some(group), Ok(count)) if (ordinal as usize) < count => {
                ((ordinal as usize + group.local_rank) % count) as u32
            }
            _ => ordinal,
        };
        let gpu = Gpu::open(ordinal, Box::new(KernelBinaryCache(context.cache.clone())))?;
        Ok(Arc::new(Self { gpu: Arc::new(gpu), cache_budget }))
    }

    pub fn name(&self) -> String {
        format!("cuda:{} ({}, sm_{})", self.gpu.ordinal, self.gpu.info.name, self.gpu.info.architecture)
    }

    /// A back end whose cache of features takes most of what the plan leaves free.
    pub fn backend(&self, plan: &Plan) -> Result<Cuda<'static>> {
        let needed: u64 = self.demand(plan)?.iter().map(|part| part.bytes).sum();
        let (mut spare, mut cache) = (self.gpu.free_bytes()?.saturating_sub(needed), self.cache_budget);
        if plan.loading.disk.is_some() {
            cache = cache.min((spare / 4 * 3) as usize);
            spare -= plan.statistics.feature_bytes.min(cache as u64);
        }
        let allows_tf32 = plan.spec.run.precision == Precision::Tf32;
        let backend = Cuda::shared(self.gpu.clone(), Arc::new(plan.layout.catalog.clone()), cache)?;
        Ok(backend.with_options(CudaOptions { spare_bytes: (spare / 2) as usize, allows_tf32 }))
    }

    /// Returns the plan if it fits in the device's free memory, or else the one that `in_pieces` makes for so many
    /// bytes, if that fits.
    pub fn fit(
        &self,
        document: &Document,
        plan: Plan,
        in_pieces: impl Fn(u64) -> Option<Plan>,
    ) -> Result<Plan> {
        let Err(mut refusal) = self.check_fit(document, &plan) else { return Ok(plan) };
        // The size of the pieces affects rounding, so it should not follow every change in the free memory.
        let budget = 1 << self.gpu.free_bytes()?.max(1).ilog2();
        // The planner counts fused kernels, and products that are cut out of them need more, so it may have to aim lower.
        for plan in [1, 4, 32, 1024].into_iter().map_while(|divisor| in_pieces(budget / divisor)) {
            match self.check_fit(document, &plan) {
                Ok(()) => return Ok(plan),
                Err(error) => refusal = error,
            }
        }
        Err(refusal)
    }

    /// The estimated device memory of a plan, by use. It leaves out a cache that only takes what is left.
    fn demand(&self, plan: &Plan) -> Result<[MemoryUse; 5]> {
        let (memory, catalog, mut tensors) = (plan.memory, &plan.layout.catalog, 0);
        let is_sampled = plan.spec.sampler.is_some();
        for (name, stage) in
            stages(plan).into_iter().filter(|it| it.0 != "train" || plan.spec.train.epochs > 0)
        {
            let rows = |set| match (name, stage.largest_rows.get(&set).copied().unwrap_or(0)) {
                ("evaluate", whole) => plan.rows_in_a_piece(set).unwrap_or(whole),
                ("train", rows) if is_sampled && catalog[set].fixed_rows.is_none() => {
                    cuda::reserved_rows(rows)
                }
                (_, rows) => rows,
            };
            for executable in stage.executables() {
                tensors = tensors.max(cuda::arena_bytes(&self.gpu, catalog, executable, rows)?);
            }
        }
        // A cache of all feature rows doubles as the copy that evaluation reads. A partial cache takes extra memory.
        let is_partial = is_sampled && (self.cache_budget as u64) < memory.features;
        let [features, graph, batches] = match plan.loading.disk {
            // Rows that miss the cache are on the device twice: as they were sent, and among those of their fetch.
            Some(_) => [0, 0, 2 * memory.batches],
            None if is_partial => [memory.features + self.cache_budget as u64, memory.graph, memory.batches],
            None => [memory.features, memory.graph, memory.batches],
        };
        let smaller_batches = match is_sampled {
            true => "lower the sampler's `batch_size`, `macrobatch` or `cache.prefetch`",
            false => "use a device with more memory",
        };
        let uses = [
            ("tensors", tensors, "use narrower layers"),
            ("features", features, "train in batches with `sampler.neighbor`, or use `cache.quantize`"),
            ("batches", batches, smaller_batches),
            ("tables", memory.tables, "use narrower layers, or `plan.disable: [hoist]`"),
            ("graph", graph, "use a device with more memory"),
        ];
        Ok(uses.map(|(name, bytes, remedy)| MemoryUse { name, bytes, remedy }))
    }

    /// Refuses a plan whose estimate is more than the device has free.
    fn check_fit(&self, document: &Document, plan: &Plan) -> Result {
        let mut parts = self.demand(plan)?;
        let (total, free) = (parts.iter().map(|part| part.bytes).sum::<u64>(), self.gpu.free_bytes()?);
        if total <= free {
            return Ok(());
        }
        parts.sort_by_key(|part| std::cmp::Reverse(part.bytes));
        let breakdown =
            parts.each_ref().map(|part| format!("{} {}", part.name, ByteSize(part.bytes))).join(", ");
        let (total, free, name) = (ByteSize(total), ByteSize(free), self.name());
        let message = format!("{REFUSAL} {total} on {name}, which has {free} free: {breakdown}");
        Err(Error::at(
            document,
            "run.device",
            message,
            format!("{}, or set `run.device: cpu`", parts[0].remedy),
        ))
    }
}

/// One part of a plan's device memory, and how to make it smaller.
struct MemoryUse {
    name: &'static str,
    bytes: u64,
    remedy: &'static str,
}

/// The message of an error that is a device's refusal of a plan.
pub(crate) fn refusal_of_device(error: &Error, document: &Document) -> Option<String> {
    let Error::Spec(mistakes) = error else { return None };
    let refusal = mistakes.iter().find(|it| it.span == document.span_of("run.device"))?;
    refusal.message.starts_with(REFUSAL).then(|| refusal.message.clone())
}

pub(crate) fn stages(plan: &Plan) -> Vec<(&'static str, &Stage)> {
    let evaluation = if plan.layers.is_empty() { std::slice::from_ref(&plan.evaluate) } else { &plan.layers };
    let first = [("prepare", &plan.prepare), ("train", &plan.train)];
    first.into_iter().chain(evaluation.iter().map(|stage| ("evaluate", stage))).collect()
}
