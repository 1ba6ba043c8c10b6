//! `gnnc init`.

use crate::support::{Outcome, Sandbox, example, floats, integers, strings};

fn runs(sandbox: &Sandbox, spec: &str) {
    sandbox.gnnc(&["run", spec, "--set", "train.epochs=2"]).succeeds();
}

fn init_on_table(columns: &[(&str, arrow_array::ArrayRef)]) -> (Sandbox, Outcome) {
    let sandbox = Sandbox::new();
    sandbox.write_table("data/nodes.parquet", &[&[("id", integers(0..10))], columns].concat());
    sandbox.write_table("data/edges.parquet", &[("src", integers(0..9)), ("dst", integers(1..10))]);
    let outcome = sandbox.gnnc(&["init", "--data", "data"]);
    (sandbox, outcome)
}

#[test]
fn the_first_spec_runs_and_is_never_overwritten() {
    let sandbox = Sandbox::new();
    sandbox.gnnc(&["init", "new/project"]).succeeds().says(&["gnnc run new/project/experiment.yaml"]);
    let spec = sandbox.read("new/project/experiment.yaml");
    let schema = spec.lines().next().unwrap().strip_prefix("# yaml-language-server: $schema=").unwrap();
    assert_eq!(sandbox.read(&format!("new/project/{schema}")), sandbox.gnnc(&["schema"]).stdout);
    runs(&sandbox, "new/project/experiment.yaml");

    sandbox.write("experiment.yaml", "mine");
    sandbox.gnnc(&["init"]).refuses(&["experiment.yaml already exists"]);
    assert_eq!(sandbox.read("experiment.yaml"), "mine");

    sandbox.write(&format!("other/{schema}"), "mine");
    sandbox.gnnc(&["init", "other"]).succeeds();
    assert_eq!(sandbox.read(&format!("other/{schema}")), "mine");
}

#[test]
fn the_task_and_the_sampler_fit_the_data() {
    let cases: [(&[&str], [&str; 2]); 3] = [
        (&["--nodes", "100"], ["node_classification", "sampler: none"]),
        (&["--nodes", "200", "--graphs", "20"], ["graph_classification", "32 graphs"]),
        (
            &["--nodes", "200001", "--edges", "1000", "--features", "1", "--train", "0.01"],
            ["node_", "neighbours"],
        ),
    ];
    for (flags, guesses) in cases {
        let sandbox = Sandbox::new();
        sandbox.gnnc(&[&["data", "generate", "data"], flags].concat()).succeeds();
        let outcome = sandbox.gnnc(&["init", "elsewhere", "--data", "data"]).succeeds();
        outcome.says(&guesses).says(&["split: the column \"split\""]);
        runs(&sandbox, "elsewhere/experiment.yaml");
    }
}

#[test]
fn awkward_names_are_quoted() {
    let numbers = || floats((0..10).map(|row| row as f32 / 3.0));
    let (feature, label) = ("a: [b, #c]", "price \"€\"\n\\\u{85}\u{1b}");
    let (sandbox, outcome) = init_on_table(&[(feature, numbers()), (label, numbers())]);
    let outcome = outcome.succeeds().says(&["node_regression", "drawn at random"]);
    assert!(!outcome.stderr.contains('\u{1b}'));
    assert!(sandbox.read("experiment.yaml").contains("path: \"data\""));
    sandbox.gnnc(&["compile", "experiment.yaml"]).succeeds();
    let plan: serde_json::Value = serde_json::from_str(&sandbox.read("plan.json")).unwrap();
    assert_eq!(plan["spec"]["dataset"]["features"][0], feature);
    assert_eq!(plan["spec"]["task"]["node_regression"]["label"], label);
    runs(&sandbox, "plan.json");
}

#[test]
fn data_that_cannot_run_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.write("data/notes.md", "");
    sandbox.gnnc(&["init", "--data", "data"]).refuses(&["no table of edges"]);
    assert_eq!(sandbox.list("."), ["data"]);

    let class = strings((0..10).map(|row| (row != 3).then_some(["a", "b"][row % 2])));
    let (_, outcome) = init_on_table(&[("class", class), ("split", strings(["train"; 10]))]);
    outcome.refuses(&["node_classification", "needs an edit", "`split`, row 3"]);
}

#[test]
fn tables_are_known_by_their_contents() {
    let sandbox = Sandbox::new();
    for name in ["members.csv", "friendships.csv"] {
        sandbox.write(&format!("club/{name}"), &example(&format!("tables/{name}")));
    }
    sandbox.gnnc(&["init", "--data", "club"]).succeeds().says(&[
        "edges: friendships.csv, from `member` to `friend`",
        "nodes: members.csv, with ids in `member`",
        "node_classification of the column \"sport\"",
        "as \"age\" has gaps",
    ]);
    assert!(
        sandbox
            .read("experiment.yaml")
            .contains("[\"age\", \"town\", \"joined\"]\n  fill: mean\n  scale: standard")
    );
    runs(&sandbox, "experiment.yaml");
}

