//! Turns window examples into a mini-batch, in which their graphs form one disjoint union.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_planner::layout::{EdgeScope, HopRange, InputRole, SetRole, SnapshotRange, WindowInput};
use gnnc_store::random::Rng;
use gnnc_store::{Pair, SnapshotEdge};
use rustc_hash::FxHashSet;

use super::{SplitPart, WindowDataset, WindowExample};
use crate::batch::{
    Assembler, EdgeList, EdgeListBuilder, MemoryUpdates, MemoryWrite, MiniBatch, PairLabels, PairList,
    SampledNeighborhood, SamplerArrays, Subgraph,
};
use crate::sample::{EpochParams, MiniBatches, RandomStream, Sampler};

/// The edges of some snapshots of each window, with the weight and the step of each.
struct WindowEdges {
    pub list: EdgeList,
    pub weights: Vec<f32>,
    pub steps: Vec<f32>,
}

impl WindowDataset {
    /// Builds the mini-batch of these examples, which share a part of the split. `key` draws training negatives.
    pub fn sample(&self, assembler: &Assembler, rows: &[u32], key: Option<u64>) -> MiniBatch {
        let (examples, plan) =
            (Vec::from_iter(rows.iter().map(|&row| &self.examples[row as usize])), assembler.context.plan);
        let mut bindings = self.bind_edges(assembler, &examples);
        let inputs = assembler
            .inputs()
            .filter_map(|input| Some((input, Arc::new(self.input(input, &examples)?) as _)));
        bindings.inputs.extend(inputs);

        let nodes = Vec::from_iter(examples.iter().flat_map(|_| 0..self.nodes as u32));
        let mut no_edges = EdgeListBuilder::new(false);
        nodes.iter().for_each(|_| no_edges.end_node());
        let graph_offsets = (0..=examples.len()).map(|at| at * self.nodes).collect();
        let noisy = self
            .noisy_features
            .as_ref()
            .filter(|_| examples.iter().any(|example| example.part == SplitPart::Test));
        let noisy = noisy.map(|features| features.fetch(&nodes));
        let graph =
            Subgraph { graphs: rows.to_vec(), graph_offsets, ..Subgraph::new(nodes, no_edges.finish()) };
        let mut sample =
            MiniBatch::of_subgraph(assembler.context.store, graph, SampledNeighborhood::default());
        if let Some(features) = noisy {
            (sample.features, sample.origins) = (features, None);
        }
        // Every window has the same nodes and needs noise of its own, so rows are keyed by their place in the batch.
        for set in assembler.sets_with_ids() {
            let sparse = sample.features.as_sparse().filter(|_| matches!(set, SetRole::Entries(_)));
            let rows = sparse.map(|sparse| (0..).zip(sparse.offsets.windows(2)));
            let ids = rows.map(|rows| {
                Vec::from_iter(rows.flat_map(|(row, own)| std::iter::repeat_n(row, own[1] - own[0])))
            });
            bindings.ids.insert(set, ids.map(|ids: Vec<u64>| Arc::new(ids) as _));
        }
        let updates = (key.is_some() && !plan.memories.is_empty()).then(|| self.updates(rows));
        MiniBatch { pairs: self.pair_list(&examples, key), bindings, examples: rows.len(), updates, ..sample }
    }

    /// Binds each edge list that the stages read, with its edges' weights and steps.
    fn bind_edges(&self, assembler: &Assembler, examples: &[&WindowExample]) -> SamplerArrays {
        let (mut bindings, mut lists) = (SamplerArrays::default(), BTreeMap::new());
        let (inputs, with_ids) = (FxHashSet::from_iter(assembler.inputs()), assembler.reads_edge_ids());
        for role in assembler.edge_lists() {
            let WindowEdges { list, weights, steps } = &*lists
                .entry(role.snapshots)
                .or_insert_with(|| self.edges(examples, role.snapshots, with_ids));
            let all =
                if role.loops { list.with_missing_self_loops(|node| node as u32) } else { list.clone() };
            let latest = (self.shape.length - 1 - role.snapshots.back as usize) as f32;
            let columns = [
                (InputRole::EdgeWeight(role), weights, 1.0),
                (InputRole::Window(WindowInput::EdgeStep(role)), steps, latest),
            ];
            for (input, values, of_loops) in columns.into_iter().filter(|column| inputs.contains(&column.0)) {
                let mut padded = Vec::with_capacity(all.adjacency.edges());
                for (own, &end) in list.adjacency.offsets.windows(2).zip(&all.adjacency.offsets[1..]) {
                    padded.extend(&values[own[0]..own[1]]);
                    padded.resize(end, of_loops);
                }
                bindings.inputs.insert(input, Arc::new(padded));
            }
            bindings.edges.extend([(EdgeScope { loops: false, ..role }, list.clone()), (role, all)]);
        }
        bindings
    }

