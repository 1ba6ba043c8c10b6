//! Takes a CUDA device for a run, if the plan fits on it.

use std::sync::Arc;

use gnnc_backend::cuda::{self, Cuda, Gpu, KernelCache};
use gnnc_dsl::Document;
use gnnc_dsl::spec::ByteSize;
use gnnc_ir::Catalog;
use gnnc_planner::{Plan, Stage};
use gnnc_store::{Cacheable, DerivedCache};

use super::Context;
use crate::error::{Error, Result};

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

    pub fn backend(&self, catalog: Arc<Catalog>) -> Result<Cuda<'static>> {
        Ok(Cuda::shared(self.gpu.clone(), catalog, self.cache_budget)?)
    }

    /// Refuses a plan whose estimate is more than the device has free.
    pub fn check_fit(&self, document: &Document, plan: &Plan) -> Result {
        let (memory, mut tensors) = (plan.memory, 0);
        for (_, stage) in stages(plan) {
            let rows = |set| stage.largest_rows.get(&set).copied().unwrap_or(0);
            for executable in stage.executables() {
                tensors = tensors.max(cuda::arena_bytes(&self.gpu, &plan.layout.catalog, executable, rows)?);
            }
        }
        // A cache of all feature rows doubles as the copy that evaluation reads. A partial cache takes extra memory.
        let is_partial = plan.spec.sampler.is_some() && (self.cache_budget as u64) < memory.features;
        let features = memory.features + if is_partial { self.cache_budget as u64 } else { 0 };
        let mut parts = [
            ("tensors", tensors, "use narrower layers"),
            ("features", features, "compress the features with `cache.quantize`"),
            ("batches", memory.batches, "lower the sampler's `batch_size`, `macrobatch` or `cache.prefetch`"),
            ("tables", memory.tables, "use narrower layers, or `plan.disable: [hoist]`"),
            ("graph", memory.graph, "use a device with more memory"),
        ];
        let (total, free) = (parts.iter().map(|part| part.1).sum::<u64>(), self.gpu.free_bytes()?);
        if total <= free {
            return Ok(());
        }
        parts.sort_by_key(|part| std::cmp::Reverse(part.1));
        let breakdown = parts.map(|(name, bytes, _)| format!("{name} {}", ByteSize(bytes))).join(", ");
        let (total, free, name) = (ByteSize(total), ByteSize(free), self.name());
        let message = format!("the plan needs about {total} on {name}, which has {free} free: {breakdown}");
        let remedy = match parts[0] {
            ("batches", ..) if plan.spec.sampler.is_none() => "use a device with more memory",
            (.., remedy) => remedy,
        };
        Err(Error::at(document, "run.device", message, format!("{remedy}, or set `run.device: cpu`")))
    }
}

pub(crate) fn stages(plan: &Plan) -> Vec<(&'static str, &Stage)> {
    let evaluation = if plan.layers.is_empty() { std::slice::from_ref(&plan.evaluate) } else { &plan.layers };
    let first = [("prepare", &plan.prepare), ("train", &plan.train)];
    first.into_iter().chain(evaluation.iter().map(|stage| ("evaluate", stage))).collect()
}
