//! Takes a CUDA device for a run, if the plan fits on it.

mod doctor;
mod trials;

use gnnc_backend::cuda::{self, Cuda, Format, Formats, Gpu, KernelCache};
use gnnc_dsl::Document;
use gnnc_dsl::spec::{ByteSize, Device};
use gnnc_ir::Catalog;
use gnnc_planner::layout::Input;
use gnnc_planner::{Plan, Stage};
use gnnc_store::{Derived, DerivedCache};

use crate::device::Target;
use crate::feature_store::FeatureStore;
use crate::{Environment, Error, World};
pub use doctor::{Check, Diagnosis};

const FEATURE_CACHE: &str = "GNNC_CUDA_FEATURE_CACHE";

/// A device, and the most bytes of feature rows that it keeps for a sampler.
pub(crate) struct Accelerator {
    gpu: Gpu,
    cache_budget: usize,
}

struct Image(Vec<u8>);

impl Derived for Image {
    const KIND: &'static str = "kernels";
    const VERSION: u32 = 1;

    fn encode(&self) -> Vec<u8> {
        self.0.clone()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        Some(Self(bytes.to_vec()))
    }
}

struct Images(DerivedCache);

impl KernelCache for Images {
    fn get_or_compile(
        &self,
        key: &[&[u8]],
        compile: &dyn Fn() -> Result<Vec<u8>, gnnc_backend::Error>,
    ) -> Result<Vec<u8>, gnnc_backend::Error> {
        self.0.get_or_compute(key, || compile().map(Image)).map(|image| image.0)
    }
}

impl Accelerator {
    /// Like the device's context, it lasts until the process ends.
    fn open(ordinal: u32, environment: &Environment) -> Result<&'static Self, Error> {
        let cache_budget = match std::env::var_os(FEATURE_CACHE).filter(|text| !text.is_empty()) {
            None => usize::MAX,
            Some(text) => text.to_str().and_then(|text| text.parse().ok()).ok_or_else(|| {
                Error::Call(format!("{FEATURE_CACHE} is `{}`, and must be a number of bytes", text.display()))
            })?,
        };
        // The ranks of one machine take its devices in turn.
        let ordinal = match (World::joined(), cuda::devices().map(|devices| devices.len())) {
            (Some(world), Ok(count)) if (ordinal as usize) < count => {
                ((ordinal as usize + world.local_rank) % count) as u32
            }
            _ => ordinal,
        };
        let gpu = Gpu::open(ordinal, Box::new(Images(environment.cache.clone())))?;
        Ok(Box::leak(Box::new(Self { gpu, cache_budget })))
    }

    pub fn name(&self) -> String {
        format!("cuda:{} ({}, sm_{})", self.gpu.ordinal, self.gpu.info.name, self.gpu.info.architecture)
    }

    pub fn backend(&self, catalog: std::sync::Arc<Catalog>) -> Result<Cuda<'_>, Error> {
        Ok(Cuda::new(&self.gpu, catalog, self.cache_budget)?)
    }

    /// Refuses a plan whose estimate is more than the device has free.
    pub fn check_fit(&self, document: &Document, plan: &Plan) -> Result<(), Error> {
        let (memory, mut tensors) = (plan.memory, 0);
        for (_, stage) in stages(plan) {
            let rows = |set| stage.largest_rows.get(&set).copied().unwrap_or(0);
            for executable in stage.executables() {
                tensors = tensors.max(cuda::arena_bytes(&self.gpu, &plan.layout.catalog, executable, rows)?);
            }
        }
        // A cache of every row is the copy that evaluation reads. A smaller one comes on top.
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

impl Target {
    /// Moves from the host to a GPU where the spec asks or allows, with a note on what `auto` did.
    pub fn accelerate(
        self,
        document: &Document,
        environment: &Environment,
    ) -> Result<(Self, Option<String>), Error> {
        let on = |accelerator| Self::Cuda { threads: self.threads(), accelerator };
        match document.spec.run.device {
            Device::Cpu | Device::Reference => Ok((self, None)),
            Device::Cuda(ordinal) => match Accelerator::open(ordinal, environment) {
                Err(Error::Device(cause)) => {
                    let help = "use `cpu` or `auto`; `gnnc doctor` shows what this machine has";
                    Err(Error::at(document, "run.device", format!("CUDA cannot be used: {cause}"), help))
                }
                opened => Ok((on(opened?), None)),
            },
            Device::Auto if !cuda::devices().is_ok_and(|devices| !devices.is_empty()) => Ok((self, None)),
            Device::Auto => {
                let checked = Accelerator::open(0, environment).and_then(|accelerator| {
                    trials::compare(on(accelerator), environment)?.verdict().map(|()| on(accelerator))
                });
                let (target, reason) = match checked {
                    Ok(target) => (target, "which agrees with the reference".into()),
                    Err(error @ Error::Call(_)) => return Err(error),
                    Err(error) => (self, format!("because cuda:0 cannot be used: {error}")),
                };
                Ok((target, Some(format!("`device: auto` picked {}, {reason}", target.name()))))
            }
        }
    }
}

fn stages(plan: &Plan) -> Vec<(&'static str, &Stage)> {
    let evaluation = if plan.layers.is_empty() { std::slice::from_ref(&plan.evaluate) } else { &plan.layers };
    let first = [("prepare", &plan.prepare), ("train", &plan.train)];
    first.into_iter().chain(evaluation.iter().map(|stage| ("evaluate", stage))).collect()
}

/// A plan's CUDA C. The prelude followed by one stage's kernels is what NVRTC compiles.
#[derive(serde::Serialize)]
pub struct CudaSource {
    pub prelude: &'static str,
    pub stages: Vec<StageSource>,
}

#[derive(serde::Serialize)]
pub struct StageSource {
    pub name: &'static str,
    pub kernels: String,
}

impl CudaSource {
    pub(crate) fn of(plan: &Plan, features: &FeatureStore) -> Result<Self, Error> {
        let (layout, format) = (&plan.layout, Format::of(&features.as_input()));
        let inputs = (0..layout.catalog.inputs.len() as u32).map(gnnc_ir::InputId);
        let formats: Formats =
            inputs.filter(|&input| layout.input_role(input) == Input::Features).zip(format).collect();
        let source = |(name, stage): (_, &Stage)| {
            let legs = stage.executables().map(|leg| cuda::kernels(&layout.catalog, leg, &formats));
            Ok(StageSource { name, kernels: legs.collect::<Result<String, _>>()? })
        };
        Ok(Self {
            prelude: cuda::PRELUDE,
            stages: stages(plan).into_iter().map(source).collect::<Result<_, Error>>()?,
        })
    }
}
