//! Divides the memory budget when tables are on disk, and chooses how to read them. None of these choices
//! changes a bit of the result.

use gnnc_dsl::spec::{ByteSize, HeadRows, Pass, Spec};
use gnnc_ir::{Executable, RequiredBatchData, SetId};
use serde::Serialize;

use crate::cost::RowCountEstimates;
use crate::head::head_of;
use crate::layout::{HopRange, InputRole, Layout, SetRole};
use crate::memory::{FixedMemory, arena_bytes, batch_bytes};
use crate::statistics::{DiskStatistics, GraphSize, Statistics};
use crate::words::duration;
use crate::{LoaderSettings, MemoryEstimate, PassDecision, Plan};

const PAGE: f64 = 4096.0;
/// The read cost of a nominal solid-state disk, for each byte and for each of many parallel requests.
const SECONDS_PER_BYTE: f64 = 1e-9;
const SECONDS_PER_REQUEST: f64 = 20e-6;
/// The readers' and writers' own buffers.
const IO_BYTES: u64 = 12 << 20;
/// The memory that writing `predictions.parquet` takes.
const WRITER_BYTES: u64 = 12 << 20;
/// The bytes that a sampled edge takes while its source is looked up on disk.
const BYTES_PER_LOOKUP: u64 = 48;
/// The defaults without a memory budget: the working memory, and the share of the features kept in memory.
const UNBUDGETED_BYTES: u64 = 1 << 30;
const UNBUDGETED_SHARE: f64 = 0.1;
/// The limit on working memory. More would speed up neither packing nor layer-wise inference.
const MAX_WORKING_BYTES: u64 = 512 << 20;
const MIN_WORKING_BYTES: u64 = 1 << 20;
const MIN_PIECE_NODES: usize = 256;
const MAX_EPISODE: usize = 4096;

/// How a run reads the tables that stay on disk, and the memory that it may use for that.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct DiskLoading {
    /// The feature rows that stay in memory.
    pub hot_rows: usize,
    /// Whether samples are drawn ahead and their rows packed, as opposed to reading pages on demand.
    pub packs: bool,
    /// The number of fetches that are packed in one pass.
    pub episode: usize,
    /// The number of batches whose edges are looked up together.
    pub sampled_together: usize,
    /// The most nodes and edges that are evaluated at once.
    pub piece: GraphSize,
    /// The memory for packing, for whole tables during evaluation, and for scoring.
    pub working_bytes: u64,
    /// The disk space that packing may take.
    pub space: u64,
    /// The estimated bytes that an epoch's steps read.
    pub epoch_bytes: u64,
    /// The estimated bytes that an epoch's packing moves.
    pub packing_bytes: u64,
    /// The estimated bytes that one evaluation moves.
    pub evaluation_bytes: u64,
}

/// Divides the memory budget of a run whose tables are on disk.
pub(crate) struct DiskBudget<'a> {
    spec: &'a Spec,
    statistics: &'a Statistics,
    disk: &'a DiskStatistics,
    layout: &'a Layout,
    layers: Vec<&'a Executable>,
    footprint: &'a FixedMemory<'a>,
    /// The memory that no choice of this module changes.
    fixed: MemoryEstimate,
    /// The budget that is left beside `fixed`.
    allowance: u64,
    /// The memory that a device has for one piece, and as much again for batches or for a whole table.
    device_share: u64,
}

/// The memory for evaluating one piece of the graph, split into the part that the device keeps and the part
/// that is freed after the piece.
#[derive(Default)]
struct PieceCost {
    tensors: u64,
    tables: u64,
    batch: u64,
}

impl<'a> DiskBudget<'a> {
    pub fn new(
        spec: &'a Spec,
        (statistics, disk): (&'a Statistics, &'a DiskStatistics),
        layout: &'a Layout,
        layers: Vec<&'a Executable>,
        footprint: &'a FixedMemory<'a>,
    ) -> Self {
        let mut tier = Self {
            spec,
            statistics,
            disk,
            layout,
            layers,
            footprint,
            fixed: footprint.base,
            allowance: 0,
            device_share: u64::MAX,
        };
        let nodes = statistics.whole.nodes as u64;
        tier.fixed.process += IO_BYTES + statistics.feature_bytes.saturating_add(disk.edge_bytes) / 512;
        if disk.row_bytes > 0 {
            let share = tier.asked_share().unwrap_or(0.0);
            tier.fixed.features = tier.hot_rows(share) as u64 * disk.row_bytes + tier.buffer_bytes();
        }
        if disk.edge_bytes > 0 {
            // The edge lists of the buffered parts stay in memory while the next parts load.
            tier.fixed.graph += statistics.buffer.map_or(0, |it| 4 * it.with_next(it.held_edges) as u64);
        }
        let reads_out_degrees = |input: &InputRole| {
            matches!(input, InputRole::Degree { kind: crate::layout::DegreeKind::Out, .. })
        };
        tier.fixed.graph += if layout.input_roles().iter().any(reads_out_degrees) { 4 * nodes } else { 0 };
        if head_of(spec).rows == HeadRows::Pairs {
            // The decoder reads every node's final rows, which are copied to the device.
            let encoded = layout.catalog.tables.iter().filter(|table| table.name.starts_with("encoded"));
            tier.fixed.tables += encoded.map(|table| 8 * nodes * table.width as u64).sum::<u64>();
        }
        tier.allowance = tier.target().map_or(UNBUDGETED_BYTES, |it| it.saturating_sub(tier.fixed.total()));
        tier
    }

