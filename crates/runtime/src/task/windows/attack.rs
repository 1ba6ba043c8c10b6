//! The edits and the noise of `dataset.attack`.

use gnnc_dsl::spec::SnapshotAttack;
use gnnc_store::random::Rng;
use gnnc_store::{Dataset, DenseMatrix, Features, Snapshot, SnapshotEdge};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::sample::RandomStream;

/// The number of nodes that are tried as a new neighbour in each edit.
const CANDIDATES: usize = 32;
/// The width of the random rows that stand in for a single constant feature.
const STAND_IN_WIDTH: usize = 32;
/// A targeted attack compares different nodes, so its random rows must be closer to orthogonal.
const TARGETED_STAND_IN_WIDTH: usize = 256;

pub fn dense(features: &Features) -> DenseMatrix {
    let (rows, width) = (features.rows(), features.width());
    let mut values = vec![0.0; rows * width];
    features.gather(&Vec::from_iter(0..rows as u32), &mut values);
    DenseMatrix { rows, width, values }
}

pub fn with_noise(features: &Features, attack: &SnapshotAttack) -> Features {
    let (mut noisy, mut rng) = (dense(features), Rng::keyed(&[attack.seed, RandomStream::Attack as u64]));
    let peaks = noisy
        .values
        .chunks_exact(noisy.width)
        .map(|row| f64::from(row.iter().copied().fold(f32::MIN, f32::max)));
    let deviation = attack.feature_noise * peaks.sum::<f64>() / noisy.rows as f64;
    noisy.values.iter_mut().for_each(|value| *value += (deviation * rng.normal()) as f32);
    Features::Dense(noisy)
}

fn cosine(a: impl Iterator<Item = f32>, b: &[f32]) -> f32 {
    let [dot, own, other] =
        a.zip(b).fold([0.0; 3], |[dot, own, other], (a, b)| [dot + a * b, own + a * a, other + b * b]);
    dot / (own * other).sqrt().max(f32::MIN_POSITIVE)
}

/// Attacks the snapshots' edges as Nettack does, against a linear surrogate: the sum of a node's features and its
/// neighbours'. Each edit turns that sum furthest from its clean direction or, in a targeted attack, from the sums of
/// the nodes that it links to next. That lowers the surrogate's score of those links, which is a cosine.
pub fn edited(
    sequence: &[Snapshot],
    dataset: &Dataset,
    attack: &SnapshotAttack,
    is_undirected: bool,
) -> Vec<Snapshot> {
    let (nodes, mut rows) = (dataset.ids.len(), dense(&dataset.features));
    if rows.width == 1 {
        let mut rng = Rng::keyed(&[attack.seed, RandomStream::Attack as u64, 0]);
        let width = if attack.targeted { TARGETED_STAND_IN_WIDTH } else { STAND_IN_WIDTH };
        let values = (0..nodes * width).map(|_| rng.normal() as f32).collect();
        rows = DenseMatrix { rows: nodes, width, values };
    }
    let edit = |(step, snapshot): (usize, &Snapshot)| {
        let mut flipped = Vec::new();
        let (next, mut directions) =
            (sequence.get(step + 1).filter(|_| attack.targeted), FxHashMap::default());
        // Every node with an edge is edited, so that being edited says nothing of the next snapshot.
        for own in snapshot.0.chunk_by(|a, b| a.dst == b.dst) {
            let (node, sources) = (own[0].dst, Vec::from_iter(own.iter().map(|edge| edge.src)));
            let targets = next.map_or(Vec::new(), |next| sources_of(next, node));
            let mut avoided =
                if targets.is_empty() { aggregate(&rows, node, &sources) } else { vec![0.0; rows.width] };
            for target in targets {
                let direction = || unit(aggregate(&rows, target, &sources_of(snapshot, target)));
                add(&mut avoided, directions.entry(target).or_insert_with(direction), 1.0);
            }
            let mut rng = Rng::keyed(&[attack.seed, RandomStream::Attack as u64, step as u64, node.into()]);
            for other in flips(&rows, node, &sources, &avoided, attack, &mut rng) {
                flipped.push((node, other));
                flipped.extend(is_undirected.then_some((other, node)));
            }
        }
        flipped.sort_unstable();
        flipped.dedup();
        let kept =
            snapshot.0.iter().filter(|edge| flipped.binary_search(&(edge.dst, edge.src)).is_err()).copied();
        let added = flipped.iter().filter(|&&(dst, src)| !snapshot.has(src, dst));
        // No stored edge has this id, so it gets no features.
        let id = dataset.edge_count() as u32;
        let edges = kept.chain(added.map(|&(dst, src)| SnapshotEdge { dst, src, id, weight: 1.0 })).collect();
        Snapshot::merged(edges, dataset.edge_types.as_ref().map(|types| &types.of[..]))
    };
    sequence.par_iter().enumerate().map(edit).collect()
}

fn sources_of(snapshot: &Snapshot, node: u32) -> Vec<u32> {
    let edges = &snapshot.0[snapshot.0.partition_point(|edge| edge.dst < node)..];
    edges.iter().take_while(|edge| edge.dst == node).map(|edge| edge.src).collect()
}

fn add(sum: &mut [f32], row: &[f32], sign: f32) {
    sum.iter_mut().zip(row).for_each(|(sum, x)| *sum += sign * x);
}

/// The surrogate's embedding of a node.
fn aggregate(rows: &DenseMatrix, node: u32, sources: &[u32]) -> Vec<f32> {
    let mut sum = rows.row(node as usize).to_vec();
    sources.iter().for_each(|&source| add(&mut sum, rows.row(source as usize), 1.0));
    sum
}

fn unit(mut row: Vec<f32>) -> Vec<f32> {
    let length = row.iter().map(|x| x * x).sum::<f32>().sqrt().max(f32::MIN_POSITIVE);
    row.iter_mut().for_each(|x| *x /= length);
    row
}

/// The nodes whose edge to `node` is added or removed, to turn its embedding away from `avoided`. `sources` must be
/// in ascending order.
fn flips(
    rows: &DenseMatrix,
    node: u32,
    sources: &[u32],
    avoided: &[f32],
    attack: &SnapshotAttack,
    rng: &mut Rng,
) -> Vec<u32> {
    let (mut sum, mut flipped) = (aggregate(rows, node, sources), Vec::new());
    let sign = |other: u32| if sources.binary_search(&other).is_ok() { -1.0 } else { 1.0 };
    // A targeted edit removes an edge and then adds one, since a change of degree would give the targets away.
    for turn in 0..attack.edits * (1 + u32::from(attack.targeted)) {
        let is_allowed = |other: &u32| !attack.targeted || (sign(*other) < 0.0) == (turn % 2 == 0);
        let drawn = Vec::from_iter((0..CANDIDATES).map(|_| rng.below(rows.rows as u64) as u32));
        let likeness = |other: u32| {
            let (sign, row) = (sign(other), rows.row(other as usize));
            (cosine(sum.iter().zip(row).map(|(sum, x)| sum + sign * x), avoided), other)
        };
        let candidates =
            sources.iter().chain(&drawn).copied().filter(|other| *other != node && !flipped.contains(other));
        let Some((_, best)) = candidates.filter(is_allowed).map(likeness).min_by(|a, b| a.0.total_cmp(&b.0))
        else {
            break;
        };
        add(&mut sum, rows.row(best as usize), sign(best));
        flipped.push(best);
    }
    flipped
}
