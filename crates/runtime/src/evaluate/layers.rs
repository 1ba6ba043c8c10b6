//! Evaluates a graph that is on disk: a layer at a time, and within a layer a piece of the graph at a time.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use gnnc_backend::{Backend, Loaded, Shared, Step};
use gnnc_ir::TableId;
use gnnc_planner::layout::{Input, Set};
use gnnc_planner::{DiskLoading, Extent, Probes, Stage};
use gnnc_store::Adjacency;
use gnnc_store::disk::{Bits, PAGE, RowFile, Scratch, Topology, bytes_of, pack, release_memory};

use super::Outputs;
use crate::batch::{Assembler, EdgeList, Hops, Materials, Piece, Sample, Subgraph};
use crate::pairs::PairList;
use crate::readings::Readings;
use crate::{Error, Scores};

/// Each node's row of some tables.
pub(crate) type Tables = BTreeMap<TableId, RowFile>;

pub(crate) struct Layers<'a> {
    materials: Materials<'a>,
    loading: DiskLoading,
    scratch: &'a Scratch,
    graph: Topology,
    layers: Vec<Layer<'a>>,
    step: Step,
    /// A run's best epoch is often its last.
    last: RefCell<Option<Evaluation>>,
}

#[derive(Clone)]
struct Evaluation {
    weights: blake3::Hash,
    tables: Tables,
    recorded: Scores,
}

/// One layer of the evaluation, loaded on a device.
pub(crate) struct Layer<'a> {
    pub stage: &'a Stage,
    pub assembler: Assembler<'a>,
    pub program: Loaded,
    pub inputs: Vec<Input>,
    /// Those of the evaluation that it gives.
    pub probes: Probes,
}

impl<'a> Layer<'a> {
    pub fn all(materials: Materials<'a>, backend: &mut dyn Backend) -> Result<Vec<Self>, Error> {
        let plan = materials.plan;
        let layer = |stage: &'a Stage| {
            let assembler = Assembler::new(materials, &[stage]);
            let inputs = assembler.needs.inputs.iter().map(|&input| plan.layout.input_role(input)).collect();
            let probes = plan.evaluation_probes.written_by(&stage.executable.program);
            Ok(Self { stage, assembler, program: backend.load(&stage.executable)?, inputs, probes })
        };
        plan.layers.iter().map(layer).collect()
    }
}

/// A piece's rows of the tables that its senders are read from.
type Sent = Vec<(Input, Shared<f32>)>;

/// Runs of nodes within the limits. A node with more edges than that has a run to itself.
pub(crate) fn runs_within(offsets: &[usize], most: Extent) -> Vec<Range<usize>> {
    let (mut pieces, mut start) = (Vec::new(), 0);
    while start + 1 < offsets.len() {
        let ends = &offsets[start + 1..offsets.len().min(start + 1 + most.nodes)];
        let count = ends.partition_point(|&end| end - offsets[start] <= most.edges).max(1);
        pieces.push(start..start + count);
        start += count;
    }
    pieces
}

impl<'a> Layers<'a> {
    /// None for a plan that evaluates the whole graph at once.
    pub fn new(
        materials: Materials<'a>,
        step: Step,
        backend: &mut dyn Backend,
    ) -> Result<Option<Self>, Error> {
        let Materials { plan, data, .. } = materials;
        let Some((loading, scratch)) = plan.loading.disk.zip(data.scratch()) else { return Ok(None) };
        let (layers, graph) = (Layer::all(materials, backend)?, data.dataset.topology());
        Ok(Some(Self { materials, loading, scratch, graph, layers, step, last: RefCell::new(None) }))
    }

    /// The evaluation's results under the device's present weights.
    pub fn run(&self, backend: &mut dyn Backend) -> Result<Tables, Error> {
        Ok(self.evaluate(backend)?.tables)
    }

    fn evaluate(&self, backend: &mut dyn Backend) -> Result<Evaluation, Error> {
        let (plan, mut hasher, mut values) = (self.materials.plan, blake3::Hasher::new(), Vec::new());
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
            (runs_within(self.graph.offsets(), self.loading.piece), Tables::new(), Scores::new());
        for (at, layer) in self.layers.iter().enumerate() {
            release_memory();
            let mut readings = Readings::default();
            let written = self.run_layer(layer, &pieces, &tables, &mut readings, backend)?;
            tables.extend(written);
            recorded.extend(readings.means(&layer.probes));
            let is_read = |table, layer: &Layer| {
                layer
                    .inputs
                    .iter()
                    .any(|&input| input == Input::Kept(table) || input == Input::Sent(Some(table)))
            };
            let later = &self.layers[at + 1..];
            tables.retain(|&table, _| {
                plan.evaluated.contains(&table) || later.iter().any(|it| is_read(table, it))
            });
        }
        release_memory();
        Ok(last.insert(Evaluation { weights, tables, recorded }).clone())
    }

    /// Those of a task on nodes.
    pub fn outputs(&self, backend: &mut dyn Backend) -> Result<Outputs, Error> {
        let (Evaluation { tables, recorded, .. }, results) =
            (self.evaluate(backend)?, self.materials.plan.results);
        let files = [results.outputs, results.row_losses].map(|table| tables[&table].clone());
        let mut outputs = Outputs::on_disk(files, self.scratch, self.loading.working_bytes as usize)?;
        outputs.recorded = recorded;
        Ok(outputs)
    }

