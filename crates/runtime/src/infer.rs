//! Applies a trained model. It names no task and no placement.

use std::sync::Arc;

use gnnc_backend::{Backend, Batch, ExecutableHandle, TrainingStep};
use gnnc_ir::{Executable, TableId};
use gnnc_planner::Plan;

use crate::batch::{RunContext, SharedAggregates, TargetScaling};
use crate::context::Device;
use crate::error::Result;
use crate::exec::Placement;
use crate::task::{ExecutionContext, PredictQuery, Task, TaskData};

/// A plan, and the data that it was made for.
#[derive(Clone)]
pub(crate) struct PlannedData {
    pub data: Arc<TaskData>,
    pub plan: Plan,
    pub class_weights: Vec<f32>,
    pub target_scaling: Option<TargetScaling>,
}

impl PlannedData {
    /// The context for running this plan on `data`, which is the planned data with one split's fitted features.
    pub fn context<'a>(&'a self, data: &'a TaskData, aggregates: &'a SharedAggregates) -> RunContext<'a> {
        RunContext {
            plan: &self.plan,
            store: &data.store,
            labels: data.task.labels(),
            target_scaling: self.target_scaling.as_ref(),
            class_weights: &self.class_weights,
            aggregates,
        }
    }
}

/// A model whose weights are on a device, ready to be applied any number of times.
pub(crate) struct LoadedModel {
    pub planned: PlannedData,
    /// The number of nodes that the model has no learned row for.
    pub unseen_nodes: usize,
    aggregates: SharedAggregates,
    seed: u64,
    backend: CachingBackend,
}

impl LoadedModel {
    pub fn new(
        planned: PlannedData,
        aggregates: SharedAggregates,
        seed: u64,
        query: &PredictQuery,
        device: &Device,
    ) -> Result<Self> {
        let (weights, unseen_nodes) =
            query.signature.weights(&query.model, planned.context(&planned.data, &aggregates))?;
        let mut backend = CachingBackend { inner: device.open(&planned.plan)?, loaded: Vec::new() };
        weights.upload(&planned.plan.parameters, &mut backend)?;
        Ok(Self { planned, unseen_nodes, aggregates, seed, backend })
    }

    pub fn context(&self) -> RunContext<'_> {
        self.planned.context(&self.planned.data, &self.aggregates)
    }

    /// Gives `work` the task, and what it needs to run the model.
    pub fn apply<T>(
        &mut self,
        work: impl FnOnce(&dyn Task, ExecutionContext, &mut dyn Backend) -> Result<T>,
    ) -> Result<T> {
        let context = self.planned.context(&self.planned.data, &self.aggregates);
        let executor = Placement::Local.executor(context, &[])?;
        work(
            &*self.planned.data.task,
            ExecutionContext::new(context, &*executor, self.seed),
            &mut self.backend,
        )
    }
}

/// A back end that loads each executable once, so that applying a model again does not grow it.
struct CachingBackend {
    inner: Box<dyn Backend>,
    loaded: Vec<(Arc<Executable>, ExecutableHandle)>,
}

impl Backend for CachingBackend {
    fn load(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, gnnc_backend::Error> {
        if let Some(&(_, loaded)) = self.loaded.iter().find(|(known, _)| Arc::ptr_eq(known, executable)) {
            return Ok(loaded);
        }
        self.inner.load(executable).inspect(|&loaded| self.loaded.push((executable.clone(), loaded)))
    }

    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), gnnc_backend::Error> {
        self.inner.write(table, values)
    }

    fn read(&mut self, table: TableId, out: &mut Vec<f32>) -> Result<(), gnnc_backend::Error> {
        self.inner.read(table, out)
    }

    fn run(
        &mut self,
        executable: ExecutableHandle,
        batch: &Batch,
        step: TrainingStep,
    ) -> Result<(), gnnc_backend::Error> {
        self.inner.run(executable, batch, step)
    }
}
