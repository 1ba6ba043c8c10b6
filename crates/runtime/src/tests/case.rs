//! A small experiment on a seeded, directed graph with every kind of awkward node.

use std::path::Path;
use std::sync::Arc;

use gnnc_backend::{Batch, Simd};
use gnnc_dsl::Document;
use gnnc_store::random::Rng;
use gnnc_store::{Adjacency, ClassNames, CsrMatrix, DenseMatrix, DerivedCache, Features, Types};

use crate::batch::RunContext;
use crate::context::{Context, Device};
use crate::exec::Placement;
use crate::experiment::Experiment;
use crate::experiment::device_check::choose_device;
use crate::graph::{FeatureStore, GraphStore};
use crate::task::{ExecutionContext, TaskData};
use crate::train::TrainedRun;

pub const NODES: usize = 60;
pub const CLASSES: usize = 3;
/// The difference that single precision explains, as a share of the largest number.
pub const ROUNDING: f32 = 2e-4;
const FEATURES: usize = 20;
const GRAPHS: usize = 10;

#[derive(Clone, Debug)]
pub struct Case {
    /// The spec's `model`, and its `layers` if it has any.
    pub model: String,
    pub seed: u64,
    pub on_graphs: bool,
    pub sparse: bool,
    pub overrides: Vec<String>,
}

impl Case {
    pub fn new(model: impl Into<String>, seed: u64) -> Self {
        let model = model.into();
        Self { on_graphs: model.contains("pool"), model, seed, sparse: seed % 2 == 1, overrides: Vec::new() }
    }

    /// A link task, whose graph is read again for its split, and so stays as it was generated.
    pub fn of_links(model: &str, settings: &str) -> Self {
        let task = format!("task.link_prediction={{split: {{random: {{train: 0.3, val: 0}}}}, {settings}}}");
        Self { sparse: false, ..Self::new(format!("model: [{model}]"), 0).with(&[&task]) }
    }

    pub fn with(&self, overrides: &[&str]) -> Self {
        let mut case = self.clone();
        case.overrides.extend(overrides.iter().map(|text| text.to_string()));
        case
    }

    fn document(&self, model: &str, overrides: &[String]) -> Document {
        let (task, graphs, train) =
            if self.on_graphs { ("graph", GRAPHS.to_string(), 0.7) } else { ("node", "null".into(), 0.1) };
        let text = format!(
            "dataset: {{generate: {{nodes: {NODES}, features: {FEATURES}, classes: {CLASSES}, graphs: {graphs}, train: {train}, val: 0}}}}\n\
             task: {task}_classification\n\
             train: {{epochs: 2, optimizer: {{sgd: {{lr: 0.05}}}}, clip: {{norm: 10}}}}\n\
             run: {{threads: 2}}\n{model}\n"
        );
        let text = text.replace("graphs: null, ", "");
        gnnc_dsl::parse("case.yaml", &text, Path::new("."), overrides)
            .unwrap_or_else(|error| panic!("{error}"))
    }

    pub fn compile(&self) -> (Experiment, tempfile::TempDir) {
        let folder = tempfile::tempdir().unwrap();
        let context = Context::new(DerivedCache::at(folder.path()), Simd::from_env().unwrap());
        let document = self.document(&self.model, &self.overrides);
        let stays_as_generated = document.spec.task.on_edges()
            || document.spec.task.on_steps()
            || document.spec.task.alignment().is_some();
        let on_disk = ["sampler.neighbor.fanout=[]", "cache.disk={}"].map(String::from);
        let place = if document.spec.cache.disk.is_some() { &on_disk[..] } else { &[] };
        let plain = if stays_as_generated { document.clone() } else { self.document("model: [relu]", place) };
        let mut data = TaskData::load(&plain, &context).unwrap();
        if !stays_as_generated {
            self.roughen(&mut data.store);
            data.store.index_relations(&plain.spec.dataset, None).unwrap();
        }
        if let Some(gnnc_dsl::spec::Partition::Random(settings)) = &document.spec.partition {
            data.store.partition =
                Some(gnnc_store::partition::random(NODES, settings.parts.unwrap() as usize, 0));
        }
        let device = match document.spec.run.device {
            gnnc_dsl::spec::Device::Cuda(_) => choose_device(&document, &context).unwrap().0,
            _ => Device::host(&document.spec, &context),
        };
        let experiment = Experiment::with_data(document, data, device, &context);
        (experiment.unwrap_or_else(|error| panic!("{error}\n{self:#?}")), folder)
    }