    fn run_layer(
        &self,
        layer: &Layer,
        mut pieces: &[Range<usize>],
        tables: &Tables,
        readings: &mut Readings,
        backend: &mut dyn Backend,
    ) -> Result<Tables, Error> {
        let (catalog, outputs) =
            (&self.materials.plan.layout.catalog, &layer.stage.executable.program.outputs);
        let on_nodes = outputs.iter().filter(|&&(table, _)| catalog[catalog[table].set].fixed_rows.is_none());
        let spools = on_nodes.map(|&(table, _)| Ok((table, self.scratch.spool(4 * catalog[table].width)?)));
        let (mut spools, mut values) = (spools.collect::<Result<Vec<_>, Error>>()?, Vec::new());
        let mut evaluate = |nodes: &Range<usize>, sent: Sent, is_packed: bool| {
            let batch = layer.assembler.assemble(&self.sample(layer, nodes, tables, sent, is_packed)?)?;
            backend.run(layer.program, &batch, self.step)?;
            readings.take(&layer.probes, backend)?;
            spools.iter_mut().try_for_each(|(table, spool)| {
                backend.read(*table, &mut values)?;
                Ok::<_, Error>(spool.push(&values)?)
            })
        };
        let source = |&input: &Input| match input {
            Input::Sent(Some(table)) => Some((input, &tables[&table])),
            Input::Sent(None) => Some((input, self.materials.data.feature_file()?)),
            _ => None,
        };
        let read =
            |(input, file): (Input, &RowFile)| Ok((input, Arc::new(file.read_all::<f32>()?) as Shared<f32>));
        let sources: Vec<(Input, &RowFile)> = layer.inputs.iter().filter_map(source).collect();
        if sources.iter().map(|(_, file)| file.bytes() as u64).sum::<u64>() <= self.loading.working_bytes {
            let whole: Sent = sources.iter().copied().map(read).collect::<Result<_, Error>>()?;
            std::mem::take(&mut pieces).iter().try_for_each(|nodes| evaluate(nodes, whole.clone(), false))?;
        }
        // Otherwise each piece's senders are packed, for as many pieces at a time as the disk's budget allows.
        while !pieces.is_empty() {
            let lists = self.list_senders(pieces, sources.iter().map(|(_, file)| file.row_bytes()).sum())?;
            let pack = |(_, file): &(Input, &RowFile)| {
                pack(file, &lists, self.scratch, self.loading.working_bytes as usize)
            };
            let packed = sources.iter().map(pack).collect::<Result<Vec<_>, _>>()?;
            for (at, nodes) in pieces[..lists.len()].iter().enumerate() {
                let own = sources.iter().zip(&packed).map(|((input, _), chunks)| read((*input, &chunks[at])));
                evaluate(nodes, own.collect::<Result<_, Error>>()?, true)?;
            }
            pieces = &pieces[lists.len()..];
        }
        spools.into_iter().map(|(table, spool)| Ok((table, spool.finish()?))).collect()
    }

    /// The senders of the first pieces, and at least of one.
    fn list_senders(&self, pieces: &[Range<usize>], row_bytes: usize) -> Result<Vec<RowFile>, Error> {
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

    /// A piece's own nodes are among them, for the self loops that a layer may add.
    fn senders(&self, nodes: &Range<usize>, sources: &[u32]) -> Bits {
        let mut senders = Bits::new(self.graph.nodes());
        senders.extend((nodes.start as u32..nodes.end as u32).chain(sources.iter().copied()));
        senders
    }

    fn sample(
        &self,
        layer: &Layer,
        nodes: &Range<usize>,
        tables: &Tables,
        mut inputs: Sent,
        is_packed: bool,
    ) -> Result<Sample, Error> {
        let (data, edges) = (self.materials.data, self.edges_of(nodes));
        let reads = |wanted: fn(Set) -> bool| layer.assembler.sets().any(wanted);
        let adjacency = match reads(|set| matches!(set, Set::Edges(_) | Set::Steps(_) | Set::StepEnds(_))) {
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
            if let Input::Kept(table) = input {
                inputs.push((input, Arc::new(tables[&table].read::<f32>(nodes.clone())?)));
            }
        }
        let members: Vec<u32> = (nodes.start as u32..nodes.end as u32).collect();
        let features = match data.feature_file() {
            _ if !reads(|set| matches!(set, Set::Stored | Set::Entries(_))) => data.features.fetch(&[]),
            Some(file) => data.features.filled(nodes.len(), |out| file.read_into(nodes.clone(), out))?.0,
            None => data.features.fetch(&members),
        };
        let ids = layer
            .assembler
            .reads_edge_ids()
            .then(|| Arc::new((edges.start as u64..edges.end as u64).collect()));
        let edges = EdgeList { adjacency: Arc::new(adjacency), ids };
        Ok(Sample {
            graph: Subgraph {
                nodes: Some(members),
                edges,
                graphs: Vec::new(),
                graph_offsets: vec![0, nodes.len()],
            },
            hops: Hops::default(),
            pairs: PairList::default(),
            features,
            origins: None,
            feature_rows: None,
            rows_fetched: 0,
            traffic: Default::default(),
            slots: None,
            piece: Some(Piece { senders, inputs }),
            moments: None,
            frames: None,
        })
    }
}
