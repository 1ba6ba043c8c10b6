//! Derives edge types from metapaths, as PyG's `AddMetaPaths` does: one edge for each distinct pair of ends.

use std::sync::Arc;

use arrow_array::StringArray;
use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::ReadOptions;
use super::dense_columns::NO_ROW;
use super::edges::Edges;
use crate::error::{Error, Result, suggest};
use crate::features::DenseMatrix;
use crate::graph::{Adjacency, ClassNames, Types};
use crate::machine::check_memory;
use crate::random::Rng;

/// The most edges that one metapath may give.
const MAX_EDGES: u64 = 1 << 28;
/// The most edges that may be followed to find them.
const MAX_VISITS: u64 = 1 << 35;
/// The number of nodes whose paths are followed first, to estimate the size of the whole.
const TRIAL_NODES: usize = 64;
/// The number of nodes that threads share between two checks of the size.
const ROUND_NODES: usize = 1 << 10;
/// The bytes of a derived edge while the graph is put together.
const EDGE_BYTES: u64 = 16;
const REMEDY: &str = "set `dataset.metapath_neighbors` to keep only some for each node";
/// Keeps these random numbers apart from every other use.
const STREAM: u64 = u64::from_le_bytes(*b"metapath");

/// The edge types to derive from a graph's own.
#[derive(Clone, Debug, Default)]
pub struct Metapaths {
    /// Each new type's name, and the [names](Types::all_names) of the types that it follows from its source on.
    pub paths: Vec<(String, Vec<String>)>,
    /// Drops every edge that is not derived.
    pub only: bool,
    /// The most nodes that are kept for one destination after each step.
    pub max_neighbors: Option<u32>,
}

impl Edges {
    /// Applies `options.metapaths`. A derived edge weighs 1, has zeros as features, and follows its destination's
    /// other edges. Unless `is_strict`, a path that leads nowhere gives a type without edges.
    pub fn with_metapaths(self, options: &ReadOptions, is_strict: bool) -> Result<Self> {
        let Metapaths { paths, only, max_neighbors } = &options.metapaths;
        if paths.is_empty() {
            return Ok(self);
        }
        let Some(types) = self.types.as_ref().filter(|_| !options.kind.has_time()) else {
            return Err(Error::Invalid("metapaths need the edge types of a graph without time".into()));
        };
        let (mut names, mut derived, mut held) = (types.all_names(), Vec::new(), 0);
        for (name, steps) in paths {
            let refuse = |problem: String| Error::Invalid(format!("`dataset.metapaths.{name}`: {problem}"));
            if names.contains(name) {
                return Err(refuse("the data already has an edge type of this name".into()));
            }
            let kind_of = |step: &String| names.iter().position(|name| name == step);
            let lists = Vec::from_iter(steps.iter().map(|step| self.distinct_sources(types, kind_of(step))));
            if is_strict {
                check_steps(steps, &lists, &names, options.undirected).map_err(refuse)?;
            }
            let search = PathSearch { lists, cap: max_neighbors.map_or(usize::MAX, |cap| cap as usize) };
            let check_size = |edges: u64, visits: u64| {
                if edges > MAX_EDGES {
                    return Err(refuse(format!("it would give more than {MAX_EDGES} edges; {REMEDY}")));
                }
                if visits > MAX_VISITS {
                    return Err(refuse(format!("it would follow more than {MAX_VISITS} edges; {REMEDY}")));
                }
                let (what, bytes) =
                    (format!("the edges of the metapath `{name}`"), (held + edges) * EDGE_BYTES);
                options.spill.as_ref().map(|spill| spill.allow(&what, bytes, REMEDY)).transpose()?;
                check_memory(bytes.into(), &what)
            };
            let edges = search.all(self.adjacency.nodes(), check_size)?;
            held += edges.edges() as u64;
            derived.push(edges);
        }
        if held + self.adjacency.edges() as u64 >= u32::MAX.into() {
            return Err(Error::Invalid(format!("`dataset.metapaths` gives too many edges in all; {REMEDY}")));
        }
        names.truncate(if *only { 0 } else { names.len() });
        names.extend(paths.iter().map(|(name, _)| name.clone()));
        Ok(self.joined(types, &derived, names, !only))
    }

