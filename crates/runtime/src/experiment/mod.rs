//! A spec with its data loaded and its plans compiled.

pub(crate) mod cuda_source;
pub(crate) mod device_check;
pub(crate) mod doctor;
mod fitting;
pub(crate) mod folder;
mod inputs;
mod launch;
mod notes;
pub(crate) mod outline;
pub(crate) mod plan_file;
pub(crate) mod predictor;
mod run;
pub(crate) mod spectrum;
mod statistics;
mod sweep;
mod warnings;

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{Metric, Spec};
use gnnc_planner::layout::SetRole;
use gnnc_planner::{EvaluationOutput, Plan};
use gnnc_store::Split;
use gnnc_store::quantize::{ErrorTolerance, tolerance};

use self::cuda_source::CudaSource;
use self::device_check::{Benchmark, DeviceComparison, choose_device};
use self::fitting::{compile_on, on_chosen_device};
use self::folder::RunFolder;
use self::inputs::{DataCache, PreparedData};
use self::launch::{LaunchMode, RankCommand};
use self::statistics::{GraphStatistics, MeasuredStatistics, statistics};
use self::sweep::Sweep;
use self::warnings::DataWarnings;
use crate::batch::{RunContext, SharedAggregates};
use crate::context::{Context, Device, note_on_memory};
use crate::error::Result;
use crate::exec::Placement;
use crate::graph::{GraphStore, PartitionBook, Shard, in_memory_or_on_disk};
use crate::infer::PlannedData;
use crate::report::{Baseline, DataSummary, StageCost};
use crate::sample::check_relations;
use crate::state::PretrainedWeights;
use crate::task::{GraphView, SplitCheck, Task, TaskData, class_weights, target_scaling};

/// A spec with its data loaded and its plans compiled, ready to train.
pub struct Experiment {
    spec: Spec,
    summary: DataSummary,
    pub(crate) folds: Vec<Fold>,
    /// The sweep, whose points run in place of `folds`.
    sweep: Option<Sweep>,
    /// The compression estimate. It is computed before quantising frees the features, or else on first use.
    compression: OnceLock<ErrorTolerance>,
    pub(crate) device: Device,
    /// A note that the machine's memory may be too small, or else on what `device: auto` chose.
    device_note: Option<String>,
    context: Context,
    launch: LaunchMode,
    /// Which rank owns each node, if the graph is sharded.
    book: Option<PartitionBook>,
    /// The measurements that the planner requested of the first split's graph.
    survey_results: MeasuredStatistics,
    /// The costs of loading and compiling.
    stages: Vec<StageCost>,
    /// All warnings that are known before the run. `data_warnings` are those that come from the data.
    warnings: Vec<String>,
    data_warnings: DataWarnings,
}

/// One split, with its data and the plan for it.
pub(crate) struct Fold {
    name: String,
    /// The split's data and plan. Some tasks give each split its own graph, and the others share one.
    pub planned: PlannedData,
    pub split: Arc<Split>,
    pub placement: Placement,
    pretrained: PretrainedWeights,
    /// Every seed has the same baseline, so it is scored once.
    baseline: OnceLock<Baseline>,
}

impl Fold {
    fn baseline(&self, context: RunContext) -> Result<Baseline> {
        if let Some(known) = self.baseline.get() {
            return Ok(known.clone());
        }
        let baseline = self.planned.data.task.baseline(context, &self.split)?;
        Ok(self.baseline.get_or_init(|| baseline).clone())
    }
}

impl Experiment {
    pub fn new(document: Document, context: &Context) -> Result<Self> {
        let (experiment, device_note) =
            on_chosen_device(&document, context, |device| match &context.group {
                Some(group) => Self::compile_together(document.clone(), device, context, group),
                None => Self::on_device(document.clone(), device, context),
            })?;
        experiment.check_memory(&document)?;
        let on_host = experiment.folds.iter().filter(|_| !matches!(experiment.device, Device::Cuda { .. }));
        let device_note = note_on_memory(on_host.map(|fold| &fold.planned.plan)).or(device_note);
        Ok(Self { device_note, ..experiment })
    }

    /// Refuses the experiment if any plan that would run needs more memory than the machine has.
    fn check_memory(&self, document: &Document) -> Result {
        let Some(sweep) = &self.sweep else {
            let mut plans = self.folds.iter().map(|fold| &fold.planned.plan);
            return plans.try_for_each(|plan| self.device.check_memory(document, plan, true));
        };
        let mut points = sweep.points.iter().zip(&document.points);
        points.try_for_each(|((_, point), own)| point.check_memory(&own.document))
    }

    /// Compiles the plans for `ranks` ranks, only to inspect them. Plans are the same on every device, so no GPU is
    /// opened.
    pub fn for_ranks(document: Document, context: &Context, ranks: usize) -> Result<Self> {
        let device = Device::host(&document.spec, context);
        let launch = if ranks > 1 { LaunchMode::Planned(ranks) } else { LaunchMode::Alone };
        launch.check(&document)?;
        Self::compile_as(launch, document, device, context)
    }