    /// Gives the data directed edges with repeats, self loops and common neighbours, and nodes without any.
    fn roughen(&self, data: &mut GraphStore) {
        let mut rng = Rng::keyed(&[self.seed]);
        let mut edges = Vec::new();
        for graph in data.graph_offsets().windows(2) {
            let (first, size) = (graph[0] as u32, (graph[1] - graph[0]) as u64);
            for target in first + 1..graph[1] as u32 {
                let common = (0..rng.below(4).min(size) as u32).map(|at| first + 1 + at % (size as u32 - 1));
                let own: Vec<u32> =
                    (0..rng.below(3)).map(|_| first + 1 + rng.below(size - 1) as u32).collect();
                edges.extend(common.chain(own).map(|source| (source, target)));
            }
        }
        let dataset = &mut data.dataset;
        dataset.adjacency = Arc::new(Adjacency::from_edges(NODES, &edges));
        let mut numbers = |count: usize| (0..count).map(|_| 0.2 + rng.uniform() as f32).collect::<Vec<_>>();
        dataset.edge_weights = Some(numbers(edges.len()));
        dataset.edge_features =
            Some(DenseMatrix { rows: edges.len(), width: 2, values: numbers(2 * edges.len()) });
        let types = |rows: usize, count: u32| Types {
            of: (0..rows).map(|row| (row * 7 / 3) as u32 % count).collect(),
            names: ClassNames::numbered(count as usize),
            with_reverses: false,
        };
        (dataset.edge_types, data.node_types) = (Some(types(edges.len(), 3)), Some(types(NODES, 2)));
        if self.sparse {
            let (values, mut columns, mut offsets) = (numbers(3 * NODES), Vec::new(), vec![0]);
            for _ in 0..NODES {
                let count = 1 + rng.below(3) as u32;
                columns.extend((0..count).map(|at| 6 * at + rng.below(6) as u32));
                offsets.push(columns.len());
            }
            let values = values[..columns.len()].to_vec();
            dataset.features =
                Arc::new(Features::Sparse(CsrMatrix { width: FEATURES, offsets, columns, values }));
            dataset.disk.iter_mut().for_each(|disk| disk.features = None);
            data.features = FeatureStore::Plain(dataset.features.clone());
        }
    }

    /// The number of hops that the model reads.
    pub fn hops(&self) -> usize {
        self.compile().0.plans()[0].1.model_hops
    }

    /// The losses, the weights and the outputs after training.
    pub fn numbers(&self) -> Vec<f32> {
        self.train().numbers()
    }

    pub fn train(&self) -> TrainedRun {
        let (experiment, _cache) = self.compile();
        experiment
            .train_once(self.seed, &experiment.device)
            .unwrap_or_else(|error| panic!("{error}\n{self:#?}"))
    }
}

pub fn with_context<T>(experiment: &Experiment, work: impl FnOnce(RunContext) -> T) -> T {
    let planned = &experiment.folds[0].planned;
    work(planned.context(&planned.data, &experiment.shared_aggregates(&planned.data.store)))
}

#[track_caller]
pub fn assert_close(case: &Case, expected: &[f32], tolerance: f32) {
    assert_numbers_close(case, &case.numbers(), expected, tolerance);
}

#[track_caller]
pub fn assert_numbers_close(case: &Case, found: &[f32], expected: &[f32], tolerance: f32) {
    assert_eq!(found.len(), expected.len());
    let scale = expected.iter().fold(1f32, |most, value| most.max(value.abs()));
    // `f32::max` would pass over a NaN.
    let worst = found.iter().zip(expected).map(|(a, b)| (a - b).abs()).max_by(f32::total_cmp).unwrap();
    assert!(
        worst <= tolerance * scale,
        "off by {worst} at a scale of {scale} with {:?}:\n{}\nseed {}",
        case.overrides,
        case.model,
        case.seed
    );
}

/// The batch that the first split's constants are computed on.
pub fn fixed_batch(experiment: &Experiment, context: RunContext) -> Batch {
    let (fold, executor) = (&experiment.folds[0], Placement::Local.executor(context, &[]).unwrap());
    ExecutionContext::new(context, &*executor, 0)
        .fixed_batch(&*fold.planned.data.task, &fold.split.train)
        .unwrap()
        .batch
}