    /// Each node's distinct sources along one type of edge, in ascending order.
    fn distinct_sources(&self, types: &Types, kind: Option<usize>) -> Adjacency {
        let (mut lists, mut own) = (Adjacency { offsets: vec![0], sources: Vec::new() }, Vec::new());
        for edges in self.adjacency.offsets.windows(2) {
            let of_kind = (edges[0]..edges[1]).filter(|&edge| Some(types.of[edge] as usize) == kind);
            own.extend(of_kind.map(|edge| self.adjacency.sources[edge]));
            own.sort_unstable();
            own.dedup();
            lists.sources.append(&mut own);
            lists.offsets.push(lists.edges());
        }
        lists
    }

    /// The graph with the derived edges, whose types are the last of `names`. The reverses become types like any
    /// other, because the derived ones have none.
    fn joined(&self, types: &Types, derived: &[Adjacency], names: Vec<String>, keeps_own: bool) -> Self {
        let count = derived.iter().chain(keeps_own.then_some(&self.adjacency)).map(Adjacency::edges).sum();
        let mut adjacency = Adjacency { offsets: vec![0], sources: Vec::with_capacity(count) };
        let (mut of, mut rows) = (Vec::with_capacity(count), Vec::new());
        let (mut weights, mut features) = (Vec::new(), Vec::new());
        for (node, edges) in self.adjacency.offsets.windows(2).enumerate() {
            let own = if keeps_own { edges[0]..edges[1] } else { 0..0 };
            adjacency.sources.extend_from_slice(&self.adjacency.sources[own.clone()]);
            of.extend_from_slice(&types.of[own.clone()]);
            for (kind, lists) in ((names.len() - derived.len()) as u32..).zip(derived) {
                adjacency.sources.extend_from_slice(lists.of(node));
                of.resize(adjacency.edges(), kind);
            }
            adjacency.offsets.push(adjacency.edges());
            if let Some(stored) = &self.weights {
                weights.extend_from_slice(&stored[own.clone()]);
                weights.resize(adjacency.edges(), 1.0);
            }
            if let Some(stored) = &self.rows {
                rows.extend_from_slice(&stored[own.clone()]);
                rows.resize(adjacency.edges(), NO_ROW);
            }
            if let Some(DenseMatrix { values, width, .. }) = &self.features {
                features.extend_from_slice(&values[own.start * width..own.end * width]);
                features.resize(adjacency.edges() * width, 0.0);
            }
        }
        Self {
            adjacency,
            weights: self.weights.as_ref().map(|_| weights),
            rows: self.rows.as_ref().map(|_| rows),
            features: self.features.as_ref().map(|own| DenseMatrix {
                rows: count,
                width: own.width,
                values: features,
            }),
            types: Some(Types {
                of,
                names: ClassNames(Arc::new(StringArray::from(names))),
                with_reverses: false,
            }),
        }
    }
}

/// Names the first step that is no edge type, or that no path gets past. `lists` are the steps' edges.
fn check_steps(
    steps: &[String],
    lists: &[Adjacency],
    names: &[String],
    has_reverses: bool,
) -> Result<(), String> {
    let mut reached: Option<Vec<bool>> = None;
    for (at, (step, edges)) in steps.iter().zip(lists).enumerate() {
        if !names.contains(step) {
            let is_reverse = !has_reverses
                && step.strip_prefix("rev_").is_some_and(|own| names.iter().any(|it| it == own));
            let help = match is_reverse {
                true => "; `dataset.undirected: true` adds the reverses".into(),
                false => suggest(step, &Vec::from_iter(names.iter().map(String::as_str))),
            };
            return Err(format!("step {}, `{step}`, is not an edge type{help}", at + 1));
        }
        let continues = |&source: &u32| reached.as_ref().is_none_or(|reached| reached[source as usize]);
        let ends = Vec::from_iter((0..edges.nodes()).map(|node| edges.of(node).iter().any(continues)));
        if at > 0 && !ends.contains(&true) {
            return Err(format!(
                "step {}, `{step}`, starts at no node that `{}` has reached",
                at + 1,
                steps[at - 1]
            ));
        }
        reached = Some(ends);
    }
    Ok(())
}

