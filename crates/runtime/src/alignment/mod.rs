//! The task `alignment`. Its two graphs train as one, and what is left for the host is to prepare and to match them.

pub(crate) mod basis;
mod graphs;
mod greedy;
mod matching;
mod similarity;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use gnnc_backend::{Eigenpairs, Laplacian, Multiplier, Simd};
use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, NodeDescription, Spec};
use gnnc_store::alignment::{PairFolder, SIDES};
use gnnc_store::random::Rng;
use gnnc_store::{Dataset, DerivedCache, Ids, LoadOptions, Sheet, Split};

use self::graphs::{Graphs, Reader};
pub(crate) use self::matching::Matching;
use self::similarity::{Points, ROWS_A_TASK, best};
use crate::Error;
use crate::data::Workspace;
use crate::device::{on_threads, thread_pool, threads_of};
use crate::sampler::Stream;

/// The most rows that a list of candidates may have.
const MAX_CANDIDATES: usize = 1 << 26;
/// The candidates that are listed at once.
const BLOCK_CANDIDATES: usize = 1 << 15;
/// What matching holds for each node: its shortlist, its partner and its verdict.
const BYTES_PER_MATCHED: usize = 640;

/// What tells apart the two graphs of a data set that holds them side by side.
pub(crate) struct Alignment {
    pub ids: [Ids; 2],
    pub description: NodeDescription,
    /// Empty without maps.
    pub bases: Vec<Arc<Eigenpairs>>,
    truth: Vec<Option<u32>>,
    multiplier: Multiplier,
}

impl Alignment {
    /// `copy` counts the perturbed targets.
    pub fn load(
        document: &Document,
        task: &spec::Alignment,
        options: LoadOptions,
        copy: u32,
        cache: &DerivedCache,
    ) -> Result<(Dataset, Self), Error> {
        let multiplier = Multiplier::new(Simd::from_env()?)?;
        let Graphs { dataset, sides, truth, description } =
            Reader { document, task, options, multiplier }.read(copy)?;
        let count = task.maps.size(sides.each_ref().map(|side| side.ids.len()));
        let bases = sides.iter().filter(|_| count > 0);
        let bases = bases.map(|side| Arc::new(basis::of(&side.graph, count, multiplier, cache))).collect();
        let dataset = dataset.side_by_side(sides.each_ref(), &truth)?;
        Ok((dataset, Self { ids: sides.map(|side| side.ids), description, bases, truth, multiplier }))
    }

    pub fn sizes(&self) -> [usize; 2] {
        self.ids.each_ref().map(Ids::len)
    }

    /// Every node trains. The source nodes with a true match are dealt to validation and test.
    pub fn split(&self, val: f64) -> Split {
        let mut test: Vec<u32> = (0..).zip(&self.truth).filter(|it| it.1.is_some()).map(|it| it.0).collect();
        Rng::keyed(&[Stream::Matches as u64]).shuffle(&mut test);
        let mut val = test.split_off(test.len() - libm::ceil(val * test.len() as f64) as usize);
        val.sort_unstable();
        test.sort_unstable();
        Split { train: (0..self.sizes().iter().sum::<usize>() as u32).collect(), val, test }
    }

    pub fn notes(&self) -> Vec<String> {
        let rough = SIDES.iter().zip(&self.bases).filter(|(_, basis)| basis.residual > Laplacian::TOLERANCE);
        let rough = rough
            .map(|(side, it)| format!("the {side}'s eigenvectors have a residual of {:.1e}", it.residual));
        let is_unscored = self.truth.iter().all(Option::is_none);
        rough
            .chain(is_unscored.then(|| "there are no true `matches`, so the result has no metrics".into()))
            .collect()
    }

    /// The size of the eigenvectors.
    pub fn bytes(&self) -> usize {
        self.bases.iter().map(|basis| size_of_val(&basis.vectors[..])).sum()
    }

    /// What finding one side's eigenvectors takes: four blocks of them, with spare vectors, and matrices in f64 of
    /// their products. A small graph's Laplacian is solved whole.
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
        size_of::<f32>() * ROWS_A_TASK * self.sizes()[0].max(self.sizes()[1])
    }

    /// As many threads as the workspace has room for.
    fn threads(&self, spec: &Spec) -> usize {
        (Workspace::bytes_for(spec) / self.bytes_per_thread().max(1)).clamp(1, threads_of(spec))
    }

    fn points(&self, embeddings: &[f32]) -> [Points; 2] {
        let [source, target] = self.sizes();
        let width = embeddings.len() / (source + target);
        Points::sets(embeddings.split_at(source * width).into(), width, self.multiplier)
    }

    /// `embeddings` has a row of finite numbers for each node.
    pub fn matching(&self, embeddings: &[f32], spec: &Spec) -> Result<Matching, Error> {
        on_threads(self.threads(spec), || Ok(Matching::new(&self.points(embeddings), &self.truth)))
    }

    /// The `top` most similar target nodes of the source nodes that `from` names, or of all.
    pub fn candidates(
        &self,
        embeddings: &[f32],
        top: usize,
        from: Option<&[String]>,
        spec: &Spec,
    ) -> Result<Sheet, Error> {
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
        let size = (BLOCK_CANDIDATES / top.max(1)).max(ROWS_A_TASK * pool.current_num_threads());
        Ok(Sheet::of_parts(nodes.len().div_ceil(size), move |part| {
            let (nodes, [source, target]) = (nodes.chunks(size).nth(part).unwrap_or_default(), &sides);
            let best_of = |node, scores: &[f32]| best(scores, top, |other| Some([node, other]));
            let lists = nodes.iter().zip(pool.install(|| source.compare(nodes, target, best_of)));
            let pairs = lists.flat_map(|(&node, list)| list.into_iter().map(move |other| (node, other)));
            let ranks = nodes.iter().flat_map(|_| 1..=top as u32).collect();
            Ok(matching::sheet_of(&ids, &Vec::from_iter(pairs))?.with_counts("rank", ranks))
        }))
    }

    fn find_sources(&self, names: &[String]) -> Result<Vec<u32>, Error> {
        let nodes: rustc_hash::FxHashMap<String, u32> =
            (0..self.ids[0].len()).map(|node| (self.ids[0].get(node), node as u32)).collect();
        let find = |name: &String| {
            nodes.get(name).copied().ok_or_else(|| Error::Call(format!("the source has no node {name:?}")))
        };
        names.iter().map(find).collect()
    }
}

/// The folder of two graphs that `dataset` names, if it names one.
fn pair_folder(dataset: &spec::Dataset) -> Result<Option<PairFolder>, Error> {
    let folder = dataset.name.as_deref().map(gnnc_store::locate).transpose()?.or(dataset.path.clone());
    Ok(folder.map(|folder| PairFolder::at(&folder)).transpose()?.flatten())
}

/// Readies a run's task for applying its model, to its own perturbed `copy` or to other data.
pub(crate) fn for_applying(
    task: &mut spec::Alignment,
    dataset: &spec::Dataset,
    copy: usize,
    is_other_data: bool,
) -> Result<(), Error> {
    // The maps only shape training.
    task.maps.basis = 0;
    if is_other_data && pair_folder(dataset)?.is_some() {
        task.perturb = None;
    }
    task.perturb.iter_mut().for_each(|perturb| perturb.seed = perturb.seed.wrapping_add(copy as u64));
    Ok(())
}
