//! The inputs that only a window of steps has.
//!
//! There, each window of a batch is a graph of its own, with a copy of every node.

use serde::{Deserialize, Serialize};

use super::{Edges, Scope, Set, Widths};

/// What a task on steps tells a model.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Window {
    /// The steps that are read, and those that are predicted.
    pub length: usize,
    pub horizon: usize,
    /// The most windows of a batch.
    pub batch: usize,
    pub has_readings: bool,
    /// Whether the nodes have features beside them.
    pub has_features: bool,
    /// Whether every step has the same edges.
    pub is_static: bool,
}

/// Consecutive snapshots of a window, each with edges of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Snapshots {
    /// The steps from the last of them to the window's last.
    pub back: u32,
    pub count: u32,
}

impl Snapshots {
    pub const LAST: Self = Self { back: 0, count: 1 };

    pub(super) fn suffix(self) -> String {
        match self {
            Self::LAST => String::new(),
            Self { back, count: 1 } => format!("[-{}]", back + 1),
            Self { back, count } => format!("[-{}..-{}]", back + count, back + 1),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub enum WindowInput {
    /// Scaled, with the last reading carried over each gap.
    Readings,
    Observed,
    Phase,
    /// Of the steps that are read and predicted, in mean gaps from the last that is read.
    Times,
    /// The step of the window that an edge is from.
    EdgeStep(Edges),
    /// Whether each label takes part in the loss.
    Labelled,
}

impl WindowInput {
    /// Its name, its set and its width.
    pub(crate) fn describe(self, widths: Widths) -> (&'static str, Set, usize) {
        let (nodes, (length, horizon)) =
            (Set::Nodes(Scope::Whole), widths.window.map_or((1, 0), |it| (it.length, it.horizon)));
        match self {
            Self::Readings => ("readings", nodes, length),
            Self::Observed => ("observed", nodes, length),
            Self::Phase => ("phase", nodes, length),
            Self::Times => ("step_times", nodes, length + horizon),
            Self::EdgeStep(edges) => ("edge_step", Set::Edges(edges), 1),
            Self::Labelled => ("labelled", nodes, if horizon == 0 { 1 } else { widths.outputs }),
        }
    }
}
