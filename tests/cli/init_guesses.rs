//! What `init` makes of labels, of files that it does not use, and of tables that hold no graph.

use std::process::Command;

use arrow_array::cast::AsArray;

use crate::support::{Outcome, Sandbox, dice};

fn table(header: &str, rows: usize, row: impl FnMut(usize) -> String) -> String {
    format!("{header}\n{}\n", Vec::from_iter((0..rows).map(row)).join("\n"))
}

fn ring(header: &str, nodes: usize) -> String {
    table(header, nodes, |at| format!("{at},{}", (at + 1) % nodes))
}

/// 200 nodes with the feature `x`.
fn with_labels(label: impl Fn(usize) -> String) -> (Sandbox, Outcome) {
    let sandbox = Sandbox::new();
    sandbox
        .write("data/nodes.csv", &table("id,x,label", 200, |at| format!("{at},{},{}", at % 20, label(at))));
    sandbox.write("data/edges.csv", &ring("src,dst", 200));
    let outcome = sandbox.gnnc(&["init", "--data", "data"]).succeeds();
    (sandbox, outcome)
}

fn run(sandbox: &Sandbox) -> serde_json::Value {
    sandbox.gnnc(&["run", "experiment.yaml", "--json", "--out", "out"]).succeeds().json()
}

#[test]
fn rare_classes_get_a_monitor_that_sees_them() {
    type Label = fn(usize) -> usize;
    let cases: [(Label, &str); 4] = [
        (|at| usize::from(at % 20 == 0), "auc"),
        (|at| if at % 25 == 0 { 2 } else { at % 2 }, "f1"),
        (|at| usize::from(at == 0), "loss"),
        (|at| at % 2, "accuracy"),
    ];
    for (label, monitor) in cases {
        assert_eq!(run(&with_labels(|at| label(at).to_string()).0)["monitor"], monitor);
    }
}

#[test]
fn what_a_run_would_warn_of_is_said_at_once() {
    let sandbox = Sandbox::new();
    let row = |at: usize| {
        format!("{at},{}", if at < 30 { ["a,train", "b,train", "a,val"][at % 3] } else { "c,test" })
    };
    sandbox.write("data/nodes.csv", &table("id,label,split", 40, row));
    sandbox.write("data/edges.csv", &ring("src,dst", 40));
    sandbox.gnnc(&["init", "--data", "data"]).succeeds().says(&["warning: no training row", "\"c\""]);
}

#[test]
fn prices_are_learned_at_their_own_scale() {
    let (sandbox, _) = with_labels(|at| format!("{}.5", 350_000 + 2000 * (at % 20)));
    // The mean would be off by 11,500.
    assert!(run(&sandbox)["metrics"]["test"]["rmse"].as_f64().unwrap() < 4000.0);
}

