//! Tasks on time steps. Each row of such a task is an example: a window of steps, and the targets after it.

mod attack;
mod batches;
mod moments;
mod predict;
mod predictions;
mod scoring;
mod series;
mod snapshots;
mod split;
mod tables;
mod targets;
mod task;

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{MAX_WINDOW, Task};
use gnnc_planner::GraphSize;
use gnnc_planner::layout::Window;
use gnnc_store::{Dataset, Features, LabelValues, Labels, StepCalendar};

use self::predictions::{ScoredCells, WindowPredictions};
use self::series::{SeriesScaling, SeriesValues};
use self::snapshots::SnapshotGraphs;
use self::split::FittedStepScaling;
pub(super) use self::task::KIND;
use self::task::{FIT_FIELD, WindowTask};
use super::shared;
use crate::context::Workspace;
use crate::error::{Error, Result};
use crate::graph::FeatureStore;

#[derive(Clone)]
pub(crate) struct WindowDataset {
    pub task: Task,
    pub shape: Window,
    pub nodes: usize,
    pub clock: Arc<StepCalendar>,
    graphs: Arc<SnapshotGraphs>,
    series_data: Option<Arc<SeriesValues>>,
    /// The nodes' classes, or for another task only the kind and the width of its outputs.
    pub labels: Arc<Labels>,
    /// All examples, with the training examples first.
    pub examples: Vec<WindowExample>,
    /// Each node's part of the split, if the split divides nodes and not time.
    part_of: Option<Vec<Option<SplitPart>>>,
    pub fit: FittedStepScaling,
    /// The features with the attack's noise, which test examples read.
    noisy_features: Option<FeatureStore>,
    workspace: Workspace,
}

#[derive(Clone, Debug)]
pub(crate) struct WindowExample {
    /// The last step of the input window.
    pub end: usize,
    pub part: SplitPart,
    /// A step of the horizon with the time that replaces its own, for a forecast at a chosen time.
    pub moved: Option<(usize, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SplitPart {
    Train,
    Val,
    Test,
    /// An example for `predict`, which covers every node and reads the data without any attack.
    Applied,
}

impl WindowDataset {
    /// Builds the windows without any examples yet. `labels` are the nodes' classes, if the task has any.
    pub fn new(
        document: &Document,
        dataset: &Dataset,
        labels: Option<Labels>,
        workspace: &Workspace,
    ) -> Result<Self> {
        let (spec, nodes) = (&document.spec, dataset.ids.len());
        let (clock, graphs) = SnapshotGraphs::of(document, dataset)?;
        let (length, horizon) = spec.task.window_and_horizon();
        let (length, horizon) = (length.map_or(clock.len(), |length| length as usize), horizon as usize);
        let window = format!("task.{}.window", spec.task.name());
        if length > clock.len() {
            let message = format!("a window has {length} steps, but the data has {}", clock.len());
            let help = "give it more steps, or train with a shorter window";
            return Err(Error::at(document, &window, message, help));
        }
        if length > MAX_WINDOW as usize {
            let (key, help) = match spec.task {
                Task::SnapshotNodeClassification(_) => {
                    ("task", "cut fewer snapshots, with `dataset.snapshots`")
                }
                _ => (&*window, "shorten the window"),
            };
            let message = format!("a window has {length} steps, and the limit is {MAX_WINDOW}");
            return Err(Error::at(document, key, message, help));
        }
        let values = match spec.task {
            Task::Forecast(_) => LabelValues::Numbers { width: horizon, values: Vec::new() },
            Task::SnapshotForecast(_) => {
                targets::check_pairs(document, nodes, horizon, clock.len())?;
                LabelValues::MultiLabel { width: horizon * nodes, values: Vec::new() }
            }
            _ => LabelValues::MultiLabel { width: 1, values: Vec::new() },
        };
        // Loading gives featureless nodes one constant feature of 1, which is how they are recognised here.
        let is_bare = matches!(&*dataset.features, Features::Dense(it) if it.width == 1 && it.values.iter().all(|&x| x == 1.0));
        let shape = Window {
            length,
            horizon,
            batch: (spec.windows().unwrap_or(1) as usize).min(clock.len() + 1 - length),
            has_readings: dataset.series.is_some(),
            has_features: !is_bare,
            is_static: dataset.events.is_none(),
        };
        Ok(Self {
            task: spec.task.clone(),
            shape,
            nodes,
            clock: Arc::new(clock),
            graphs: Arc::new(graphs),
            series_data: None,
            labels: Arc::new(labels.unwrap_or(Labels { known: vec![true; nodes], values })),
            examples: Vec::new(),
            part_of: None,
            fit: FittedStepScaling::default(),
            noisy_features: None,
            workspace: workspace.clone(),
        })
    }

    /// The first step of an example's input window.
    fn start(&self, example: &WindowExample) -> usize {
        example.end + 1 - self.shape.length
    }

    /// The time of a step of an example's horizon, counted from 0.
    pub fn time_ahead(&self, example: &WindowExample, step: usize) -> f64 {
        example
            .moved
            .filter(|moved| moved.0 == step)
            .map_or_else(|| self.clock.time(example.end + 1 + step), |moved| moved.1)
    }

    fn takes_part(&self, node: usize, part: SplitPart) -> bool {
        part == SplitPart::Applied || self.part_of.as_ref().is_none_or(|part_of| part_of[node] == Some(part))
    }

    /// The examples to evaluate: the held-out ones or, without any, the training ones.
    pub fn evaluated(&self) -> Vec<u32> {
        let trained = self.examples.partition_point(|example| example.part == SplitPart::Train) as u32;
        let all = self.examples.len() as u32;
        (if trained < all { trained } else { 0 }..all).collect()
    }

    /// The nodes whose labels training reads.
    pub fn training_nodes(&self) -> Vec<u32> {
        (0..self.nodes as u32).filter(|&node| self.takes_part(node as usize, SplitPart::Train)).collect()
    }

    /// Whether the split lets training read the steps that others are tested on.
    pub fn shares_steps(&self) -> bool {
        self.part_of.is_some() && self.shape.horizon > 0
    }

    /// The address and the size of the snapshots, and of the series.
    pub fn arrays(&self) -> [(usize, usize); 2] {
        let bytes =
            |it: &SeriesValues| (8 + 4 * usize::from(it.are_relative())) * self.clock.len() * self.nodes;
        let series_data = self.series_data.as_ref().map(|it| shared(it, bytes(it)));
        [shared(&self.graphs, self.graphs.bytes()), series_data.unwrap_or_default()]
    }

    /// About how many outputs the evaluated examples have.
    pub fn evaluated_outputs(&self) -> usize {
        let of_example = match &self.task {
            Task::SnapshotLinkPrediction(task) => self.graphs.sizes()[0] * (1 + task.negatives as usize),
            _ => self.nodes * self.labels.width(),
        };
        of_example.saturating_mul(self.evaluated().len())
    }

    /// The size of a full batch, with the mean and with the maximum number of edges.
    pub fn extents(&self) -> [GraphSize; 2] {
        let graphs = self.shape.batch;
        self.graphs.sizes().map(|edges| GraphSize {
            nodes: graphs * self.nodes,
            edges: graphs * edges,
            graphs,
        })
    }

    /// The nodes that a link may lead to.
    pub fn destinations(&self) -> &[u32] {
        self.graphs.destinations(self.clock.len())
    }
}
