//! A plan as a directed acyclic graph of host stages and kernels.

use std::collections::BTreeMap;

use gnnc_dsl::spec::{HeadRows, Sampler};
use gnnc_ir::{Buffer, Executable, Instr, Kernel, MapId, Op, SetId, TableId};
use petgraph::graph::{DiGraph, NodeIndex};
use serde::Serialize;

use crate::cost::RowCountEstimates;
use crate::disk::drawn_edges;
use crate::head::head_of;
use crate::layout::{HopRange, InputRole, MapRole, SetRole};
use crate::{Collective, Plan, Stage, WorkEstimate};

/// The DAG of a plan. Its nodes are numbered in the order in which they run. An edge names the buffers,
/// tables and index lists that flow along it. Data passed from one training step to the next has no edge.
pub type Dag<'a> = DiGraph<DagNode<'a>, Vec<String>>;

/// One node of the plan's DAG: a host stage or a kernel.
#[derive(Clone, Copy, Debug)]
pub struct DagNode<'a> {
    pub phase: RunPhase,
    pub action: DagAction<'a>,
    /// The estimated work of one run, where the cost model has a figure.
    pub work: Option<WorkEstimate>,
}

/// The part of a run to which a node of the DAG belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RunPhase {
    Prepare,
    Train,
    Evaluate,
    Decode,
}

/// The work that a node of the DAG stands for.
#[derive(Clone, Copy, Debug)]
pub enum DagAction<'a> {
    Host(HostStage),
    /// The phase's kernel at `position`, and the estimated number of rows that it visits.
    Kernel {
        position: usize,
        kernel: &'a Kernel,
        rows: f64,
    },
}

/// Work that the host does between kernels, such as loading and sampling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HostStage {
    Load,
    Quantize,
    Partition,
    HagSearch,
    Sample,
    Fetch,
    /// Ranks send each other rows.
    Exchange(Collective),
    /// An all-reduce of this many values.
    Sum(usize),
}

impl Plan {
    pub fn dag(&self) -> Dag<'_> {
        let mut builder = DagBuilder { plan: self, dag: Dag::default(), tables: BTreeMap::new() };
        let (whole, parts) = builder.set_up();
        builder.kernels(RunPhase::Prepare, &self.prepare, whole);
        let batch = builder.batch(whole, parts);
        builder.kernels(RunPhase::Train, &self.train, batch);
        builder.kernels(RunPhase::Evaluate, &self.evaluate, whole);
        self.layers.iter().for_each(|layer| builder.kernels(RunPhase::Evaluate, layer, whole));
        builder.kernels(RunPhase::Decode, &self.decode, whole);
        builder.dag
    }

    fn sizes(&self, phase: RunPhase) -> RowCountEstimates<'_> {
        let statistics = &self.statistics;
        let graph = match phase {
            RunPhase::Prepare if head_of(&self.spec).rows != HeadRows::Graphs => statistics.held(),
            RunPhase::Prepare | RunPhase::Train => statistics.mean_batch,
            RunPhase::Evaluate | RunPhase::Decode => statistics.evaluation,
        };
        RowCountEstimates {
            statistics,
            graph,
            training: phase == RunPhase::Train,
            hag_capacity: self.spec.plan.hag.capacity,
        }
    }
}

/// The host stages that feed a phase's kernels.
#[derive(Clone, Copy)]
struct HostInputs {
    graph: NodeIndex,
    features: NodeIndex,
    shared_aggregates: NodeIndex,
}

/// Collects the nodes and edges of a plan's DAG.
struct DagBuilder<'a> {
    plan: &'a Plan,
    dag: Dag<'a>,
    /// The kernel of an earlier phase that last wrote each table.
    tables: BTreeMap<TableId, NodeIndex>,
}

