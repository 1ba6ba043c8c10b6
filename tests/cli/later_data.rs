//! `predict` reads later data as the run read its own, and never writes over either.

use std::fs;

use crate::support::{Outcome, Sandbox, assert_near};

/// A model whose output is its features, so that `predict` shows how they were read.
pub const ECHO: &str =
    "task: node_regression\nlayers: {echo: {forward: x * 1}}\nmodel: [echo]\ntrain: {epochs: 0}";

pub fn lines(header: &str, rows: usize, row: impl Fn(usize) -> String) -> String {
    format!("{header}\n{}", String::from_iter((0..rows).map(|at| row(at) + "\n")))
}

fn trained(dataset: &str, nodes: &str) -> Sandbox {
    let sandbox = Sandbox::with_spec(&format!("dataset: {{path: old, {dataset}}}\n{ECHO}"));
    sandbox.write("old/nodes.csv", nodes);
    sandbox.write("old/edges.csv", "src,dst\n0,1\n");
    sandbox.run_into("out", &[]);
    sandbox
}

/// What the model reads of these nodes, of which one is 0.
fn applied(sandbox: &Sandbox, nodes: &str) -> Outcome {
    sandbox.write("new/nodes.csv", nodes);
    sandbox.write("new/edges.csv", "src,dst\n0,0\n");
    sandbox.gnnc(&["predict", "out", "--data", "new", "--embeddings", "--layers", "0"]).succeeds()
}

fn features(outcome: &Outcome) -> Vec<&str> {
    outcome.stdout.lines().skip(1).map(|line| line.split_once(',').unwrap().1).collect()
}

fn trained_on_categories(dataset: &str, values: &[&str]) -> Sandbox {
    let sandbox = Sandbox::with_spec(&format!(
        "dataset: {{path: old, {dataset}}}\ntask: node_classification\nmodel: [linear: classes]\ntrain: {{epochs: 0}}"
    ));
    sandbox.write(
        "old/nodes.csv",
        &lines("id,c,label", 12, |it| format!("{it},{},{}", values[it % values.len()], it % 2)),
    );
    sandbox.write("old/edges.csv", "src,dst\n0,1\n");
    sandbox.run_into("out", &[]);
    sandbox
}

#[test]
fn a_category_keeps_its_type() {
    for (values, later, expected) in [
        (["2.5", "2.50", "other"], "2.50", "0,1,0"),
        (["1e3", "1000", "other"], "1e3", "0,1,0"),
        (["12%", "50%", "other"], "12%", "1,0,0"),
        (["3", "3.0", "other"], "3.0", "0,1,0"),
        (["3.0", "4.0", "other"], "4.0", "0,1,0"),
    ] {
        let found = applied(&trained_on_categories("categorical: c", &values), &format!("id,c\n0,{later}\n"));
        assert_eq!((features(&found), &*found.stderr), (vec![expected], ""), "{values:?}");
    }
    let sandbox = trained_on_categories("categorical: c", &["2.50", "3.25"]);
    assert_eq!(features(&applied(&sandbox, "id,c\n0,2.50\n1,other\n")), ["1,0", "0,0"]);
    let sandbox = trained_on_categories("categorical: c", &["10", "20"]);
    assert_eq!(features(&applied(&sandbox, "id,c\n0,010\n1,20\n")), ["0,0", "0,1"]);
}

#[test]
fn numbers_keep_their_decimal_mark_unless_the_file_shows_another() {
    let sandbox = trained("features: x", &lines("id;x;label", 9, |it| format!("{it};{it},5;1")));
    assert_eq!(features(&applied(&sandbox, "id;x\n0;1,250\n")), ["1.25"]);
    assert_eq!(features(&applied(&sandbox, "id,x\n0,2.000\n")), ["2000"]);
    assert_eq!(features(&applied(&sandbox, "id,x\n0,2.000\n1,2.5\n")), ["2", "2.5"]);
    assert_eq!(features(&applied(&sandbox, "id,x\n0,007\n")), ["7"]);
}

