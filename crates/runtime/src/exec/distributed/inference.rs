//! Evaluates a rank's nodes a layer at a time, and within a layer a piece at a time. Each piece fetches only its own
//! senders' rows, so no rank ever holds its whole halo.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use gnnc_backend::{Backend, SharedSlice, TrainingStep};
use gnnc_ir::TableId;
use gnnc_planner::PIECE;
use gnnc_planner::layout::{InputRole, SetRole};
use gnnc_store::disk::BitSet;
use gnnc_store::{Adjacency, OutputTable};

use super::{ColumnMask, RowRoute};
use crate::batch::{EdgeList, MiniBatch, RunContext, Subgraph};
use crate::error::Result;
use crate::exec::{LoadedLayer, NodeInference, Outputs, runs_within};
use crate::graph::Shard;
use crate::report::Scores;
use crate::state::ProbeTotals;

/// This rank's rows of each per-node table.
type NodeTables = BTreeMap<TableId, Vec<f32>>;

pub(crate) struct ShardedInference<'a> {
    context: RunContext<'a>,
    shard: &'a Shard,
    layers: Vec<LoadedLayer<'a>>,
    /// Consecutive ranges of this rank's rows. Every rank has the same number of them, so some may be empty.
    pieces: Vec<Range<usize>>,
    step: TrainingStep,
}

impl<'a> ShardedInference<'a> {
    pub fn new(
        context: RunContext<'a>,
        shard: &'a Shard,
        step: TrainingStep,
        backend: &mut dyn Backend,
    ) -> Result<Self> {
        let (layers, mut pieces) =
            (LoadedLayer::all(context, backend)?, runs_within(&shard.edges.offsets, PIECE));
        pieces.resize(shard.group.all_reduce_max(pieces.len() as u32)? as usize, 0..0);
        Ok(Self { context, shard, layers, pieces, step })
    }

    /// The results for this rank's nodes, with what all the ranks recorded.
    fn evaluate(&self, backend: &mut dyn Backend) -> Result<(NodeTables, Scores)> {
        let (plan, mut tables, mut recorded) = (self.context.plan, NodeTables::new(), Scores::new());
        for (at, layer) in self.layers.iter().enumerate() {
            let mut totals = ProbeTotals::default();
            let written = self.run(layer, &tables, &mut totals, backend)?;
            tables.extend(written);
            let all = self.shard.group.control.all_gather_values(&totals)?;
            recorded.extend(ProbeTotals::sum_of(all).means(&layer.probes));
            let later = &self.layers[at + 1..];
            tables.retain(|&table, _| {
                plan.evaluated.contains(&table) || later.iter().any(|it| it.reads(table))
            });
        }
        Ok((tables, recorded))
    }

    fn run(
        &self,
        layer: &LoadedLayer,
        tables: &NodeTables,
        totals: &mut ProbeTotals,
        backend: &mut dyn Backend,
    ) -> Result<NodeTables> {
        let (catalog, mut values) = (&self.context.plan.layout.catalog, Vec::new());
        let outputs = layer.stage.executable.program.outputs.iter().map(|output| output.0);
        let on_nodes = outputs.filter(|&table| catalog[catalog[table].set].fixed_rows.is_none());
        let room = |table: TableId| Vec::with_capacity(self.shard.own_nodes().len() * catalog[table].width);
        let mut written: NodeTables = on_nodes.map(|table| (table, room(table))).collect();
        for rows in &self.pieces {
            let sample = self.sample(layer, rows.clone(), tables)?;
            if rows.is_empty() {
                continue;
            }
            backend.run(layer.program, &layer.assembler.assemble(&sample)?, self.step)?;
            totals.take(&layer.probes, backend)?;
            for (&table, all) in &mut written {
                backend.read(table, &mut values)?;
                all.extend(&values);
            }
        }
        Ok(written)
    }

    /// Builds the mini-batch for one piece. Every rank must call it, even with no rows, to serve the others' fetches.
    fn sample(&self, layer: &LoadedLayer, rows: Range<usize>, tables: &NodeTables) -> Result<MiniBatch> {
        let (RunContext { plan, store, .. }, shard) = (self.context, self.shard);
        let (nodes, offsets) =
            (&shard.own_nodes()[rows.clone()], &shard.edges.offsets[rows.start..=rows.end]);
        let sources = shard.edges.sources[offsets[0]..offsets[rows.len()]].iter();
        let adjacency = Adjacency {
            offsets: offsets.iter().map(|at| at - offsets[0]).collect(),
            sources: sources.map(|&place| shard.near[place as usize]).collect(),
        };
        // The senders include the piece's own nodes, for the self loops that a layer may add.
        let mut senders = BitSet::new(shard.nodes());
        senders.extend(nodes.iter().chain(&adjacency.sources).copied());

        let (channel, mut inputs) = (&shard.group.control, Vec::new());
        let fetches = layer.inputs.iter().any(|input| matches!(input, InputRole::Sent(_)));
        let route = fetches.then(|| RowRoute::new(&senders.to_vec(), shard, channel)).transpose()?;
        for &input in &layer.inputs {
            let (InputRole::Kept(table) | InputRole::Sent(Some(table))) = input else { continue };
            let (own, width) = (&tables[&table], plan.layout.catalog[table].width);
            let values = match route.as_ref().filter(|_| input != InputRole::Kept(table)) {
                Some(route) => {
                    let mut fetched = vec![0.0; route.rows * width];
                    route.fetch(own, &ColumnMask::whole(width), |_| true, &mut fetched, channel)?;
                    fetched
                }
                None => own[rows.start * width..rows.end * width].to_vec(),
            };
            inputs.push((input, Arc::new(values) as SharedSlice<f32>));
        }

        let reads_features =
            layer.assembler.sets().any(|set| matches!(set, SetRole::Stored | SetRole::Entries(_)));
        let feature_rows =
            Vec::from_iter(if reads_features { rows.start as u32..rows.end as u32 } else { 0..0 });
        let ids = layer.assembler.reads_edge_ids().then(|| Arc::new(Shard::edge_ids(store, nodes)));
        let edges = EdgeList { adjacency: Arc::new(adjacency), ids };
        let graph = Subgraph { senders: Some(senders.ranked()), ..Subgraph::new(nodes.to_vec(), edges) };
        let mut batch = layer.piece(graph, store.features.fetch(&feature_rows), inputs);
        super::bind_own_rows(&mut batch, &layer.assembler, nodes.iter().map(|&node| shard.row(node)));
        Ok(batch)
    }
}

impl NodeInference for ShardedInference<'_> {
    fn outputs(&self, backend: &mut dyn Backend) -> Result<Outputs> {
        let ((mut tables, recorded), results) = (self.evaluate(backend)?, self.context.plan.results);
        let [values, losses] =
            [results.outputs, results.row_losses].map(|it| tables.remove(&it).unwrap_or_default());
        let mut outputs = Outputs::in_memory(values, losses);
        outputs.recorded = recorded;
        Ok(outputs)
    }

    fn encode(&self, backend: &mut dyn Backend) -> Result {
        self.evaluate(backend)?.0.iter().try_for_each(|(&table, rows)| Ok(backend.write(table, rows)?))
    }

    fn add_embeddings(&self, table: OutputTable, backend: &mut dyn Backend) -> Result<OutputTable> {
        let width = self.context.output_width();
        crate::exec::outputs::with_embeddings(table, self.outputs(backend)?.values, width)
    }
}
