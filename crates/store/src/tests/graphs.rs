//! Ids, edges and collections.

use arrow_array::types::Int8Type;
use arrow_array::{DictionaryArray, LargeStringArray, StringViewArray, UInt8Array, UInt64Array};

use super::*;
use crate::random::Rng;
use crate::{Adjacency, Level, StructuralFeatures};

fn graph(ids: ArrayRef, src: ArrayRef, dst: ArrayRef) -> Folder {
    Folder::new().with("nodes", &[("id", ids)]).with("edges", &[("src", src), ("dst", dst)])
}

#[test]
fn ids_of_any_type_name_the_same_graph() {
    let dictionary = Arc::new(DictionaryArray::<Int8Type>::from_iter(["z", "a", "m"]));
    let (large, view) = (LargeStringArray::from(vec!["a", "m"]), StringViewArray::from(vec!["z", "a"]));
    let huge = |ids: &[u64]| Arc::new(UInt64Array::from_iter_values(ids.iter().map(|id| u64::MAX - id)));
    let folders = [
        graph(texts("z a m"), texts("a m"), texts("z a")),
        graph(dictionary, Arc::new(large), Arc::new(view)),
        graph(ints([7, -1, 3]), floats([-1.0, 3.0]), ints([7, -1])),
        graph(ints(5..8), Arc::new(UInt8Array::from(vec![6, 7])), ints([5, 6])),
        graph(huge(&[0, 1, 2]), huge(&[1, 2]), huge(&[0, 1])),
    ];
    let loaded = folders.map(|folder| folder.load().unwrap());
    assert!(loaded.iter().all(|set| *set.adjacency == Adjacency::from_edges(3, &[(1, 0), (2, 1)])));
    assert_eq!(loaded.each_ref().map(|set| set.ids.get(0)), ["z", "z", "7", "5", "18446744073709551615"]);
    assert_eq!(loaded[0].hash, loaded[1].hash);
    assert_ne!(loaded[0].hash, loaded[2].hash);
}

#[test]
fn bad_ids_and_endpoints_name_their_place() {
    let error = |ids, src, dst| graph(ids, src, dst).load_error();
    assert_eq!(
        error(texts("a b"), texts("a b -"), texts("b a a")),
        "edges.parquet, column `src`, row 2: expected an id of nodes.parquet, found null"
    );
    assert_eq!(
        error(ints(0..2), ints([0; 5]), ints([1, 1, 1, 2, -1])),
        "edges.parquet, column `dst`, row 3: 2 is not an id in nodes.parquet"
    );
    assert_eq!(
        error(ints(0..2), texts("00"), ints([1])),
        "edges.parquet, column `src`, row 0: \"00\" is not an id in nodes.parquet, whose ids are int64"
    );
    assert_eq!(
        error(texts("a b a"), texts("a"), texts("b")),
        "nodes.parquet, column `id`, row 2: \"a\" is also the id of row 0"
    );
    assert_eq!(
        error(texts("a -"), texts("a"), texts("a")),
        "nodes.parquet, column `id`, row 1: expected an integer or a string, found null"
    );
    assert_eq!(error(ints(0..0), ints(0..0), ints(0..0)), "nodes.parquet: the table has no rows");
}

#[test]
fn repeated_edges_are_counted_and_kept_or_merged() {
    let folder = Folder::new()
        .with("nodes", &[("id", texts("a b c")), ("features", floats([1.0, 4.0, 0.0]))])
        .with("edges", &[("src", texts("a b a")), ("dst", texts("c c c"))]);
    for (merge_duplicates, mean) in [(false, 2.0), (true, 2.5)] {
        let set = folder.load_with(ReadOptions { merge_duplicates, ..Default::default() }).unwrap();
        let (x, sources) = (dense_features(&set), set.adjacency.of(2));
        let sum: f32 = sources.iter().map(|&source| x[source as usize]).sum();
        assert_eq!((sum / sources.len() as f32, set.repeated_edges), (mean, 1));
    }
}

