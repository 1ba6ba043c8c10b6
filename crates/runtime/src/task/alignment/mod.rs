//! The task `alignment`. Its two graphs train as one disjoint union, and the host prepares and matches them.

pub(crate) mod basis;
mod graphs;
mod greedy;
mod matching;
mod similarity;
pub(crate) mod task;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use gnnc_backend::{Eigenpairs, Laplacian, MatrixMultiplier};
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, NodeDescription, Spec};
use gnnc_store::alignment::{PairFolder, SIDES};
use gnnc_store::random::Rng;
use gnnc_store::{Dataset, Ids, OutputTable, ReadOptions, Split};

use self::graphs::{GraphPair, GraphPairReader};
use self::matching::Matching;
use self::similarity::{MatchCandidate, ROWS_PER_TASK, UnitVectors, best};
pub(super) use self::task::KIND;
use crate::context::{Context, Workspace, on_threads, thread_pool, threads_of};
use crate::error::{Error, Result};
use crate::sample::RandomStream;

/// The maximum number of rows in a table of candidates.
const MAX_CANDIDATES: usize = 1 << 26;
/// The number of candidates that are written at once.
const BLOCK_CANDIDATES: usize = 1 << 15;
/// The bytes that matching holds for each node: its shortlist, its partner and its rank.
const BYTES_PER_MATCHED: usize = 640;

/// The two graphs of an alignment: their node ids, their Laplacian eigenbases and the true matches.
pub(crate) struct AlignedGraphs {
    pub ids: [Ids; 2],
    pub description: NodeDescription,
    /// Each graph's Laplacian eigenpairs. The list is empty if the task has no functional maps.
    pub bases: Vec<Arc<Eigenpairs>>,
    true_matches: Vec<Option<u32>>,
    multiplier: MatrixMultiplier,
}

impl AlignedGraphs {
    /// Loads both graphs as one data set. `copy` is the index of the perturbed target to generate.
    pub fn load(
        document: &Document,
        task: &spec::Alignment,
        options: ReadOptions,
        copy: u32,
        context: &Context,
    ) -> Result<(Dataset, Self)> {
        let (multiplier, cache) = (MatrixMultiplier::new(context.simd)?, &context.cache);
        let GraphPair { dataset, sides, true_matches, description } =
            GraphPairReader { document, task, options, multiplier }.read(copy)?;
        let count = task.maps.size(sides.each_ref().map(|side| side.ids.len()));
        let bases = sides.iter().filter(|_| count > 0);
        let bases = bases.map(|side| Arc::new(basis::of(&side.graph, count, multiplier, cache))).collect();
        let dataset = dataset.side_by_side(sides.each_ref(), &true_matches)?;
        Ok((dataset, Self { ids: sides.map(|side| side.ids), description, bases, true_matches, multiplier }))
    }

    pub fn sizes(&self) -> [usize; 2] {
        self.ids.each_ref().map(Ids::len)
    }

    /// Every node trains. The source nodes with a true match are divided between validation and test.
    pub fn split(&self, val: f64) -> Split {
        let mut test: Vec<u32> =
            (0..).zip(&self.true_matches).filter(|it| it.1.is_some()).map(|it| it.0).collect();
        Rng::keyed(&[RandomStream::Matches as u64]).shuffle(&mut test);
        let mut val = test.split_off(test.len() - libm::ceil(val * test.len() as f64) as usize);
        val.sort_unstable();
        test.sort_unstable();
        Split { train: (0..self.sizes().iter().sum::<usize>() as u32).collect(), val, test }
    }

    pub fn notes(&self) -> Vec<String> {
        let rough = SIDES.iter().zip(&self.bases).filter(|(_, basis)| basis.residual > Laplacian::TOLERANCE);
        let rough = rough
            .map(|(side, it)| format!("the {side}'s eigenvectors have a residual of {:.1e}", it.residual));
        let is_unscored = self.true_matches.iter().all(Option::is_none);
        rough
            .chain(is_unscored.then(|| "there are no true `matches`, so the result has no metrics".into()))
            .collect()
    }

    /// The size of the eigenvectors.
    pub fn bytes(&self) -> usize {
        self.bases.iter().map(|basis| size_of_val(&basis.vectors[..])).sum()
    }

