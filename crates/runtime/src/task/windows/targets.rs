//! The targets of each window example, and the naive baseline's predictions.

use gnnc_dsl::Document;
use gnnc_dsl::spec::Task;
use gnnc_store::random::Rng;
use gnnc_store::{LabelValues, Pair};

use super::{SplitPart, WindowDataset, WindowExample};
use crate::batch::untyped_pair;
use crate::error::{Error, Result};
use crate::sample::RandomStream;

/// The maximum number of pairs over all steps and horizons, since an evaluation holds and sorts their scores.
const MAX_PAIRS: u128 = 1 << 30;
/// After so many draws, a node that is linked to nearly all others goes without this negative.
const MAX_DRAWS: usize = 64;

/// An example's targets, laid out as the model's outputs are. A class is one number.
#[derive(Default)]
pub struct WindowTargets {
    /// The target values, with 0 where they are unknown.
    pub values: Vec<f32>,
    /// A mask with 1 for each known value or, for node classification, each known row.
    pub known: Vec<f32>,
}

pub fn check_pairs(document: &Document, nodes: usize, horizon: usize, steps: usize) -> Result {
    let pairs = (nodes as u128).pow(2) * horizon as u128 * steps as u128;
    if pairs <= MAX_PAIRS && nodes * horizon <= gnnc_planner::MAX_ROW_WIDTH {
        return Ok(());
    }
    let message = format!(
        "{nodes}² pairs at {steps} steps and a horizon of {horizon} are past the limit of {MAX_PAIRS} scores"
    );
    let help = "cut fewer snapshots, or use `snapshot_link_prediction`, which samples pairs";
    Err(Error::at(document, "task", message, help))
}

impl WindowDataset {
    /// Whether a whole-graph forecast is scored on this pair.
    pub(super) fn is_scored(&self, src: usize, dst: usize) -> bool {
        if self.graphs.is_undirected { src < dst } else { src != dst }
    }

    fn next_links(&self, example: &WindowExample) -> impl Iterator<Item = (u32, u32)> {
        let edges = self.graphs.target(example.end + 1, example.part).map_or(&[][..], |snapshot| &snapshot.0);
        let links =
            edges.chunk_by(|a, b| (a.dst, a.src) == (b.dst, b.src)).map(|same| (same[0].src, same[0].dst));
        links.filter(|&(src, dst)| self.is_scored(src as usize, dst as usize))
    }

    pub fn has_targets(&self, example: &WindowExample) -> bool {
        let mut nodes = (0..self.nodes).filter(|&node| self.takes_part(node, example.part));
        match (&self.task, &self.series_data) {
            (Task::SnapshotLinkPrediction(_), _) => self.next_links(example).next().is_some(),
            (_, Some(series_data)) => nodes.any(|node| {
                (1..=self.shape.horizon).any(|ahead| series_data.given(example.end + ahead, node).is_some())
            }),
            _ => nodes.next().is_some(),
        }
    }

    /// Each link of the next snapshot and then its negatives, and where each such group starts. Training draws by
    /// `key`, and every evaluation has the same pairs.
    pub fn pairs(&self, example: &WindowExample, key: Option<u64>) -> (Vec<Pair>, Vec<usize>) {
        let (mut pairs, mut starts, pool) =
            (Vec::new(), Vec::new(), self.graphs.destinations(example.end + 1));
        let (Task::SnapshotLinkPrediction(task), Some(next)) =
            (&self.task, self.graphs.target(example.end + 1, example.part))
        else {
            return (pairs, starts);
        };
        let mut rng = Rng::keyed(&[RandomStream::Negatives as u64, key.unwrap_or(0), example.end as u64]);
        for (src, dst) in self.next_links(example) {
            let (head, tail) =
                if self.graphs.is_undirected && rng.below(2) == 1 { (dst, src) } else { (src, dst) };
            starts.push(pairs.len());
            pairs.push(untyped_pair(head, tail));
            for _ in 0..task.negatives {
                let mut drawn = (0..MAX_DRAWS).map(|_| pool[rng.below(pool.len() as u64) as usize]);
                let tail = drawn.find(|&tail| tail != head && !next.has(head, tail));
                pairs.extend(tail.map(|tail| untyped_pair(head, tail)));
            }
        }
        (pairs, starts)
    }

