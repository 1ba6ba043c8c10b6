//! Turns some cases into a sample: their windows side by side, as one graph.

use std::collections::BTreeMap;
use std::sync::Arc;

use gnnc_planner::layout::{Input, Scope, Set, Snapshots, WindowInput};
use gnnc_store::{Pair, SnapshotEdge};

use super::{Case, Part, Windows};
use crate::batch::{Assembler, EdgeList, EdgeWriter, Hops, Sample, Subgraph};
use crate::pairs::{PairLabels, PairList};
use crate::stream::{Ledger, Write};

/// What a sample of windows has beside its nodes and its pairs.
pub(crate) struct Frames {
    edges: BTreeMap<Snapshots, FrameEdges>,
    inputs: Vec<(Input, Arc<Vec<f32>>)>,
    /// In training, for a model with memories.
    pub ledger: Option<Ledger>,
}

pub(crate) struct FrameEdges {
    pub list: EdgeList,
    pub weights: Vec<f32>,
    pub steps: Vec<f32>,
}

impl Frames {
    pub fn edges(&self, snapshots: Snapshots) -> &FrameEdges {
        &self.edges[&snapshots]
    }

    pub fn input(&self, input: Input) -> Option<Arc<Vec<f32>>> {
        self.inputs.iter().find(|(own, _)| *own == input).map(|(_, values)| values.clone())
    }
}

impl Windows {
    /// `rows` are cases of one part. `key` draws a training batch's negatives.
    pub fn sample(&self, assembler: &Assembler, rows: &[u32], key: Option<u64>) -> Sample {
        let (cases, plan) =
            (Vec::from_iter(rows.iter().map(|&row| &self.cases[row as usize])), assembler.materials.plan);
        let (mut edges, with_ids) = (BTreeMap::new(), assembler.reads_edge_ids());
        for set in assembler.sets() {
            if let Set::Edges(of) | Set::Steps(of) = set {
                edges.entry(of.snapshots).or_insert_with(|| self.edges(&cases, of.snapshots, with_ids));
            }
        }
        let inputs = assembler.needs.inputs.iter().map(|&input| plan.layout.input_role(input));
        let inputs = inputs.filter_map(|input| Some((input, Arc::new(self.input(input, &cases)?)))).collect();

        let nodes = Vec::from_iter(cases.iter().flat_map(|_| 0..self.nodes as u32));
        let mut no_edges = EdgeWriter::new(false);
        nodes.iter().for_each(|_| no_edges.end_node());
        let graph_offsets = (0..=cases.len()).map(|at| at * self.nodes).collect();
        let noisy = self.noisy_features.as_ref().filter(|_| cases.iter().any(|case| case.part == Part::Test));
        let noisy = noisy.map(|features| features.fetch(&nodes));
        let graph =
            Subgraph { nodes: Some(nodes), edges: no_edges.finish(), graphs: rows.to_vec(), graph_offsets };
        let mut sample = Sample::of_subgraph(assembler.materials.data, graph, Hops::default());
        if let Some(features) = noisy {
            (sample.features, sample.origins) = (features, None);
        }
        let ledger = (key.is_some() && !plan.memories.is_empty()).then(|| self.ledger(rows));
        Sample {
            pairs: self.pair_list(&cases, key),
            frames: Some(Frames { edges, inputs, ledger }),
            ..sample
        }
    }

    fn edges(&self, cases: &[&Case], snapshots: Snapshots, with_ids: bool) -> FrameEdges {
        let (mut writer, mut weights, mut steps) = (EdgeWriter::new(with_ids), Vec::new(), Vec::new());
        let last = self.shape.length - 1 - snapshots.back as usize;
        for (first, case) in (0..).step_by(self.nodes).zip(cases) {
            let of_step = |step: usize| (step, &self.graphs.read(self.start(case) + step, case.part).0[..]);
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
        FrameEdges { list: writer.finish(), weights, steps }
    }

    /// None for what the sample itself holds.
    fn input(&self, input: Input, cases: &[&Case]) -> Option<Vec<f32>> {
        let (length, readings) = (self.shape.length, self.readings.as_deref());
        let of_steps = |value: &dyn Fn(usize, usize) -> f32| {
            let mut values = Vec::with_capacity(cases.len() * self.nodes * length);
            for (case, node) in cases.iter().flat_map(|case| (0..self.nodes).map(move |node| (case, node))) {
                values.extend((self.start(case)..=case.end).map(|step| value(step, node)));
            }
            values
        };
        let of_cases =
            |row: &dyn Fn(&Case) -> Vec<f32>| Vec::from_iter(cases.iter().map(|case| row(case))).concat();
        Some(match input {
            Input::Window(WindowInput::Readings) => {
                readings.map(|it| of_steps(&|step, node| it.scaled(it.latest(step, node), node)))?
            }
            Input::Window(WindowInput::Observed) => {
                readings.map(|it| of_steps(&|step, node| it.given(step, node).is_some().into()))?
            }
            Input::Window(WindowInput::Phase) => of_cases(&|case| {
                let period =
                    if let gnnc_dsl::spec::Task::Forecast(task) = &self.task { task.period } else { None };
                Vec::from_iter((self.start(case)..=case.end).map(|step| self.clock.phase(step, period)))
                    .repeat(self.nodes)
            }),
            Input::Window(WindowInput::Times) => of_cases(&|case| {
                let read = (self.start(case)..=case.end).map(|step| self.clock.time(step));
                let times = read.chain((0..self.shape.horizon).map(|step| self.time_ahead(case, step)));
                Vec::from_iter(times.map(|time| ((time - self.clock.time(case.end)) / self.fit.gap) as f32))
                    .repeat(self.nodes)
            }),
            Input::Window(WindowInput::Labelled) => of_cases(&|case| self.truths(case).known),
            Input::Labels(Set::Nodes(Scope::Whole)) => of_cases(&|case| {
                let mut truths = self.truths(case);
                if let Some(readings) = readings {
                    for (cell, (value, known)) in truths.values.iter_mut().zip(truths.known).enumerate() {
                        *value = known * readings.scaled(*value, cell / self.shape.horizon);
                    }
                }
                truths.values
            }),
            _ => return None,
        })
    }

    fn pair_list(&self, cases: &[&Case], key: Option<u64>) -> PairList {
        let (mut all, mut groups) = (Vec::new(), Vec::new());
        for (first, case) in (0..).step_by(self.nodes).zip(cases) {
            let (pairs, starts) = self.pairs(case, key);
            groups.extend(starts.into_iter().map(|start| all.len() + start));
            all.extend(pairs.into_iter().map(|pair| Pair {
                head: first + pair.head,
                tail: first + pair.tail,
                ..pair
            }));
        }
        groups.push(all.len());
        PairList::new(&all, groups, PairLabels::FirstOfGroup)
    }

    /// Each node of each training case has a row of every memory.
    fn ledger(&self, rows: &[u32]) -> Ledger {
        let nodes = self.nodes as u32;
        let slots = Vec::from_iter(rows.iter().flat_map(|row| row * nodes..(row + 1) * nodes));
        let writes = (0..).zip(&slots).map(|(own, &node)| Write { node, own, partner: own }).collect();
        Ledger { nodes: [slots, Vec::new()], writes, closes: true, ..Ledger::default() }
    }
}