    /// The memory for finding one graph's eigenvectors: four blocks of them with spare vectors, and f64 matrices of
    /// their products. A small graph's Laplacian is solved as a dense matrix.
    pub fn solving_bytes(&self) -> usize {
        let of_side = |(basis, nodes): (&Arc<Eigenpairs>, usize)| {
            let width = basis.values.len() + (basis.values.len() / 4).max(16);
            if nodes <= 3 * width { 20 * nodes * nodes } else { 16 * nodes * width + 32 * width * width }
        };
        self.bases.iter().zip(self.sizes()).map(of_side).max().unwrap_or(0)
    }

    pub fn matching_bytes(&self) -> usize {
        BYTES_PER_MATCHED * self.sizes().iter().sum::<usize>() + 2 * self.bytes_per_thread()
    }

    /// Each thread holds the scores of a few nodes against all of the other side.
    fn bytes_per_thread(&self) -> usize {
        size_of::<f32>() * ROWS_PER_TASK * self.sizes()[0].max(self.sizes()[1])
    }

    /// The number of threads whose score buffers fit in the workspace.
    fn threads(&self, spec: &Spec) -> usize {
        (Workspace::bytes_for(spec) / self.bytes_per_thread().max(1)).clamp(1, threads_of(spec, None))
    }

    fn points(&self, embeddings: &[f32]) -> [UnitVectors; 2] {
        let [source, target] = self.sizes();
        let width = embeddings.len() / (source + target);
        UnitVectors::sets(embeddings.split_at(source * width).into(), width, self.multiplier)
    }

    /// Matches the nodes greedily. `embeddings` must have a row of finite numbers for each node.
    pub fn matching(&self, embeddings: &[f32], spec: &Spec) -> Result<Matching> {
        on_threads(self.threads(spec), || Ok(Matching::new(&self.points(embeddings), &self.true_matches)))
    }

    /// The `top` most similar target nodes of the source nodes that `from` names, or of all.
    pub fn candidates(
        &self,
        embeddings: &[f32],
        top: usize,
        from: Option<&[String]>,
        spec: &Spec,
    ) -> Result<OutputTable> {
        let [sources, targets] = self.sizes();
        let nodes = from.map_or(Ok((0..sources as u32).collect()), |names| self.find_sources(names))?;
        let top = top.min(targets);
        if nodes.len() * top > MAX_CANDIDATES {
            let size = format!(
                "{top} candidates for {} nodes are past the limit of {MAX_CANDIDATES} rows",
                nodes.len()
            );
            return Err(Error::Call(format!("{size}; name some nodes with `--from`")));
        }
        let (pool, sides, ids) =
            (thread_pool(self.threads(spec))?, self.points(embeddings), self.ids.clone());
        let size = (BLOCK_CANDIDATES / top.max(1)).max(ROWS_PER_TASK * pool.current_num_threads());
        Ok(OutputTable::of_parts(nodes.len().div_ceil(size), move |part| {
            let (nodes, [source, target]) = (nodes.chunks(size).nth(part).unwrap_or_default(), &sides);
            let best_of = |node, scores: &[f32]| best(scores, top, |other| Some([node, other]));
            let lists = nodes.iter().zip(pool.install(|| source.compare(nodes, target, best_of)));
            let pairs = lists.flat_map(|(&node, list)| list.into_iter().map(move |other| (node, other)));
            let ranks = nodes.iter().flat_map(|_| 1..=top as u32).collect();
            Ok(matching::pairs_table(&ids, &Vec::from_iter(pairs))?.with_counts("rank", ranks))
        }))
    }

    fn find_sources(&self, names: &[String]) -> Result<Vec<u32>> {
        let nodes: rustc_hash::FxHashMap<String, u32> =
            (0..self.ids[0].len()).map(|node| (self.ids[0].get(node), node as u32)).collect();
        let find = |name: &String| {
            nodes.get(name).copied().ok_or_else(|| Error::Call(format!("the source has no node {name:?}")))
        };
        names.iter().map(find).collect()
    }
}

/// The folder of two graphs that `dataset` names, if it names one.
fn pair_folder(dataset: &spec::Dataset) -> Result<Option<PairFolder>> {
    let folder = dataset.name.as_deref().map(gnnc_store::locate).transpose()?.or(dataset.path.clone());
    Ok(folder.map(|folder| PairFolder::at(&folder)).transpose()?.flatten())
}