impl<'a> DagBuilder<'a> {
    /// Adds the host stages that run once. Returns them, and the partition if the sampler reads one.
    fn set_up(&mut self) -> (HostInputs, Option<NodeIndex>) {
        let Plan { spec, statistics, loading, .. } = self.plan;
        let load = self.host(RunPhase::Prepare, HostStage::Load, None, []);
        let mut derive = |needed: bool, host, from| {
            needed.then(|| self.host(RunPhase::Prepare, host, None, [(load, from)]))
        };
        let codes = derive(spec.cache.quantize.is_some(), HostStage::Quantize, "features");
        let parts = derive(spec.samples_parts() || statistics.ranks.is_some(), HostStage::Partition, "edges");
        let search = derive(loading.share_sets || loading.share_prefixes, HostStage::HagSearch, "edges");
        let (features, shared_aggregates) = (codes.unwrap_or(load), search.unwrap_or(load));
        let graph = parts.filter(|_| statistics.ranks.is_some()).unwrap_or(load);
        (HostInputs { graph, features, shared_aggregates }, parts)
    }

    /// Adds the host stages that make a mini-batch.
    fn batch(&mut self, whole: HostInputs, parts: Option<NodeIndex>) -> HostInputs {
        let (plan, sizes) = (self.plan, self.plan.sizes(RunPhase::Train));
        let (edges, scope) = match plan.spec.sampler {
            None => return whole,
            Some(Sampler::Neighbor(_)) => {
                (drawn_edges(&plan.spec, &plan.statistics, &plan.loading), HopRange::Hop(plan.loading.hops))
            }
            Some(Sampler::Edges(_) | Sampler::Events(_)) => {
                let work = WorkEstimate::gather(sizes.of(SetRole::Pairs), 1);
                return HostInputs {
                    graph: self.host(
                        RunPhase::Train,
                        HostStage::Sample,
                        Some(work),
                        [(whole.graph, "edges")],
                    ),
                    ..whole
                };
            }
            Some(_) => (sizes.graph.edges, HopRange::Whole),
        };
        let reads = [(whole.graph, "edges")].into_iter().chain(parts.map(|parts| (parts, "parts")));
        let sample =
            self.host(RunPhase::Train, HostStage::Sample, Some(WorkEstimate::gather(edges as f64, 1)), reads);

        let rows = sizes.of(SetRole::Nodes(scope));
        let row_bytes = plan.statistics.feature_bytes as f64 / plan.statistics.whole.nodes.max(1) as f64;
        let work = WorkEstimate { bytes: rows * row_bytes, gathered_rows: rows, ..WorkEstimate::default() };
        let reads = [(sample, "nodes"), (whole.features, "features")];
        HostInputs {
            graph: sample,
            features: self.host(RunPhase::Train, HostStage::Fetch, Some(work), reads),
            ..whole
        }
    }

