//! `encode`, and the columns of edges, events and graphs, from `init` to `predict`.

use serde_json::Value;

use crate::support::{Sandbox, assert_near, dice};

fn lines(header: &str, rows: std::ops::Range<u64>, row: impl FnMut(u64) -> String) -> String {
    format!("{header}\n{}\n", Vec::from_iter(rows.map(row)).join("\n"))
}

fn test_score(result: &Value, metric: &str) -> f64 {
    result["metrics"]["test"][metric].as_f64().unwrap_or_else(|| panic!("{result}"))
}

/// A note that tells the class, with a number that makes it unique.
fn note(row: u64) -> String {
    format!("{} no{row}", ["parcel arrived on time", "screen cracked in transit"][row as usize % 2])
}

fn tickets() -> Sandbox {
    let sandbox = Sandbox::with_spec(
        "dataset: {nodes: nodes.csv, edges: edges.csv, features: [note]}\ntask: node_classification\nmodel: [linear: classes]\ntrain: {monitor: loss}\n",
    );
    sandbox.write(
        "nodes.csv",
        &lines("id,note,label", 0..200, |row| format!("{row},{},{}", note(row), row % 2)),
    );
    sandbox.write("edges.csv", "src,dst\n0,1\n");
    sandbox
}

#[test]
fn free_text_is_warned_of_and_is_learned_once_it_is_encoded() {
    let sandbox = tickets();
    sandbox
        .on_spec(&["explain"], &[])
        .succeeds()
        .says(&["`note` has 200 categories", "`encode: {note: text}`"]);
    let codes = sandbox.on_spec(&["explain"], &["dataset.encode.note=category"]).succeeds();
    codes.says(&["no value of the column `note` is in two rows"]);

    let run = sandbox.on_spec(&["run", "--json", "--out", "run"], &["dataset.encode.note=text"]).succeeds();
    assert!(!run.stderr.contains("`note`"), "{}", run.stderr);
    assert_eq!(test_score(&run.json(), "accuracy"), 1.0);
    sandbox.write("new/nodes.csv", "id,note\na,The SCREEN was cracked\nb,arrived early\n");
    sandbox.write("new/edges.csv", "src,dst\na,b\n");
    assert_eq!(
        sandbox.gnnc(&["predict", "run", "--data", "new"]).succeeds().column::<u32>("prediction"),
        [1, 0]
    );
    sandbox.write("new/nodes.csv", "id,memo\na,x\nb,y\n");
    sandbox.gnnc(&["predict", "run", "--data", "new"]).refuses(&["no column `note`"]);
}

#[test]
fn held_out_rows_do_not_change_what_is_trained() {
    let losses = |held_out: &str| {
        let sandbox = tickets();
        let row = |row: u64| match row {
            0..60 => format!("{row},{},t{}|t{},{row},{},train", note(row), row % 3, row % 5, row % 2),
            _ => format!("{row},{held_out},{},{}", row % 2, ["val", "test"][row as usize / 2 % 2]),
        };
        sandbox.write("nodes.csv", &lines("id,note,tags,size,label,split", 0..100, row));
        sandbox.result(&["dataset.encode={note: text, tags: set, size: rank}", "train.epochs=3"])["losses"]
            .clone()
    };
    assert_eq!(losses("other words,t9|t8,1000"), losses("screen cracked,t1,"));
}

#[test]
fn sparse_features_may_be_wider_than_any_dense_row() {
    let (sandbox, codes) = (tickets(), Vec::from_iter((0..1_100_000).map(|code| code.to_string())).join("|"));
    let row = |row: u64| format!("{row},{},{},train", if row < 2 { &codes } else { "" }, u8::from(row < 2));
    sandbox.write("nodes.csv", &lines("id,note,label,split", 0..40, row));
    let plan = sandbox.on_spec(
        &["explain"],
        &["dataset.encode.note=set", "model=[dropout: 0.1, sage: classes]", "train={}"],
    );
    let plan = plan.succeeds().stdout;
    assert!(plan.contains("W [1100001, 2]"), "{plan}");
}