#[test]
fn dates_keep_their_order() {
    // 3 February and 2 March 2021, in days since 1970.
    for (is_day_first, expected) in [(true, "18661"), (false, "18688")] {
        let date =
            |day: usize| if is_day_first { format!("{day}/02/2021") } else { format!("02/{day}/2021") };
        let sandbox =
            trained("features: d", &lines("id,d,label", 20, |it| format!("{it},{},1", date(it + 1))));
        assert_eq!(features(&applied(&sandbox, "id,d\n0,03/02/2021\n")), [expected]);
        let other =
            applied(&sandbox, if is_day_first { "id,d\n0,02/14/2021\n" } else { "id,d\n0,14/02/2021\n" });
        assert_eq!(features(&other.says(&["which the run's did not"])), ["18672"]);
    }
}

const EVENTS: &str = "dataset: {edges: calls.csv}\ntask: temporal_link_prediction\nmodel: [memory: 4, pair_concat]\ntrain: {epochs: 1}";

#[test]
fn events_keep_their_date_order_and_the_advised_key_works() {
    let scores = |date: fn(usize) -> String, later: &str, flags: &[&str]| {
        let sandbox = Sandbox::with_spec(EVENTS);
        sandbox.write(
            "calls.csv",
            &lines("src,dst,time", 28, |it| format!("p{},p{},{}", it % 4, it % 3 + 4, date(it + 1))),
        );
        sandbox.write("later.csv", &format!("src,dst,time\np1,p5,{later}\n"));
        sandbox.run_into("out", &[]);
        sandbox.gnnc(&[&["predict", "out", "--data", "later.csv"], flags].concat())
    };
    let iso = |day| format!("2021-05-{day:02}");
    let expected: Vec<f64> = scores(iso, "2021-06-01", &[]).succeeds().column("output");
    let found = scores(|day| format!("{day}/05/2021"), "01/06/2021", &[]).succeeds().says(&["going on from"]);
    assert_eq!(found.column::<f64>("output"), expected);
    scores(iso, "01/06/2021", &[]).refuses(&["set `dates: day_first`"]);
    let found = scores(iso, "01/06/2021", &["--set", "dataset.edges.dates=day_first"]).succeeds();
    assert_eq!(found.column::<f64>("output"), expected);
}

#[test]
fn a_column_without_values_is_filled_at_its_width() {
    let sandbox = Sandbox::with_spec(
        "dataset: {path: old, features: v, fill: zero}\ntask: node_regression\nmodel: [linear: 1]\ntrain: {epochs: 0}",
    );
    sandbox.write("old/nodes.csv", &lines("id,v,label", 9, |it| format!("{it},[{it} 1],1")));
    sandbox.write("old/edges.csv", "src,dst\n0,1\n");
    sandbox.run_into("out", &[]);
    assert_eq!(features(&applied(&sandbox, "id,v\n0,\n").says(&["`v` of nodes.csv has no values"])), ["0,0"]);
}

#[test]
fn a_column_far_outside_its_training_range_is_noted() {
    let sandbox = trained(
        "features: price, scale: standard",
        &lines("id,price,label", 11, |it| format!("{it},{},1", 20 + it)),
    );
    assert_eq!(applied(&sandbox, "id,price\n0,18\n1,35\n").stderr, "");
    let note = ["`price` of nodes.csv lies far outside", "runs from 2100 to 2900 here", "runs from 20 to 30"];
    applied(&sandbox, "id,price\n0,2100\n1,2900\n").says(&note);
    applied(&sandbox, "id,price\n0,0.25\n").says(&["it is 0.25 here"]);
}

#[test]
fn a_file_replaces_every_table_that_read_it() {
    let sandbox = Sandbox::with_spec(&format!(
        "dataset:\n  nodes: [{{name: order, path: orders.csv, id: order, features: total}}]\n  \
         edges: [{{path: logs/../orders.csv, src: order, dst: shop, src_type: order, dst_type: shop}}]\n{ECHO}"
    ));
    fs::create_dir(sandbox.path("logs")).unwrap();
    sandbox
        .write("orders.csv", &lines("order,shop,total,label", 12, |it| format!("o{it},s{},{it},1", it % 3)));
    sandbox.write("monday.csv", "order,shop,total\no3,s1,7.5\no99,s1,2\n");
    sandbox.run_into("out", &[]);
    let found = sandbox.gnnc(&["predict", "out", "--data", "monday.csv"]).succeeds();
    assert_eq!(found.column::<String>("id"), ["o3", "o99", "s1"]);
    assert_near(&found.column("output"), &[7.5, 2.0, 0.0], 0.0);
}