#[test]
fn columns_that_cannot_be_features_are_left_out_with_the_reason() {
    let sandbox = Sandbox::new();
    let row = |at: usize| {
        format!(
            "{at};Name {at};0{};0{}/02/2024;{at},5;{};{}\n",
            at % 2,
            1 + at % 9,
            at % 2,
            ["Train", "Test"][at / 15]
        )
    };
    sandbox.write(
        "data/Nodes.csv",
        &format!("Node ID;Name;Zip;Born;Size;Class;Set\n{}", String::from_iter((0..20).map(row))),
    );
    sandbox.write("data/Edges.csv", "Weight,Target,Source\n1,0,1\n1,2,3\n");
    let outcome = sandbox.gnnc(&["init", "--data", "data"]).succeeds();
    outcome.says(&[
        "from `Source` to `Target`",
        "left out: \"Name\"",
        "`dates: day_first`",
        "the column \"Set\"",
    ]);
    assert!(
        sandbox.read("experiment.yaml").contains("features: [\"Zip\", \"Size\"]\n  categorical: [\"Zip\"]")
    );
    runs(&sandbox, "experiment.yaml");
}

#[test]
fn a_bare_edge_list_gets_link_prediction() {
    let sandbox = Sandbox::new();
    let edges = (0..300).map(|at| format!("{} {}\n", at % 60, (at * 7 + at / 60 + 1) % 60));
    sandbox.write("graph.txt", &format!("# A ring with chords\n{}", String::from_iter(edges)));
    sandbox.gnnc(&["init", "--data", "graph.txt"]).succeeds().says(&["link_prediction", "embedding"]);
    runs(&sandbox, "experiment.yaml");
}

#[test]
fn an_edge_lists_further_columns_are_put_to_use() {
    let cases = [
        ("", ["0.5", "2"], "weighted: true"),
        ("src,dst,weight\n", ["-1", "2"], "gcn: {out: 64}"),
        ("src,dst,label\n", ["0", "1"], "link_prediction: {label: \"label\"}"),
        ("src,dst,class\n", ["spam", "ham"], "edge_classification"),
    ];
    for (header, cells, expected) in cases {
        let sandbox = Sandbox::new();
        let edges = (0..200).map(|at| format!("{},{},{}\n", at % 50, (at + 1 + at / 50) % 50, cells[at % 2]));
        sandbox.write("graph.csv", &format!("{header}{}", String::from_iter(edges)));
        sandbox.gnnc(&["init", "--data", "graph.csv"]).succeeds();
        assert!(sandbox.read("experiment.yaml").contains(expected), "{expected}");
        runs(&sandbox, "experiment.yaml");
    }
}

#[test]
fn links_of_a_large_graph_are_sampled() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "pairs.txt",
        &String::from_iter((0..100_001).map(|at| format!("{} {}\n", 2 * at, 2 * at + 1))),
    );
    sandbox.gnnc(&["init", "--data", "pairs.txt"]).succeeds().says(&["link_prediction", "neighbours"]);
}

#[test]
fn a_sheet_with_stray_spellings_and_totals_gives_the_clean_run() {
    let digest = |members: &str, guesses: &[&str]| {
        let sandbox = Sandbox::new();
        sandbox.write("club/members.csv", members);
        sandbox.write("club/friendships.csv", &example("tables/friendships.csv"));
        sandbox.gnnc(&["init", "--data", "club"]).succeeds().says(guesses);
        sandbox.gnnc(&["run", "experiment.yaml", "--json", "--set", "train.epochs=2"]).succeeds().json()["digest"].clone()
    };
    let clean = example("tables/members.csv");
    let typed = clean.replacen("Brill", "brill.", 1).replacen("rowing", "Rowing", 1) + "Total,,,,\n";
    assert_eq!(digest(&typed, &["\"brill.\" is taken for \"Brill\"", "totals"]), digest(&clean, &[]));
}

#[test]
fn ends_are_told_from_the_other_columns() {
    for (header, src) in [
        ("txn_id,from_account,to_account", "from_account"),
        ("amount,user_1,user_2", "user_1"),
        ("from_date,sender_id,receiver_id", "sender_id"),
        ("call_id,caller,callee", "caller"),
    ] {
        let sandbox = Sandbox::new();
        let rows = (0..100).map(|at| format!("{at},{},{}\n", at % 50, (at + 1 + at / 50) % 50));
        sandbox.write("log.csv", &format!("{header}\n{}", String::from_iter(rows)));
        sandbox.gnnc(&["init", "--data", "log.csv"]).succeeds().says(&[&format!("from `{src}`")]);
    }
}
