//! Tasks that name their node type or their relation.

use std::collections::BTreeSet;

use arrow_schema::DataType;

use crate::relations::{USERS, shop};
use crate::support::{Outcome, Sandbox, assert_near};

fn predict(sandbox: &Sandbox, flags: &[&str]) -> Outcome {
    sandbox.gnnc(&[&["predict", "out"], flags].concat())
}

fn type_of(sandbox: &Sandbox, file: &str, column: &str) -> DataType {
    sandbox.read_table(file).column_by_name(column).unwrap().data_type().clone()
}

/// The pairs of a table of the shop, or of a prediction.
fn pairs(text: &str) -> BTreeSet<String> {
    text.lines().skip(1).map(|row| Vec::from_iter(row.split(',').take(2)).join(",")).collect()
}

#[test]
fn a_task_on_one_node_type_reads_and_writes_only_its_rows() {
    let sandbox = shop();
    let on_disk = ["sampler.neighbor={fanout: [2, 2]}", "cache.disk={}"];
    for keys in [&[][..], &on_disk] {
        sandbox.run_into("out", keys);
        assert_eq!(sandbox.read_table("out/signature/classes.parquet").num_rows(), 2);
        assert_eq!(type_of(&sandbox, "out/predictions.parquet", "id"), DataType::Int64);
        for flags in [&[][..], &["--probabilities"], &["--embeddings"], &["--data", "."]] {
            assert_eq!(predict(&sandbox, flags).succeeds().column::<u64>("id"), Vec::from_iter(0..USERS));
        }
        // The second type's rows do not start at the first node.
        let items = ["task={node_classification: {node_type: item, split: random}}"];
        sandbox.run_into("out", &[keys, &items].concat());
        let features = predict(&sandbox, &["--embeddings", "--layers", "0"]).succeeds();
        let stored = sandbox.read("items.csv");
        let cells = |at| stored.lines().skip(1).map(move |row| row.split(',').nth(at).unwrap());
        assert!(features.column::<String>("id").iter().eq(cells(0)));
        assert!(features.column::<String>("embedding_1").iter().eq(cells(1)));
    }
}

#[test]
fn a_column_of_types_selects_rows_of_one_table() {
    let sandbox = Sandbox::with_spec(
        "dataset: {nodes: nodes.csv, edges: edges.csv, features: x, node_type: kind}\n\
         task: {node_regression: {node_type: b}}\nlayers: {same: {forward: x}}\nmodel: [same]\ntrain: {epochs: 0}\n",
    );
    sandbox.write("edges.csv", "src,dst\n1,2\n");
    let nodes = "id,kind,x,label,split\n1,a,1,50,test\n2,b,2,3,test\n3,a,3,,test\n4,b,4,7,test\n";
    sandbox.write("nodes.csv", nodes);
    assert_eq!(sandbox.run_into("out", &[])["metrics"]["test"]["mae"], 2.0);
    assert_near(&predict(&sandbox, &[]).succeeds().column("prediction"), &[2.0, 4.0], 0.0);
    sandbox.write("nodes.csv", &nodes.replace("4,7", "4,"));
    sandbox.on_spec(&["run"], &[]).refuses(&["row 3 (id 4): the row is in `test` but has no label"]);
}

#[test]
fn a_task_on_one_relation_scores_only_its_edges() {
    let sandbox = shop();
    sandbox.run_into(
        "out",
        &["task={edge_regression: {relation: bought, label: stars}}", "model=[rgcn: 4, pair_mlp]"],
    );
    assert_eq!(type_of(&sandbox, "out/predictions.parquet", "src"), DataType::Int64);
    let [own, anew] = [&[][..], &["--data", "."]].map(|flags| predict(&sandbox, flags).succeeds());
    assert_eq!(own.stdout.lines().count() as u64, 1 + 2 * USERS);
    assert_eq!(pairs(&own.stdout), pairs(&sandbox.read("bought.csv")));
    assert_near(&anew.column("prediction"), &own.column("prediction"), 1e-5);
}

#[test]
fn links_of_one_relation_have_its_own_negatives_and_suggestions() {
    let sandbox = shop();
    let (bought, viewed) = (pairs(&sandbox.read("bought.csv")), pairs(&sandbox.read("viewed.csv")));
    for model in ["model=[rgcn: 4, dot]", "model=[rgcn: 4, distmult]", "model=[sage: 4]"] {
        let task = "task={link_prediction: {relation: bought, split: {random: {train: 0.5, val: 0.25}}}}";
        sandbox.run_into("out", &[task, model]);
        let scored = predict(&sandbox, &[]).succeeds();
        // The held-out half has a negative for each link.
        assert_eq!(scored.stdout.lines().count() as u64, 1 + 3 * USERS, "{model}");
        assert!(scored.column::<String>("src_type").iter().all(|kind| kind == "user"));
        assert!(scored.column::<String>("dst_type").iter().all(|kind| kind == "item"));
        let scored = pairs(&scored.stdout);
        assert!(scored.is_superset(&bought) && scored.difference(&bought).any(|pair| viewed.contains(pair)));
        assert_eq!(pairs(&predict(&sandbox, &["--data", "."]).succeeds().stdout), bought);

        // Both types have the id 1, and an item that was only viewed can still be bought.
        let best = pairs(&predict(&sandbox, &["--top", "50", "--from", "1"]).succeeds().stdout);
        assert!(best.len() == 28 && best.is_disjoint(&bought), "{best:?}");
        predict(&sandbox, &["--top", "1", "-o", "top.parquet"]).succeeds();
        assert_eq!(sandbox.read_table("top.parquet").num_rows() as u64, USERS);
        assert_eq!(type_of(&sandbox, "top.parquet", "src"), DataType::Int64);
    }
    predict(&sandbox, &["--top", "1", "--from", "gift"]).refuses(&["of the relation's source type"]);
    predict(&sandbox, &["--top", "1", "--type", "viewed"]).refuses(&["names the relation `bought`"]);
}

#[test]
fn a_type_that_the_data_or_the_task_lacks_is_refused() {
    let sandbox = shop();
    for (task, phrase) in [
        ("node_classification: {node_type: users}", "which no node has; did you mean `user`?"),
        ("node_classification: {relation: bought}", "`node_classification` takes no `relation`"),
        ("edge_regression: {node_type: user}", "`edge_regression` takes no `node_type`"),
        ("node_regression: {node_type: item, label: age}", "items.csv"),
    ] {
        sandbox.on_spec(&["run"], &[&format!("task={{{task}}}")]).refuses(&[phrase]);
    }
    let reverse = ["task={link_prediction: {relation: rev_bought}}", "model=[sage: 4]"];
    sandbox.on_spec(&["run"], &reverse).refuses(&["`rev_bought`, which no edge has"]);
}
