use std::collections::BTreeSet;
use std::path::Path;

use super::*;
use crate::random::Rng;
use crate::{Dataset, ReadOptions};

fn from_lists(lists: impl IntoIterator<Item = Vec<u32>>) -> Adjacency {
    let mut graph = Adjacency { offsets: vec![0], sources: Vec::new() };
    for list in lists {
        graph.sources.extend(list);
        graph.offsets.push(graph.edges());
    }
    graph
}

fn cliques(count: u32, size: u32) -> Adjacency {
    let members = |node: u32| node / size * size..(node / size + 1) * size;
    from_lists((0..count * size).map(|node| members(node).filter(|&other| other != node).collect()))
}

/// Disjoint blocks of `size` nodes, with repeated edges and self loops.
fn random_blocks(seed: u64, blocks: u64, size: u64, max_degree: u64) -> Adjacency {
    let mut rng = Rng::keyed(&[seed]);
    from_lists((0..blocks * size).map(|node| {
        (0..rng.below(max_degree + 1)).map(|_| (node / size * size + rng.below(size)) as u32).collect()
    }))
}

fn cover(hag: &Hag, ids: &[u32]) -> Vec<u32> {
    let (mut pending, mut cover) = (ids.to_vec(), Vec::new());
    while let Some(id) = pending.pop() {
        match (id as usize).checked_sub(hag.nodes) {
            Some(aggregate) => pending.extend(hag.pairs[aggregate]),
            None => cover.push(id),
        }
    }
    cover.sort_unstable();
    cover
}

/// Searches, and checks what every result promises.
fn checked_search(graph: &Adjacency, capacity: usize, min_redundancy: u32) -> Hag {
    let hag = search(graph, capacity, min_redundancy);
    assert!(hag.pairs.len() <= capacity && hag.is_well_formed());
    assert_eq!(hag.targets.nodes(), graph.nodes());
    for node in 0..graph.nodes() {
        let mut sources = graph.of(node).to_vec();
        sources.sort_unstable();
        assert_eq!(cover(&hag, hag.targets.of(node)), sources, "node {node}");
    }
    let least_saving = hag.pairs.len() as u64 * u64::from(min_redundancy.max(2) - 1);
    assert!(hag.aggregations() + least_saving <= aggregations(graph));
    hag
}

fn row_loads(hag: &Hag) -> usize {
    2 * hag.pairs.len() + hag.targets.edges()
}

#[test]
fn covers_are_exact_and_stay_within_a_component() {
    let shapes = [(1, 1, 5), (6, 4, 3), (3, 20, 30), (2, 70, 60), (1, 400, 12), (1, 900, 3)];
    for (seed, &(blocks, size, max_degree)) in (0..24).zip(shapes.iter().cycle()) {
        let graph = random_blocks(seed, blocks, size, max_degree);
        for capacity in [0, 3, graph.nodes(), usize::MAX] {
            let hag = checked_search(&graph, capacity, seed as u32 % 5);
            for pair in &hag.pairs {
                let cover = cover(&hag, pair);
                assert!(cover.iter().all(|&node| node / size as u32 == cover[0] / size as u32));
            }
        }
    }
}

#[test]
fn graphs_without_edges_need_nothing() {
    for graph in [from_lists([]), from_lists([vec![], vec![]])] {
        assert_eq!(checked_search(&graph, 5, 2).aggregations(), 0);
        assert_eq!(estimate(&graph, 5, 2).saved_aggregations, 0);
        assert_eq!(share_prefixes(&graph, true).last, vec![NONE; graph.nodes()]);
    }
}

#[test]
fn each_shared_pair_of_two_saves_an_aggregation_and_no_load() {
    let graph = from_lists([vec![1, 2, 3], vec![0, 2, 3], vec![0, 1], vec![0, 1]]);
    for (capacity, expected) in [(0, 6), (1, 5), (2, 4)] {
        let hag = checked_search(&graph, capacity, 2);
        assert_eq!((hag.aggregations(), row_loads(&hag)), (expected, 10));
    }
    assert!(checked_search(&graph, 2, 3).pairs.is_empty());
}

#[test]
fn equal_lists_become_one_balanced_tree() {
    let graph = from_lists((0..9).map(|node| if node < 4 { vec![] } else { vec![0, 1, 2, 3] }));
    let hag = checked_search(&graph, usize::MAX, 2);
    assert_eq!((hag.aggregations(), row_loads(&hag), &hag.level_ends[..]), (3, 11, &[2, 3][..]));

    let hag = checked_search(&cliques(1, 64).with_self_loops(), usize::MAX, 2);
    assert_eq!(hag.level_ends, [32, 48, 56, 60, 62, 63]);
}

#[test]
fn a_complete_graph_matches_the_exact_greedy_search() {
    assert_eq!(checked_search(&cliques(1, 20), 5, 2).aggregations(), 275);
    assert_eq!(checked_search(&cliques(1, 20), usize::MAX, 2).aggregations(), 54);
}

