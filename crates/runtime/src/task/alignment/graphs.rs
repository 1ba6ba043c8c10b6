//! Reads or makes the two graphs of an alignment, and gives their nodes features.

use std::sync::Arc;

use gnnc_backend::MatrixMultiplier;
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, DuplicateEdges, NodeDescription};
use gnnc_store::alignment::{AlignmentGraph, PairFolder, SIDES, standardized, structure, undirected};
use gnnc_store::{Dataset, Features, ReadOptions, TransformSource};

use super::{UnitVectors, best};
use crate::error::{Error, Result};
use crate::graph::read;

/// Every step scores all pairs of a graph's nodes, so the node count is limited.
const MAX_NODES: usize = 1 << 17;

pub struct GraphPair {
    /// The source graph's data set, as it was read.
    pub dataset: Dataset,
    pub sides: [AlignmentGraph; 2],
    /// The true match of each source node that has one.
    pub true_matches: Vec<Option<u32>>,
    pub description: NodeDescription,
}

pub struct GraphPairReader<'a> {
    pub document: &'a Document,
    pub task: &'a spec::Alignment,
    pub options: ReadOptions,
    pub multiplier: MatrixMultiplier,
}

impl GraphPairReader<'_> {
    /// Reads both graphs. `copy` is the index of the perturbed target to generate.
    pub fn read(mut self, copy: u32) -> Result<GraphPair> {
        let (source, task) = (&self.document.spec.dataset, self.task);
        let folder = super::pair_folder(source)?;
        let description = self.description(folder.as_ref())?;
        if description == NodeDescription::Structure && task.neighbors.is_none() {
            (self.options.features, self.options.encode) = (Some(Vec::new()), TransformSource::default());
            self.options.encodings = Default::default();
        }

        let (dataset, mut sides, true_matches) = if let Some(perturb) = &task.perturb {
            let dataset = match &folder {
                Some(folder) => folder.read_graph(0, &self.options)?,
                None => read::dataset(source, &self.options)?,
            };
            let original = self.side(&dataset, 0)?;
            let (target, places) =
                original.perturbed(perturb.edges, perturb.seed.wrapping_add(copy.into()))?;
            (dataset, [original, target], places.into_iter().map(Some).collect())
        } else {
            let folder = folder.ok_or_else(|| self.lacks_a_pair())?;
            let [source, mut target] = self.both(&folder)?;
            let (sides, true_matches) =
                ([self.side(&source, 0)?, self.side(&target, 1)?], folder.matches([&source, &target])?);
            let mut dataset = source;
            dataset.repeated_edges += target.repeated_edges;
            dataset.unseen_categories.append(&mut target.unseen_categories);
            (dataset, sides, true_matches)
        };
        if description == NodeDescription::Stored && dataset.transforms.is_empty() {
            let help = "name their columns in `dataset.features`, or use `features: structure`";
            return Err(Error::at(
                self.document,
                "task.alignment.features",
                "the nodes have no features",
                help,
            ));
        }

        for side in &mut sides {
            let cosines = task.neighbors.map(|count| self.join_neighbors(side, count as usize));
            if description == NodeDescription::Structure {
                let mut rows = structure(&side.graph);
                rows.iter_mut().zip(cosines.into_iter().flatten()).for_each(|(row, more)| row.extend(more));
                side.features = Arc::new(Features::Dense(standardized(&rows)));
            }
        }
        Ok(GraphPair { dataset, sides, true_matches, description })
    }

    fn description(&self, folder: Option<&PairFolder>) -> Result<NodeDescription> {
        let is_stored = match (self.task.features, folder) {
            (Some(chosen), _) => return Ok(chosen),
            _ if self.task.neighbors.is_some() => false,
            _ if self.document.spec.dataset.key_for_features().is_some() => true,
            (_, Some(folder)) if self.task.perturb.is_none() => {
                folder.has_features(0)? && folder.has_features(1)?
            }
            _ => false,
        };
        Ok(if is_stored { NodeDescription::Stored } else { NodeDescription::Structure })
    }

    fn both(&self, folder: &PairFolder) -> Result<[Dataset; 2]> {
        if self.task.neighbors.is_some() {
            // Each table of embeddings has its own space, so no transform that was fitted on the other applies.
            let options = self.options_with(read::encode(&self.document.spec.dataset));
            return Ok([folder.read_embeddings(0, &options)?, folder.read_embeddings(1, &options)?]);
        }
        let source = folder.read_graph(0, &self.options)?;
        let alike = self.options_with(TransformSource::Apply(source.transforms.clone()));
        Ok([source, folder.read_graph(1, &alike)?])
    }

    fn options_with(&self, encode: TransformSource) -> ReadOptions {
        let mut options = self.options.clone();
        options.encode = encode;
        options
    }

    fn lacks_a_pair(&self) -> Error {
        let help = "give a folder with both, or add `perturb` to align one graph with copies of itself";
        Error::at(self.document, "task.alignment", "the data set has no `source` and `target`", help)
    }

    /// Refuses a graph that the loss is not defined on.
    fn side(&self, dataset: &Dataset, at: usize) -> Result<AlignmentGraph> {
        let (side, nodes) = (AlignmentGraph::of(dataset), dataset.ids.len());
        let keeps_repeats = self.document.spec.dataset.duplicates == DuplicateEdges::Keep;
        let (key, problem, help) = if dataset.collection.is_some() || dataset.id_types.is_some() {
            ("dataset", "has several graphs or tables of nodes".into(), "give a single graph")
        } else if nodes > MAX_NODES {
            (
                "dataset",
                format!("has {nodes} nodes, past the limit of {MAX_NODES}"),
                "every step scores all their pairs",
            )
        } else if self.task.neighbors.is_some_and(|count| count as usize >= nodes) {
            ("task.alignment.neighbors", format!("has only {nodes} rows"), "ask for fewer neighbours")
        } else if keeps_repeats && dataset.repeated_edges > 0 {
            (
                "dataset",
                format!("has repeated edges: {}", dataset.repeated_edges),
                "set `dataset.duplicates: merge`",
            )
        } else if let count @ 1.. = side.one_way_edges() {
            ("dataset", format!("has edges without a reverse: {count}"), "set `dataset.undirected: true`")
        } else {
            return Ok(side);
        };
        Err(Error::at(self.document, key, format!("cannot align the {}, which {problem}", SIDES[at]), help))
    }

    /// Builds a table's k-nearest-neighbour graph. Returns features that no rotation changes: each row's cosines with
    /// its nearest rows, then the mean and the deviation of its cosines with all rows.
    fn join_neighbors(&self, side: &mut AlignmentGraph, count: usize) -> Vec<Vec<f64>> {
        let (rows, width) = (Vec::from_iter(0..side.ids.len() as u32), side.features.width());
        let mut values = vec![0.0; rows.len() * width];
        side.features.gather(&rows, &mut values);
        let [points] = UnitVectors::sets([&values], width, self.multiplier);
        let found = points.compare(&rows, &points, |row, scores| {
            let nearest = best(scores, count, |other| (other != row).then_some([row, other]));
            let all = || scores.iter().map(|&score| f64::from(score));
            let mean = all().sum::<f64>() / scores.len() as f64;
            let variance =
                all().map(|score| (score - mean) * (score - mean)).sum::<f64>() / scores.len() as f64;
            let profile =
                nearest.iter().map(|it| f64::from(it.score)).chain([mean, variance.sqrt()]).collect();
            (nearest, profile)
        });
        let pairs =
            (0..).zip(&found).flat_map(|(row, (nearest, _))| nearest.iter().map(move |it| (row, it.row)));
        side.graph = Arc::new(undirected(rows.len(), pairs));
        found.into_iter().map(|(_, profile)| profile).collect()
    }
}
