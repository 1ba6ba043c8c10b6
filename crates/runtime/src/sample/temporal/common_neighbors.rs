//! The nodes on short paths between the ends of a pair, as TNCN counts them.

use std::collections::BTreeMap;

use gnnc_planner::layout::path_kinds;

use super::NeighborPicker;

/// Counts of events or of walks for some nodes, sorted by node.
type CountsByNode = Vec<(u32, f32)>;

fn summed(mut terms: CountsByNode) -> CountsByNode {
    terms.sort_by_key(|term| term.0);
    terms.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|term| term.1).sum())).collect()
}

fn at(row: &CountsByNode, node: u32) -> f32 {
    row.binary_search_by_key(&node, |term| term.0).map_or(0.0, |place| row[place].1)
}

/// For each node near the pair, its number of paths with the lengths (0, 1), (1, 0) and (1, 1) to the two ends. Two
/// hops add (1, 2), (2, 1), (2, 2) and the paths onward from (1, 1). The counts depend on no other pair.
pub(super) fn paths(
    picker: &NeighborPicker,
    [u, v]: [u32; 2],
    cut: u32,
    hops: usize,
) -> BTreeMap<u32, Vec<f32>> {
    let mut picked = Vec::new();
    let mut row_of = |node: u32| {
        picker.pick(node, cut, &mut picked);
        summed(
            picked.iter().filter(|entry| entry.partner != node).map(|entry| (entry.partner, 1.0)).collect(),
        )
    };
    let mut found = BTreeMap::new();
    let mut put = |kind: usize, node: u32, count: f32| {
        if count > 0.0 {
            found.entry(node).or_insert_with(|| vec![0.0; path_kinds(hops)])[kind] = count;
        }
    };
    let (of_u, of_v) = (row_of(u), row_of(v));
    let (u_to_v, v_to_u) = (at(&of_u, v), at(&of_v, u));
    let both: CountsByNode =
        of_u.iter().map(|&(w, count)| (w, count * at(&of_v, w))).filter(|term| term.1 > 0.0).collect();
    put(0, u, v_to_u);
    put(1, v, u_to_v);
    both.iter().for_each(|&(w, count)| put(2, w, count));
    if hops == 1 {
        return found;
    }

    let mut onward = |row: &CountsByNode| {
        let steps =
            row.iter().flat_map(|&(x, count)| row_of(x).into_iter().map(move |(w, next)| (w, count * next)));
        summed(steps.collect())
    };
    let (two_u, two_v, beyond) = (onward(&of_u), onward(&of_v), onward(&both));
    let is_between = |term: &&(u32, f32)| term.0 != u && term.0 != v;
    // Walks that return through the other end are not paths, so they are subtracted.
    for (kind, near, far, direct) in [(3, &of_u, &two_v, v_to_u), (4, &of_v, &two_u, u_to_v)] {
        near.iter()
            .filter(is_between)
            .for_each(|&(w, count)| put(kind, w, count * (at(far, w) - direct * count)));
    }
    let triangles = |one: &CountsByNode, two: &CountsByNode| {
        one.iter().map(|&(w, count)| count * at(two, w)).sum::<f32>()
    };
    let (round_u, round_v) = (triangles(&of_u, &two_u), triangles(&of_v, &two_v));
    for &(w, _) in two_u.iter().chain(&both).chain(&beyond).filter(is_between) {
        let rounds = f32::from(at(&of_u, w) > 0.0) * round_u + f32::from(at(&of_v, w) > 0.0) * round_v;
        put(5, w, at(&two_u, w) * at(&two_v, w) - u_to_v * (rounds - at(&both, w)) + at(&beyond, w));
    }
    beyond.iter().for_each(|&(w, count)| put(6, w, count));
    found
}

#[cfg(test)]
mod tests {
    use gnnc_dsl::spec::EventSampler;
    use gnnc_store::random::Rng;

    use super::super::timeline::Timeline;
    use super::*;

    /// The path counts for the pair of nodes 0 and 1.
    fn all_paths(ends: &[[u32; 2]]) -> BTreeMap<u32, Vec<f32>> {
        let (timeline, settings) =
            (Timeline::of_pairs(ends.into()), EventSampler { neighbors: 99, ..Default::default() });
        paths(&NeighborPicker::new(&timeline, &settings, 0), [0, 1], ends.len() as u32, 2)
    }

    #[test]
    fn weights_count_the_paths_of_a_multigraph() {
        for seed in 0..50 {
            let mut rng = Rng::keyed(&[seed]);
            let ends = Vec::from_iter((0..16).map(|_| [0; 2].map(|_| rng.below(6) as u32)).chain([[5, 5]]));
            let between =
                |a, b| ends.iter().filter(|&&it| a != b && (it == [a, b] || it == [b, a])).count() as f32;
            let found = all_paths(&ends);
            for w in 0..6 {
                let is_inner = f32::from(w > 1);
                let via = |near, far| {
                    is_inner * between(near, w) * (2..6).map(|x| between(w, x) * between(x, far)).sum::<f32>()
                };
                let direct = |end| f32::from(w == end) * between(0, 1);
                let expected = [direct(0), direct(1), between(0, w) * between(w, 1), via(0, 1), via(1, 0)];
                assert_eq!(
                    found.get(&w).map_or(&[0.0; 5][..], |counts| &counts[..5]),
                    expected,
                    "seed {seed}"
                );
            }
        }
    }

    #[test]
    fn a_user_and_an_item_have_no_path_of_even_length() {
        let found = all_paths(&[[0, 1], [0, 3], [2, 3], [2, 1], [4, 1], [4, 3], [0, 3]]);
        assert!(found.values().all(|counts| counts[2] == 0.0 && counts[5] == 0.0));
        assert_eq!(found[&3][3], 4.0);
    }
}