    /// An example's targets. Series values are in the data's units.
    pub fn targets(&self, example: &WindowExample) -> WindowTargets {
        let (nodes, horizon) = (self.nodes, self.shape.horizon);
        let of_cells = |cells: &mut dyn Iterator<Item = Option<f32>>| {
            let (values, known) = cells.map(|cell| (cell.unwrap_or(0.0), f32::from(cell.is_some()))).unzip();
            WindowTargets { values, known }
        };
        match (&self.task, &self.labels.values) {
            _ if let Some(series_data) = &self.series_data => {
                of_cells(&mut (0..nodes * horizon).map(|cell| {
                    let (node, step) = (cell / horizon, example.end + 1 + cell % horizon);
                    series_data.given(step, node).filter(|_| self.takes_part(node, example.part))
                }))
            }
            (Task::SnapshotLinkPrediction(_), _) => {
                let (pairs, starts) = self.pairs(example, None);
                let mut values = vec![0.0; pairs.len()];
                starts.into_iter().for_each(|link| values[link] = 1.0);
                WindowTargets { values, known: vec![1.0; pairs.len()] }
            }
            (Task::SnapshotForecast(_), _) => self.of_all_pairs(example),
            (_, labels) => {
                let is_known = |node: usize| self.labels.known[node] && self.takes_part(node, example.part);
                let values = match labels {
                    LabelValues::Classes { of, .. } => Vec::from_iter(of.iter().map(|&class| class as f32)),
                    LabelValues::MultiLabel { values, .. } | LabelValues::Numbers { values, .. } => {
                        values.clone()
                    }
                };
                let width = values.len() / nodes;
                let values = values
                    .iter()
                    .enumerate()
                    .map(|(cell, &value)| if is_known(cell / width) { value } else { 0.0 });
                WindowTargets {
                    values: values.collect(),
                    known: (0..nodes).map(|node| f32::from(is_known(node))).collect(),
                }
            }
        }
    }

    /// The targets of a whole-graph forecast. A source node's row has all destinations for each step in turn.
    fn of_all_pairs(&self, example: &WindowExample) -> WindowTargets {
        let (nodes, width) = (self.nodes, self.labels.width());
        let mut targets = WindowTargets { values: vec![0.0; nodes * width], known: vec![0.0; nodes * width] };
        for ahead in 0..self.shape.horizon {
            let Some(snapshot) = self.graphs.target(example.end + 1 + ahead, example.part) else { break };
            for src in 0..nodes {
                let row = &mut targets.known[src * width + ahead * nodes..][..nodes];
                row.iter_mut()
                    .enumerate()
                    .for_each(|(dst, known)| *known = f32::from(self.is_scored(src, dst)));
            }
            for cell in
                snapshot.0.iter().map(|edge| edge.src as usize * width + ahead * nodes + edge.dst as usize)
            {
                targets.values[cell] = targets.known[cell];
            }
        }
        targets
    }

    pub fn baseline_name(&self) -> &'static str {
        match self.task {
            Task::Forecast(_) => "last_value",
            Task::SnapshotNodeClassification(_) => "commonest_class",
            _ => "last_snapshot",
        }
    }

    /// The naive baseline's outputs for an example. Series values are in the data's units.
    pub(super) fn naive(&self, example: &WindowExample) -> Vec<f32> {
        let (nodes, width, last) =
            (self.nodes, self.labels.width(), self.graphs.read(example.end, example.part));
        match &self.task {
            _ if let Some(series_data) = &self.series_data => {
                (0..nodes * width).map(|cell| series_data.latest(example.end, cell / width)).collect()
            }
            Task::SnapshotLinkPrediction(_) => self
                .pairs(example, None)
                .0
                .iter()
                .map(|pair| f32::from(last.has(pair.head, pair.tail)))
                .collect(),
            Task::SnapshotForecast(_) => {
                let mut outputs = vec![0.0; nodes * width];
                for edge in &last.0 {
                    let row = &mut outputs[edge.src as usize * width..][..width];
                    row[edge.dst as usize..].iter_mut().step_by(nodes).for_each(|cell| *cell = 1.0);
                }
                outputs
            }
            _ => {
                let WindowTargets { values, known } =
                    self.targets(&WindowExample { part: SplitPart::Train, ..example.clone() });
                // Each vote ends above 0 for a label that most training nodes have.
                let mut votes = vec![-known.iter().sum::<f32>() / 2.0; width];
                for (cell, &value) in values.iter().enumerate() {
                    match self.labels.values {
                        LabelValues::Classes { .. } => votes[value as usize] += known[cell],
                        _ => votes[cell % width] += value,
                    }
                }
                votes.repeat(nodes)
            }
        }
    }
}
