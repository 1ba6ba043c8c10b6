use gnnc_backend::{MatrixMultiplier, Simd};
use gnnc_dsl::spec::Metric;
use gnnc_store::random::Rng;

use super::{MatchCandidate, Matching, UnitVectors, greedy};

fn points(source: &[f32], target: &[f32], width: usize) -> [UnitVectors; 2] {
    UnitVectors::sets([source, target], width, MatrixMultiplier::new(Simd::from_env().unwrap()).unwrap())
}

fn partners(sides: &[UnitVectors; 2]) -> Vec<Option<u32>> {
    greedy::partners(sides).into_iter().map(|partner| partner.map(|it| it.row)).collect()
}

/// Each source node's true match has its own number.
fn scores<const N: usize>(sides: &[UnitVectors; 2], metrics: [Metric; N]) -> [f64; N] {
    let nodes: Vec<u32> = (0..sides[0].len() as u32).collect();
    let found =
        Matching::new(sides, &nodes.iter().copied().map(Some).collect::<Vec<_>>()).scores(&metrics, &nodes);
    metrics.map(|metric| found[metric.name()])
}

#[test]
fn the_best_pair_is_taken_though_the_other_two_add_up_to_more() {
    // The cosines are half of [[0.9, 0.8], [0.7, 0.1]].
    let row = |a: f32, b: f32| [a / 2.0, b / 2.0, (1.0 - (a * a + b * b) / 4.0).sqrt()];
    let sides = points(&[row(0.9, 0.8), row(0.7, 0.1)].concat(), &[1.0, 0.0, 0.0, 0.0, 3.0, 0.0], 3);
    let found: Vec<_> = greedy::partners(&sides).into_iter().flatten().collect();
    assert_eq!([found[0].row, found[1].row], [0, 1]);
    assert!((found[0].cosine() - 0.45).abs() < 1e-6 && (found[1].cosine() - 0.05).abs() < 1e-6);
    assert_eq!(
        scores(&sides, [Metric::Accuracy, Metric::Hits1, Metric::Hits3, Metric::Mrr]),
        [1.0, 0.5, 1.0, 0.75]
    );
}

#[test]
fn the_search_agrees_with_sorting_all_pairs() {
    // Few levels make many ties, and far-apart sides make every node want the same few.
    for (seed, (sizes, levels, apart)) in
        [([1, 1], 9, 0.0), ([300, 220], 1000, 0.0), ([150, 260], 3, 0.0), ([250, 250], 1000, 3e3)]
            .into_iter()
            .enumerate()
    {
        let mut rng = Rng::keyed(&[seed as u64]);
        let [mut source, target] =
            sizes.map(|rows| (0..3 * rows).map(|_| rng.below(levels) as f32).collect::<Vec<_>>());
        source.iter_mut().step_by(3).for_each(|first| *first += apart);
        let sides = points(&source, &target, 3);
        let rows = sides[0].compare(&Vec::from_iter(0..sizes[0] as u32), &sides[1], |node, scores| {
            let pair = |(other, &score)| (node as usize, MatchCandidate::new([node, other], other, score));
            (0..).zip(scores).map(pair).collect::<Vec<_>>()
        });
        let mut pairs = rows.concat();
        pairs.sort_by(|a, b| a.1.best_first(&b.1));
        let mut expected = vec![None; sizes[0]];
        let mut is_taken = vec![false; sizes[1]];
        for (node, other) in pairs {
            if expected[node].is_none() && !std::mem::replace(&mut is_taken[other.row as usize], true) {
                expected[node] = Some(other.row);
            }
        }
        assert_eq!(expected.iter().flatten().count(), sizes[0].min(sizes[1]));
        assert_eq!(partners(&sides), expected);
    }
}

#[test]
fn a_constant_embedding_scores_as_chance_unless_ties_count_as_hits() {
    for constant in [0.0, 0.3] {
        let sides = points(&[constant; 400], &[constant; 400], 2);
        let metrics = [Metric::Accuracy, Metric::Hits1, Metric::Hits50, Metric::OptimisticHits1];
        let [accuracy, first, fifty, optimistic] = scores(&sides, metrics);
        assert!(accuracy < 0.03, "the tables' order gave away {accuracy}");
        assert!((first - 0.005).abs() < 1e-12);
        assert_eq!([fifty, optimistic], [0.25, 1.0]);
    }
}

#[test]
fn rows_that_point_nearly_one_way_are_still_told_apart() {
    let rows: Vec<f32> = (0..50).flat_map(|row| [1e5, row as f32]).collect();
    assert_eq!(scores(&points(&rows, &rows, 2), [Metric::Accuracy, Metric::Hits1]), [1.0, 1.0]);
}