#[test]
fn edge_data_follows_its_edge_through_merging_and_mirroring() {
    for seed in 0..24 {
        let mut rng = Rng::keyed(&[seed]);
        let stored: Vec<(i64, i64)> =
            (0..rng.below(20)).map(|_| (rng.below(5) as i64, rng.below(5) as i64)).collect();
        let rows = 0..stored.len() as i64;
        let folder = Folder::of_nodes(5, &[]).with(
            "edges",
            &[
                ("src", ints(stored.iter().map(|edge| edge.0))),
                ("dst", ints(stored.iter().map(|edge| edge.1))),
                ("weight", ints(rows.clone())),
                ("features", ints(rows.clone())),
            ],
        );
        let (merge_duplicates, undirected) = (seed & 1 == 1, seed & 2 == 2);

        // (destination, source, weight, feature)
        let mut expected: Vec<(i64, i64, i64, i64)> = Vec::new();
        for (row, &(src, dst)) in rows.zip(&stored) {
            match expected.iter_mut().find(|edge| merge_duplicates && (edge.1, edge.0) == (src, dst)) {
                Some(first) => first.2 += row,
                None => expected.push((dst, src, row, row)),
            }
        }
        expected.sort_by_key(|edge| edge.0);
        let one_way = expected.iter().filter(|edge| undirected && !stored.contains(&(edge.0, edge.1)));
        expected.extend(one_way.map(|edge| (edge.1, edge.0, edge.2, edge.3)).collect::<Vec<_>>());
        expected.sort_by_key(|edge| edge.0);

        let options = ReadOptions {
            merge_duplicates,
            undirected,
            edge_weights: true,
            edge_features: true,
            ..Default::default()
        };
        let set = folder.load_with(options).unwrap();
        let (graph, weights, features) =
            (set.adjacency, set.edge_weights.unwrap(), set.edge_features.unwrap());
        let edges = (0..5)
            .flat_map(|node| (graph.offsets[node]..graph.offsets[node + 1]).map(move |edge| (node, edge)));
        let found = edges.map(|(node, edge)| {
            (node as i64, graph.sources[edge].into(), weights[edge] as i64, features.values[edge] as i64)
        });
        assert_eq!(found.collect::<Vec<_>>(), expected, "seed {seed}");
    }
}

fn interleaved(src: &str, dst: &str) -> Folder {
    let nodes = [
        ("id", texts("a b c d")),
        ("graph", texts("y x y x")),
        ("features", ints(10..14)),
        ("label", ints([0, 1, 0, 1])),
        ("split", texts("test train oops -")),
    ];
    Folder::new()
        .with("graphs", &[("id", texts("x empty y"))])
        .with("nodes", &nodes)
        .with("edges", &[("src", texts(src)), ("dst", texts(dst))])
}

#[test]
fn interleaved_graphs_are_grouped_with_all_their_data() {
    let folder = interleaved("a d d", "c b b");
    let set = folder
        .load_with(ReadOptions { structural: Some(StructuralFeatures::Degree), ..Default::default() })
        .unwrap();
    assert_eq!(set.collection.as_ref().unwrap().offsets, [0, 2, 2, 4]);
    assert_eq!([0, 1, 2, 3].map(|node| set.ids.get(node)), ["b", "d", "a", "c"]);
    assert_eq!(*set.adjacency, Adjacency::from_edges(4, &[(2, 3), (1, 0), (1, 0)]));
    let features = dense_features(&set);
    let rows = features.chunks(33).map(|row| (row[0], row[1..].iter().position(|&x| x == 1.0).unwrap()));
    assert_eq!(rows.collect::<Vec<_>>(), [(11.0, 2), (13.0, 0), (10.0, 0), (12.0, 1)]);
    let labels = set.classes(Level::Nodes, &names("label")).unwrap();
    assert!(matches!(&labels.values, crate::LabelValues::Classes { of, .. } if of == &[1, 1, 0, 0]));
    assert_eq!(
        folder.message(set.stored_split(Level::Nodes, "split", &labels)),
        "nodes.parquet, column `split`, row 2 (id \"c\"): expected `train`, `val`, `test` or null, found \"oops\""
    );
}

#[test]
fn an_edge_between_graphs_is_refused() {
    assert_eq!(
        interleaved("a d a", "c b d").load_error(),
        "edges.parquet, column `dst`, row 2: the edge joins node \"a\" of graph \"y\" to node \"d\" of graph \"x\""
    );
}

#[test]
fn info_describes_the_stored_graph() {
    let nodes = [
        ("features", lists(&[&[0.0, 1.0][..]; 4])),
        ("label", ints([3, 5, 3, 3])),
        ("split", texts("train val val -")),
    ];
    let folder =
        Folder::of_nodes(4, &nodes).with("edges", &[("src", ints([0, 0, 2])), ("dst", ints([1, 1, 2]))]);
    let expected = [
        "nodes      4 (1 isolated)",
        "edges      3 (directed, 1 self loops, 1 repeats)",
        "in-degree  min 0, median 1, mean 0.75, max 2",
        "features   2 (50.00% non-zero, 0.0 MiB loaded)",
        "classes    2",
        "split      nodes.split: 1 train, 2 val, 0 test",
        "columns    nodes: id int64, features float64[], label int64, split string",
        "columns    edges: src int64, dst int64",
        &format!("hash       {}", folder.load().unwrap().hash),
    ];
    assert_eq!(crate::info(folder.path()).unwrap().to_string(), expected.join("\n"));
}
