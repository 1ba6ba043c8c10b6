//! A spec with its data loaded and its plans compiled.

mod checks;
mod inputs;
mod run;
mod sweep;

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{Sampler, Spec, Task};
use gnnc_planner::layout::Set;
use gnnc_planner::{Explanation, Plan};
use gnnc_store::quantize::{Tolerance, tolerance};
use gnnc_store::{DerivedCache, Split};

use crate::batch::SharedAggregates;
use crate::data::{Data, in_memory_or_on_disk};
use crate::device::Target;
use crate::pairs::ranking;
use crate::survey::{GraphSurvey, statistics};
use crate::weights::Borrowed;
use crate::{CudaSource, DataSummary, Environment, Error, StageCost};
use checks::{check_split, class_weights, monitor};
use inputs::{Inputs, Loader};
use sweep::Sweep;

pub struct Experiment {
    spec: Spec,
    summary: DataSummary,
    pub(crate) trials: Vec<Trial>,
    /// With a sweep, these run in place of `trials`.
    sweep: Option<Sweep>,
    /// Taken before quantising frees the features, or else when first asked for.
    compression: OnceLock<Tolerance>,
    pub(crate) target: Target,
    /// What `device: auto` did about a GPU.
    device_note: Option<String>,
    cache: DerivedCache,
    /// Loading and compiling.
    stages: Vec<StageCost>,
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
}

impl Experiment {
    pub fn compile(document: Document, environment: &Environment) -> Result<Self, Error> {
        let (target, device_note) =
            Target::choose(&document, environment)?.accelerate(&document, environment)?;
        Ok(Self { device_note, ..Self::compile_for(document, target, environment)? })
    }

    /// For reading the plans, which are the same on every device. It touches no GPU, and would run on the host.
    pub fn inspect(document: Document, environment: &Environment) -> Result<Self, Error> {
        let target = Target::choose(&document, environment)?;
        Self::compile_for(document, target, environment)
    }

    pub(crate) fn compile_for(
        mut document: Document,
        target: Target,
        environment: &Environment,
    ) -> Result<Self, Error> {
        target.on_host(|| {
            let points = std::mem::take(&mut document.points);
            let mut loader = Loader::new(&environment.cache, !points.is_empty());
            if points.is_empty() {
                return Self::through(&mut loader, document, target);
            }
            let base = Self::through(&mut loader, document.clone(), target)?;
            let sweep = Sweep::compile(&document, points, &mut loader, target)?;
            // Defaults that were filled in from the data might not suit every point.
            Ok(Self { spec: document.spec, sweep: Some(sweep), ..base })
        })
    }

