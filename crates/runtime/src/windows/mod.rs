//! Tasks on steps of time. A row of such a task is a case: a window of steps, and what follows it.

mod answers;
mod attack;
mod frames;
mod graphs;
mod readings;
mod scoring;
mod sheets;
mod split;
mod truths;

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{MAX_WINDOW, Task};
use gnnc_planner::Extent;
use gnnc_planner::layout::Window;
use gnnc_store::{Clock, Dataset, Features, LabelValues, Labels};

pub(crate) use self::answers::Answers;
pub(crate) use self::frames::Frames;
use self::graphs::Graphs;
use self::readings::Readings;
pub(crate) use self::readings::Scaling;
pub(crate) use self::split::Fit;
use crate::Error;
use crate::data::{Workspace, shared};
use crate::feature_store::FeatureStore;

#[derive(Clone)]
pub(crate) struct Windows {
    pub task: Task,
    pub shape: Window,
    pub nodes: usize,
    pub clock: Arc<Clock>,
    graphs: Arc<Graphs>,
    readings: Option<Arc<Readings>>,
    /// The nodes' classes, or for another task only the kind and the width of its outputs.
    pub labels: Arc<Labels>,
    /// Those that train come first.
    pub cases: Vec<Case>,
    /// Where the split is of the nodes, each one's part.
    part_of: Option<Vec<Option<Part>>>,
    pub fit: Fit,
    /// What the test reads in place of the features.
    noisy_features: Option<FeatureStore>,
    workspace: Workspace,
}

#[derive(Clone, Debug)]
pub(crate) struct Case {
    /// The last step that is read.
    pub end: usize,
    pub part: Part,
    /// A step of the horizon that is moved to another time.
    pub moved: Option<(usize, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Train,
    Val,
    Test,
    /// Of `predict`: every node, on undamaged data.
    Applied,
}

impl Windows {
    /// Without cases yet. `labels` are the nodes', if the task has any.
    pub fn new(
        document: &Document,
        dataset: &Dataset,
        labels: Option<Labels>,
        workspace: &Workspace,
    ) -> Result<Self, Error> {
        let (spec, nodes) = (&document.spec, dataset.ids.len());
        let (clock, graphs) = Graphs::of(document, dataset)?;
        let (length, horizon) = spec.task.window_and_horizon();
        let (length, horizon) = (length.map_or(clock.len(), |length| length as usize), horizon as usize);
        let window = format!("task.{}.window", spec.task.name());
        if length > clock.len() {
            let message = format!("a window has {length} steps, but the data has {}", clock.len());
            return Err(Error::at(
                document,
                &window,
                message,
                "give it more steps, or train with a shorter window",
            ));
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
                truths::check_pairs(document, nodes, horizon, clock.len())?;
                LabelValues::MultiLabel { width: horizon * nodes, values: Vec::new() }
            }
            _ => LabelValues::MultiLabel { width: 1, values: Vec::new() },
        };
        // Nodes without features were given a constant.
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
            readings: None,
            labels: Arc::new(labels.unwrap_or(Labels { known: vec![true; nodes], values })),
            cases: Vec::new(),
            part_of: None,
            fit: Fit::default(),
            noisy_features: None,
            workspace: workspace.clone(),
        })
    }

    /// The first step that a case reads.
    fn start(&self, case: &Case) -> usize {
        case.end + 1 - self.shape.length
    }

    /// The time of a step of a case's horizon, from 0.
    pub fn time_ahead(&self, case: &Case, step: usize) -> f64 {
        case.moved
            .filter(|moved| moved.0 == step)
            .map_or_else(|| self.clock.time(case.end + 1 + step), |moved| moved.1)
    }

    fn takes_part(&self, node: usize, part: Part) -> bool {
        part == Part::Applied || self.part_of.as_ref().is_none_or(|part_of| part_of[node] == Some(part))
    }

    /// The cases that do not train or, without any, those that do.
    pub fn evaluated(&self) -> Vec<u32> {
        let trained = self.cases.partition_point(|case| case.part == Part::Train) as u32;
        let all = self.cases.len() as u32;
        (if trained < all { trained } else { 0 }..all).collect()
    }

    /// The nodes whose labels training reads.
    pub fn training_nodes(&self) -> Vec<u32> {
        (0..self.nodes as u32).filter(|&node| self.takes_part(node as usize, Part::Train)).collect()
    }

    /// Whether the split lets training read the steps that others are tested on.
    pub fn shares_steps(&self) -> bool {
        self.part_of.is_some() && self.shape.horizon > 0
    }

    /// The address and the size of the snapshots, and of the readings.
    pub fn arrays(&self) -> [(usize, usize); 2] {
        let bytes = |it: &Readings| (8 + 4 * usize::from(it.are_relative())) * self.clock.len() * self.nodes;
        let readings = self.readings.as_ref().map(|it| shared(it, bytes(it)));
        [shared(&self.graphs, self.graphs.bytes()), readings.unwrap_or_default()]
    }

    /// About how many outputs the evaluated cases have.
    pub fn evaluated_outputs(&self) -> usize {
        let of_case = match &self.task {
            Task::SnapshotLinkPrediction(task) => self.graphs.sizes()[0] * (1 + task.negatives as usize),
            _ => self.nodes * self.labels.width(),
        };
        of_case.saturating_mul(self.evaluated().len())
    }

    /// The nodes and the mean, or the most, edges of a full batch.
    pub fn extents(&self) -> [Extent; 2] {
        let graphs = self.shape.batch;
        self.graphs.sizes().map(|edges| Extent { nodes: graphs * self.nodes, edges: graphs * edges, graphs })
    }

    /// The nodes that a link may lead to.
    pub fn destinations(&self) -> &[u32] {
        self.graphs.destinations(self.clock.len())
    }
}
