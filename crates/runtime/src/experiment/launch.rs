//! An experiment on several ranks. Rank 0 runs it as one process would, and tells the others when to train.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::Spec;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Experiment;
use crate::batch::SharedAggregates;
use crate::context::{Context, Device, ProcessGroup};
use crate::error::{Error, Result};
use crate::report::Report;
use crate::state::{Checkpoint, CheckpointWriter};
use crate::task::TaskData;
use crate::train::{TrainingOptions, train};

/// How many ranks an experiment is compiled for, and whether they are really running.
#[derive(Clone)]
pub enum LaunchMode {
    Alone,
    /// The plan is made for this many ranks, but only to be explained, so no MPI is used.
    Planned(usize),
    Joined(Arc<ProcessGroup>),
}

#[derive(Serialize, Deserialize)]
pub enum RankCommand {
    Train { number: usize, resumes: bool, takes_checkpoints: bool },
    Finish(Box<Report>),
}

impl LaunchMode {
    pub fn ranks(&self) -> usize {
        match self {
            Self::Alone => 1,
            Self::Planned(ranks) => *ranks,
            Self::Joined(group) => group.size(),
        }
    }

    pub fn group(&self) -> Option<&Arc<ProcessGroup>> {
        if let Self::Joined(group) = self { Some(group) } else { None }
    }

    /// The number of shards that the graph is cut into. None if every process has all of it.
    pub fn shards(&self, spec: &Spec) -> Option<usize> {
        Some(self.ranks()).filter(|&ranks| ranks > 1 && !crate::task::kind(&spec.task).is_replicated)
    }

    pub fn check(&self, document: &Document) -> Result {
        let mistakes =
            if self.ranks() > 1 { gnnc_planner::check_ranks(document, self.ranks()) } else { Vec::new() };
        if mistakes.is_empty() { Ok(()) } else { Err(Error::Spec(document.report(mistakes))) }
    }

    /// The data as this rank trains on it, for a task that every rank holds whole.
    pub fn replicate(&self, data: &Arc<TaskData>) -> Arc<TaskData> {
        let rank = self.group().map_or(0, |group| group.rank());
        let replica = (self.ranks() > 1).then(|| data.task.replica(rank, self.ranks())).flatten();
        replica.map_or_else(|| data.clone(), |task| Arc::new(TaskData { store: data.store.clone(), task }))
    }

    /// Broadcasts a command from rank 0 to the other ranks, if there are any.
    pub fn tell(&self, order: impl FnOnce() -> RankCommand) -> Result {
        self.group().map_or(Ok(()), |group| group.control.all_gather_values(&Some(order())).map(drop))
    }
}

impl Experiment {
    /// Compiles on every rank, and checks that all have the same spec, data and kind of device.
    pub(super) fn compile_together(
        document: Document,
        device: Device,
        context: &Context,
        group: &Arc<ProcessGroup>,
    ) -> Result<Self> {
        let mut spec = Spec { run: document.spec.run.arithmetic(), ..document.spec.clone() };
        spec.paths_mut().for_each(|path| path.clear());
        group.agree("another spec", json!(spec))?;
        let kind = device.name();
        group.agree("another device", json!({"device": kind.split([' ', ':']).next()}))?;
        LaunchMode::Joined(group.clone()).check(&document)?;
        // Rank 0 goes first, so that the others find the partition and the codes in a cache that they share.
        if !group.is_first() {
            group.control.all_gather_word(0)?;
        }
        let experiment = Self::compile_as(LaunchMode::Joined(group.clone()), document, device, context)?;
        if group.is_first() {
            group.control.all_gather_word(0)?;
        }
        group.agree("other data", json!(experiment.summary))?;
        group
            .agree("another partition", json!({"hash": experiment.book.as_ref().map(|book| book.hash())}))?;
        // The memory budget and `cache.prefetch` may differ, but the ranks must sample in step.
        let batches = experiment.folds.iter().map(|fold| fold.planned.plan.loading.macrobatch);
        group.agree("another plan", json!({"macrobatch": batches.collect::<Vec<_>>()}))?;
        Ok(experiment)
    }

    /// The main loop of every rank but 0, which carries out rank 0's commands until it sends the report.
    pub(super) fn follow(&self, group: &ProcessGroup) -> Result<Report> {
        loop {
            let (number, resumes, takes_checkpoints) =
                match group.control.all_gather_values(&None)?.swap_remove(0) {
                    Some(RankCommand::Train { number, resumes, takes_checkpoints }) => {
                        (number, resumes, takes_checkpoints)
                    }
                    Some(RankCommand::Finish(report)) => return Ok(*report),
                    None => return Err(Error::Ranks("rank 0 gave no order".into())),
                };
            let ((fold, seed), aggregates) = (self.run_at(number), SharedAggregates::default());
            let (data, context) = (&fold.planned.data, fold.planned.context(&fold.planned.data, &aggregates));
            let options = TrainingOptions {
                resume: resumes.then(|| Checkpoint::receive(group)).transpose()?,
                checkpoints: takes_checkpoints
                    .then(|| CheckpointWriter::of_follower(&self.context.cancel, group)),
                ..TrainingOptions::new(seed, &fold.pretrained)
            };
            let backend = &mut *self.device.open(context.plan)?;
            train(&*data.task, context, &fold.placement, &fold.split, options, backend, &mut |_| {})?;
        }
    }
}
