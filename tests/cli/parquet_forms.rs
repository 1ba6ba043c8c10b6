//! Parquet as pandas, Polars, DuckDB and Spark write it. `tests/fixtures/make_parquet.py` made the files.

use crate::support::{Sandbox, repository};

/// Each node's id and features, as the model reads them.
fn read(form: &str, features: &str) -> Vec<String> {
    let folder = serde_json::json!(repository("tests/fixtures/parquet").join(form));
    let sandbox = Sandbox::with_spec(&format!(
        "dataset: {{path: {folder}, features: {features}}}\ntask: node_classification\n\
         model: [sage: classes]\ntrain: {{epochs: 1}}"
    ));
    assert_eq!(sandbox.run_into("out", &[])["data"]["edges"], 3);
    let found = sandbox.gnnc(&["predict", "out", "--embeddings", "--layers", "0"]).succeeds();
    found.stdout.lines().skip(1).map(String::from).collect()
}

#[test]
fn uuids_and_bytes_are_ids() {
    let expected = Vec::from_iter((1..=4).map(|it| format!("00000000-0000-0000-0000-0000000000a{it},{it}")));
    assert_eq!(read("uuid", "x"), expected);
    assert_eq!(read("bytes", "x"), ["a,1", "b,2", "c,3", "d,4"]);
}

#[test]
fn a_range_index_is_a_column() {
    assert_eq!(read("range-index", "x"), ["10,1", "15,2", "20,3", "25,4"]);
}

#[test]
fn wide_integers_and_decimals_are_numbers() {
    assert_eq!(read("int128", "x"), ["0,258", "1,-2", "2,3", "3,4"]);
    assert_eq!(read("decimal256", "x"), ["0,1.25", "1,-2.5", "2,3000000000000", "3,0"]);
}

#[test]
fn spark_vectors_are_lists() {
    assert_eq!(read("vectors", "x"), ["0,1,2,3", "1,0,0,4.5", "2,0,0,0", "3,7,0,8"]);
}

#[test]
fn parts_may_differ_in_the_width_and_order_of_their_columns() {
    let expected = ["0,0.5,1,2,1,0,1", "1,1.5,3,4,0,1,2", "2,2,5,6,1,0,3", "3,3,7,8,0,1,4"];
    assert_eq!(read("parts", "[x, v, word, day]"), expected);
}