#[test]
fn tables_of_one_name_keep_the_folders_that_tell_them_apart() {
    let sandbox = Sandbox::with_spec(&format!(
        "dataset: {{nodes: old/people/data.csv, edges: old/links/data.csv, features: x}}\n{ECHO}"
    ));
    for (folder, offset) in [("old", 0), ("new", 1)] {
        sandbox.write(
            &format!("{folder}/people/data.csv"),
            &lines("id,x,label", 6, |it| format!("{it},{},1", it + offset)),
        );
        sandbox.write(&format!("{folder}/links/data.csv"), "src,dst\n0,1\n");
    }
    sandbox.run_into("out", &[]);
    let found = sandbox.gnnc(&["predict", "out", "--data", "new"]).succeeds();
    assert_eq!(found.column::<u32>("output"), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn an_output_never_replaces_an_input() {
    let nodes = lines("id,x,label", 9, |it| format!("{it},{it},1"));
    let sandbox = trained("features: x", &nodes);
    applied(&sandbox, "id,x\n0,1\n");
    fs::hard_link(sandbox.path("old/nodes.csv"), sandbox.path("twin.csv")).unwrap();
    let mut inputs = vec!["old/nodes.csv", "new/../old/./edges.csv", "new/nodes.csv", "twin.csv"];
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("old", sandbox.path("alias")).unwrap();
        std::os::unix::fs::symlink("old/nodes.csv", sandbox.path("link.csv")).unwrap();
        inputs.extend(["alias/nodes.csv", "link.csv"]);
    }
    let write =
        |out: &str, source: [&str; 2]| sandbox.gnnc(&["predict", "out", source[0], source[1], "-o", out]);
    for out in inputs {
        write(out, ["--data", "new"]).refuses(&["never overwritten"]);
        write(out, ["--set", "dataset.path=../new"]).refuses(&["never overwritten"]);
    }
    write("out/predictions.parquet", ["--data", "new"]).refuses(&["belongs to a run"]);
    write("old/nodes.parquet", ["--data", "new"]).refuses(&["would become part of the input"]);
    assert_eq!(sandbox.read("old/nodes.csv"), nodes);
    for out in ["old/scores.csv", "out/scores.csv", "old/scores.csv"] {
        write(out, ["--data", "new"]).succeeds();
    }

    sandbox.on_spec(&["compile", "-o", "out/plan.json"], &[]).refuses(&["belongs to a run"]);
    sandbox.on_spec(&["compile", "-o", "saved.json"], &[]).succeeds();
    sandbox.gnnc(&["compile", "saved.json", "-o", "./saved.json"]).succeeds();
}

#[test]
fn only_the_predicted_kinds_of_link_are_suggested() {
    let sandbox = Sandbox::with_spec(
        "dataset:\n  edges:\n  - {name: reads, path: reads.csv, src_type: reader, dst_type: book}\n  \
         - {name: follows, path: follows.csv, src_type: reader, dst_type: reader}\n\
         task: link_prediction\nmodel: [embedding: 4]\ntrain: {epochs: 1}",
    );
    let part = |row: usize| ["train", "train", "val", "test"][row % 4];
    sandbox
        .write("reads.csv", &lines("src,dst,split", 24, |it| format!("{},{},{}", it % 12, it % 7, part(it))));
    sandbox.write("follows.csv", &lines("src,dst", 12, |it| format!("{it},{}", (it + 1) % 12)));
    sandbox.run_into("out", &[]);
    let suggest = |flags: &[&str]| sandbox.gnnc(&[&["predict", "out", "--top", "3"], flags].concat());
    let kinds = |found: Outcome| {
        let ends = found.column::<String>("src_type").into_iter().zip(found.column::<String>("dst_type"));
        let mut kinds = Vec::from_iter(ends.map(|(src, dst)| format!("{src}:{dst}")));
        kinds.sort();
        Vec::from_iter(kinds.chunk_by(|a, b| a == b).map(|same| format!("{} {}", same.len(), same[0])))
    };
    assert_eq!(kinds(suggest(&[]).succeeds()), ["21 book:reader", "36 reader:book"]);
    for name in ["follows", "reader:reader"] {
        assert_eq!(
            kinds(suggest(&["--type", name]).succeeds().says(&["did not predict"])),
            ["36 reader:reader"]
        );
    }
    suggest(&["--type", "likes"]).refuses(&["\"likes\"", "\"follows\""]);
}
