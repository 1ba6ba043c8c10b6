//! A spec with its data loaded and its plans compiled.

mod checks;
mod inputs;
mod notes;
mod outline;
mod run;
mod sweep;
mod team;
mod warnings;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{Sampler, Spec, Task};
use gnnc_planner::Plan;
use gnnc_planner::layout::Set;
use gnnc_store::quantize::{Tolerance, tolerance};
use gnnc_store::{DerivedCache, Split};

use crate::batch::SharedAggregates;
use crate::data::{Data, in_memory_or_on_disk};
use crate::device::{Target, note_on_room};
use crate::pairs::ranking;
use crate::ranks::{Deal, Shard};
use crate::survey::{Answers, GraphSurvey, statistics};
use crate::weights::Borrowed;
use crate::{Baseline, CudaSource, DataSummary, Environment, Error, StageCost, World};
use checks::{check_split, class_weights, monitor};
use inputs::{Inputs, Loader};
pub use outline::Outline;
use sweep::Sweep;
use team::Team;
use warnings::DataWarnings;

pub struct Experiment {
    spec: Spec,
    summary: DataSummary,
    pub(crate) trials: Vec<Trial>,
    /// With a sweep, these run in place of `trials`.
    sweep: Option<Sweep>,
    /// Taken before quantising frees the features, or else when first asked for.
    compression: OnceLock<Tolerance>,
    pub(crate) target: Target,
    /// That the machine may be too small, or else what `device: auto` did about a GPU.
    device_note: Option<String>,
    cache: DerivedCache,
    team: Team,
    /// For several ranks.
    deal: Option<Deal>,
    /// What the planner asked of the first split's graph.
    answers: Answers,
    /// Loading and compiling.
    stages: Vec<StageCost>,
    /// All that are known before the run, and those of them that the data gave.
    warnings: Vec<String>,
    data_warnings: DataWarnings,
}

/// One split, and the plan for it.
pub(crate) struct Trial {
    name: String,
    /// The splits of a link task each have a graph of their own. Those of other tasks share one.
    pub data: Arc<Data>,
    pub split: Arc<Split>,
    pub class_weights: Vec<f32>,
    pub plan: Plan,
    borrowed: Borrowed,
    /// Every seed has the same, so it is scored once.
    baseline: OnceLock<Baseline>,
}

impl Trial {
    fn baseline(&self) -> Result<Baseline, Error> {
        if let Some(known) = self.baseline.get() {
            return Ok(known.clone());
        }
        let baseline =
            crate::baseline::of(&self.plan.spec.task, &self.data, &self.split, &self.class_weights)?;
        Ok(self.baseline.get_or_init(|| baseline).clone())
    }
}

impl Experiment {
    pub fn compile(document: Document, environment: &Environment) -> Result<Self, Error> {
        let (target, device_note) =
            Target::choose(&document, environment)?.accelerate(&document, environment)?;
        let experiment = match World::joined() {
            Some(world) => Self::compile_together(document.clone(), target, environment, world),
            None => Self::compile_for(document.clone(), target, environment),
        }?;
        experiment.check_room(&document)?;
        let on_host = experiment.trials.iter().filter(|_| !matches!(target, Target::Cuda { .. }));
        let device_note = note_on_room(on_host.map(|trial| &trial.plan)).or(device_note);
        Ok(Self { device_note, ..experiment })
    }

    /// Refuses a plan that would run and that the machine has no memory for.
    fn check_room(&self, document: &Document) -> Result<(), Error> {
        let Some(sweep) = &self.sweep else {
            return self.trials.iter().try_for_each(|it| self.target.check_room(document, &it.plan, true));
        };
        sweep
            .points
            .iter()
            .zip(&document.points)
            .try_for_each(|((_, point), own)| point.check_room(&own.document))
    }

    /// For reading the plans of so many ranks, which are the same on every device. It touches no GPU.
    pub fn inspect(document: Document, environment: &Environment, ranks: usize) -> Result<Self, Error> {
        let target = Target::choose(&document, environment)?;
        let team = if ranks > 1 { Team::Planned(ranks) } else { Team::Alone };
        team.check(&document)?;
        Self::compile_as(team, document, target, environment)
    }

    pub(crate) fn compile_for(
        document: Document,
        target: Target,
        environment: &Environment,
    ) -> Result<Self, Error> {
        Self::compile_as(Team::Alone, document, target, environment)
    }

