//! `gnnc predict`.

use std::collections::BTreeMap;

use crate::support::{Sandbox, floats, integers, strings};

const NODES: usize = 40;
const NODE_TASK: &str =
    "task: node_classification\nmodel: [embedding: {out: 2, append: true}, rgcn: 8, relu, gcn: classes]";

/// Writes a graph with its rows in the given order. One class would be a formula in a spreadsheet.
fn write_graph(sandbox: &Sandbox, folder: &str, order: &[usize], labelled: bool) {
    let ids: Vec<String> = (0..=NODES).map(|node| format!("n{node}")).collect();
    let id = |node: usize| ids[node].as_str();
    let mut nodes = vec![
        ("id", strings(order.iter().map(|&node| id(node)))),
        ("features", floats(order.iter().map(|&node| (node % 2) as f32))),
    ];
    nodes.extend(labelled.then(|| ("label", strings(order.iter().map(|&node| ["=even", "odd"][node % 2])))));
    sandbox.write_table(&format!("{folder}/nodes.parquet"), &nodes);
    let edges = || order.iter().flat_map(|&node| [(node, 2), (node, 4)]);
    let columns = [
        ("src", strings(edges().map(|(node, _)| id(node)))),
        ("dst", strings(edges().map(|(node, step)| id((node + step) % NODES)))),
        ("type", integers(edges().map(|(_, step)| step as i64))),
    ];
    sandbox.write_table(&format!("{folder}/edges.parquet"), &columns);
}

fn trained(spec: &str) -> Sandbox {
    let sandbox = Sandbox::with_spec(&format!("dataset: {{path: graph}}\n{spec}\ntrain: {{epochs: 30}}"));
    write_graph(&sandbox, "graph", &(0..NODES).collect::<Vec<_>>(), true);
    sandbox.on_spec(&["run", "--out", "out"], &[]).succeeds();
    sandbox
}

/// The header's cells, and each row's.
fn table(sandbox: &Sandbox, flags: &[&str]) -> (Vec<String>, Vec<Vec<String>>) {
    let text = sandbox.gnnc(&[&["predict", "out"], flags].concat()).succeeds().stdout;
    let mut rows = text.lines().map(|line| line.split(',').map(String::from).collect::<Vec<_>>());
    (rows.next().unwrap(), rows.collect())
}

#[test]
fn the_training_graph_gives_the_runs_own_predictions() {
    for spec in [NODE_TASK, "task: link_prediction\nmodel: [embedding: 4, gcn: 4, distmult]"] {
        let sandbox = trained(spec);
        sandbox.gnnc(&["predict", "out", "-o", "again.parquet"]).succeeds();
        assert_eq!(sandbox.read_table("again.parquet"), sandbox.read_table("out/predictions.parquet"));
    }
}

#[test]
fn a_shuffled_copy_without_labels_gives_each_id_the_same_prediction() {
    let sandbox = trained(NODE_TASK);
    write_graph(&sandbox, "copy", &(0..NODES).map(|row| row * 17 % NODES).collect::<Vec<_>>(), false);
    let by_id = |flags: &[&str]| {
        table(&sandbox, flags).1.into_iter().map(|row| (row[0].clone(), row)).collect::<BTreeMap<_, _>>()
    };
    let (original, copy) = (by_id(&[]), by_id(&["--data", "copy"]));
    assert_eq!(original.len(), NODES);
    for (id, row) in &original {
        assert_eq!(row[3], copy[id][3]);
        assert!((row[1].parse::<f32>().unwrap() - copy[id][1].parse::<f32>().unwrap()).abs() < 1e-4);
    }
    assert_eq!(original["n0"][3], "\"'=even\"");

    write_graph(&sandbox, "grown", &(0..=NODES).collect::<Vec<_>>(), false);
    sandbox.gnnc(&["predict", "out", "--data", "grown"]).succeeds().says(&["no embedding for", ": 1"]);
}

