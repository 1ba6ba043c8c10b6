//! A data set without some edges is the data set read without them.

use super::{Folder, floats, ints, lists, names};
use crate::dataset::load::OpenTables;
use crate::random::Rng;
use crate::{
    Dataset, DerivedCache, Fill, GraphKind, Level, Normalize, RandomEdges, ReadOptions, Scale, SpillOptions,
    SpillWhen, StructuralFeatures, TransformSource,
};

const NODES: i64 = 24;
const ROWS: usize = 300;

/// Two graphs whose nodes alternate, with repeated edges, self loops and edges that have a reverse.
fn folder(is_collection: bool) -> Folder {
    let mut rng = Rng::keyed(&[7]);
    let sources = Vec::from_iter((0..ROWS).map(|_| rng.below(NODES as u64) as i64));
    let targets = Vec::from_iter(sources.iter().map(|source| 2 * rng.below(12) as i64 + source % 2));
    let mut numbers = |count: usize| floats((0..count).map(|_| rng.normal()));
    let wide = Vec::from_iter(
        (0..NODES).map(|node| Vec::from_iter((0..80).map(|at| f64::from(u8::from(at % 4 != node % 4))))),
    );
    let nodes = [
        ("graph", ints((0..NODES).map(|node| node % 2))),
        ("size", numbers(NODES as usize)),
        ("gappy", floats((0..NODES).map(|node| (node % 5 != 0).then_some(node as f64)))),
        ("seconds", ints((0..NODES).map(|node| 1_700_000_000 + node))),
        ("wide", lists(&Vec::from_iter(wide.iter().map(|row| &row[..])))),
    ];
    let edges = [
        ("src", ints(sources)),
        ("dst", ints(targets)),
        ("weight", numbers(ROWS)),
        ("features", numbers(ROWS)),
        ("type", ints((0..ROWS as i64).map(|row| row % 3))),
    ];
    let folder = Folder::of_nodes(NODES, &nodes).with("edges", &edges);
    if is_collection { folder.with("graphs", &[("id", ints(0..2))]) } else { folder }
}

fn described(set: &Dataset) -> String {
    let on_disk =
        set.disk.as_ref().map(|disk| disk.features.as_ref().map(|it| it.read_all::<f32>().unwrap()));
    let fitted = set.fitted_on(Level::Nodes, &[0, 1, 2, 3]).unwrap().map(|it| it.features);
    let edges = (&set.adjacency, &set.edge_weights, &set.edge_features, &set.edge_types, set.repeated_edges);
    let features = (&set.features, on_disk, &set.transforms, fitted, set.fitting_bytes());
    let rows = (&set.edge_ends, &set.pair_features, set.schemas(), set.notes());
    format!("{} {edges:?} {features:?} {rows:?}", set.features_hash())
}

/// Gives the whole data set, and the view that keeps no edge.
fn assert_views_match(folder: &Folder, options: ReadOptions) -> [Dataset; 2] {
    let options = ReadOptions { kind: GraphKind::Links, ..options };
    let whole = folder.load_with(options.clone()).unwrap();
    // What is read of the whole data set later must not show in its views.
    whole.edge_table.as_ref().unwrap().note("a later note".into());
    let [.., empty] = [1, 2, 3, 0].map(|step| {
        let keep = Vec::from_iter((0..ROWS).map(|row| step > 0 && row / 2 % step == 0));
        let read = OpenTables::open(folder.path()).unwrap().load_with(&options, None, Some(&keep)).unwrap();
        let view = whole.with_message_edges(&keep).unwrap();
        assert_eq!(described(&view), described(&read), "{options:?}");
        view
    });
    [whole, empty]
}

#[test]
fn edges_are_merged_mirrored_and_rewired_after_some_are_left_out() {
    for folder in [false, true].map(folder) {
        for bits in 0..32 {
            let [undirected, merge_duplicates, edge_types, has_data, rewires] =
                [1, 2, 4, 8, 16].map(|bit| bits & bit != 0);
            let options = ReadOptions {
                undirected,
                merge_duplicates,
                edge_types,
                edge_weights: has_data,
                edge_features: has_data,
                pair_features: has_data,
                random_edges: rewires.then_some(RandomEdges { share: 0.3, seed: 1 }),
                ..Default::default()
            };
            assert_views_match(&folder, options);
        }
    }
}

#[test]
fn degrees_are_counted_again_beside_any_features() {
    let scaled = TransformSource::Fit {
        categorical: Vec::new(),
        fill: Some(Fill::Mean),
        scale: Some(Scale::Standard),
    };
    let cases = [
        ("size", TransformSource::default()),
        ("wide", TransformSource::default()),
        ("gappy", scaled.clone()),
        ("seconds size", scaled),
    ];
    for folder in [false, true].map(folder) {
        for (columns, encode) in &cases {
            for (structural, normalize) in [
                (None, Normalize::None),
                (Some(StructuralFeatures::Degree), Normalize::None),
                (Some(StructuralFeatures::Degree), Normalize::L2),
            ] {
                let (features, encode) = (Some(names(columns)), encode.clone());
                let options = ReadOptions { features, encode, structural, normalize, ..Default::default() };
                let [whole, _] = assert_views_match(&folder, options);
                assert_eq!(whole.precise_hash.is_some(), columns.contains("seconds"));
            }
        }
    }
}

#[test]
fn features_are_on_disk_where_reading_would_put_them() {
    let folder = folder(false);
    for structural in [None, Some(StructuralFeatures::Degree)] {
        // The features alone fit in three quarters of this budget, but not beside the edges.
        for (when, stays) in [(SpillWhen::Always, true), (SpillWhen::Needed, false)] {
            let cache_folder = Folder::new();
            let cache = DerivedCache::at(cache_folder.path());
            let spill = Some(SpillOptions { cache, memory: Some(15_000), when, origin: String::new() });
            let options =
                ReadOptions { features: Some(names("wide")), structural, spill, ..Default::default() };
            let on_disk = assert_views_match(&folder, options)
                .map(|set| set.disk.is_some_and(|it| it.features.is_some()));
            assert_eq!(on_disk, [true, stays]);
        }
    }
}

#[test]
fn a_view_needs_no_file_but_a_mark_for_each_row() {
    let folder = folder(false);
    let plain = folder.load().unwrap();
    let whole = folder.load_with(ReadOptions { kind: GraphKind::Links, ..Default::default() }).unwrap();
    drop(folder);
    assert_eq!(whole.with_message_edges(&[true; ROWS]).unwrap().hash, whole.hash);
    let message = |set: &Dataset| set.with_message_edges(&[true]).unwrap_err().to_string();
    assert_eq!(message(&whole), "there are 1 marks for the 300 rows of the edge table");
    assert!(message(&plain).contains("read for links"));
}
