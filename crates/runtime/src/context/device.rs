//! The device that runs a plan. Only the kind of device affects results, and only in their rounding.

use std::sync::Arc;

use gnnc_backend::{Backend, Cpu, Reference, Simd};
use gnnc_dsl::spec::{self, Spec};
use gnnc_planner::Plan;

use super::{Accelerator, Context, on_threads, threads_of};
use crate::error::Result;

/// The device that a spec's `run` section selects on this machine.
#[derive(Clone)]
pub(crate) enum Device {
    Cpu { threads: usize, simd: Simd },
    Cuda { threads: usize, accelerator: Arc<Accelerator> },
    Reference,
}

impl Device {
    /// The spec's device, with the CPU in place of a GPU. Planning uses this so that it never opens a GPU.
    pub fn host(spec: &Spec, context: &Context) -> Self {
        match spec.run.device {
            spec::Device::Reference => Self::Reference,
            _ => Self::Cpu { threads: threads_of(spec, context.group.as_deref()), simd: context.simd },
        }
    }

    pub fn open(&self, plan: &Plan) -> Result<Box<dyn Backend>> {
        let catalog = || Arc::new(plan.layout.catalog.clone());
        Ok(match self {
            Self::Cpu { threads, simd } => Box::new(Cpu::new(catalog(), *threads, *simd)?),
            Self::Cuda { accelerator, .. } => Box::new(accelerator.backend(plan)?),
            Self::Reference => Box::new(Reference::new(catalog())),
        })
    }

    pub fn threads(&self) -> usize {
        match *self {
            Self::Cpu { threads, .. } | Self::Cuda { threads, .. } => threads,
            Self::Reference => 1,
        }
    }

    /// Runs host work, such as loading or a search, on no more threads than the spec allows.
    pub fn on_host<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_threads(self.threads(), work)
    }

    pub fn name(&self) -> String {
        match self {
            Self::Cpu { threads, simd } => {
                format!("cpu ({}, {threads} thread{})", simd.name(), if *threads == 1 { "" } else { "s" })
            }
            Self::Cuda { accelerator, .. } => accelerator.name(),
            Self::Reference => "reference".into(),
        }
    }
}