    /// Limits the pieces and the batches to a device's memory. They take little of it, since it also caches features.
    pub fn on_device(self, bytes: Option<u64>) -> Self {
        Self { device_share: bytes.map_or(u64::MAX, |bytes| bytes / 8), ..self }
    }

    /// The budget less a margin, for batches that are larger than the trial's and for what the allocator keeps.
    fn target(&self) -> Option<u64> {
        let margin = |budget: u64| (budget / 16).max((budget / 4).clamp(8 << 20, 32 << 20));
        self.spec.run.memory.map(|budget| budget.0.saturating_sub(margin(budget.0)))
    }

    /// The share of feature rows that the spec keeps in memory. `None` lets them take whatever memory is left.
    fn asked_share(&self) -> Option<f64> {
        let asked = self.spec.cache.disk.as_ref().and_then(|disk| disk.resident);
        match (self.statistics.buffer, self.spec.run.memory) {
            (Some(_), _) => Some(0.0),
            (_, None) => asked.or(Some(UNBUDGETED_SHARE)),
            _ => asked,
        }
    }

    fn hot_rows(&self, share: f64) -> usize {
        (share * self.statistics.whole.nodes as f64) as usize
    }

    fn buffer_bytes(&self) -> u64 {
        let rows =
            self.statistics.buffer.map_or(0, |it| it.with_next(it.held * it.part_rows) + it.pinned_rows);
        rows as u64 * self.disk.row_bytes
    }

    /// Whether batches that are loaded in this way leave enough memory for the rest.
    pub fn fits(&self, loading: &LoaderSettings) -> bool {
        let share = if loading.macrobatch > 1 { self.allowance / 3 } else { self.allowance / 4 * 3 };
        self.footprint.with(loading).batches - self.fixed.batches <= share.min(self.device_share)
    }

    pub fn settle(&self, loading: &LoaderSettings) -> (DiskLoading, MemoryEstimate, PassDecision) {
        let Self { statistics, disk, allowance, .. } = *self;
        let most = MAX_WORKING_BYTES.min(self.device_share).max(MIN_WORKING_BYTES);
        let quarter = (allowance / 4).clamp(MIN_WORKING_BYTES, most);
        let (piece, cost) = self.largest_piece(quarter.min(self.device_share));
        let lookups = BYTES_PER_LOOKUP * drawn_edges(self.spec, statistics, loading) as u64;
        let sampled_together = match disk.edge_bytes > 0 && statistics.buffer.is_none() {
            true => ((quarter / 2 / lookups.max(1)) as usize).clamp(1, statistics.batches.max(1)),
            false => 1,
        };
        let training =
            self.footprint.with(loading).batches - self.fixed.batches + lookups * sampled_together as u64;
        let widths = statistics.widths;
        let working_bytes = training.saturating_sub(cost.batch).clamp(quarter, most).min(self.all_tables());
        let writing = WRITER_BYTES.min(statistics.whole.nodes as u64 * 8 * (widths.outputs as u64 + 4));

        let mut memory = self.fixed;
        memory.tensors = memory.tensors.max(cost.tensors);
        memory.tensors_unshared = memory.tensors_unshared.max(cost.tensors);
        memory.tables += cost.tables;
        memory.batches += training.max(cost.batch + working_bytes).max(writing);
        let hot_rows = match (self.asked_share(), self.target()) {
            _ if disk.row_bytes == 0 => 0,
            (None, Some(target)) => {
                let spare = target.saturating_sub(memory.total()) / (disk.row_bytes + 4);
                let rows = spare.min(statistics.whole.nodes as u64);
                memory.features += rows * (disk.row_bytes + 4);
                rows as usize
            }
            (share, _) => self.hot_rows(share.unwrap_or(0.0)),
        };
        let asked_space = self.spec.cache.disk.as_ref().and_then(|disk| disk.space);
        let space = asked_space.map_or((2 * statistics.feature_bytes).max(1 << 30), |space| space.0);
        let mut chosen =
            DiskLoading { hot_rows, sampled_together, piece, working_bytes, space, ..DiskLoading::default() };
        chosen.evaluation_bytes = self.evaluation_bytes(&chosen) as u64;
        let decision = self.choose_reading(loading, &mut chosen);
        (chosen, memory, decision)
    }