    fn edges(&self, examples: &[&WindowExample], snapshots: SnapshotRange, with_ids: bool) -> WindowEdges {
        let (mut writer, mut weights, mut steps) = (EdgeListBuilder::new(with_ids), Vec::new(), Vec::new());
        let last = self.shape.length - 1 - snapshots.back as usize;
        for (first, example) in (0..).step_by(self.nodes).zip(examples) {
            let of_step =
                |step: usize| (step, &self.graphs.read(self.start(example) + step, example.part).0[..]);
            let mut rests: Vec<(usize, &[SnapshotEdge])> =
                (last + 1 - snapshots.count as usize..=last).map(of_step).collect();
            for node in 0..self.nodes as u32 {
                for (step, rest) in &mut rests {
                    while let Some((edge, later)) = rest.split_first().filter(|(edge, _)| edge.dst == node) {
                        writer.push(first + edge.src, edge.id as usize);
                        weights.push(edge.weight);
                        steps.push(*step as f32);
                        *rest = later;
                    }
                }
                writer.end_node();
            }
        }
        WindowEdges { list: writer.finish(), weights, steps }
    }

    /// The values of a window input. None for an input that follows from the subgraph.
    fn input(&self, input: InputRole, examples: &[&WindowExample]) -> Option<Vec<f32>> {
        let (length, series_data) = (self.shape.length, self.series_data.as_deref());
        let of_steps = |value: &dyn Fn(usize, usize) -> f32| {
            let mut values = Vec::with_capacity(examples.len() * self.nodes * length);
            for (example, node) in
                examples.iter().flat_map(|example| (0..self.nodes).map(move |node| (example, node)))
            {
                values.extend((self.start(example)..=example.end).map(|step| value(step, node)));
            }
            values
        };
        let of_examples = |row: &dyn Fn(&WindowExample) -> Vec<f32>| {
            Vec::from_iter(examples.iter().map(|example| row(example))).concat()
        };
        Some(match input {
            InputRole::Window(WindowInput::Readings) => {
                series_data.map(|it| of_steps(&|step, node| it.scaled(it.latest(step, node), node)))?
            }
            InputRole::Window(WindowInput::Observed) => {
                series_data.map(|it| of_steps(&|step, node| it.given(step, node).is_some().into()))?
            }
            InputRole::Window(WindowInput::Phase) => of_examples(&|example| {
                let period =
                    if let gnnc_dsl::spec::Task::Forecast(task) = &self.task { task.period } else { None };
                Vec::from_iter((self.start(example)..=example.end).map(|step| self.clock.phase(step, period)))
                    .repeat(self.nodes)
            }),
            InputRole::Window(WindowInput::Times) => of_examples(&|example| {
                let read = (self.start(example)..=example.end).map(|step| self.clock.time(step));
                let times = read.chain((0..self.shape.horizon).map(|step| self.time_ahead(example, step)));
                Vec::from_iter(
                    times.map(|time| ((time - self.clock.time(example.end)) / self.fit.gap) as f32),
                )
                .repeat(self.nodes)
            }),
            InputRole::Window(WindowInput::Labelled) => of_examples(&|example| self.targets(example).known),
            InputRole::Labels(SetRole::Nodes(HopRange::Whole)) => of_examples(&|example| {
                let mut targets = self.targets(example);
                if let Some(series_data) = series_data {
                    for (cell, (value, known)) in targets.values.iter_mut().zip(targets.known).enumerate() {
                        *value = known * series_data.scaled(*value, cell / self.shape.horizon);
                    }
                }
                targets.values
            }),
            _ => return None,
        })
    }

    fn pair_list(&self, examples: &[&WindowExample], key: Option<u64>) -> PairList {
        let (mut all, mut groups) = (Vec::new(), Vec::new());
        for (first, example) in (0..).step_by(self.nodes).zip(examples) {
            let (pairs, starts) = self.pairs(example, key);
            groups.extend(starts.into_iter().map(|start| all.len() + start));
            let shifted = |pair: Pair| Pair { head: first + pair.head, tail: first + pair.tail, ..pair };
            all.extend(pairs.into_iter().map(shifted));
        }
        groups.push(all.len());
        PairList::new(&all, groups, PairLabels::FirstOfGroup)
    }

    /// The memory updates of a batch. Each node of each training example has its own memory row.
    fn updates(&self, rows: &[u32]) -> MemoryUpdates {
        let nodes = self.nodes as u32;
        let slots = Vec::from_iter(rows.iter().flat_map(|row| row * nodes..(row + 1) * nodes));
        let writes = (0..).zip(&slots).map(|(own, &node)| MemoryWrite { node, own, partner: own }).collect();
        MemoryUpdates { nodes: [slots, Vec::new()], writes, closes: true, ..MemoryUpdates::default() }
    }
}

/// Shuffles the training windows each epoch, and batches them.
pub(super) struct WindowLoader<'a> {
    pub windows: &'a WindowDataset,
    pub assembler: &'a Assembler<'a>,
    pub train: &'a [u32],
}

impl Sampler for WindowLoader<'_> {
    fn epoch(&self, draw: EpochParams) -> MiniBatches<'_> {
        let key = Rng::keyed(&[draw.seed, RandomStream::Negatives as u64, draw.epoch.into()]).next_u64();
        let batches = draw.batches_of(self.train, self.windows.shape.batch);
        Box::new(batches.map(move |rows| Ok(self.windows.sample(self.assembler, &rows, Some(key)))))
    }
}