#[test]
fn the_capacity_goes_to_the_component_that_saves_most() {
    let graph = from_lists((0..8).map(|node| if node < 3 { vec![0, 1] } else { vec![3, 4] }));
    assert_eq!(cover(&checked_search(&graph, 1, 2), &[8]), [3, 4]);
}

#[test]
fn hubs_are_searched_without_counting_their_pairs() {
    // Two hubs read every node and are read by every node, and each leaf pairs with them in two lists.
    let nodes = 100_000;
    let graph =
        from_lists((0..nodes).map(|node| if node < 2 { (0..nodes).collect() } else { vec![0, node | 1] }));
    let hag = checked_search(&graph, usize::MAX, 2);
    assert!(hag.aggregations() < aggregations(&graph) * 55 / 100, "{}", hag.aggregations());
    assert!(estimate(&graph, usize::MAX, 2).saved_aggregations > 0);
}

#[test]
fn the_thread_count_changes_nothing() {
    let graph = random_blocks(1, 30, 25, 20);
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| (search(&graph, 500, 2), estimate(&graph, 500, 2)))
    };
    assert_eq!(on(1), on(5));
}

#[test]
fn damaged_encodings_are_refused() {
    let hag = search(&cliques(2, 5), 8, 2);
    let bytes = hag.encode();
    assert_eq!(Hag::decode(&bytes), Some(hag));
    assert_eq!(Hag::decode(&[&bytes[..], &[0]].concat()), None);
    for end in 0..bytes.len() {
        assert_eq!(Hag::decode(&bytes[..end]), None);
        let mut damaged = bytes.clone();
        damaged[end] = 0xff;
        assert_eq!(Hag::decode(&damaged), None, "byte {end}");
    }
}

fn assert_forecast(graph: &Adjacency, capacity: usize, hag: &Hag) {
    let forecast = estimate(graph, capacity, 2);
    assert_eq!(forecast.aggregations, aggregations(graph));
    assert!(forecast.intermediates <= capacity as u64);
    let saved = forecast.aggregations - hag.aggregations();
    assert!(
        forecast.saved_aggregations.abs_diff(saved) <= forecast.aggregations * 15 / 100,
        "{forecast:?}, {saved}"
    );
}

#[test]
fn the_forecast_is_near_the_search() {
    for graph in [cliques(40, 20), cliques(10, 50).with_self_loops(), random_blocks(0, 1, 3000, 8)] {
        for capacity in [0, graph.nodes() / 4, graph.nodes()] {
            assert_forecast(&graph, capacity, &search(&graph, capacity, 2));
        }
    }
    assert_eq!(estimate(&cliques(40, 20), 800, 20).saved_aggregations, 0);
}

#[test]
fn prefixes_spell_each_list_in_the_fewest_steps() {
    for seed in 0..20 {
        let mut graph = random_blocks(seed, 1, 40, 7);
        graph.sources.iter_mut().for_each(|source| *source = 1000 + *source % (2 + seed as u32));
        let distinct: BTreeSet<&[u32]> =
            lists(&graph).flat_map(|list| (1..=list.len()).map(|end| &list[..end])).collect();
        for (share, steps) in [(true, distinct.len()), (false, graph.edges())] {
            let SharedPrefixes { parent, item, level_ends, last } = share_prefixes(&graph, share);
            assert_eq!((parent.len(), item.len(), level_ends.last()), (steps, steps, Some(&steps)));
            for (list, mut step) in lists(&graph).zip(last) {
                for (level, &source) in list.iter().enumerate().rev() {
                    assert_eq!(item[step as usize], source);
                    assert_eq!(level_ends.partition_point(|&end| end <= step as usize), level);
                    step = parent[step as usize];
                }
                assert_eq!(step, NONE);
            }
        }
    }
}

/// `goals` pairs a capacity, as a multiple of the node count, with the factor that it must save.
fn assert_savings(name: &str, goals: &[(f64, f64)]) {
    let data = std::env::var_os("GNNC_DATA").expect("GNNC_DATA names the folder of data sets");
    let dataset = Dataset::read(&Path::new(&data).join(name), &ReadOptions::default()).unwrap();
    for graph in [&*dataset.adjacency, &dataset.adjacency.with_self_loops()] {
        for &(multiple, goal) in goals {
            let capacity = (multiple * graph.nodes() as f64) as usize;
            let hag = checked_search(graph, capacity, 2);
            let factor = aggregations(graph) as f64 / hag.aggregations() as f64;
            assert!(factor >= goal, "{name} at capacity {multiple}: {factor}");
            assert_forecast(graph, capacity, &hag);
        }
    }
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn savings_on_collab() {
    assert_savings("collab", &[(0.25, 2.9), (1.0, 10.0)]);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn savings_on_imdb_multi() {
    assert_savings("imdb-multi", &[(1.0, 3.0)]);
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn savings_on_bzr_md() {
    assert_savings("bzr-md", &[(1.0, 4.5)]);
}