    /// The working memory needed to hold every table whole and to rank every row.
    fn all_tables(&self) -> u64 {
        let written = self.layers.iter().flat_map(|layer| &layer.program.outputs);
        let row_bytes = 8 * written.map(|&(table, _)| self.layout.catalog[table].width).sum::<usize>() + 48;
        let stored = self.statistics.feature_bytes + self.disk.edge_bytes;
        (stored + (self.statistics.whole.nodes * row_bytes) as u64).max(MIN_WORKING_BYTES)
    }

    fn sizes(&self, graph: GraphSize) -> RowCountEstimates<'a> {
        RowCountEstimates { statistics: self.statistics, graph, training: false, hag_capacity: 0.0 }
    }

    fn largest_piece(&self, bytes: u64) -> (GraphSize, PieceCost) {
        let whole = self.statistics.whole;
        let piece = |nodes: usize| GraphSize {
            nodes: nodes.min(whole.nodes),
            edges: (nodes * whole.edges.div_ceil(whole.nodes.max(1)))
                .max(self.disk.largest_degree)
                .min(whole.edges),
            graphs: 1,
        };
        let mut nodes = MIN_PIECE_NODES;
        while nodes < whole.nodes {
            let PieceCost { tensors, tables, batch } = self.piece_cost(piece(nodes + nodes / 2));
            if tensors + tables + batch > bytes {
                break;
            }
            nodes += nodes / 2;
        }
        (piece(nodes), self.piece_cost(piece(nodes)))
    }

    fn piece_cost(&self, piece: GraphSize) -> PieceCost {
        let (sizes, layout, mut cost) = (self.sizes(piece), self.layout, PieceCost::default());
        let rows = |set: SetId| sizes.rows(layout, set).ceil() as usize;
        let features =
            piece.nodes as u64 * self.statistics.feature_bytes.div_ceil(self.statistics.whole.nodes as u64);
        for &layer in &self.layers {
            let written = layer.program.outputs.iter().map(|&(table, _)| layout.catalog[table].width);
            let written = 4 * (piece.nodes * written.sum::<usize>()) as u64;
            let lists = 16 * (piece.nodes + piece.edges) as u64;
            cost.tensors = cost.tensors.max(arena_bytes(layer, rows));
            cost.tables += written;
            cost.batch =
                cost.batch.max(batch_bytes(&[layer], layout, sizes, true) + features + lists + written);
        }
        cost
    }

    fn evaluation_bytes(&self, chosen: &DiskLoading) -> f64 {
        let (layout, whole) = (self.layout, self.statistics.whole);
        let pieces = whole.nodes as f64 / chosen.piece.nodes.max(1) as f64;
        let senders = pieces * self.sizes(chosen.piece).of(SetRole::Senders);
        let of_layer = |layer: &&Executable| {
            let of_input = |&input: &gnnc_ir::InputId| {
                let row = 4.0 * layout.catalog[input].width as f64;
                let (table, packed) = (whole.nodes as f64 * row, senders * row);
                match layout.input_role(input) {
                    InputRole::Features => whole.nodes as f64 * self.disk.row_bytes as f64,
                    InputRole::Sent(_) if table > chosen.working_bytes as f64 => {
                        (packed / chosen.space.max(1) as f64).ceil().min(pieces) * table + 2.0 * packed
                    }
                    InputRole::Sent(_) | InputRole::Kept(_) => table,
                    _ => 0.0,
                }
            };
            let read: f64 =
                RequiredBatchData::of([*layer], &layout.catalog).inputs.iter().map(of_input).sum();
            let written = layer.program.outputs.iter().map(|&(table, _)| layout.catalog[table].width);
            read + (4 * whole.nodes * written.sum::<usize>()) as f64 + self.disk.edge_bytes as f64
        };
        self.layers.iter().map(of_layer).sum()
    }

    /// Chooses between reading pages on demand and packing rows ahead, and estimates the resulting disk
    /// traffic.
    fn choose_reading(&self, loading: &LoaderSettings, chosen: &mut DiskLoading) -> PassDecision {
        let Self { spec, statistics, disk, .. } = *self;
        let (nodes, row_bytes) = (statistics.whole.nodes.max(1) as f64, disk.row_bytes as f64);
        if let Some(buffer) = statistics.buffer {
            let loaded = buffer.loads as f64 / buffer.parts as f64;
            let pinned_lists = if disk.edge_bytes > 0 { 4 * buffer.pinned_edges * buffer.states } else { 0 };
            chosen.epoch_bytes =
                (loaded * (nodes * row_bytes + disk.edge_bytes as f64)) as u64 + pinned_lists as u64;
            return PassDecision::new(Pass::Pack, false, "the buffer reads whole parts");
        }
        // `distinct` is the expected number of different items that `draws` uniform draws from `among` items hit.
        let distinct = |draws: f64, among: f64| among * (1.0 - libm::exp(-draws / among.max(1.0)));
        let looked_up = statistics.hops.iter().take(loading.hops).map(|hop| hop.nodes).sum::<usize>();
        let groups = statistics.batches.div_ceil(chosen.sampled_together) as f64;
        let lookups = (looked_up * chosen.sampled_together) as f64;
        let edge_bytes = groups * PAGE * distinct(lookups, disk.edge_bytes as f64 / PAGE);
        chosen.epoch_bytes = edge_bytes as u64;

        let batch_rows = self.sizes(statistics.mean_batch).of(SetRole::Nodes(HopRange::Hop(loading.hops)));
        let (hot_share, table) = (chosen.hot_rows as f64 / nodes, nodes * row_bytes);
        let misses = batch_rows * (1.0 - disk.coverage_at(hot_share));
        if table == 0.0 || chosen.hot_rows == statistics.whole.nodes {
            return PassDecision::new(Pass::Pack, false, "the features are in memory");
        }
        let cold_among = |batches: usize| distinct(misses * batches as f64, nodes * (1.0 - hot_share));
        let (fetches, cold) =
            (statistics.batches.div_ceil(loading.macrobatch), cold_among(loading.macrobatch));
        let pages = distinct(cold * (1.0 + (row_bytes - 1.0) / PAGE).floor(), table / PAGE);
        let requests = pages.min(cold) * (1.0 - pages * PAGE / table);
        let on_demand = fetches as f64 * (requests * SECONDS_PER_REQUEST + pages * PAGE * SECONDS_PER_BYTE);

        let samples = (loading.topology_bytes(statistics) * loading.macrobatch as u64).max(1);
        chosen.episode = ((chosen.space / 4 / samples) as usize).clamp(1, MAX_EPISODE).min(fetches.max(1));
        let (episodes, chunks) =
            (fetches.div_ceil(chosen.episode), fetches as f64 * (cold * row_bytes + samples as f64));
        let replays =
            spec.neighbor().filter(|_| episodes == 1).map_or(1, |it| it.replay.min(spec.train.epochs.max(1)));
        let packing = (episodes as f64 * table + chunks + edge_bytes) / f64::from(replays);
        let packed = (packing + chunks - edge_bytes) * SECONDS_PER_BYTE;
        let least_space = cold_among(chosen.episode * loading.macrobatch) * row_bytes
            + (chosen.episode as u64 * samples) as f64;

        let times = format!(
            "packing takes {} an epoch, and pages on demand {}",
            duration(packed),
            duration(on_demand)
        );
        let decision = match packed < on_demand || spec.plan.forces(Pass::Pack) {
            _ if !spec.plan.allows(Pass::Pack) => PassDecision::disabled(Pass::Pack),
            _ if least_space > chosen.space as f64 => {
                let (needed, space) = (ByteSize(least_space as u64), ByteSize(chosen.space));
                PassDecision::new(
                    Pass::Pack,
                    false,
                    format!("it needs {needed} of disk, and may take {space}"),
                )
            }
            fired => PassDecision::new(Pass::Pack, fired, times),
        };
        chosen.packs = decision.fired;
        (chosen.epoch_bytes, chosen.packing_bytes) = match chosen.packs {
            true => (chunks as u64, packing as u64),
            false => ((edge_bytes + fetches as f64 * pages * PAGE) as u64, 0),
        };
        decision
    }
}

impl Plan {
    /// The most rows that a set has while the graph is evaluated in pieces. `None` if it is not.
    pub fn rows_in_a_piece(&self, set: SetId) -> Option<usize> {
        let (statistics, graph) = (&self.statistics, self.loading.disk?.piece);
        let sizes = RowCountEstimates { statistics, graph, training: false, hag_capacity: 0.0 };
        Some(sizes.rows(&self.layout, set).ceil() as usize)
    }
}

/// The edges that the neighbour sampler draws for one batch.
pub(crate) fn drawn_edges(spec: &Spec, statistics: &Statistics, loading: &LoaderSettings) -> usize {
    let hops = statistics.hops.iter().take(loading.hops).map(|hop| hop.edges);
    if spec.neighbor().is_some_and(|sampler| sampler.dense) { hops.max().unwrap_or(0) } else { hops.sum() }
}
