//! Estimates each rank's memory and network traffic from the plan, without running it.

use gnnc_dsl::spec::HaloExchange;
use gnnc_ir::TableId;
use serde::Serialize;

use super::{Collective, RankPartitioning, ShardSize, kept_columns, sends_fresh_rows};
use crate::cost::RowCountEstimates;
use crate::layout::{HopRange, MapRole, SetRole};
use crate::{Plan, Stage};

/// The most epochs that the forecast examines. A longer schedule is sampled at this many epochs.
const MAX_EPOCHS: u32 = 10_000;

/// The estimated memory and traffic of a distributed run.
#[derive(Clone, Debug, Serialize)]
pub struct DistributedEstimate {
    pub ranks: Vec<RankEstimate>,
    /// The bytes that all ranks send if every epoch is run. It predicts `counters.bytes_sent`.
    pub bytes_sent: u64,
}

/// One rank's part of a [`DistributedEstimate`].
#[derive(Clone, Copy, Debug, Serialize)]
pub struct RankEstimate {
    #[serde(flatten)]
    pub share: ShardSize,
    pub memory_bytes: u64,
    pub bytes_sent: u64,
}

impl Plan {
    /// The forecast for several ranks, or `None` for a single process.
    pub(crate) fn forecast(&self) -> Option<DistributedEstimate> {
        let ranks = self.statistics.ranks.as_ref()?;
        let of_rank = |(rank, &share)| {
            let view = RankView { plan: self, ranks, rank, share };
            RankEstimate {
                share,
                memory_bytes: view.memory() as u64,
                bytes_sent: view.traffic().round() as u64,
            }
        };
        let ranks: Vec<RankEstimate> = ranks.shares.iter().enumerate().map(of_rank).collect();
        Some(DistributedEstimate { bytes_sent: ranks.iter().map(|rank| rank.bytes_sent).sum(), ranks })
    }
}

/// A plan as one rank sees it.
struct RankView<'a> {
    plan: &'a Plan,
    ranks: &'a RankPartitioning,
    rank: usize,
    share: ShardSize,
}

impl RankView<'_> {
    /// The rows of a set on the largest rank.
    fn rows(&self, set: SetRole) -> f64 {
        let statistics = &self.plan.statistics;
        RowCountEstimates { statistics, graph: statistics.held(), training: true, hag_capacity: 0.0 }.of(set)
    }

    fn bytes(&self, table: TableId) -> f64 {
        let def = &self.plan.layout.catalog[table];
        4.0 * self.rows(self.plan.layout.set_role(def.set)) * def.width as f64
    }

    /// This rank's memory, scaled from the plan's estimate for the largest rank.
    fn memory(&self) -> f64 {
        let (Plan { memory, statistics, spec, .. }, own, largest) =
            (self.plan, self.share, self.ranks.largest());
        let size = (own.nodes + own.halo) as f64 / (largest.nodes + largest.halo).max(1) as f64;
        let working = (memory.tensors + memory.tables + memory.batches) as f64;
        let graph = memory.graph.saturating_sub(4 * (largest.edges - own.edges) as u64);
        let fixed = memory.process + graph + statistics.held_feature_bytes(own.nodes);
        fixed as f64 + working * if spec.sampler.is_some() { 1.0 } else { size }
    }

    fn traffic(&self) -> f64 {
        let (plan, epochs) = (self.plan, self.plan.spec.train.epochs);
        let of_stage =
            |stage: &Stage, epoch| stage.exchanges().map(|it| self.exchange(it, epoch)).sum::<f64>();
        if plan.spec.sampler.is_some() {
            let of_epoch = of_stage(&plan.train, 0) * plan.statistics.batches as f64 + self.sampling();
            return of_epoch * f64::from(epochs);
        }
        let taken = (0..epochs).step_by(epochs.div_ceil(MAX_EPOCHS).max(1) as usize);
        let scale = f64::from(epochs) / taken.len().max(1) as f64;
        of_stage(&plan.prepare, 0) + scale * taken.map(|epoch| of_stage(&plan.train, epoch)).sum::<f64>()
    }

    fn exchange(&self, exchange: Collective, epoch: u32) -> f64 {
        let (Plan { layout, spec, .. }, count) = (self.plan, self.ranks.shares.len() as f64);
        let (map, is_fetch) = match exchange {
            // An all-reduce sends a table twice: each rank sums one piece, and then hands it round.
            Collective::Sum(table) => return 2.0 * self.bytes(table) * (count - 1.0) / count,
            Collective::Fetch { map, .. } => (map, true),
            Collective::Return { map, .. } => (map, false),
        };
        let width = layout.catalog[exchange.tables()[0]].width;
        let policy = match layout.map_role(map) {
            MapRole::Halo(0) => HaloExchange::Exact,
            MapRole::Halo(_) => spec.distributed.halo,
            _ => {
                let rows = self.rows(layout.set_role(layout.catalog[map].from)) * self.ranks.remote_share;
                return 4.0 * rows * (width + usize::from(is_fetch)) as f64;
            }
        };
        let rows = match policy {
            _ if !is_fetch => self.share.halo,
            HaloExchange::Stale(rule) if sends_fresh_rows(rule, self.rank, epoch) == Some(false) => 0,
            _ => self.share.lent,
        };
        4.0 * rows as f64 * kept_columns(policy, width, epoch, spec.train.epochs) as f64
    }

    /// The bytes that an epoch sends for requests, neighbours and features. It assumes that mini-batches draw
    /// their nodes independently.
    fn sampling(&self) -> f64 {
        let Plan { statistics, loading, .. } = self.plan;
        let (nodes, batches) = (statistics.whole.nodes.max(1) as f64, statistics.batches as f64);
        let words: usize =
            statistics.hops.iter().take(loading.hops).map(|hop| 2 * hop.nodes + hop.edges).sum();
        let missed = 1.0 - (self.rows(SetRole::Nodes(HopRange::Hop(loading.hops))) / nodes).min(1.0);
        let distinct = nodes * (1.0 - libm::pow(missed, loading.macrobatch as f64));
        let fetched = distinct * batches / loading.macrobatch.max(1) as f64;
        let row_bytes = 4.0 + statistics.feature_bytes as f64 / nodes;
        self.ranks.remote_share * (4.0 * words as f64 * batches + fetched * row_bytes)
    }
}