    fn compile_as(
        team: Team,
        mut document: Document,
        target: Target,
        environment: &Environment,
    ) -> Result<Self, Error> {
        target.on_host(|| {
            let points = std::mem::take(&mut document.points);
            let mut loader = Loader::new(&environment.cache, team, !points.is_empty());
            if points.is_empty() {
                return Self::through(&mut loader, document, target);
            }
            let base = Self::through(&mut loader, document.clone(), target)?;
            let sweep = Sweep::compile(&document, points, &mut loader, target)?;
            // A key that some point reads is not ignored.
            let mut warnings = sweep.points[0].1.warnings.clone();
            warnings.retain(|warning| sweep.points.iter().all(|(_, point)| point.warnings.contains(warning)));
            // Defaults that were filled in from the data might not suit every point.
            Ok(Self { spec: document.spec, sweep: Some(sweep), warnings, ..base })
        })
    }

    fn through(loader: &mut Loader, mut document: Document, target: Target) -> Result<Self, Error> {
        let (started, disk, team) = (Instant::now(), document.spec.cache.disk.clone(), loader.team);
        // The features pass through the cache, so that a rank reads only its own rows.
        if team.ranks() > 1 && loader.cache.root().is_some() && !document.spec.task.on_events() {
            document.spec.cache.disk = Some(Default::default());
        }
        in_memory_or_on_disk(document, |document| {
            let inputs = loader.inputs(&document)?;
            let (load, started) = (StageCost::since("load", started), Instant::now());
            let mut experiment = Self::with_inputs(document, &inputs, target, team, loader.cache.clone())?;
            experiment.spec.cache.disk = disk.clone();
            Ok(Self { stages: vec![load, StageCost::since("compile", started)], ..experiment })
        })
    }

    #[cfg(test)]
    pub(crate) fn with_data(
        document: Document,
        data: Data,
        target: Target,
        cache: DerivedCache,
    ) -> Result<Self, Error> {
        let inputs = Inputs::new(&document, data, &cache)?;
        Self::with_inputs(document, &inputs, target, Team::Alone, cache)
    }

    fn with_inputs(
        mut document: Document,
        inputs: &Inputs,
        target: Target,
        team: Team,
        cache: DerivedCache,
    ) -> Result<Self, Error> {
        let Inputs { summary, graphs, original_features, .. } = inputs;
        let monitor = monitor(&document.spec, &graphs[0].data.labels);
        for graph in graphs {
            for (name, split) in &graph.splits {
                check_split(&document, name, split, monitor, &graph.data)?;
            }
        }
        let splits = || graphs.iter().flat_map(|graph| &graph.splits).map(|(_, split)| split);
        let spec = &mut document.spec;
        if let Some(split) = spec.task.split_mut() {
            *split = Some(inputs.split.clone());
        }
        if let (Task::Alignment(task), Some(alignment)) = (&mut spec.task, &graphs[0].data.alignment) {
            task.features = Some(alignment.description);
        }
        spec.train.monitor = splits().any(|split| !split.val.is_empty()).then_some(monitor);
        graphs[0].data.buffering.iter().for_each(|buffering| buffering.record(spec));
        if spec.task.on_edges() {
            let default = spec.events().map_or(Sampler::Edges(Default::default()), Sampler::Events);
            spec.sampler.get_or_insert(default);
        }
        if let Some(batch_size) = spec.windows() {
            spec.sampler =
                Some(Sampler::Windows(gnnc_dsl::spec::WindowSampler { batch_size: Some(batch_size) }));
        }
        if let Task::LinkPrediction(task) = &mut spec.task {
            // About half of the held-out rows are links.
            let held_out = splits().map(|split| (split.val.len() + split.test.len()) / 2).max().unwrap_or(0);
            task.candidates.get_or_insert(ranking::default_candidates(&graphs[0].data, held_out));
        }

        let ranks = Some(team.ranks()).filter(|&ranks| ranks > 1 && !spec.task.on_events());
        spec.partition = ranks.map(|ranks| Deal::method(spec, ranks)).or(spec.partition.take());
        let deal =
            ranks.map(|ranks| Deal::new(&document, &graphs[0].data, &graphs[0].splits[0].1, ranks, &cache));
        let deal = deal.transpose()?;

        let (mut trials, mut answers) = (Vec::<Trial>::new(), None);
        for inputs::Graph { data, splits } in graphs {
            let data = &team.share_stream(data);
            let survey = GraphSurvey::new(&document.spec, data);
            for (name, split) in splits {
                let nodes = data.windows.as_ref().map(|windows| windows.training_nodes());
                let class_weights =
                    class_weights(&document, &data.labels, nodes.as_ref().unwrap_or(&split.train))?;
                let fitted = data.for_split(&document.spec, split, &cache)?;
                let mut statistics = statistics(&document.spec, &fitted, split)?;
                statistics.graph_bytes += inputs.bytes_beside(&fitted);
                if let Some(deal) = &deal {
                    statistics = deal.describe(&document.spec, &split.train, statistics);
                }
                let plan = gnnc_planner::compile(&document, &statistics, &survey);
                let plan = plan.map_err(|mistakes| Error::Spec(document.report(mistakes)))?;
                if let Target::Cuda { accelerator, .. } = target {
                    accelerator.check_fit(&document, &plan)?;
                }
                let borrowed = Borrowed::read(&document, &plan.parameters, &data.dataset)?;
                let data = match (team.world().zip(deal.as_ref()), &fitted, trials.last()) {
                    (None, ..) => data.clone(),
                    (_, Cow::Borrowed(_), Some(earlier)) => earlier.data.clone(),
                    (Some((world, deal)), ..) => Arc::new(Shard::keep(&fitted, &deal.partition, world)?),
                };
                let (name, split) = (name.clone(), split.clone());
                trials.push(Trial {
                    name,
                    data,
                    split,
                    class_weights,
                    plan,
                    borrowed,
                    baseline: OnceLock::new(),
                });
            }
            answers.get_or_insert_with(|| survey.answers());
        }
        let (compression, first) = (OnceLock::new(), &trials[0]);
        inputs.check_budget(&document, first.plan.memory.process)?;
        if document.spec.cache.quantize.is_some() && first.data.dataset.disk.is_none() && deal.is_none() {
            compression.get_or_init(|| {
                tolerance(&first.data.dataset.adjacency, first.plan.model_hops, original_features)
            });
        }
        let data_warnings = DataWarnings::find(&document, inputs, deal.is_some())?;
        Ok(Self {
            warnings: data_warnings.with_those_of(&document, &first.plan),
            data_warnings,
            spec: document.spec,
            summary: summary.clone(),
            sweep: None,
            trials,
            compression,
            target,
            device_note: None,
            cache,
            team,
            deal,
            answers: answers.unwrap_or_default(),
            stages: Vec::new(),
        })
    }