    pub(crate) fn on_device(document: Document, device: Device, context: &Context) -> Result<Self> {
        Self::compile_as(LaunchMode::Alone, document, device, context)
    }

    fn compile_as(
        launch: LaunchMode,
        mut document: Document,
        device: Device,
        context: &Context,
    ) -> Result<Self> {
        device.clone().on_host(|| {
            let points = std::mem::take(&mut document.points);
            let mut loader = DataCache::new(context, launch, !points.is_empty());
            if points.is_empty() {
                return Self::through(&mut loader, document, device);
            }
            let base = Self::through(&mut loader, document.clone(), device.clone())?;
            let sweep = Sweep::compile(&document, points, &mut loader, &device)?;
            // A warning is kept only if every point has it, so a key that some point reads is not called unused.
            let mut warnings = sweep.points[0].1.warnings.clone();
            warnings.retain(|warning| sweep.points.iter().all(|(_, point)| point.warnings.contains(warning)));
            // Defaults that were filled in from the data might not suit every point.
            Ok(Self { spec: document.spec, sweep: Some(sweep), warnings, ..base })
        })
    }

    fn through(loader: &mut DataCache, mut document: Document, device: Device) -> Result<Self> {
        let (started, disk, launch) =
            (Instant::now(), document.spec.cache.disk.clone(), loader.launch.clone());
        // The features pass through the cache, so that a rank reads only its own rows.
        if launch.shards(&document.spec).is_some() && loader.context.cache.root().is_some() {
            document.spec.cache.disk = Some(Default::default());
        }
        in_memory_or_on_disk(document, |document| {
            let inputs = loader.inputs(&document)?;
            let (load, started) = (StageCost::since("load", started), Instant::now());
            let mut experiment =
                Self::with_inputs(document, &inputs, device.clone(), launch.clone(), loader.context)?;
            experiment.spec.cache.disk = disk.clone();
            Ok(Self { stages: vec![load, StageCost::since("compile", started)], ..experiment })
        })
    }

    #[cfg(test)]
    pub(crate) fn with_data(
        document: Document,
        data: TaskData,
        device: Device,
        context: &Context,
    ) -> Result<Self> {
        let inputs = PreparedData::new(&document, data, context)?;
        Self::with_inputs(document, &inputs, device, LaunchMode::Alone, context)
    }

    fn with_inputs(
        mut document: Document,
        inputs: &PreparedData,
        device: Device,
        launch: LaunchMode,
        context: &Context,
    ) -> Result<Self> {
        resolve_spec(&mut document, inputs)?;
        check_relations(&document, &inputs.views[0].data.store)?;
        let (PreparedData { summary, views, original_features, .. }, cache) = (inputs, &context.cache);
        let shards = launch.shards(&document.spec);
        let spec = &mut document.spec;
        spec.partition = shards.map(|ranks| PartitionBook::method(spec, ranks)).or(spec.partition.take());
        let (store, split) = (&views[0].data.store, &views[0].splits[0].1);
        let book =
            shards.map(|ranks| PartitionBook::new(&document, store, split, ranks, cache)).transpose()?;

        let (mut folds, mut survey_results, spec) = (Vec::<Fold>::new(), None, &document.spec);
        for GraphView { data, splits } in views {
            let data = &launch.replicate(data);
            let (survey, labels) = (GraphStatistics::new(spec, &data.store), data.task.labels());
            let first_of_view = folds.len();
            for (name, split) in splits {
                let class_weights = class_weights(&document, labels, &data.task.training_labels(split))?;
                let fitted = data.fitted(spec, split, cache)?;
                let mut statistics = statistics::statistics(spec, &fitted, split)?;
                statistics.graph_bytes += inputs.bytes_beside(&fitted);
                if let Some(book) = &book {
                    statistics = book.describe(spec, &split.train, statistics);
                }
                let plan = compile_on(
                    &device,
                    EvaluationOutput::Outputs,
                    &document,
                    &data.store,
                    (&statistics, &survey),
                )?;
                let pretrained = PretrainedWeights::read(&document, &plan.parameters, &data.store.dataset)?;
                let (data, placement) = match (launch.group(), &book, folds.get(first_of_view)) {
                    (None, ..) => (data.clone(), Placement::Local),
                    (Some(group), None, _) => (data.clone(), Placement::Replicated(group.clone())),
                    // Splits with the same features share a shard.
                    (.., Some(first)) if Arc::ptr_eq(&fitted, data) => {
                        (first.planned.data.clone(), first.placement.clone())
                    }
                    (Some(group), Some(book), _) => {
                        let (store, shard) = Shard::keep(&fitted.store, &book.partition, group.clone())?;
                        (
                            Arc::new(TaskData { store, task: data.task.clone() }),
                            Placement::Sharded(Arc::new(shard)),
                        )
                    }
                };
                let target_scaling = target_scaling(spec, labels, &split.train);
                let planned = PlannedData { data, plan, class_weights, target_scaling };
                let (name, split) = (name.clone(), split.clone());
                folds.push(Fold { name, planned, split, placement, pretrained, baseline: OnceLock::new() });
            }
            survey_results.get_or_insert_with(|| survey.results());
        }
        let (compression, PlannedData { data, plan, .. }) = (OnceLock::new(), &folds[0].planned);
        inputs.check_budget(&document, plan.memory.process)?;
        if spec.cache.quantize.is_some() && data.store.dataset.disk.is_none() && book.is_none() {
            compression
                .get_or_init(|| tolerance(&data.store.dataset.adjacency, plan.model_hops, original_features));
        }
        let data_warnings = DataWarnings::find(&document, inputs, book.is_some())?;
        Ok(Self {
            warnings: data_warnings.with_those_of(&document, plan),
            data_warnings,
            spec: document.spec,
            summary: summary.clone(),
            sweep: None,
            folds,
            compression,
            device,
            device_note: None,
            context: context.clone(),
            launch,
            book,
            survey_results: survey_results.unwrap_or_default(),
            stages: Vec::new(),
        })
    }

