//! A task as plain data: what its model must give, and what kind of graph it reads.
//!
//! The planner and the spec's cross-field validation read these types, so neither has to match on each task.

use super::{Classification, FunctionalMaps, LinkLoss, RegressionLoss, Task};

/// A prediction head: the shape of the model's result, and the loss that trains it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Head<'a> {
    pub rows: HeadRows,
    pub width: HeadWidth,
    pub loss: HeadLoss<'a>,
    /// Whether a batch has targets for all its rows, with a mask that says which of them count. Without a mask,
    /// the loss selects the training rows.
    pub masked: bool,
    /// How a model that ends on nodes gives a result on pairs. Without one, the model must end on `rows` itself.
    pub decoder: Option<Decoder>,
    /// The columns of the data that hold the targets.
    pub labels: &'a [String],
}

impl<'a> Head<'a> {
    /// A head with one output for each class or target, and no mask, decoder or label column.
    pub(super) fn new(rows: HeadRows, loss: HeadLoss<'a>) -> Self {
        Self { rows, width: HeadWidth::Targets, loss, masked: false, decoder: None, labels: &[] }
    }
}

/// What one row of a head's result stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HeadRows {
    Nodes,
    /// Pairs of nodes: edges, events or candidate links.
    Pairs,
    /// The graphs of a collection.
    Graphs,
}

/// The number of columns in a head's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HeadWidth {
    /// One column for each class, label or regression target of the data.
    Targets,
    Fixed(usize),
    /// This many columns for each node of the graph, as in a predicted adjacency matrix.
    PerNode(usize),
    /// The result is an embedding, whose width the model chooses.
    Any,
}

/// The loss of a head, with its settings. The model's `add_loss` terms are added to it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum HeadLoss<'a> {
    Classification(&'a Classification),
    Regression(RegressionLoss),
    /// Sets each link against its negative samples.
    Link(LinkLoss),
    /// Binary cross-entropy on every cell of an adjacency matrix, where a link has the weight `link_weight`.
    Adjacency {
        link_weight: f64,
    },
    /// Decodes the edges of two graphs from their embeddings, and fits functional maps between the graphs.
    Reconstruction(&'a FunctionalMaps),
    /// The head has no loss, so the model's `add_loss` terms are all that training minimises.
    ModelOnly,
}

impl HeadLoss<'_> {
    /// Whether the loss compares rows with targets. An unsupervised loss has no training rows, and reads every node.
    pub fn is_supervised(self) -> bool {
        !matches!(self, Self::Reconstruction(_) | Self::ModelOnly)
    }
}

/// A decoder without parameters, from the nodes' rows to the pairs'.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decoder {
    /// The dot product of the rows of the pair's two ends.
    Dot,
    /// The row of the pair's source.
    Source,
}

/// How the graph that a task reads changes over time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GraphTime {
    /// One graph without time, or a collection of such graphs.
    Static,
    /// A continuous-time dynamic graph: each row of the edge table is an event.
    Events,
    /// A discrete-time dynamic graph, which the model reads one window of time steps at a time.
    Windows(WindowShape),
}

/// The time steps that a model reads and predicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WindowShape {
    /// The steps that the model reads. `None` is the whole sequence.
    pub length: Option<u32>,
    /// The steps after the window that the model predicts.
    pub horizon: u32,
    /// Whether a step holds one value of a time series for each node, rather than a snapshot of the edges.
    pub is_series: bool,
}

impl GraphTime {
    pub fn window(self) -> Option<WindowShape> {
        if let Self::Windows(shape) = self { Some(shape) } else { None }
    }

    pub(crate) fn is_series(self) -> bool {
        self.window().is_some_and(|window| window.is_series)
    }

    /// Whether the only window is the whole sequence of snapshots.
    pub(crate) fn is_one_window(self) -> bool {
        self.window().is_some_and(|window| window.length.is_none())
    }
}

/// Shorthands for questions about a task's heads and graph.
impl Task {
    /// Whether a row to predict is a graph.
    pub fn on_graphs(&self) -> bool {
        self.has_head(|head| head.rows == HeadRows::Graphs)
    }

    /// Whether a row to predict is an event, or a pair of nodes of a static graph.
    pub fn on_edges(&self) -> bool {
        self.scores_pairs() && !self.on_steps()
    }

    /// Whether the edge table is a stream of events.
    pub fn on_events(&self) -> bool {
        self.graph_time() == GraphTime::Events
    }

    /// Whether the data is a sequence of snapshots or a time series, which the model reads a window at a time.
    pub fn on_steps(&self) -> bool {
        self.graph_time().window().is_some()
    }

    /// Whether the model's result is on pairs of nodes.
    pub fn scores_pairs(&self) -> bool {
        self.has_head(|head| head.rows == HeadRows::Pairs)
    }

    /// Whether the model's result is one score of how likely a link is.
    pub fn scores_links(&self) -> bool {
        self.has_head(|head| matches!(head.loss, HeadLoss::Link(_)))
    }

    /// The steps that a model reads, unless that is all of them, and the steps that it predicts.
    pub fn window_and_horizon(&self) -> (Option<u32>, u32) {
        self.graph_time().window().map_or((None, 0), |window| (window.length, window.horizon))
    }

    /// Whether several ranks would each hold one part of the graph.
    pub(crate) fn partitions_graph(&self) -> bool {
        let on_nodes = self.has_head(|head| head.rows == HeadRows::Nodes);
        on_nodes && self.graph_time() == GraphTime::Static && !self.compares_graphs()
    }

    /// Whether the data is a source and a target graph, which the loss compares.
    pub(crate) fn compares_graphs(&self) -> bool {
        self.has_head(|head| matches!(head.loss, HeadLoss::Reconstruction(_)))
    }

    fn has_head(&self, test: impl Fn(&Head) -> bool) -> bool {
        self.heads().iter().any(test)
    }
}