#[test]
fn placeholders_are_no_classes() {
    for (values, listed, classes) in [
        (&["1", "2", "unknown"][..], r#"["unknown"]"#, 2),
        (&["cat", "dog", "?", "Unknown", "NA"], r#"["?", "Unknown", "NA"]"#, 2),
        (&["0", "1", "2", "-1"], r#"["-1"]"#, 3),
    ] {
        let (sandbox, _) = with_labels(|at| values[at % values.len()].into());
        assert!(sandbox.read("experiment.yaml").contains(&format!("unlabelled: {listed}")), "{listed}");
        run(&sandbox);
        let outputs = sandbox.read_table("out/predictions.parquet");
        let output = outputs.column_by_name("output").unwrap().data_type().to_string();
        assert!(output.contains(&format!("({classes} x")), "{output}");
    }
    let (sandbox, _) = with_labels(|at| ["-1", "0", "1"][at % 3].into());
    assert!(!sandbox.read("experiment.yaml").contains("unlabelled"));
    with_labels(|at| ["NA", "EU", "AS", "AF"][at % 4].into()).1.says(&["50 of 200", "`unlabelled: []`"]);
}

#[test]
fn every_file_is_used_or_named() {
    let sandbox = Sandbox::new();
    sandbox.write("data/pay_edgelist.csv", &ring("payId1,payId2", 60));
    sandbox.write("data/pay_classes.csv", &table("payId,class", 60, |at| format!("{},{}", 59 - at, at % 2)));
    sandbox.write(
        "data/pay_features.csv",
        &String::from_iter((0..60).map(|at| format!("{at},{}.5,0.25\n", at % 2))),
    );
    sandbox.write("data/rates.csv", "currency,rate\nEUR,1\n");
    sandbox.write("data/vectors.bin", "");
    sandbox.write("data/old/edges.csv", "");
    let said = [
        "pay_features.csv and pay_classes.csv",
        "left out: rates.csv",
        "left out: vectors.bin",
        "left out: old",
    ];
    sandbox.gnnc(&["init", "--data", "data"]).succeeds().says(&said);
    // The label is a function of the first feature only if the rows were joined by their ids.
    let result = run(&sandbox);
    assert_eq!(
        (&result["data"]["features"], &result["metrics"]["test"]["accuracy"]),
        (&2.into(), &1.0.into())
    );

    sandbox.write(
        "kg/train.txt",
        &String::from_iter((0..40).map(|at| format!("n{at}\tr\tn{}\n", (at + 1) % 40))),
    );
    sandbox.write("kg/test.txt", "n0\tr\tn2\n");
    sandbox.write("kg/names.dict", "");
    sandbox.gnnc(&["init", "kg-study", "--data", "kg"]).says(&["left out names.dict"]);
}

#[test]
fn gephis_names_are_no_labels_and_its_edges_are_undirected() {
    let edges = table("Source,Target,Type,Weight", 80, |at| {
        format!("{},{},Undirected,2", at % 40, (at + 1 + at / 40) % 40)
    });
    type Row = fn(usize) -> String;
    let cases: [(&str, Row, &str); 3] = [
        ("Id,Label", |at| format!("{at},Person {at}"), "link_prediction"),
        ("Id,Label,X,Y", |at| format!("{at},{at},{at}.5,-{at}.5"), "link_prediction"),
        ("Id,Label,timeset,modularity_class", |at| format!("{at},,,{}", at % 2), "node_classification"),
    ];
    for (header, row, task) in cases {
        let sandbox = Sandbox::new();
        sandbox.write("data/saga-nodes.csv", &table(header, 40, row));
        sandbox.write("data/saga-edges.csv", &edges);
        sandbox.gnnc(&["init", "--data", "data"]).succeeds().says(&[&format!("task: {task}")]);
        assert_eq!(run(&sandbox)["data"]["edges"], 160);
    }
}

#[test]
fn an_import_does_not_collide_with_a_source_called_data() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "data/out.visits",
        &table("% bip unweighted", 60, |at| format!("{} {}", 1 + at % 20, 1 + at % 7)),
    );
    sandbox.gnnc(&["init", "--data", "data"]).succeeds().says(&["wrote data-2", "embedding"]);
    assert_eq!(run(&sandbox)["data"]["nodes"], 27);
    // A spec that names the file itself reads it as a plain edge list.
    sandbox.write(
        "spec.yaml",
        "dataset: {edges: data/out.visits}\ntask: link_prediction\nmodel: [embedding: 2]",
    );
    sandbox.on_spec(&["run"], &["train.epochs=1"]).succeeds().says(&["out.visits is bipartite"]);
}

#[test]
fn tables_that_hold_no_edges_are_refused() {
    let mut draw = dice(1);
    let chain = |at: usize| format!("{}(=O)O", "C".repeat(1 + at));
    let hour = |at: usize| format!("2024-10-{} {:02}:00", 26 + at / 24, at % 24);
    for (text, phrase) in [
        (
            table("active,SMILES", 30, |at| format!("{},{}", at % 2, chain(at))),
            "`SMILES`: it holds molecules",
        ),
        (
            table("structure,logp", 30, |at| format!("{},{at}.5", chain(at))),
            "`structure`: it holds molecules",
        ),
        (
            table("age,income,owns", 30, |at| format!("{},{},1", 20 + at % 9, 900 + at % 7)),
            "`age` holds measurements",
        ),
        (table("city,country", 30, |at| format!("c{at},k{}", at % 4)), "as a table of nodes does"),
        (table("review,sentiment", 30, |at| format!("r{},{}", at % 9, at % 2)), "only 2 distinct values"),
        (
            table("date,trams,vans", 48, |at| {
                format!("{},{},{}", hour(at - usize::from(at > 26)), draw(90), draw(90))
            }),
            "if the clocks went back",
        ),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("table.csv", &text);
        sandbox.gnnc(&["init", "--data", "table.csv"]).refuses(&[phrase]);
        assert_eq!(sandbox.list("."), ["table.csv"]);
    }
    let sandbox = Sandbox::new();
    sandbox.write(
        "pairs.csv",
        &table("drug,other", 60, |at| format!("{},{}", chain(at % 20), chain((at + 1 + at / 20) % 20))),
    );
    sandbox.gnnc(&["init", "--data", "pairs.csv"]).succeeds().says(&["link_prediction"]);
}

#[test]
fn a_column_of_numbers_holds_no_molecules_whatever_its_name() {
    let sandbox = Sandbox::new();
    let row = |at: usize| format!("p{},q{},{}", at % 20, at % 13, at % 4);
    sandbox.write("pairs.csv", &table("person,friend,smiles_sent", 60, row));
    sandbox.gnnc(&["init", "--data", "pairs.csv"]).succeeds().says(&["link_prediction"]);
}

#[test]
#[cfg(unix)]
fn the_next_command_can_be_pasted_into_a_shell() {
    for dir in ["my study", "it's $HOME; `x` *", "-dash", "tab\there"] {
        let sandbox = Sandbox::new();
        let said = sandbox.gnnc(&["init", "--", dir]).succeeds().stderr;
        let word = said.lines().find_map(|line| line.strip_prefix("next: gnnc run ")).unwrap();
        let mut shell = Command::new("bash");
        let read = Outcome::of(shell.args(["-c", &format!("cat {word}")]).current_dir(sandbox.path(".")));
        assert_eq!(read.succeeds().stdout, sandbox.read(&format!("{dir}/experiment.yaml")));
    }
}

#[test]
fn a_matrix_beside_a_series_gives_its_edges() {
    for matrix in [",c,b,a\nc,0,0,0\nb,1,0,0\na,0,1,0\n", "0,1,0\n0,0,1\n0,0,0\n"] {
        let sandbox = Sandbox::new();
        sandbox.write(
            "data/speed.csv",
            &table("date,a,b,c", 28, |at| format!("2024-02-{:02},1.5,2,{at}", at + 1)),
        );
        sandbox.write("data/roads.csv", matrix);
        sandbox.gnnc(&["init", "--data", "data"]).succeeds().says(&["the matrix in roads.csv", "a forecast"]);
        let edges = sandbox.read_table("adjacency.parquet");
        let ends = [0, 1].map(|end| {
            let mut ids = Vec::from_iter(edges.column(end).as_string::<i32>().iter().flatten());
            ids.sort_unstable();
            ids
        });
        assert_eq!(ends, [["a", "b"], ["b", "c"]]);
        sandbox.gnnc(&["run", "experiment.yaml", "--set", "train.epochs=1"]).succeeds();
    }
}