    /// The spec with the defaults that depend on the data filled in.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    pub fn ranks(&self) -> usize {
        self.team.ranks()
    }

    /// One plan for each split, by the split's name.
    pub fn plans(&self) -> Vec<(&str, &Plan)> {
        self.trials.iter().map(|trial| (trial.name.as_str(), &trial.plan)).collect()
    }

    /// The first plan's kernels, as the CUDA back end compiles them.
    pub fn cuda_source(&self) -> Result<CudaSource, Error> {
        CudaSource::of(&self.trials[0].plan, &self.trials[0].data.features)
    }

    /// A point of its sweep.
    pub fn point(&self, number: usize) -> Option<&Self> {
        self.sweep.as_ref()?.points.get(number).map(|(_, point)| point)
    }

    pub fn data(&self) -> &DataSummary {
        &self.summary
    }

    /// How far the features can be compressed, for a model this deep on this graph.
    /// It takes the whole graph in memory, so there is none with tables on disk or on several ranks.
    pub fn compression_estimate(&self) -> Option<Tolerance> {
        let (dataset, hops) = (&self.trials[0].data.dataset, self.trials[0].plan.model_hops);
        let estimate = || tolerance(&dataset.adjacency, hops, &dataset.features);
        (dataset.disk.is_none()
            && dataset.events.is_none()
            && !self.spec.task.on_steps()
            && self.deal.is_none())
        .then(|| *self.compression.get_or_init(estimate))
    }

    /// For each search for shared aggregates that the plans read, whether it has self loops.
    fn searches_needed(&self) -> std::collections::BTreeSet<bool> {
        let sets = self.trials.iter().flat_map(|trial| trial.plan.layout.set_roles());
        sets.filter_map(|set| if let Set::HagRows(edges) = set { Some(edges.loops) } else { None }).collect()
    }

    pub(crate) fn shared_aggregates(&self, data: &Data) -> SharedAggregates {
        let mut aggregates = SharedAggregates::default();
        for loops in self.searches_needed() {
            aggregates.ensure(loops, &self.spec.plan.hag, data, &self.cache);
        }
        aggregates
    }
}
