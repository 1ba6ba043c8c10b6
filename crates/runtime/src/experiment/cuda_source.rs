//! The CUDA C that a plan compiles to, for `explain`.

use gnnc_backend::cuda::{self, Format, Formats};
use gnnc_planner::layout::InputRole;
use gnnc_planner::{Plan, Stage};

use crate::context::stages;
use crate::error::Result;
use crate::graph::FeatureStore;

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
    pub(crate) fn of(plan: &Plan, features: &FeatureStore) -> Result<Self> {
        let (layout, format) = (&plan.layout, Format::of(&features.as_input()));
        let inputs = (0..layout.catalog.inputs.len() as u32).map(gnnc_ir::InputId);
        let formats: Formats =
            inputs.filter(|&input| layout.input_role(input) == InputRole::Features).zip(format).collect();
        let source = |(name, stage): (_, &Stage)| {
            let is_padded = name == "train" && plan.spec.sampler.is_some() && plan.statistics.ranks.is_none();
            let kernels = if is_padded { cuda::padded_kernels } else { cuda::kernels };
            let segments = stage.executables().map(|segment| kernels(&layout.catalog, segment, &formats));
            Ok(StageSource { name, kernels: segments.collect::<Result<String, _>>()? })
        };
        Ok(Self {
            prelude: cuda::PRELUDE,
            stages: stages(plan).into_iter().map(source).collect::<Result<_>>()?,
        })
    }
}