    fn host(
        &mut self,
        phase: RunPhase,
        host: HostStage,
        work: Option<WorkEstimate>,
        reads: impl IntoIterator<Item = (NodeIndex, &'a str)>,
    ) -> NodeIndex {
        let reads = reads.into_iter().map(|(from, name)| (from, name.to_string()));
        self.add(DagNode { phase, action: DagAction::Host(host), work }, reads)
    }

    fn kernels(&mut self, phase: RunPhase, stage: &'a Stage, suppliers: HostInputs) {
        if stage.legs.is_empty() {
            return self.executable(phase, (&stage.executable, &stage.work), 0, suppliers);
        }
        let (catalog, mut first) = (&self.plan.layout.catalog, 0);
        for segment in &stage.legs {
            self.executable(phase, (&segment.executable, &segment.work), first, suppliers);
            first += segment.work.len();
            let (sums, moves): (Vec<_>, Vec<_>) =
                segment.exchanges.iter().copied().partition(|it| matches!(it, Collective::Sum(_)));
            let cells = |sum: &Collective| {
                let table = &catalog[sum.tables()[0]];
                table.width * catalog[table.set].fixed_rows.unwrap_or(1)
            };
            let steps = moves.into_iter().map(|it| (HostStage::Exchange(it), vec![it]));
            for (host, exchanges) in steps.chain([(HostStage::Sum(sums.iter().map(cells).sum()), sums)]) {
                let sent = exchanges.iter().map(|it| it.tables()[0]);
                let reads =
                    Vec::from_iter(sent.filter_map(|it| Some((*self.tables.get(&it)?, &*catalog[it].name))));
                if !exchanges.is_empty() {
                    let step = self.host(phase, host, None, reads);
                    self.tables.extend(exchanges.iter().map(|it| (it.tables()[1], step)));
                }
            }
        }
    }

    /// Adds an executable's kernels, numbered from `first`.
    fn executable(
        &mut self,
        phase: RunPhase,
        (executable, work): (&'a Executable, &[WorkEstimate]),
        first: usize,
        suppliers: HostInputs,
    ) {
        let (layout, sizes) = (&self.plan.layout, self.plan.sizes(phase));
        let mut writers: BTreeMap<Buffer, NodeIndex> = BTreeMap::new();
        for (position, (kernel, &work)) in (first..).zip(executable.kernels.iter().zip(work)) {
            let source = |buffer| match buffer {
                Buffer::Input(input) => Some(match layout.input_role(input) {
                    InputRole::Features | InputRole::EntryValues(_) | InputRole::Sent(None) => {
                        suppliers.features
                    }
                    InputRole::Kept(table) | InputRole::Sent(Some(table)) => *self.tables.get(&table)?,
                    _ => suppliers.graph,
                }),
                Buffer::Table(table) => self.tables.get(&table).copied(),
                Buffer::Temp(_) | Buffer::Output(_) => writers.get(&buffer).copied(),
            };
            let buffers = kernel.buffers_read().into_iter();
            let buffers = buffers.filter_map(|buffer| Some((source(buffer)?, buffer.label(&layout.catalog))));
            let maps = kernel.instructions().flat_map(|(group, instr)| {
                group.into_iter().chain(instr.gathers().into_iter().map(|(_, map)| map))
            });
            let counts = kernel.instructions().filter_map(|(_, instr)| match *instr {
                Instr::Apply { op: Op::RowCount(set), .. } => {
                    Some((suppliers.graph, layout.catalog[set].name.clone()))
                }
                Instr::Apply { op: Op::GroupSize(map), .. } => Some(self.index_list(map, suppliers)),
                _ => None,
            });
            let reads: Vec<_> =
                buffers.chain(maps.map(|map| self.index_list(map, suppliers))).chain(counts).collect();

            let action = DagAction::Kernel { position, kernel, rows: sizes.rows(layout, kernel.rows) };
            let step = self.add(DagNode { phase, action, work: Some(work) }, reads);
            writers.extend(kernel.buffers_written().into_iter().map(|buffer| (buffer, step)));
        }
        // Tables change together when a program ends, so only later phases read what this one wrote.
        for (buffer, step) in writers {
            if let Buffer::Output(table) = buffer {
                self.tables.insert(table, step);
            }
        }
    }

    /// The stage that makes a map, and the name of the rows that it lists.
    fn index_list(&self, map: MapId, suppliers: HostInputs) -> (NodeIndex, String) {
        let (layout, loading) = (&self.plan.layout, self.plan.loading);
        let is_searched = |set: SetId| match layout.set_role(set) {
            SetRole::HagRows(_) | SetRole::HagLinks(_) | SetRole::HagEdges(_) => true,
            SetRole::Steps(_) => loading.share_prefixes,
            _ => false,
        };
        let def = &layout.catalog[map];
        let supplier = match layout.map_role(map) {
            MapRole::Fetch(_)
            | MapRole::EntryNode(_)
            | MapRole::EntryColumn(_)
            | MapRole::DistinctColumn(..) => suppliers.features,
            _ if is_searched(def.to) || is_searched(def.from) => suppliers.shared_aggregates,
            _ => suppliers.graph,
        };
        (supplier, layout.catalog[def.from].name.clone())
    }

    /// Adds a step, with one edge from each step that it reads.
    fn add(&mut self, step: DagNode<'a>, reads: impl IntoIterator<Item = (NodeIndex, String)>) -> NodeIndex {
        let mut flows: BTreeMap<NodeIndex, Vec<String>> = BTreeMap::new();
        reads.into_iter().for_each(|(from, name)| flows.entry(from).or_default().push(name));
        let node = self.dag.add_node(step);
        for (from, mut names) in flows {
            names.sort();
            names.dedup();
            self.dag.add_edge(from, node, names);
        }
        node
    }
}