#[test]
fn encode_is_refused_where_two_keys_would_decide() {
    let sandbox = tickets();
    let refused =
        |overrides: &[&str], message| _ = sandbox.on_spec(&["check"], overrides).refuses(&[message]);
    refused(&["dataset.encode.note=txt"], "did you mean `text`?");
    refused(&["dataset.encode.note=text", "dataset.categorical=note"], "`note` is also in `categorical`");
    refused(
        &["dataset.encode.note=text", "dataset.nodes={path: nodes.csv, encode: {note: set}}"],
        "has an `encode` of its own",
    );
    refused(&["model=[pool: {with_features: true}]"], "`graph_features` needs a task on graphs");
}

/// Rides whose label is their fare's kind. Some lack their length.
fn rides(header: &str, rows: std::ops::Range<u64>) -> String {
    let mut roll = dice(rows.start);
    lines(header, rows, |row| {
        let (kind, length) = (roll(3), if row % 4 == 0 { String::new() } else { roll(50).to_string() });
        let (fare, label) = (["cash", "card", "pass"][kind as usize], u8::from(kind == 1));
        format!("r{},s{},{row},{fare},{length},2024-03-{:02},{label}", roll(9), roll(9), 1 + roll(28))
    })
}

const RIDE_COLUMNS: &str = "src,dst,time,fare,length,day,label";

#[test]
fn an_edge_is_classified_by_its_own_categories_gaps_and_dates() {
    let sandbox = Sandbox::with_spec(
        "dataset: {edges: {path: rides.csv, features: [fare, length, day]}, fill: mean, scale: standard}\n\
         task: edge_classification\nmodel: [sage: 4, pair_mlp: {hidden: 16, with_features: true}]\ntrain: {epochs: 60, monitor: loss}\n",
    );
    sandbox.write("rides.csv", &rides(RIDE_COLUMNS, 0..400));
    assert_eq!(test_score(&sandbox.run_into("run", &[]), "accuracy"), 1.0);
    let outputs = |arguments: &[&str]| sandbox.gnnc(arguments).succeeds().column::<f64>("output_1");
    sandbox.write("copy/rides.csv", &sandbox.read("rides.csv"));
    assert_near(&outputs(&["predict", "run", "--data", "copy"]), &outputs(&["predict", "run"]), 1e-5);
    sandbox.write("copy/rides.csv", &sandbox.read("rides.csv").replace("pass", "coin"));
    sandbox
        .gnnc(&["predict", "run", "--data", "copy"])
        .succeeds()
        .says(&["`fare` is a category that the run never saw"]);

    // Only the edges differ from split to split, so the nodes keep their codes.
    let quantised =
        ["cache.quantize={scalar: {bits: 8}}", "dataset.edges.encode={fare: category, day: calendar}"];
    assert_eq!(test_score(&sandbox.result(&quantised), "accuracy"), 1.0);
    sandbox
        .on_spec(&["explain"], &["dataset.edges.encode.label=category"])
        .succeeds()
        .says(&["the label `label` is among"]);
}

#[test]
fn a_classified_event_reads_its_own_columns_also_when_the_stream_goes_on() {
    let sandbox = Sandbox::with_spec(
        "dataset:\n  edges: {path: rides.csv, encode: {fare: category, length: rank, day: calendar}}\n  \
         nodes: {path: nodes.csv, encode: {bio: text}}\ntask: temporal_node_classification\n\
         model: [linear: 4, memory: {out: 4, time: 2, input: true}, pair_mlp: {hidden: 16, with_features: true}]\n\
         train: {epochs: 30, monitor: loss}\n",
    );
    let node =
        |at: u64| format!("{}{},word{} word{}", ["r", "s"][at as usize % 2], at / 2, at / 2, 50 + at % 20);
    sandbox.write("nodes.csv", &lines("id,bio", 0..60, node));
    sandbox.write("rides.csv", &rides(RIDE_COLUMNS, 0..600));
    assert_eq!(test_score(&sandbox.run_into("run", &[]), "auc"), 1.0);
    assert!(sandbox.path("run/state/features.parquet").exists());

    let later = rides(RIDE_COLUMNS, 600..640);
    sandbox.write("later/rides.csv", &later);
    sandbox.write("later/nodes.csv", &lines("id,bio", 0..18, node));
    let outcome = sandbox.gnnc(&["predict", "run", "--data", "later"]).succeeds().says(&["with 40 new ones"]);
    let expected = Vec::from_iter(later.lines().skip(1).map(|line| u32::from(line.contains("card"))));
    assert_eq!(outcome.column::<u32>("prediction"), expected);

    let leaking = sandbox.on_spec(&["explain"], &["dataset.edges.features=label"]).succeeds();
    leaking.says(&["the label `label` is among the event's own features"]);
    sandbox
        .on_spec(&["check"], &["task=temporal_link_prediction"])
        .refuses(&["`pair_features` would read events"]);
}

