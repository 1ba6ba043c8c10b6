//! A back end that runs each stage segment by segment, with communication between the segments.

use std::sync::Arc;
use std::time::Instant;

use gnnc_backend::{Backend, Batch, Error, ExecutableHandle, TrainingStep};
use gnnc_ir::{Executable, TableId};
use gnnc_planner::{Plan, Stage};

use super::{DistributedExecutor, StageCall, StepState, lock};

pub(super) struct DistributedBackend<'a, 'b> {
    pub executor: &'b DistributedExecutor<'a>,
    pub inner: &'b mut dyn Backend,
    /// Each loaded stage with its segments. The first segment's handle identifies the stage.
    pub stages: Vec<(&'a Stage, Vec<ExecutableHandle>)>,
}

impl Backend for DistributedBackend<'_, '_> {
    fn load(&mut self, executable: &Arc<Executable>) -> Result<ExecutableHandle, Error> {
        let Plan { prepare, train, evaluate, .. } = self.executor.context.plan;
        let stage = [prepare, train, evaluate].into_iter().find(|it| Arc::ptr_eq(&it.executable, executable));
        let Some(stage) = stage.filter(|stage| !stage.legs.is_empty()) else {
            return self.inner.load(executable);
        };
        let segments =
            stage.executables().map(|segment| self.inner.load(segment)).collect::<Result<Vec<_>, _>>()?;
        self.stages.push((stage, segments.clone()));
        Ok(segments[0])
    }

    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), Error> {
        self.inner.write(table, values)
    }

    fn read(&mut self, table: TableId, out: &mut Vec<f32>) -> Result<(), Error> {
        self.inner.read(table, out)
    }

    fn run(&mut self, executable: ExecutableHandle, batch: &Batch, step: TrainingStep) -> Result<(), Error> {
        let (DistributedExecutor { context, group, sampler, state, stale, .. }, started) =
            (self.executor, Instant::now());
        let plan = context.plan;
        let Some((stage, segments)) = self.stages.iter().find(|(_, segments)| segments[0] == executable)
        else {
            return self.inner.run(executable, batch, step);
        };
        // With a sampler, the `prepare` stage serves only evaluation, whose traffic is not counted.
        let is_step = std::ptr::eq(*stage, &plan.train);
        let is_counted = is_step || sampler.is_none() && std::ptr::eq(*stage, &plan.prepare);
        let channel = if is_counted { &group.steps } else { &group.control };
        let StepState { exchanger, nodes, remote_rows } = &mut *lock(state);
        let fetched = exchanger.run(
            &StageCall { stage, segments, batch, nodes, step, channel },
            &mut lock(stale),
            self.inner,
        );
        let fetched = fetched.map_err(|error| match error {
            crate::error::Error::Device(error) => error,
            other => Error::Device(other.to_string()),
        })?;
        *remote_rows += if is_counted { fetched } else { 0 };
        sampler.iter().filter(|_| is_step).for_each(|sampler| sampler.pace.record(started.elapsed()));
        Ok(())
    }
}
