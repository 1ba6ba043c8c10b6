//! One table, as other tools saved it. `tests/fixtures/make_writers.py` made the files.

use super::*;
use crate::{Fill, Level, TableFile, TableFiles, TransformSource};

#[test]
fn every_writers_file_gives_the_same_features_and_labels() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/writers");
    let paths = crate::table::formats::entries(&fixtures).unwrap();
    assert!(paths.len() >= 12);
    let edges = Folder::new().file("edges.csv", "src,dst\n007,z\n");
    let options = ReadOptions {
        features: Some(names("pair count price member city joined")),
        encode: TransformSource::Fit { categorical: Vec::new(), fill: Some(Fill::Mean), scale: None },
        ..Default::default()
    };
    let expected = [
        [0.5, 1.0, 3.0, 1.25, 1.0, 0.0, 1.0, 19_753.0],
        [2.0, -1.0, 4.0, 2.5, 0.0, 1.0, 0.0, 1.5],
        [0.0, 4.0, 5.0, -3.0, 1.0, 0.0, 1.0, 10_957.0],
    ];
    let mut hashes = Vec::new();
    for path in paths {
        let file = |path| TableFile { path, ..Default::default() };
        let files = TableFiles {
            series: None,
            nodes: vec![file(path.clone())],
            edges: vec![file(edges.path().join("edges.csv"))],
            graphs: None,
        };
        let set = Dataset::read_tables(&files, &options).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(dense_features(&set), expected.as_flattened(), "{}", path.display());
        hashes.push((set.classes(Level::Nodes, &names("label")).unwrap().hash(), set.hash));
        assert_eq!(hashes.last(), hashes.first(), "{}", path.display());
    }
}
