//! `7.0` is the id 7 only in a column whose ids are all whole numbers.

use crate::support::{Sandbox, strings};

const SPEC: &str = "dataset: {path: data}\ntask: {link_prediction: {split: {random: {train: 1, val: 0}}}}\n\
    model: [embedding: 2]\ntrain: {epochs: 1}";

/// The ends of each edge, as a run on `data` has read them.
fn edges_of(sandbox: &Sandbox, data: &str) -> Vec<String> {
    sandbox.run_into("out", &[]);
    let found = sandbox.gnnc(&["predict", "out", "--data", data]).succeeds();
    assert_eq!(found.stderr, "");
    let ends = found.column::<String>("src").into_iter().zip(found.column::<String>("dst"));
    ends.map(|(src, dst)| format!("{src} {dst}")).collect()
}

fn read(nodes: Option<&str>, edges: &str) -> Vec<String> {
    let sandbox = Sandbox::with_spec(SPEC);
    nodes.into_iter().for_each(|nodes| sandbox.write("data/nodes.csv", nodes));
    sandbox.write("data/edges.csv", &format!("src,dst\n{edges}"));
    edges_of(&sandbox, "data")
}

#[test]
fn codes_stay_apart_and_whole_numbers_meet() {
    assert_eq!(read(None, "38,E11\n38.0,E11\nE11,38.0\n"), ["38 E11", "38.0 E11", "E11 38.0"]);
    assert_eq!(read(None, "1.0,2\n2.0,3\n"), ["1 2", "2 3"]);
    assert_eq!(read(None, "1.0,hub\n2.0,1\n"), ["1 hub", "2 1"]);
    assert_eq!(read(Some("id\n1\n2\nhub\n"), "1.0,hub\n2.0,1\n"), ["1 hub", "2 1"]);
}

#[test]
fn a_column_of_whole_numbers_may_name_a_code() {
    assert_eq!(read(None, "38.0,E11\n5,38.0\n5,38\n"), ["38.0 E11", "5 38.0", "5 38"]);
    assert_eq!(read(Some("id\n38\n38.0\nE11\n"), "38.0,E11\n38,38.0\n"), ["38.0 E11", "38 38.0"]);
}

#[test]
fn later_data_keeps_the_runs_codes() {
    let sandbox = Sandbox::with_spec(SPEC);
    sandbox.write("data/edges.csv", "src,dst\n38,E11\n38.0,E11\nE11,38.0\nE11,5\n");
    sandbox.write("later/edges.csv", "src,dst\n38.0,5\n38,5\n");
    assert_eq!(edges_of(&sandbox, "later"), ["38.0 5", "38 5"]);
}

#[test]
fn the_rule_holds_for_strings_in_parquet() {
    let sandbox = Sandbox::with_spec(SPEC);
    sandbox
        .write_table("data/edges.parquet", &[("src", strings(["1.0", "2.0"])), ("dst", strings(["2", "3"]))]);
    assert_eq!(edges_of(&sandbox, "data"), ["1 2", "2 3"]);
    sandbox
        .write_table("data/edges.parquet", &[("src", strings(["1.0", "x"])), ("dst", strings(["1", "1"]))]);
    assert_eq!(edges_of(&sandbox, "data"), ["1.0 1", "x 1"]);
}

#[test]
fn an_import_keeps_codes_apart() {
    for (edges, nodes) in
        [("38,E11\n38.0,E11\nE11,38.0\n", 3), ("38.0,E11\n5,38.0\n", 3), ("1.0,2\n2.0,1\n", 2)]
    {
        let sandbox = Sandbox::new();
        sandbox.write("links.csv", &format!("src,dst\n{edges}"));
        sandbox.gnnc(&["data", "import", "links.csv", "out"]).succeeds();
        assert_eq!(
            sandbox.gnnc(&["data", "info", "out", "--json"]).succeeds().json()["nodes"],
            nodes,
            "{edges}"
        );
    }
}

#[test]
fn an_import_of_strings_in_parquet_joins_whole_numbers() {
    let sandbox = Sandbox::new();
    sandbox.write_table("links.parquet", &[("src", strings(["1.0", "2.0"])), ("dst", strings(["2", "1"]))]);
    sandbox.gnnc(&["data", "import", "links.parquet", "out"]).succeeds();
    assert_eq!(sandbox.gnnc(&["data", "info", "out", "--json"]).succeeds().json()["nodes"], 2);
}

#[test]
fn an_import_finds_the_codes_of_a_node_table() {
    let sandbox = Sandbox::with_spec(SPEC);
    sandbox.write("source/nodes.csv", "id\n38\n38.0\n5\nE11\n");
    sandbox.write("source/edges.csv", "src,dst\n38.0,5\n38,5\n");
    sandbox.gnnc(&["data", "import", "source", "data"]).succeeds();
    let mut edges = edges_of(&sandbox, "data");
    edges.sort();
    assert_eq!(edges, ["38 5", "38.0 5"]);
}
