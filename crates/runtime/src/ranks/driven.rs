//! A back end that runs each of the plan's stages leg by leg.

use std::sync::Arc;
use std::time::Instant;

use gnnc_backend::{Backend, Batch, Error, Loaded, Step};
use gnnc_ir::{Executable, TableId};
use gnnc_planner::{Plan, Stage};

use super::crew::{Member, State};
use super::exchanger::Call;

pub(super) struct Driven<'a, 'b> {
    pub member: &'b Member<'a>,
    pub inner: &'b mut dyn Backend,
    /// A stage goes by its first leg.
    pub stages: Vec<(&'a Stage, Vec<Loaded>)>,
}

impl Backend for Driven<'_, '_> {
    fn load(&mut self, executable: &Arc<Executable>) -> Result<Loaded, Error> {
        let Plan { prepare, train, evaluate, .. } = self.member.plan;
        let stage = [prepare, train, evaluate].into_iter().find(|it| Arc::ptr_eq(&it.executable, executable));
        let Some(stage) = stage.filter(|stage| !stage.legs.is_empty()) else {
            return self.inner.load(executable);
        };
        let legs = stage.executables().map(|leg| self.inner.load(leg)).collect::<Result<Vec<_>, _>>()?;
        self.stages.push((stage, legs.clone()));
        Ok(legs[0])
    }

    fn write(&mut self, table: TableId, values: &[f32]) -> Result<(), Error> {
        self.inner.write(table, values)
    }

    fn read(&mut self, table: TableId, out: &mut Vec<f32>) -> Result<(), Error> {
        self.inner.read(table, out)
    }

    fn run(&mut self, executable: Loaded, batch: &Batch, step: Step) -> Result<(), Error> {
        let (Member { plan, world, sampler, .. }, started) = (self.member, Instant::now());
        let Some((stage, legs)) = self.stages.iter().find(|(_, legs)| legs[0] == executable) else {
            return self.inner.run(executable, batch, step);
        };
        // Beside a sampler, preparation serves the evaluation, whose traffic is not counted.
        let is_step = std::ptr::eq(*stage, &plan.train);
        let is_counted = is_step || sampler.is_none() && std::ptr::eq(*stage, &plan.prepare);
        let channel = if is_counted { &world.steps } else { &world.control };
        let State { exchanger, nodes, remote_rows } = &mut *self.member.state();
        let fetched = exchanger.run(&Call { stage, legs, batch, nodes, step, channel }, self.inner);
        let fetched = fetched.map_err(|error| match error {
            crate::Error::Device(error) => error,
            other => Error::Device(other.to_string()),
        })?;
        *remote_rows += if is_counted { fetched } else { 0 };
        sampler.iter().filter(|_| is_step).for_each(|sampler| sampler.pace.record(started.elapsed()));
        Ok(())
    }
}