#[test]
fn probabilities_and_embeddings() {
    let sandbox = trained(NODE_TASK);
    let (header, rows) = table(&sandbox, &["--probabilities"]);
    assert_eq!(header, ["id", "probability_=even", "probability_odd", "prediction"]);
    assert!(
        rows.iter()
            .all(|row| (row[1].parse::<f32>().unwrap() + row[2].parse::<f32>().unwrap() - 1.0).abs() < 1e-6)
    );
    let (header, rows) = table(&sandbox, &["--embeddings"]);
    assert_eq!((header.len(), rows.len()), (1 + 8, NODES));
    assert!(rows.iter().flat_map(|row| &row[1..]).all(|cell| cell.parse::<f32>().unwrap() >= 0.0));
    assert_eq!(table(&sandbox, &["--embeddings", "--layers", "0"]).1[1], ["n1", "1"]);
    sandbox.gnnc(&["predict", "out", "--top", "3"]).refuses(&["only link prediction"]);
    sandbox.gnnc(&["predict", "out", "--embeddings", "--layers", "9"]).refuses(&["4 layers"]);
    sandbox.gnnc(&["predict", "out", "-o", "p.xlsx"]).refuses(&[".parquet or .csv"]);
    sandbox.gnnc(&["predict", "graph"]).refuses(&["not a finished run"]);
}

#[test]
fn suggested_links_are_new_and_in_order() {
    let sandbox = trained("task: link_prediction\nmodel: [embedding: 8, gcn: 8]");
    let (header, rows) = table(&sandbox, &["--top", "100", "--from", "n10"]);
    assert_eq!(header, ["src", "dst", "rank", "score"]);
    assert_eq!(rows.len(), NODES - 5);
    assert!(rows.iter().all(|row| !["n6", "n8", "n10", "n12", "n14"].contains(&row[1].as_str())));
    assert!(rows.iter().map(|row| -row[3].parse::<f32>().unwrap()).is_sorted());
    let all = table(&sandbox, &["--top", "2"]).1;
    assert_eq!((all.len(), &all[20..22]), (2 * NODES, &rows[..2]));
}

#[test]
fn each_of_several_runs_on_graphs_can_be_applied() {
    let spec = "dataset: {generate: {nodes: 200, graphs: 20}}\ntask: graph_classification\nmodel: [gin: 4, pool, linear: classes]";
    let sandbox = Sandbox::with_spec(&format!("{spec}\ntrain: {{epochs: 2, seed: [0, 1]}}"));
    sandbox.on_spec(&["run", "--out", "out"], &[]).succeeds();
    sandbox.gnnc(&["predict", "out/run-1", "-o", "again.parquet"]).succeeds();
    assert_eq!(sandbox.read_table("again.parquet"), sandbox.read_table("out/run-1/predictions.parquet"));
    assert_eq!(table(&sandbox, &["--embeddings"]).1.len(), 20);
    sandbox.gnnc(&["data", "generate", "other", "--nodes", "90", "--graphs", "9"]).succeeds();
    assert_eq!(table(&sandbox, &["--data", "other"]).1.len(), 9);
    sandbox
        .gnnc(&["data", "generate", "narrow", "--nodes", "90", "--graphs", "9", "--features", "3"])
        .succeeds();
    sandbox.gnnc(&["predict", "out", "--data", "narrow"]).refuses(&["3 numbers a row", "32 in training"]);
}

#[test]
fn other_data_is_quantised_with_the_runs_code() {
    let sandbox = Sandbox::with_spec(
        "dataset: {path: all}\ntask: node_regression\nlayers: {echo: {forward: x * 1}}\nmodel: [echo]\n\
         cache: {quantize: {scalar: {bits: 2, clip: 0}}}\ntrain: {epochs: 0}",
    );
    sandbox.write("all/nodes.csv", "id,features,label\na,1,0\nb,3,0\nc,5,0\nd,16,0\ne,2,0\n");
    sandbox.write("some/nodes.csv", "id,features\na,1\nb,3\n");
    ["all/edges.csv", "some/edges.csv"].iter().for_each(|path| sandbox.write(path, "src,dst\na,b\n"));
    sandbox.on_spec(&["run", "--out", "out"], &[]).succeeds();
    assert_eq!(table(&sandbox, &["--data", "some"]).1, [["a", "2", "2"], ["b", "2", "2"]]);
    sandbox.write("out/signature/quantizer.bin", "");
    sandbox.gnnc(&["predict", "out", "--data", "some"]).refuses(&["quantizer.bin", "damaged"]);
}
