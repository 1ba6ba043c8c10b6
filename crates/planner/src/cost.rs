//! The cost model: row counts, and the time that work takes on a nominal machine.
//!
//! The machine is fixed, because a choice that changes rounding must not depend on where it is made.

use std::iter::Sum;
use std::ops::{Add, Mul};

use gnnc_ir::{BinaryOp, GatherSource, Graph, Instr, Kernel, MapId, Op, SetId, UnaryOp, Value};
use serde::Serialize;

use crate::TypeShares;
use crate::layout::{EdgeScope, HopRange, Layout, MapRole, SetRole};
use crate::statistics::{GraphSize, Statistics};

const SECONDS_PER_FLOP: f64 = 1.0 / 150e9;
const SECONDS_PER_BYTE: f64 = 1.0 / 40e9;
/// The time that reading a row out of order takes, beyond that of its bytes.
const SECONDS_PER_JUMP: f64 = 1e-9;

/// The time that a plain row-wise operator takes for each float, if its operands and result stay in the
/// cache.
const SECONDS_PER_CELL: f64 = 5e-11;
/// The cost of starting a kernel, in cells.
const LAUNCH_CELLS: f64 = 2e4;
/// A table this small stays in the cache while its rows are gathered.
const CACHED_BYTES: f64 = 1e6;

/// An estimate of work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct WorkEstimate {
    pub flops: f64,
    pub bytes: f64,
    /// The number of rows that are read out of order.
    pub gathered_rows: f64,
    /// Floats that pass through the cache, each counted by its operator's cost.
    pub cells: f64,
}

impl WorkEstimate {
    /// The time on a nominal two-core machine.
    pub fn seconds(self) -> f64 {
        self.flops * SECONDS_PER_FLOP
            + self.bytes * SECONDS_PER_BYTE
            + self.gathered_rows * SECONDS_PER_JUMP
            + self.cells * SECONDS_PER_CELL
    }

    pub(crate) fn arithmetic(flops: f64) -> Self {
        Self { flops, ..Self::default() }
    }

    pub(crate) fn in_cache(cells: f64) -> Self {
        Self { cells, ..Self::default() }
    }

    pub(crate) fn product(rows: f64, k: usize, n: usize) -> Self {
        Self::arithmetic(2.0 * rows * (k * n) as f64)
    }

    pub(crate) fn stream(rows: f64, width: usize) -> Self {
        Self { bytes: 4.0 * rows * width as f64, ..Self::default() }
    }

    pub(crate) fn gather(rows: f64, width: usize) -> Self {
        Self { gathered_rows: rows, ..Self::stream(rows, width) }
    }

    /// Estimates the work of computing some values without fusion.
    pub(crate) fn of_values(
        graph: &Graph,
        values: impl IntoIterator<Item = Value>,
        layout: &Layout,
        sizes: RowCountEstimates,
    ) -> Self {
        let of_value = |value: Value| {
            let (node, rows) = (&graph[value], sizes.rows(layout, graph[value].ty.set));
            match node.op {
                Op::Gather(map) if !matches!(layout.map_role(map), MapRole::Fetch(_)) => {
                    Self::gather(rows, node.ty.width)
                }
                Op::MatMul { k, .. } => Self::product(rows, k, node.ty.width),
                _ => Self::arithmetic(rows * node.ty.width as f64),
            }
        };
        values.into_iter().map(of_value).sum()
    }

    pub(crate) fn of_kernel(kernel: &Kernel, layout: &Layout, sizes: RowCountEstimates) -> Self {
        let of_instr = |(group, instr): (Option<MapId>, &Instr)| {
            let rows = sizes.rows(layout, group.map_or(kernel.rows, |map| layout.catalog[map].from));
            let width = instr
                .out()
                .or(instr.registers_read().first().copied())
                .map_or(0, |reg| kernel.registers[reg.0]);
            let cells = rows * width as f64;
            let read = |(source, map): (GatherSource, MapId), width: usize| {
                let held = 4.0 * sizes.rows(layout, layout.catalog[map].to) * width as f64;
                // In a data set of many graphs, each graph gathers only from its own few rows.
                match source {
                    GatherSource::Buffer(_) if held > CACHED_BYTES && sizes.graph.graphs <= 1 => {
                        Self::gather(rows, width)
                    }
                    _ => Self::in_cache(rows * width as f64),
                }
            };
            let reads = |width| instr.gathers().into_iter().map(|side| read(side, width)).sum::<Self>();
            let row_wise = |weight: f64| Self::arithmetic(cells) + Self::in_cache(weight * cells);
            match *instr {
                Instr::Load { .. } | Instr::Store { .. } => Self::stream(rows, width),
                Instr::Spread { .. } | Instr::Members { .. } => Self::default(),
                Instr::Gather { .. } => reads(width),
                Instr::Apply { op, .. } => row_wise(weight_of(op)),
                Instr::SumRows { .. } | Instr::Reduce { .. } => row_wise(1.0),
                Instr::MatMul { k, .. } => Self::arithmetic(2.0 * cells * k as f64),
                Instr::Outer { n, .. } => Self::arithmetic(2.0 * cells * n as f64),
                Instr::Dot { length, .. } => {
                    reads(width * length) + Self::arithmetic(2.0 * cells * length as f64)
                }
                Instr::Aggregate { .. } => reads(width) + Self::arithmetic(cells),
            }
        };
        Self::in_cache(LAUNCH_CELLS) + kernel.instructions().map(of_instr).sum()
    }
}

