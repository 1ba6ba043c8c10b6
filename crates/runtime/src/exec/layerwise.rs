//! Evaluates a graph that is on disk or outgrows the device: a layer at a time, and a piece of the graph at a time.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use gnnc_backend::{Backend, Batch, ExecutableHandle, SharedSlice, TrainingStep};
use gnnc_ir::TableId;
use gnnc_planner::layout::{InputRole, SetRole};
use gnnc_planner::{DiskLoading, GraphSize, ProbeTables, Stage};
use gnnc_store::disk::{BitSet, PAGE, RowFile, TempFileFactory, Topology, bytes_of, pack, release_memory};
use gnnc_store::{Adjacency, OutputTable};

use super::outputs::completed_from;
use super::{Executor, NodeInference, Outputs};
use crate::batch::{
    Assembler, EdgeList, MiniBatch, RunContext, SampledNeighborhood, SamplerArrays, Subgraph,
};
use crate::error::{Error, Result};
use crate::graph::FeatureStore;
use crate::report::Scores;
use crate::state::ProbeTotals;

/// The per-node tables that the layers have written so far, on disk.
type NodeTables = BTreeMap<TableId, RowFile>;

/// The executor of one process whose graph is evaluated in pieces.
pub(super) struct LayerWiseExecutor<'a> {
    pub loading: DiskLoading,
    pub scratch: &'a TempFileFactory,
}

impl Executor for LayerWiseExecutor<'_> {
    fn inference<'a>(
        &'a self,
        context: RunContext<'a>,
        _: &'a Batch,
        step: TrainingStep,
        backend: &mut dyn Backend,
    ) -> Result<Box<dyn NodeInference + 'a>> {
        let (&Self { loading, scratch }, graph) = (self, context.store.dataset.topology());
        let (layers, last) = (LoadedLayer::all(context, backend)?, RefCell::new(None));
        Ok(Box::new(LayerWiseInference { context, loading, scratch, graph, layers, step, last }))
    }
}

struct LayerWiseInference<'a> {
    context: RunContext<'a>,
    loading: DiskLoading,
    scratch: &'a TempFileFactory,
    graph: Topology,
    layers: Vec<LoadedLayer<'a>>,
    step: TrainingStep,
    /// The last evaluation is kept, because the best epoch is often the last and is then evaluated again.
    last: RefCell<Option<LayerResults>>,
}

#[derive(Clone)]
struct LayerResults {
    weights: blake3::Hash,
    tables: NodeTables,
    recorded: Scores,
}

/// One layer of the evaluation, loaded on a device.
pub(crate) struct LoadedLayer<'a> {
    pub stage: &'a Stage,
    pub assembler: Assembler<'a>,
    pub program: ExecutableHandle,
    pub inputs: Vec<InputRole>,
    /// The records and requirements that this layer computes.
    pub probes: ProbeTables,
}

impl<'a> LoadedLayer<'a> {
    pub fn all(context: RunContext<'a>, backend: &mut dyn Backend) -> Result<Vec<Self>> {
        let plan = context.plan;
        let layer = |stage: &'a Stage| {
            let assembler = Assembler::new(context, &[stage]);
            let inputs = assembler.inputs().collect();
            let probes = plan.evaluation_probes.written_by(&stage.executable.program);
            Ok(Self { stage, assembler, program: backend.load(&stage.executable)?, inputs, probes })
        };
        plan.layers.iter().map(layer).collect()
    }

    /// Whether the layer reads a table that an earlier layer wrote.
    pub fn reads(&self, table: TableId) -> bool {
        self.inputs.contains(&InputRole::Kept(table)) || self.inputs.contains(&InputRole::Sent(Some(table)))
    }

    /// Wraps a piece of the graph as a mini-batch. Its edges' sources are global node ids.
    pub fn piece(
        &self,
        graph: Subgraph,
        features: FeatureStore,
        inputs: Vec<(InputRole, SharedSlice<f32>)>,
    ) -> MiniBatch {
        let own_number = |node: usize| graph.nodes.as_ref().map_or(node as u32, |nodes| nodes[node]);
        let looped = self.assembler.edge_lists().into_iter().filter(|edges| edges.loops);
        let bindings = SamplerArrays {
            edges: looped.map(|edges| (edges, graph.edges.with_missing_self_loops(own_number))).collect(),
            inputs: inputs.into_iter().collect(),
            ..SamplerArrays::default()
        };
        MiniBatch { bindings, ..MiniBatch::new(graph, SampledNeighborhood::default(), features) }
    }
}

/// The rows of a piece's source nodes, for each input that a layer gathers along edges.
type SenderInputs = Vec<(InputRole, SharedSlice<f32>)>;