    fn through(loader: &mut Loader, document: Document, target: Target) -> Result<Self, Error> {
        let (started, disk) = (Instant::now(), document.spec.cache.disk.clone());
        in_memory_or_on_disk(document, |document| {
            let inputs = loader.inputs(&document)?;
            let (load, started) = (StageCost::since("load", started), Instant::now());
            let mut experiment = Self::with_inputs(document, &inputs, target, loader.cache.clone())?;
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
        Self::with_inputs(document, &inputs, target, cache)
    }

    fn with_inputs(
        mut document: Document,
        inputs: &Inputs,
        target: Target,
        cache: DerivedCache,
    ) -> Result<Self, Error> {
        let Inputs { summary, graphs, original_features, .. } = inputs;
        let monitor = monitor(&document.spec, &graphs[0].data.labels);
        for graph in graphs {
            for (name, split) in &graph.splits {
                check_split(&document, name, split, monitor, &graph.data.labels)?;
            }
        }
        let splits = || graphs.iter().flat_map(|graph| &graph.splits).map(|(_, split)| split);
        let spec = &mut document.spec;
        *spec.task.split_mut() = Some(inputs.split.clone());
        spec.train.monitor = splits().any(|split| !split.val.is_empty()).then_some(monitor);
        graphs[0].data.buffering.iter().for_each(|buffering| buffering.record(spec));
        if spec.task.on_edges() {
            spec.sampler.get_or_insert(Sampler::Edges(Default::default()));
        }
        if let Task::LinkPrediction(task) = &mut spec.task {
            // About half of the held-out rows are links.
            let held_out = splits().map(|split| (split.val.len() + split.test.len()) / 2).max().unwrap_or(0);
            task.candidates.get_or_insert(ranking::default_candidates(&graphs[0].data, held_out));
        }

        let mut trials = Vec::new();
        for inputs::Graph { data, splits } in graphs {
            let survey = GraphSurvey::new(&document.spec, data);
            for (name, split) in splits {
                let class_weights = class_weights(&document, &data.labels, &split.train)?;
                let fitted = data.for_split(&document.spec, split, &cache)?;
                let statistics = statistics(&document.spec, &fitted, split)?;
                let plan = gnnc_planner::compile(&document, &statistics, &survey);
                let plan = plan.map_err(|mistakes| Error::Spec(document.report(mistakes)))?;
                if let Target::Cuda { accelerator, .. } = target {
                    accelerator.check_fit(&document, &plan)?;
                }
                let borrowed = Borrowed::read(&document, &plan.parameters, &data.dataset)?;
                let (name, data, split) = (name.clone(), data.clone(), split.clone());
                trials.push(Trial { name, data, split, class_weights, plan, borrowed });
            }
        }
        let (compression, first) = (OnceLock::new(), &trials[0]);
        if document.spec.cache.quantize.is_some() && first.data.dataset.disk.is_none() {
            compression.get_or_init(|| {
                tolerance(&first.data.dataset.adjacency, first.plan.model_hops, original_features)
            });
        }
        Ok(Self {
            spec: document.spec,
            summary: summary.clone(),
            sweep: None,
            trials,
            compression,
            target,
            device_note: None,
            cache,
            stages: Vec::new(),
        })
    }

    /// The spec with the defaults that depend on the data filled in.
    pub fn spec(&self) -> &Spec {
        &self.spec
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
    /// It takes the whole graph in memory, so there is none with tables on disk.
    pub fn compression_estimate(&self) -> Option<Tolerance> {
        let (dataset, hops) = (&self.trials[0].data.dataset, self.trials[0].plan.model_hops);
        let estimate = || tolerance(&dataset.adjacency, hops, &dataset.features);
        dataset.disk.is_none().then(|| *self.compression.get_or_init(estimate))
    }

    /// What a user should know before the run.
    pub fn notes(&self) -> Vec<String> {
        let (mut notes, data) = (Vec::from_iter(self.device_note.clone()), &self.trials[0].data);
        if self.summary.repeated_edges > 0 {
            let fate = match self.spec.dataset.duplicates {
                gnnc_dsl::spec::Duplicates::Keep => {
                    "each copy carries a message; `dataset.duplicates: merge` keeps one"
                }
                gnnc_dsl::spec::Duplicates::Merge => "they were merged",
            };
            notes.push(format!("repeated edges: {}; {fate}", self.summary.repeated_edges));
        }
        if let Some(gnnc_dsl::spec::PathOr::Keys(edges)) = &self.spec.dataset.edges {
            let dataset = &data.dataset;
            let unused = [
                ("weight", edges.weight.is_some() && dataset.edge_weights.is_none()),
                ("features", edges.features.is_some() && dataset.edge_features.is_none()),
            ];
            let unused = unused.into_iter().filter(|&(_, is_unused)| is_unused);
            notes.extend(
                unused.map(|(key, _)| {
                    format!("`dataset.edges.{key}` is unused: no layer of the model reads it")
                }),
            );
        }
        match (
            &self.spec.partition,
            data.partition.as_ref().or(data.buffering.as_ref().map(|it| &it.partition)),
        ) {
            (Some(_), None) => notes.push(
                "`partition` is unused: on one rank, only the cluster sampler and a buffer read it".into(),
            ),
            (_, Some(partition)) => {
                let cut = partition.cut_of(&data.dataset.topology());
                notes.extend(
                    cut.map(|cut| format!("the partition cuts {cut} of {} edges", data.dataset.edge_count())),
                );
            }
            (None, None) => {}
        }
        if let Some(unused @ 1..) = data.links.as_ref().map(|links| links.unused_given_negatives()) {
            notes.push(format!("{unused} given training negatives are unused; `negatives: {{sampling: fixed}}` trains on them"));
        }
        notes.extend(
            self.spec
                .cache
                .quantize
                .as_ref()
                .and_then(|_| self.compression_estimate())
                .map(|it| it.to_string()),
        );
        if self.trials.iter().any(|trial| trial.split.val.is_empty()) {
            notes.push("there are no validation rows, so the result is that of the last epoch".into());
        }
        notes.extend(self.trials[0].borrowed.note());
        notes.extend(self.sweep.as_ref().map(Sweep::note));
        notes
    }

    /// Explains the first split's plan. With `listings`, each kernel comes with its instructions.
    pub fn explain(&self, listings: bool) -> Explanation {
        let (Trial { name, plan, .. }, mut notes) = (&self.trials[0], self.notes());
        if let count @ 2.. = self.trials.len() {
            notes
                .push(format!("Each of the {count} splits has a plan of its own. This is that of `{name}`."));
        }
        if self.sweep.is_some() {
            notes
                .push("Each point has a plan of its own. This is that of the spec without its sweep.".into());
        }
        Explanation::new(plan, notes, listings)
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