/// An operator's cost for each float of its result, as a multiple of the cost of an addition.
fn weight_of(op: Op) -> f64 {
    use UnaryOp::{Cos, Erf, Exp, Log, Sigmoid, Sin, Softplus, Sqrt, Tanh};
    match op {
        Op::Unary(Erf) | Op::Binary(BinaryOp::Pow) => 100.0,
        Op::Unary(Sin | Cos) => 8.0,
        Op::Unary(Exp | Log | Sigmoid | Tanh | Softplus) | Op::Transpose { .. } => 4.0,
        Op::Unary(Sqrt) | Op::Binary(BinaryOp::Div) | Op::Random { .. } => 2.0,
        Op::Reduce { times, .. } => times.max(16) as f64,
        Op::Repeat { .. } | Op::Unary(UnaryOp::Bf16) => 0.5,
        _ => 1.0,
    }
}

impl Add for WorkEstimate {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let gathered_rows = self.gathered_rows + other.gathered_rows;
        Self {
            flops: self.flops + other.flops,
            bytes: self.bytes + other.bytes,
            gathered_rows,
            cells: self.cells + other.cells,
        }
    }
}

impl Mul<f64> for WorkEstimate {
    type Output = Self;

    fn mul(self, times: f64) -> Self {
        Self {
            flops: self.flops * times,
            bytes: self.bytes * times,
            gathered_rows: self.gathered_rows * times,
            cells: self.cells * times,
        }
    }
}

impl Sum for WorkEstimate {
    fn sum<I: Iterator<Item = Self>>(works: I) -> Self {
        works.fold(Self::default(), Add::add)
    }
}

/// Estimated row counts for one kind of batch.
#[derive(Clone, Copy)]
pub(crate) struct RowCountEstimates<'a> {
    pub statistics: &'a Statistics,
    pub graph: GraphSize,
    pub training: bool,
    /// The limit on the number of shared aggregates, as a multiple of the node count.
    pub hag_capacity: f64,
}

impl RowCountEstimates<'_> {
    pub fn rows(self, layout: &Layout, set: SetId) -> f64 {
        let set = layout.set_role(set);
        crate::events::rows(self, layout, set).unwrap_or_else(|| self.of(set))
    }

    pub fn of(self, set: SetRole) -> f64 {
        let nodes = |scope: HopRange| self.extent(scope).nodes as f64 * self.share_of_type(scope);
        let edges = |edges: EdgeScope| {
            self.extent(edges.into).edges as f64
                * self.share_of_relation(edges)
                * f64::from(edges.snapshots.count)
                + if edges.loops { nodes(edges.into) } else { 0.0 }
        };
        let aggregates = |of: EdgeScope| (self.hag_capacity * nodes(of.into)).min(edges(of) / 2.0);
        match set {
            SetRole::Shared => 1.0,
            SetRole::Fixed(rows) => rows as f64,
            SetRole::Nodes(scope) => nodes(scope),
            SetRole::Graphs => self.graph.graphs as f64,
            SetRole::Pairs if self.training => self.statistics.pairs.in_step as f64,
            SetRole::Groups if self.training => self.statistics.pairs.groups_in_step as f64,
            SetRole::Pairs | SetRole::Groups => self.statistics.pairs.in_chunk as f64,
            SetRole::Stored | SetRole::Stream(_) => nodes(HopRange::Whole),
            SetRole::Senders => (self.graph.nodes + self.graph.edges).min(self.statistics.whole.nodes) as f64,
            SetRole::Near => {
                nodes(HopRange::Whole)
                    + self.statistics.ranks.as_ref().map_or(0, |it| it.largest().halo) as f64
            }
            SetRole::Entries(scope)
                if let Some((types, own)) = self.statistics.types.as_ref().zip(scope.node_type()) =>
            {
                let own = types.node_type(own);
                own.entries as f64 * nodes(scope) / own.nodes.max(1) as f64
            }
            SetRole::Entries(scope) => {
                let entries = self.statistics.feature_entries.unwrap_or(0) as f64;
                entries * nodes(scope) / self.statistics.whole.nodes.max(1) as f64
            }
            SetRole::Columns(scope) => {
                self.of(SetRole::Entries(scope)).min(self.statistics.widths.features as f64)
            }
            SetRole::Edges(of) | SetRole::Steps(of) | SetRole::StepLinks(of) | SetRole::HagEdges(of) => {
                edges(of)
            }
            SetRole::StepEnds(of) => nodes(of.into),
            SetRole::HagRows(of) => nodes(of.into) + aggregates(of),
            SetRole::HagLinks(of) => 2.0 * aggregates(of),
        }
    }

    fn extent(self, scope: HopRange) -> GraphSize {
        match scope.untyped() {
            HopRange::Hop(hop) => self.statistics.hops.get(hop).copied().unwrap_or(self.graph),
            _ => self.graph,
        }
    }

    fn shares_in(&self, scope: HopRange) -> Option<&TypeShares> {
        let HopRange::Hop(hop) = scope.untyped() else { return None };
        self.statistics.hop_types.get(hop)
    }

    /// The share of a scope's nodes among those of all types.
    fn share_of_type(self, scope: HopRange) -> f64 {
        let Some((types, own)) = self.statistics.types.as_ref().zip(scope.node_type()) else { return 1.0 };
        let in_whole = || types.node_type(own).nodes as f64 / self.statistics.whole.nodes.max(1) as f64;
        self.shares_in(scope).map_or_else(in_whole, |shares| shares.nodes[own as usize])
    }

    /// The share of some edges among those of all relations.
    fn share_of_relation(self, edges: EdgeScope) -> f64 {
        let Some((types, own)) = self.statistics.types.as_ref().zip(edges.relation) else { return 1.0 };
        let in_whole =
            || types.relations[own as usize].edges as f64 / self.statistics.whole.edges.max(1) as f64;
        self.shares_in(edges.into).map_or_else(in_whole, |shares| shares.edges[own as usize])
    }
}