    /// The first split's data and plan, which stand for all in notes and explanations.
    fn first(&self) -> &PlannedData {
        &self.folds[0].planned
    }

    /// The spec with the defaults that depend on the data filled in.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    pub fn ranks(&self) -> usize {
        self.launch.ranks()
    }

    /// One plan for each split, by the split's name.
    pub fn plans(&self) -> Vec<(&str, &Plan)> {
        self.folds.iter().map(|fold| (fold.name.as_str(), &fold.planned.plan)).collect()
    }

    /// The first plan's kernels, as the CUDA back end compiles them.
    pub fn cuda_source(&self) -> Result<CudaSource> {
        CudaSource::of(&self.first().plan, &self.first().data.store.features)
    }

    /// The experiment of one point of the sweep.
    pub fn point(&self, number: usize) -> Option<&Self> {
        self.sweep.as_ref()?.points.get(number).map(|(_, point)| point)
    }

    pub fn data(&self) -> &DataSummary {
        &self.summary
    }

    /// How far the features can be compressed, for a model this deep on this graph.
    /// It takes the whole graph in memory, so there is none with tables on disk or on several ranks.
    pub fn compression_estimate(&self) -> Option<ErrorTolerance> {
        let (dataset, hops) = (&self.first().data.store.dataset, self.first().plan.model_hops);
        let estimate = || tolerance(&dataset.adjacency, hops, &dataset.features);
        (dataset.disk.is_none() && self.first().data.store.is_static() && self.book.is_none())
            .then(|| self.device.on_host(|| Ok(*self.compression.get_or_init(estimate))).ok())?
    }

    /// For each search for shared aggregates that the plans read, whether it has self loops.
    fn searches_needed(&self) -> std::collections::BTreeSet<bool> {
        let sets = self.folds.iter().flat_map(|fold| fold.planned.plan.layout.set_roles());
        sets.filter_map(|set| if let SetRole::HagRows(edges) = set { Some(edges.loops) } else { None })
            .collect()
    }

    pub(crate) fn shared_aggregates(&self, store: &GraphStore) -> SharedAggregates {
        let mut aggregates = SharedAggregates::default();
        for loops in self.searches_needed() {
            aggregates.ensure(loops, &self.spec.plan.hag, store, &self.context.cache);
        }
        aggregates
    }
}

/// The validation metric that picks the best epoch.
fn monitor(spec: &Spec, task: &dyn Task) -> Metric {
    let of_stopping = spec.train.early_stopping.as_ref().and_then(|stopping| stopping.metric);
    spec.train.monitor.or(of_stopping).unwrap_or_else(|| task.default_monitor())
}

/// Checks the splits, and fills in the spec's defaults that depend on the data.
fn resolve_spec(document: &mut Document, PreparedData { views, split, .. }: &PreparedData) -> Result {
    let (TaskData { store, task }, mut splits) = (&*views[0].data, Vec::new());
    let monitor = monitor(&document.spec, &**task);
    for GraphView { data, splits: own } in views {
        for (name, split) in own {
            data.task.check_split(&data.store, SplitCheck { document, name, split, monitor })?;
            splits.push(&**split);
        }
    }
    let spec = &mut document.spec;
    if let Some(written) = spec.task.split_mut() {
        *written = Some(split.clone());
    }
    spec.train.monitor = splits.iter().any(|split| !split.val.is_empty()).then_some(monitor);
    store.buffering.iter().for_each(|buffering| buffering.record(spec));
    task.resolve_spec(spec, store, &splits);
    Ok(())
}
