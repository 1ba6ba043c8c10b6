//! The inputs that only a window of steps has.
//!
//! There, each window of a batch is a graph of its own, with a copy of every node.

use serde::{Deserialize, Serialize};

use super::{EdgeScope, HopRange, Schema, SetRole};

/// The shape of the windows of time steps that a model reads.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    /// The number of time steps that the model reads.
    pub length: usize,
    /// The number of time steps that it predicts.
    pub horizon: usize,
    /// The most windows of a batch.
    pub batch: usize,
    pub has_readings: bool,
    /// Whether the nodes have static features beside the series' values.
    pub has_features: bool,
    /// Whether every step has the same edges.
    pub is_static: bool,
}

/// Consecutive snapshots of a window, each with edges of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct SnapshotRange {
    /// How many steps before the window's end the last of these snapshots lies.
    pub back: u32,
    pub count: u32,
}

impl SnapshotRange {
    pub const LAST: Self = Self { back: 0, count: 1 };

    pub(super) fn suffix(self) -> String {
        match self {
            Self::LAST => String::new(),
            Self { back, count: 1 } => format!("[-{}]", back + 1),
            Self { back, count } => format!("[-{}..-{}]", back + count, back + 1),
        }
    }
}

/// The role of an input that only a window of time steps has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum WindowInput {
    /// The series' scaled values. A missing value is filled with the last one before it.
    Readings,
    Observed,
    Phase,
    /// The times of the input and the predicted steps, relative to the last input step. The unit is the mean
    /// time between steps.
    Times,
    /// The step of the window that an edge is from.
    EdgeStep(EdgeScope),
    /// The mask of the targets: whether each takes part in the loss.
    Labelled,
}

impl WindowInput {
    /// The input's name, set and width.
    pub(crate) fn describe(self, schema: Schema) -> (&'static str, SetRole, usize) {
        let (nodes, (length, horizon)) =
            (SetRole::Nodes(HopRange::Whole), schema.window.map_or((1, 0), |it| (it.length, it.horizon)));
        match self {
            Self::Readings => ("readings", nodes, length),
            Self::Observed => ("observed", nodes, length),
            Self::Phase => ("phase", nodes, length),
            Self::Times => ("step_times", nodes, length + horizon),
            Self::EdgeStep(edges) => ("edge_step", SetRole::Edges(edges), 1),
            Self::Labelled => ("labelled", nodes, if horizon == 0 { 1 } else { schema.outputs }),
        }
    }
}