/// Splits the nodes into consecutive ranges within `most`. A node with more edges than that is a range by itself.
pub(crate) fn runs_within(offsets: &[usize], most: GraphSize) -> Vec<Range<usize>> {
    let (mut pieces, mut start) = (Vec::new(), 0);
    while start + 1 < offsets.len() {
        let ends = &offsets[start + 1..offsets.len().min(start + 1 + most.nodes)];
        let count = ends.partition_point(|&end| end - offsets[start] <= most.edges).max(1);
        pieces.push(start..start + count);
        start += count;
    }
    pieces
}

impl LayerWiseInference<'_> {
    fn evaluate(&self, backend: &mut dyn Backend) -> Result<LayerResults> {
        let (plan, mut hasher, mut values) = (self.context.plan, blake3::Hasher::new(), Vec::new());
        for parameter in &plan.parameters {
            backend.read(parameter.table, &mut values)?;
            hasher.update(bytes_of(&values));
        }
        drop(values);
        let (weights, mut last) = (hasher.finalize(), self.last.borrow_mut());
        if let Some(known) = last.take().filter(|known| known.weights == weights) {
            return Ok(last.insert(known).clone());
        }
        let (pieces, mut tables, mut recorded) =
            (runs_within(self.graph.offsets(), self.loading.piece), NodeTables::new(), Scores::new());
        for (at, layer) in self.layers.iter().enumerate() {
            release_memory();
            let mut totals = ProbeTotals::default();
            let written = self.run_layer(layer, &pieces, &tables, &mut totals, backend)?;
            tables.extend(written);
            recorded.extend(totals.means(&layer.probes));
            let later = &self.layers[at + 1..];
            tables.retain(|&table, _| {
                plan.evaluated.contains(&table) || later.iter().any(|it| it.reads(table))
            });
        }
        release_memory();
        Ok(last.insert(LayerResults { weights, tables, recorded }).clone())
    }

    fn run_layer(
        &self,
        layer: &LoadedLayer,
        mut pieces: &[Range<usize>],
        tables: &NodeTables,
        totals: &mut ProbeTotals,
        backend: &mut dyn Backend,
    ) -> Result<NodeTables> {
        let (catalog, outputs) = (&self.context.plan.layout.catalog, &layer.stage.executable.program.outputs);
        let on_nodes = outputs.iter().filter(|&&(table, _)| catalog[catalog[table].set].fixed_rows.is_none());
        let spools = on_nodes.map(|&(table, _)| Ok((table, self.scratch.spool(4 * catalog[table].width)?)));
        let (mut spools, mut values) = (spools.collect::<Result<Vec<_>>>()?, Vec::new());
        let mut evaluate = |nodes: &Range<usize>, sent: SenderInputs, is_packed: bool| {
            let batch = layer.assembler.assemble(&self.sample(layer, nodes, tables, sent, is_packed)?)?;
            backend.run(layer.program, &batch, self.step)?;
            totals.take(&layer.probes, backend)?;
            spools.iter_mut().try_for_each(|(table, spool)| {
                backend.read(*table, &mut values)?;
                Ok::<_, Error>(spool.push(&values)?)
            })
        };
        let source = |&input: &InputRole| match input {
            InputRole::Sent(Some(table)) => Some((input, &tables[&table])),
            InputRole::Sent(None) => Some((input, self.context.store.feature_file()?)),
            _ => None,
        };
        let read = |(input, file): (InputRole, &RowFile)| {
            Ok((input, Arc::new(file.read_all::<f32>()?) as SharedSlice<f32>))
        };
        let sources: Vec<(InputRole, &RowFile)> = layer.inputs.iter().filter_map(source).collect();
        if sources.iter().map(|(_, file)| file.bytes() as u64).sum::<u64>() <= self.loading.working_bytes {
            let whole: SenderInputs = sources.iter().copied().map(read).collect::<Result<_>>()?;
            std::mem::take(&mut pieces).iter().try_for_each(|nodes| evaluate(nodes, whole.clone(), false))?;
        }
        // Otherwise each piece's senders are packed, for as many pieces at a time as the disk's budget allows.
        while !pieces.is_empty() {
            let lists = self.list_senders(pieces, sources.iter().map(|(_, file)| file.row_bytes()).sum())?;
            let pack = |(_, file): &(InputRole, &RowFile)| {
                pack(file, &lists, self.scratch, self.loading.working_bytes as usize)
            };
            let packed = sources.iter().map(pack).collect::<Result<Vec<_>, _>>()?;
            for (at, nodes) in pieces[..lists.len()].iter().enumerate() {
                let own = sources.iter().zip(&packed).map(|((input, _), chunks)| read((*input, &chunks[at])));
                evaluate(nodes, own.collect::<Result<_>>()?, true)?;
            }
            pieces = &pieces[lists.len()..];
        }
        spools.into_iter().map(|(table, spool)| Ok((table, spool.finish()?))).collect()
    }

    /// Writes the source nodes of as many leading pieces as the disk budget allows, and of at least one.
    fn list_senders(&self, pieces: &[Range<usize>], row_bytes: usize) -> Result<Vec<RowFile>> {
        let (mut lists, mut space) = (self.scratch.spool(size_of::<u32>())?, 0);
        for nodes in pieces.iter().take((self.loading.working_bytes as usize / (2 * PAGE)).max(1)) {
            let senders = self.senders(nodes, &self.graph.sources(self.edges_of(nodes))?).to_vec();
            let bytes = (senders.len() * (row_bytes + 4) + 2 * PAGE) as u64;
            if space > 0 && space + bytes > self.loading.space {
                break;
            }
            space += bytes;
            lists.end_with(&senders)?;
        }
        Ok(lists.regions())
    }

    fn edges_of(&self, nodes: &Range<usize>) -> Range<usize> {
        self.graph.offsets()[nodes.start]..self.graph.offsets()[nodes.end]
    }

    /// A piece's source nodes, with its own nodes for the self loops that a layer may add.
    fn senders(&self, nodes: &Range<usize>, sources: &[u32]) -> BitSet {
        let mut senders = BitSet::new(self.graph.nodes());
        senders.extend((nodes.start as u32..nodes.end as u32).chain(sources.iter().copied()));
        senders
    }

    fn sample(
        &self,
        layer: &LoadedLayer,
        nodes: &Range<usize>,
        tables: &NodeTables,
        mut inputs: SenderInputs,
        is_packed: bool,
    ) -> Result<MiniBatch> {
        let (store, edges) = (self.context.store, self.edges_of(nodes));
        let reads = |wanted: fn(SetRole) -> bool| layer.assembler.sets().any(wanted);
        let adjacency =
            match reads(|set| matches!(set, SetRole::Edges(_) | SetRole::Steps(_) | SetRole::StepEnds(_))) {
                true => Adjacency {
                    offsets: self.graph.offsets()[nodes.start..=nodes.end]
                        .iter()
                        .map(|at| at - edges.start)
                        .collect(),
                    sources: self.graph.sources(edges.clone())?.into_owned(),
                },
                false => Adjacency { offsets: vec![0; nodes.len() + 1], sources: Vec::new() },
            };
        let senders = is_packed.then(|| self.senders(nodes, &adjacency.sources).ranked());
        for &input in &layer.inputs {
            if let InputRole::Kept(table) = input {
                inputs.push((input, Arc::new(tables[&table].read::<f32>(nodes.clone())?)));
            }
        }
        let node_ids: Vec<u32> = (nodes.start as u32..nodes.end as u32).collect();
        let features = match store.feature_file() {
            _ if !reads(|set| matches!(set, SetRole::Stored | SetRole::Entries(_))) => {
                store.features.fetch(&[])
            }
            Some(file) => store.features.filled(nodes.len(), |out| file.read_into(nodes.clone(), out))?.0,
            None => store.features.fetch(&node_ids),
        };
        let ids = layer
            .assembler
            .reads_edge_ids()
            .then(|| Arc::new((edges.start as u64..edges.end as u64).collect()));
        let edges = EdgeList { adjacency: Arc::new(adjacency), ids };
        Ok(layer.piece(Subgraph { senders, ..Subgraph::new(node_ids, edges) }, features, inputs))
    }
}

impl NodeInference for LayerWiseInference<'_> {
    fn outputs(&self, backend: &mut dyn Backend) -> Result<Outputs> {
        let (LayerResults { tables, recorded, .. }, results) =
            (self.evaluate(backend)?, self.context.plan.results);
        let files = [results.outputs, results.row_losses].map(|table| tables[&table].clone());
        let mut outputs = Outputs::on_disk(files, self.scratch, self.loading.working_bytes as usize)?;
        outputs.recorded = recorded;
        Ok(outputs)
    }

    fn encode(&self, backend: &mut dyn Backend) -> Result {
        let tables = self.evaluate(backend)?.tables;
        tables.iter().try_for_each(|(&table, rows)| Ok(backend.write(table, &rows.read_all()?)?))
    }

    fn add_embeddings(&self, table: OutputTable, backend: &mut dyn Backend) -> Result<OutputTable> {
        let file = self.evaluate(backend)?.tables[&self.context.plan.results.outputs].clone();
        let width = file.row_bytes() / 4;
        Ok(completed_from(file, table, move |table, own| {
            table.with_lists("embedding", own.to_vec(), width, None)
        }))
    }
}
