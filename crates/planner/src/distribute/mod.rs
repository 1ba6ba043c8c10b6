//! Spreads a plan over ranks.
//!
//! Each rank runs the same program on the rows that it owns. A map that reaches other ranks' rows is an ordinary
//! map until gradients have been taken, so no layer and no back end knows of ranks. The program is then cut into
//! segments wherever rows cross such a map, or are summed over all ranks.

mod cut;
mod forecast;
mod halo;
mod remote;

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_ir::{Executable, MapId, TableId};
use serde::{Deserialize, Serialize};

use crate::head::head_of;
use crate::{GraphSize, Stage, Statistics, WorkEstimate};
pub(crate) use cut::segments;
pub(crate) use forecast::DistributedEstimate;
pub(crate) use halo::approximation;
pub use halo::{kept_columns, sends_fresh_rows};
pub(crate) use remote::{halos, shard_embeddings};

/// The largest subgraph that a rank evaluates at once in layer-wise inference.
pub const PIECE: GraphSize = GraphSize { nodes: 1 << 13, edges: 1 << 15, graphs: 1 };

/// How a graph is partitioned among MPI ranks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RankPartitioning {
    pub shares: Vec<ShardSize>,
    /// The share of a sampled batch's nodes that other ranks own.
    pub remote_share: f64,
}

/// One rank's part of the graph.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ShardSize {
    pub nodes: usize,
    /// The number of edges into the rank's nodes.
    pub edges: usize,
    pub training_nodes: usize,
    /// The number of halo nodes: other ranks' nodes that this rank's edges start from.
    pub halo: usize,
    /// How often this rank's nodes occur in the other ranks' halos.
    pub lent: usize,
}

/// The part of a stage that a rank runs between two communications, and the exchanges that follow it.
#[derive(Clone, Debug)]
pub struct ProgramSegment {
    pub executable: Arc<Executable>,
    pub work: Vec<WorkEstimate>,
    pub exchanges: Vec<Collective>,
}

/// A collective operation between two program segments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Collective {
    /// An all-reduce: each rank's table becomes the sum of all of them.
    Sum(TableId),
    /// A halo exchange: row `r` of `to` becomes row `map[r]` of its owner's `from`.
    Fetch { map: MapId, from: TableId, to: TableId },
    /// The gradient of a halo exchange: row `r` of `from` is added to row `map[r]` of its owner's `to`.
    Return { map: MapId, from: TableId, to: TableId },
}

impl Collective {
    /// The table that the exchange reads, and the one that it writes.
    pub fn tables(self) -> [TableId; 2] {
        match self {
            Self::Sum(table) => [table; 2],
            Self::Fetch { from, to, .. } | Self::Return { from, to, .. } => [from, to],
        }
    }
}

impl Stage {
    /// The executables that a device runs for this stage, in order.
    pub fn executables(&self) -> impl Iterator<Item = &Arc<Executable>> {
        self.legs
            .iter()
            .map(|segment| &segment.executable)
            .chain(self.legs.is_empty().then_some(&self.executable))
    }

    pub(crate) fn exchanges(&self) -> impl Iterator<Item = Collective> {
        self.legs.iter().flat_map(|segment| segment.exchanges.iter().copied())
    }
}

impl RankPartitioning {
    /// The maximum of each count over the ranks. All ranks follow the plan for a share of that size.
    pub fn largest(&self) -> ShardSize {
        let most = |field: fn(&ShardSize) -> usize| self.shares.iter().map(field).max().unwrap_or(0);
        ShardSize {
            nodes: most(|it| it.nodes),
            edges: most(|it| it.edges),
            training_nodes: most(|it| it.training_nodes),
            halo: most(|it| it.halo),
            lent: most(|it| it.lent),
        }
    }
}

impl Statistics {
    /// The graph that one process holds.
    pub fn held(&self) -> GraphSize {
        let of_rank = |ShardSize { nodes, edges, .. }| GraphSize { nodes, edges, ..self.whole };
        self.ranks.as_ref().map_or(self.whole, |ranks| of_rank(ranks.largest()))
    }

    /// The bytes that the features of `nodes` nodes take.
    pub(crate) fn held_feature_bytes(&self, nodes: usize) -> u64 {
        let bytes = u128::from(self.feature_bytes) * nodes as u128;
        bytes.checked_div(self.whole.nodes as u128).map_or(self.feature_bytes, |bytes| bytes as u64)
    }
}

/// Reports the settings that cannot run on several ranks, judging by the spec alone.
pub fn check_ranks(document: &Document, ranks: usize) -> Vec<Diagnostic> {
    use gnnc_dsl::spec::{GraphTime, HeadLoss, HeadRows, Pass, Sampler};

    let (spec, alone) = (&document.spec, "run it without `mpirun`");
    let parts = spec.partition.as_ref().and_then(|partition| partition.settings().parts);
    let head = head_of(spec);
    let can_distribute = match spec.task.graph_time() {
        // A reconstruction reads both graphs whole, so no rank could compute its share.
        GraphTime::Static => {
            head.rows == HeadRows::Nodes && !matches!(head.loss, HeadLoss::Reconstruction(_))
        }
        GraphTime::Events => true,
        _ => false,
    };
    let obstacles = [
        (
            !can_distribute,
            "task",
            format!(
                "several ranks train only tasks on nodes or on events, and this is `{}`",
                spec.task.name()
            ),
            alone,
        ),
        (
            !matches!(
                spec.sampler,
                None | Some(
                    Sampler::Neighbor(_)
                        | Sampler::Edges(_)
                        | Sampler::Graphs(_)
                        | Sampler::Events(_)
                        | Sampler::Windows(_)
                )
            ),
            "sampler",
            "several ranks train on the whole graph or with the `neighbor` sampler".into(),
            alone,
        ),
        (
            spec.buffer().is_some(),
            "sampler.neighbor.buffer",
            "each rank holds its whole part, so there is no buffer".into(),
            "remove it",
        ),
        (spec.cache.disk.is_some(), "cache.disk", "each rank holds its part in memory".into(), "remove it"),
        (
            !spec.train.lazy.is_empty(),
            "train.lazy",
            "ranks update every row of their tables".into(),
            "remove it",
        ),
        (
            spec.sweep.is_some(),
            "sweep",
            "a sweep runs in one process".into(),
            "drop it with `--set sweep=null`",
        ),
        (
            parts.is_some_and(|parts| (parts as usize) < ranks),
            "partition",
            format!(
                "`partition` has {} parts, which leaves some of the {ranks} ranks without one",
                parts.unwrap_or(0)
            ),
            "leave `parts` out, and each rank gets one",
        ),
        (
            [Pass::Hag, Pass::PruneRows].into_iter().any(|pass| spec.plan.forces(pass)),
            "plan.force",
            "`hag` and `prune_rows` need the whole graph in one process".into(),
            "do not force them",
        ),
    ];
    let found = obstacles.into_iter().filter(|obstacle| obstacle.0);
    found
        .map(|(_, key, message, help)| Diagnostic::new(document.span_of(key), message).with_help(help))
        .collect()
}
