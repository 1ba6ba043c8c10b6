//! Features, file formats and damaged files.

use std::fs;

use arrow_array::{BooleanArray, Float32Array};
use arrow_ipc::writer::StreamWriter;

use super::*;
use crate::{Features, Generator, Normalize, StructuralFeatures, TableFormat};

#[test]
fn columns_are_laid_side_by_side_and_then_scaled() {
    let flags: ArrayRef = Arc::new(BooleanArray::from(vec![true, false, false]));
    let pairs = lists(&[&[-1.0, 1.0], &[0.0, 0.0], &[3.0, -4.0]]);
    let folder = Folder::of_nodes(3, &[("pair", pairs), ("flag", flags)]);
    let load = |structural, normalize| {
        let options =
            ReadOptions { features: Some(names("flag pair")), structural, normalize, ..Default::default() };
        dense_features(&folder.load_with(options).unwrap())
    };
    assert_eq!(load(None, Normalize::None), [1.0, -1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 3.0, -4.0]);
    assert_eq!(load(None, Normalize::L2)[3..], [0.0, 0.0, 0.0, 0.0, 0.6, -0.8]);
    assert_eq!(load(Some(StructuralFeatures::Constant), Normalize::Row)[8..], [0.0, 0.375, -0.5, 0.125]);
    assert_eq!(folder.load().unwrap().features.width(), 32);
}

#[test]
fn the_layout_follows_width_and_density_and_keeps_the_values() {
    for (width, non_zeros, sparse) in [(20, 15, true), (20, 16, false), (15, 1, false), (16, 0, true)] {
        let values: Vec<f32> = (0..5 * width)
            .map(|at| if at % 6 == 1 && at / 6 < non_zeros { at as f32 } else { -0.0 })
            .collect();
        let column = crate::table::write::lists(Arc::new(Float32Array::from(values.clone())), width);
        let set = Folder::of_nodes(5, &[("features", column)]).load().unwrap();
        assert_eq!(
            (matches!(*set.features, Features::Sparse(_)), set.features.non_zeros()),
            (sparse, non_zeros)
        );
        assert_eq!(dense_features(&set), values);
        let mut selected = vec![1.0; 2 * width];
        set.features.select(&[4, 1]).gather(&[0, 1], &mut selected);
        assert_eq!(selected, [&values[4 * width..], &values[width..2 * width]].concat());
    }
}

#[test]
fn bad_features_name_the_column_and_the_node() {
    let error = |column| {
        let message = Folder::of_nodes(3, &[("features", column)]).load_error();
        message.strip_prefix("nodes.parquet, column `features`, ").unwrap().to_owned()
    };
    let not_finite = "row 2 (id 2): expected a finite 32-bit number";
    assert_eq!(error(floats([Some(1.0), None, Some(3.0)])), "row 1 (id 1): expected a value, found null");
    assert_eq!(error(floats([1.0, 2.0, 1e300])), format!("{not_finite}, found 1e300"));
    assert_eq!(
        error(Arc::new(Float32Array::from(vec![1.0, 2.0, f32::NAN]))),
        format!("{not_finite}, found NaN")
    );
    assert_eq!(
        error(lists(&[&[0.0; 2], &[0.0; 2], &[0.0, f64::INFINITY]])),
        format!("{not_finite} at position 1, found inf")
    );
    assert_eq!(
        error(lists(&[&[0.0; 16], &[0.0; 16], &[0.0; 17]])),
        "row 2 (id 2): expected 16 values like the rows before, found 17"
    );
    assert!(error(texts("1 2 3")).starts_with("row 0: expected a number, found the text \"1\"; to read"));
}

#[test]
fn missing_and_ambiguous_names_are_explained() {
    let folder = Folder::of_nodes(1, &[("feature", ints([1])), ("twice", ints([1])), ("twice", ints([2]))]);
    let error = |options| folder.message(folder.load_with(options));
    let features = |columns| ReadOptions { features: Some(names(columns)), ..Default::default() };
    assert_eq!(error(features("featurs")), "nodes.parquet: no column `featurs`; did you mean `feature`?");
    assert_eq!(error(features("twice")), "nodes.parquet, column `twice`: two columns have this name");
    assert_eq!(
        error(ReadOptions { edge_weights: true, ..Default::default() }),
        "edges.parquet: no column `weight`; found `src`, `dst`"
    );
    fs::write(folder.path().join("edges.arrow"), "").unwrap();
    assert_eq!(folder.load_error(), "edges.parquet: edges.arrow holds the same table; keep one");
    assert!(
        Folder::new().load_error().contains("no edges table; expected one of edges.parquet, edges.arrow")
    );
}

#[test]
fn a_stream_loads_only_when_it_is_whole() {
    let folder = Folder::of_nodes(3, &[]);
    fs::remove_file(folder.path().join("edges.parquet")).unwrap();
    let batch = RecordBatch::try_from_iter([("dst", ints([1, 2])), ("src", ints([0, 0]))]).unwrap();
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(&batch).unwrap();
    writer.write(&batch).unwrap();
    let (bytes, path) = (writer.into_inner().unwrap(), folder.path().join("edges.ipc"));
    fs::write(&path, &bytes).unwrap();
    assert_eq!(folder.load().unwrap().adjacency.offsets, [0, 0, 2, 4]);
    for length in 0..bytes.len() {
        fs::write(&path, &bytes[..length]).unwrap();
        assert!(folder.load_error().starts_with("edges.ipc: cannot be read: "), "cut at {length}");
    }
}

#[test]
fn damaged_files_give_errors_that_name_them() {
    for format in [TableFormat::Parquet, TableFormat::Arrow] {
        let folder = Folder::new();
        Generator { nodes: 6, features: 2, ..Default::default() }.write(folder.path(), format).unwrap();
        let path = folder.path().join("nodes").with_extension(format.extension());
        let sound = fs::read(&path).unwrap();
        let mut refused = 0;
        for at in (0..sound.len()).step_by(7) {
            let mut damaged = sound.clone();
            damaged[at] ^= 0x55;
            fs::write(&path, damaged).unwrap();
            if let Err(error) = crate::info(folder.path()) {
                assert!(error.to_string().contains("nodes."), "byte {at}: {error}");
                refused += 1;
            }
        }
        assert!(refused > sound.len() / 70);
    }
}