/// Follows one metapath backwards from its destinations.
struct PathSearch {
    /// The edges of each step.
    lists: Vec<Adjacency>,
    cap: usize,
}

impl PathSearch {
    /// The derived edges. `check_size` sees the counts of edges and of visits, first as estimated and then as found.
    fn all(&self, nodes: usize, check_size: impl Fn(u64, u64) -> Result<()>) -> Result<Adjacency> {
        let has_edges =
            |&node: &u32| self.lists.last().is_some_and(|last| !last.of(node as usize).is_empty());
        let targets = Vec::from_iter((0..nodes as u32).filter(has_edges));
        let (stride, mut seen) = (targets.len().div_ceil(TRIAL_NODES).max(1), FxHashSet::default());
        let trials = targets.iter().step_by(stride).map(|&target| self.sources(target, &mut seen));
        let (mut sizes, mut visits): (Vec<u64>, Vec<u64>) =
            trials.map(|(own, visits)| (own.len() as u64, visits)).unzip();
        // The largest trial is left out, so that one hub does not stand for all the nodes around it.
        let estimate = |counts: &mut Vec<u64>| {
            counts.sort_unstable();
            counts.iter().rev().skip(1).sum::<u64>().saturating_mul(stride as u64)
        };
        check_size(estimate(&mut sizes), estimate(&mut visits))?;

        let (mut found, mut visits) = (Adjacency { offsets: vec![0], sources: Vec::new() }, 0);
        for round in targets.chunks(ROUND_NODES) {
            let lists =
                round.par_iter().map_init(FxHashSet::default, |seen, &target| self.sources(target, seen));
            for (&target, (sources, own_visits)) in round.iter().zip(lists.collect::<Vec<_>>()) {
                found.offsets.resize(target as usize + 1, found.edges());
                found.sources.extend(sources);
                visits += own_visits;
            }
            check_size(found.edges() as u64, visits)?;
        }
        found.offsets.resize(nodes + 1, found.edges());
        Ok(found)
    }

    /// The nodes from which a path leads to `target` in ascending order, and the number of edges that were followed.
    fn sources(&self, target: u32, seen: &mut FxHashSet<u32>) -> (Vec<u32>, u64) {
        let (mut frontier, mut visits, mut rng) = (vec![target], 0, Rng::keyed(&[STREAM, target.into()]));
        for edges in self.lists.iter().rev() {
            let mut next = Vec::new();
            seen.clear();
            for &node in &frontier {
                let sources = edges.of(node as usize);
                let drawn = self.drawn(sources, &mut rng);
                let sources = drawn.as_deref().unwrap_or(sources);
                visits += sources.len() as u64;
                next.extend(sources.iter().copied().filter(|&source| seen.insert(source)));
            }
            frontier = self.drawn(&next, &mut rng).unwrap_or(next);
        }
        frontier.sort_unstable();
        (frontier, visits)
    }

    /// As many of `nodes` as the cap allows, by Floyd's algorithm. None if it allows them all.
    fn drawn(&self, nodes: &[u32], rng: &mut Rng) -> Option<Vec<u32>> {
        let (first, mut taken) =
            (nodes.len().checked_sub(self.cap).filter(|&spare| spare > 0)?, FxHashSet::default());
        let pick = |last: usize| {
            let at = rng.below(last as u64 + 1) as usize;
            let at = if taken.contains(&at) { last } else { at };
            taken.insert(at);
            nodes[at]
        };
        Some((first..nodes.len()).map(pick).collect())
    }
}
