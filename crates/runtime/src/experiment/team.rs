//! An experiment on several ranks. Rank 0 runs it as one process would, and tells the others when to train.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::Spec;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Experiment;
use crate::batch::{Materials, SharedAggregates};
use crate::data::Data;
use crate::device::Target;
use crate::stream::Stream;
use crate::train::{Checkpoint, Checkpoints, Course, train};
use crate::{Environment, Error, Report, World};

/// Who an experiment is compiled for.
#[derive(Clone, Copy)]
pub enum Team {
    Alone,
    /// Ranks that are only planned for.
    Planned(usize),
    Joined(&'static World),
}

#[derive(Serialize, Deserialize)]
pub enum Order {
    Train { number: usize, resumes: bool, takes_checkpoints: bool },
    Finish(Box<Report>),
}

impl Team {
    pub fn ranks(self) -> usize {
        match self {
            Self::Alone => 1,
            Self::Planned(ranks) => ranks,
            Self::Joined(world) => world.size(),
        }
    }

    pub fn world(self) -> Option<&'static World> {
        if let Self::Joined(world) = self { Some(world) } else { None }
    }

    pub fn check(self, document: &Document) -> Result<(), Error> {
        let mistakes =
            if self.ranks() > 1 { gnnc_planner::check_ranks(document, self.ranks()) } else { Vec::new() };
        if mistakes.is_empty() { Ok(()) } else { Err(Error::Spec(document.report(mistakes))) }
    }

    /// Every rank holds the whole of a stream, and trains on its own span of time.
    pub fn share_stream(self, data: &Arc<Data>) -> Arc<Data> {
        let Some(stream) = data.stream.as_deref().filter(|_| self.ranks() > 1) else { return data.clone() };
        let mut data = Data::clone(data);
        data.stream = Some(Arc::new(Stream { ranks: self.ranks(), world: self.world(), ..stream.clone() }));
        Arc::new(data)
    }

    /// Gives the other ranks an order, if there are any.
    pub fn tell(self, order: impl FnOnce() -> Order) -> Result<(), Error> {
        self.world().map_or(Ok(()), |world| world.control.share_values(&Some(order())).map(drop))
    }
}

impl Experiment {
    /// Compiles on every rank, and checks that all have the same spec, data and kind of device.
    pub(super) fn compile_together(
        document: Document,
        target: Target,
        environment: &Environment,
        world: &'static World,
    ) -> Result<Self, Error> {
        let mut spec = Spec { run: document.spec.run.arithmetic(), ..document.spec.clone() };
        spec.paths_mut().for_each(|path| path.clear());
        world.agree("another spec", json!(spec))?;
        let kind = target.name();
        world.agree("another device", json!({"device": kind.split([' ', ':']).next()}))?;
        Team::Joined(world).check(&document)?;
        // Rank 0 goes first, so that the others find the partition and the codes in a cache that they share.
        if !world.is_first() {
            world.control.poll(0)?;
        }
        let experiment = Self::compile_as(Team::Joined(world), document, target, environment)?;
        if world.is_first() {
            world.control.poll(0)?;
        }
        world.agree("other data", json!(experiment.summary))?;
        world
            .agree("another partition", json!({"hash": experiment.deal.as_ref().map(|deal| deal.hash())}))?;
        // The memory budget and `cache.prefetch` may differ, but the ranks must sample in step.
        let batches = experiment.trials.iter().map(|trial| trial.plan.loading.macrobatch);
        world.agree("another plan", json!({"macrobatch": batches.collect::<Vec<_>>()}))?;
        Ok(experiment)
    }

    /// What every rank but the first does.
    pub(super) fn follow(&self, world: &World) -> Result<Report, Error> {
        loop {
            let (number, resumes, takes_checkpoints) = match world.control.share_values(&None)?.swap_remove(0)
            {
                Some(Order::Train { number, resumes, takes_checkpoints }) => {
                    (number, resumes, takes_checkpoints)
                }
                Some(Order::Finish(report)) => return Ok(*report),
                None => return Err(Error::Ranks("rank 0 gave no order".into())),
            };
            let (trial, seed) = self.run_at(number);
            let (plan, aggregates) = (&trial.plan, &SharedAggregates::default());
            let materials =
                Materials { plan, data: &trial.data, class_weights: &trial.class_weights, aggregates };
            let resume = resumes.then(|| Checkpoint::receive(world)).transpose()?;
            let checkpoints = takes_checkpoints.then(|| Checkpoints::of_follower(world));
            let course = Course { seed, borrowed: &trial.borrowed, resume, checkpoints, until: None };
            train(
                materials,
                &trial.split,
                course,
                &mut *self.target.open(&plan.layout.catalog)?,
                &mut |_| {},
            )?;
        }
    }
}