#[test]
fn init_encodes_the_graphs_columns_and_pool_reads_them() {
    let sandbox = Sandbox::new();
    let graph = |row: u64| {
        format!(
            "{row},{},{},{}",
            ["water", "oil", "air"][row as usize % 3],
            row % 7,
            u8::from(row.is_multiple_of(3))
        )
    };
    sandbox.write("data/graphs.csv", &lines("id,solvent,heat,label", 0..150, graph));
    sandbox.write("data/nodes.csv", &lines("id,graph", 0..300, |node| format!("{node},{}", node / 2)));
    sandbox.write("data/edges.csv", &lines("src,dst", 0..150, |row| format!("{},{}", 2 * row, 2 * row + 1)));
    let init = sandbox.gnnc(&["init", ".", "--data", "data"]).succeeds();
    init.says(&["encode: the graphs' \"solvent\" as category; \"heat\" as number"]);
    sandbox.write("spec.yaml", &sandbox.read("experiment.yaml"));
    assert_eq!(test_score(&sandbox.run_into("run", &["train.optimizer.adam.lr=0.02"]), "accuracy"), 1.0);
    let predicted =
        sandbox.gnnc(&["predict", "run", "--data", "data"]).succeeds().column::<u32>("prediction");
    assert_eq!(predicted, Vec::from_iter((0..150).map(|row| u32::from(row % 3 == 0))));
    sandbox.gnnc(&["predict", "run", "--embeddings", "--out", "embeddings.parquet"]).succeeds();
    assert_eq!(sandbox.read_table("embeddings.parquet").num_rows(), 150);
}

#[test]
fn init_proposes_an_encoding_for_each_column_and_says_what_it_left_out() {
    let sandbox = Sandbox::new();
    let node = |row: u64| {
        let (tags, income) = (format!("t{}|u{}", row % 7, row % 5), 1.5 + libm::exp(row as f64 / 30.0));
        let (town, label) = (["Oslo", "Rome", "Bern"][row as usize % 3], row % 2);
        format!(
            "{row},Person {row},{},{tags},shop{},{income},{},{town},{},{label}",
            note(row),
            row % 150,
            row % 61,
            row % 9
        )
    };
    sandbox.write(
        "data/nodes.csv",
        &lines("id,name,note,tags,shop,income,age,town,agent_id,label", 0..400, node),
    );
    sandbox.write(
        "data/edges.csv",
        &lines("src,dst,via", 0..399, |row| format!("{row},{},v{}", row + 1, row % 2)),
    );
    sandbox.gnnc(&["init", ".", "--data", "data"]).succeeds().says(&[
        "encode: the nodes' \"shop\", \"town\" as category; \"income\" as log; \"age\" as number; \"tags\" as set; \"note\" as text",
        "left out: \"name\", as it has too many distinct values",
        "left out: \"agent_id\", as its name says that it holds ids",
        "left out: the edges' \"via\", as this model reads none",
    ]);
    let keys = "  features: [\"age\", \"town\"]\n  encode: {\"note\": text, \"tags\": set, \"shop\": category, \"income\": log}\n";
    assert!(sandbox.read("experiment.yaml").contains(keys), "{}", sandbox.read("experiment.yaml"));

    sandbox.write("rides.csv", &rides(RIDE_COLUMNS, 0..400));
    sandbox.gnnc(&["init", "events", "--data", "rides.csv"]).succeeds();
    let spec = sandbox.read("events/experiment.yaml");
    assert!(spec.contains("encode: {\"fare\": category, \"length\": number, \"day\": calendar}"), "{spec}");
    assert!(spec.contains("pair_mlp: {with_features: true}"), "{spec}");
}
