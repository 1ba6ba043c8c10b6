//! Describes each step of a plan's DAG in words.

use gnnc_dsl::spec::{ByteSize, Dataset, HeadRows, Partition, Quantize, Sampler};
use gnnc_ir::{Buffer, Kernel};
use serde::Serialize;

use super::{TimedWork, fusion};
use crate::head::head_of;
use crate::layout::SetRole;
use crate::words::{counted, grouped, some_of};
use crate::{Collective, DagAction, HostStage, Plan, RunPhase};

const MAX_WRITES: usize = 4;

/// A node of the DAG, in words.
#[derive(Clone, Debug, Serialize)]
pub struct StepSummary {
    pub phase: RunPhase,
    /// A host stage's own name, or `k` and a kernel's position in its phase.
    pub name: String,
    /// A description of a host stage's work, or the operators that a kernel fuses.
    pub summary: String,
    pub work: Option<TimedWork>,
    pub kernel: Option<KernelSummary>,
}

/// The rows that a kernel visits, and the tables that it writes.
#[derive(Clone, Debug, Serialize)]
pub struct KernelSummary {
    pub set: String,
    pub rows: usize,
    /// The sets that the kernel loops over for each of its rows, such as a node's incoming edges.
    pub members: Vec<String>,
    /// The tables that the kernel writes. Temporaries appear as edges of the DAG instead.
    pub writes: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub listing: Vec<String>,
}

impl StepSummary {
    pub fn describe(step: &crate::DagNode, plan: &Plan, listing: bool) -> Self {
        let (name, summary, kernel) = match step.action {
            DagAction::Host(host) => {
                let (name, summary) = host_stage(host, plan);
                (name.into(), summary, None)
            }
            DagAction::Kernel { position, kernel, rows } => {
                let launch = KernelSummary::of(kernel, rows, plan, listing);
                (format!("k{position}"), fusion::summary(kernel, plan), Some(launch))
            }
        };
        Self { phase: step.phase, name, summary, work: step.work.map(Into::into), kernel }
    }

    /// The step with the tables that it writes, such as `adam → 0.W, 0.b`.
    pub fn effect(&self) -> String {
        match self.kernel.as_ref().filter(|kernel| !kernel.writes.is_empty()) {
            Some(kernel) => format!("{} → {}", self.summary, some_of(&kernel.writes, MAX_WRITES)),
            None => self.summary.clone(),
        }
    }

    /// Where the step runs, such as `2,708 nodes` or `host`.
    pub fn place(&self) -> String {
        self.kernel
            .as_ref()
            .map_or("host".into(), |kernel| format!("{} {}", grouped(kernel.rows), kernel.set))
    }
}

impl KernelSummary {
    fn of(kernel: &Kernel, rows: f64, plan: &Plan, listing: bool) -> Self {
        let catalog = &plan.layout.catalog;
        let set = match plan.layout.set_role(kernel.rows) {
            SetRole::Shared | SetRole::Fixed(1) => "row",
            SetRole::Fixed(_) => "rows",
            _ => &catalog[kernel.rows].name,
        };
        let mut members: Vec<_> = kernel.instructions().filter_map(|(group, _)| group).collect();
        members.sort();
        members.dedup_by_key(|map| catalog[*map].from);
        // The optimiser's moments change whenever their parameter does.
        let is_result = |buffer: &Buffer| matches!(buffer, Buffer::Output(it) if plan.rates.moments.binary_search(it).is_err());
        let writes = kernel.buffers_written().into_iter().filter(is_result);
        Self {
            set: set.into(),
            rows: rows.round() as usize,
            members: members.into_iter().map(|map| catalog[catalog[map].from].name.clone()).collect(),
            writes: writes.map(|buffer| buffer.label(catalog)).collect(),
            listing: if listing { kernel.listing(catalog) } else { Vec::new() },
        }
    }
}

fn host_stage(host: HostStage, plan: &Plan) -> (&'static str, String) {
    let Plan { spec, statistics, loading, .. } = plan;
    match host {
        HostStage::Load => ("load", source(&spec.dataset)),
        HostStage::Quantize => {
            let code =
                if matches!(spec.cache.quantize, Some(Quantize::Vector(_))) { "vector" } else { "scalar" };
            ("quantize", format!("features as {} of {code} codes", ByteSize(statistics.feature_bytes)))
        }
        HostStage::Partition => {
            let method = match &spec.partition {
                Some(Partition::Metis(_)) => "by METIS",
                Some(Partition::Random(_)) => "at random",
                Some(Partition::Streaming(_)) => "in passes over the edges",
                Some(Partition::Blocks(_)) => "from blocks around the labelled nodes",
                None => "",
            };
            let parts = spec.partition.as_ref().and_then(|partition| partition.settings().parts).unwrap_or(1);
            ("partition", format!("{} {method}", counted(parts as usize, "part")))
        }
        HostStage::HagSearch if loading.share_sets => {
            ("hag_search", "aggregates that nodes have in common".into())
        }
        HostStage::HagSearch => ("hag_search", "prefixes that neighbour lists have in common".into()),
        HostStage::Exchange(exchange) => {
            let [from, to] = exchange.tables().map(|table| &plan.layout.catalog[table]);
            let way = if matches!(exchange, Collective::Fetch { .. }) { "from" } else { "to" };
            ("exchange", format!("rows of {} {way} its owners, {} wide → {}", from.name, to.width, to.name))
        }
        HostStage::Sum(cells) => ("all_reduce", format!("{} summed over the ranks", counted(cells, "value"))),
        HostStage::Sample => ("sample", batch(plan)),
        HostStage::Fetch if loading.macrobatch > 1 => {
            ("fetch", format!("feature rows, for {} batches at once", grouped(loading.macrobatch)))
        }
        HostStage::Fetch => ("fetch", "the batch's feature rows".into()),
    }
}

pub fn source(dataset: &Dataset) -> String {
    dataset.label().unwrap_or_else(|| "generated data".into())
}

/// Describes the batch of one training step.
pub fn batch(plan: &Plan) -> String {
    match &plan.spec.sampler {
        None if head_of(&plan.spec).rows == HeadRows::Graphs => "every training graph".into(),
        None => "the whole graph".into(),
        Some(Sampler::Neighbor(sampler)) => {
            let drawn = &sampler.fanout[..plan.loading.hops.min(sampler.fanout.len())];
            let each = match sampler.relation_fanouts().count() {
                _ if !sampler.is_per_relation() => String::new(),
                0 => " for each relation".into(),
                own => format!(" for each relation ({own} with another)"),
            };
            format!("{} with fan-out {drawn:?}{each}", counted(sampler.batch_size as usize, "seed"))
        }
        Some(Sampler::Edges(_)) => {
            format!("{} and the whole graph", counted(plan.statistics.pairs.in_step, "pair"))
        }
        Some(Sampler::Events(sampler)) => counted(sampler.batch_size as usize, "event"),
        Some(Sampler::Windows(_)) => counted(plan.statistics.largest_batch.graphs, "window"),
        Some(Sampler::Cluster(sampler)) => counted(sampler.batch_size as usize, "part"),
        Some(Sampler::Graphs(sampler)) => counted(sampler.batch_size as usize, "graph"),
    }
}
