//! The task `alignment`, on a user's own files.

use std::collections::BTreeSet;

use gnnc_store::random::Rng;
use serde_json::Value;

use crate::support::{Outcome, Sandbox};

const SPEC: &str = "\
dataset: {path: pair, undirected: true}
task: {alignment: {maps: {basis: 8}}}
model: [gadl: 8]
train: {epochs: 3, optimizer: {adam: {lr: 0.001}}}
";
const NODES: usize = 60;

/// The target calls node 7 `507`, and the source calls it `user7`.
fn write_pair(sandbox: &Sandbox, folder: &str, nodes: usize) {
    let (mut rng, mut edges) = (Rng::keyed(&[nodes as u64]), BTreeSet::new());
    for node in 1..nodes {
        edges.extend([(node - 1, node), (rng.below(node as u64) as usize, node)]);
    }
    let table = |row: fn(&(usize, usize)) -> String| {
        format!("src,dst\n{}", edges.iter().map(row).collect::<String>())
    };
    sandbox.write(&format!("{folder}/source/edges.csv"), &table(|(a, b)| format!("user{a},user{b}\n")));
    sandbox
        .write(&format!("{folder}/target/edges.csv"), &table(|(a, b)| format!("{},{}\n", 500 + b, 500 + a)));
    let matches: String = (0..nodes).map(|node| format!("user{node},{}\n", 500 + node)).collect();
    sandbox.write(&format!("{folder}/matches.csv"), &format!("source,target\n{matches}"));
}

fn with_pair() -> Sandbox {
    let sandbox = Sandbox::with_spec(SPEC);
    write_pair(&sandbox, "pair", NODES);
    sandbox
}

fn cells(csv: &str) -> Vec<Vec<&str>> {
    csv.lines().skip(1).map(|line| line.split(',').collect()).collect()
}

fn is_right(row: &[&str]) -> bool {
    row[0].strip_prefix("user").unwrap().parse::<usize>().unwrap() + 500 == row[1].parse::<usize>().unwrap()
}

fn test_figure(result: &Value, metric: &str) -> f64 {
    result["metrics"]["test"][metric].as_f64().unwrap()
}

#[test]
fn matches_are_written_under_each_graphs_own_ids() {
    let sandbox = with_pair();
    let result = sandbox.on_spec(&["run", "--json", "--out", "run"], &[]).succeeds().json();
    assert_eq!(["accuracy", "hits@1", "hits@5", "mrr"].map(|metric| test_figure(&result, metric)), [1.0; 4]);
    assert_eq!(sandbox.read_table("run/predictions.parquet").num_rows(), NODES);
    sandbox.gnnc(&["report", "run"]).succeeds();

    write_pair(&sandbox, "other", 7);
    std::fs::remove_file(sandbox.path("other/matches.csv")).unwrap();
    for (flags, count) in [(&[][..], NODES), (&["--data", "other"], 7)] {
        let csv = sandbox.gnnc(&[&["predict", "run"], flags].concat()).succeeds().stdout;
        assert!(csv.starts_with("source,target,similarity\n"), "{csv}");
        assert_eq!(cells(&csv).len(), count);
        assert!(cells(&csv).iter().all(|row| row[2].parse::<f32>().unwrap() > 0.9999), "{csv}");
        assert!(count < NODES || cells(&csv).iter().all(|row| is_right(row)), "{csv}");
    }

    let csv = sandbox.gnnc(&["predict", "run", "--top", "3", "--from", "user9"]).succeeds().stdout;
    let rows = cells(&csv);
    assert_eq!(
        rows.iter().map(|row| (row[0], row[3])).collect::<Vec<_>>(),
        ["1", "2", "3"].map(|it| ("user9", it))
    );
    assert!(is_right(&rows[0]) && rows[1][2].parse::<f32>().unwrap() >= rows[2][2].parse().unwrap());
    let csv = sandbox.gnnc(&["predict", "run", "--embeddings"]).succeeds().stdout;
    assert_eq!((&cells(&csv)[NODES][..2], cells(&csv)[0].len()), (&["500", "target"][..], 2 + 16));
    sandbox
        .gnnc(&["predict", "run", "--top", "1", "--from", "509"])
        .refuses(&["the source has no node \"509\""]);
    sandbox.gnnc(&["predict", "run", "--probabilities"]).refuses(&["has no probabilities"]);
}

#[test]
fn true_matches_pick_an_epoch_but_never_train() {
    let sandbox = with_pair();
    let known = sandbox.result(&[]);
    let watched = sandbox.result(&["task.alignment.val=0.25", "train.monitor=hits@5"]);
    assert_eq!((&watched["metrics"]["val"]["hits@5"], &watched["best_epoch"]), (&1.0.into(), &1.into()));
    sandbox.write("pair/matches.csv", "source,target\nuser1,501\nuser2,503\n");
    let partly_wrong = sandbox.result(&[]);
    assert_eq!(test_figure(&partly_wrong, "accuracy"), 0.5);
    std::fs::remove_file(sandbox.path("pair/matches.csv")).unwrap();
    let unknown = sandbox.on_spec(&["run", "--json"], &[]).succeeds().says(&["no true `matches`"]).json();
    assert_eq!([&partly_wrong["digest"], &unknown["digest"]], [&known["digest"]; 2]);
    sandbox.on_spec(&["run"], &["task.alignment.val=0.5"]).refuses(&["no true matches"]);
}

#[test]
fn stored_categories_mean_the_same_in_graphs_of_different_sizes() {
    let sandbox = Sandbox::with_spec(SPEC);
    sandbox.write("pair/source/edges.csv", "src,dst\na,b\nb,c\nc,d\nd,a\n");
    sandbox.write("pair/source/nodes.csv", "id,town\na,Apia\nb,Bern\nc,Cork\nd,Doha\n");
    sandbox.write("pair/target/edges.csv", "src,dst\nz,y\ny,x\n");
    sandbox.write("pair/target/nodes.csv", "id,town\nx,Doha\ny,Cork\nz,Bern\n");
    sandbox.on_spec(&["run", "--out", "run"], &["dataset.features=town", "model=[gadl: 64]"]).succeeds();
    let csv = sandbox.gnnc(&["predict", "run"]).succeeds().stdout;
    assert_eq!(cells(&csv).iter().map(|row| row[..2].concat()).collect::<Vec<_>>(), ["bz", "cy", "dx"]);
}

#[test]
fn tables_of_different_widths_align_through_their_neighbours() {
    let (sandbox, mut rng) = (Sandbox::with_spec(SPEC), Rng::keyed(&[]));
    let mut rows: Vec<(usize, [f64; 4])> =
        (0..NODES).map(|row| (row, [(); 4].map(|()| rng.normal()))).collect();
    let source: String =
        rows.iter().map(|(row, [a, b, c, d])| format!("user{row},word,{a},{b},{c},{d}\n")).collect();
    sandbox.write("pair/source.csv", &format!("id,note,a,b,c,d\n{source}"));
    rng.shuffle(&mut rows);
    // Turned, reflected, tripled, given a fifth axis, and a little noisy.
    let turned = |(row, [a, b, c, d]): &(usize, [f64; 4])| {
        let cells = [1.8 * a + 2.4 * c, 3.0 * d, -1.8 * b, 2.4 * a - 1.8 * c, 2.4 * b];
        format!("{},{}\n", 500 + row, cells.map(|it| (it + 0.003 * rng.normal()).to_string()).join(","))
    };
    sandbox
        .write("pair/target.csv", &format!("id,p,q,r,s,t\n{}", rows.iter().map(turned).collect::<String>()));

    let tables = ["dataset={path: pair}", "task.alignment.neighbors=5"];
    sandbox.on_spec(&["run", "--out", "run"], &tables).succeeds();
    let csv = sandbox.gnnc(&["predict", "run"]).succeeds().stdout;
    assert!(cells(&csv).iter().filter(|row| is_right(row)).count() >= NODES - 2, "{csv}");
    assert_eq!(
        sandbox.gnnc(&["predict", "run", "--data", "pair"]).succeeds().stdout.lines().count(),
        NODES + 1
    );

    let stored =
        [&tables[..], &["task.alignment.features=stored", "model=[gadl: {out: 8, shared: false}]"]].concat();
    assert_eq!(sandbox.result(&stored)["data"]["features"], 4 + 5);
    sandbox.on_spec(&["run"], &[tables[0], "task.alignment.neighbors=60"]).refuses(&["has only 60 rows"]);
    sandbox.on_spec(&["run"], &[]).refuses(&["source.csv", "task.alignment.neighbors"]);
}

#[test]
fn the_bits_depend_on_neither_threads_nor_instructions_nor_the_cache() {
    let sandbox = Sandbox::with_spec(SPEC);
    let copies = ["dataset={generate: {nodes: 300}}", "task.alignment.perturb={edges: 0.05, targets: 2}"];
    let run = |threads: usize, simd: &str, cache: &str| {
        let mut command =
            sandbox.command(&["run", "--json", "spec.yaml", "--set", copies[0], "--set", copies[1]]);
        command.args(["--set", &format!("run.threads={threads}")]).env("GNNC_SIMD", simd);
        let result = Outcome::of(command.env("GNNC_CACHE", sandbox.path(cache))).succeeds().json();
        assert_ne!(result["runs"][0]["digest"], result["runs"][1]["digest"]);
        (result["digest"].clone(), result["metrics"].clone())
    };
    let first = run(1, "", "one");
    assert_eq!(sandbox.list("one/derived/eigenbasis").len(), 3);
    assert_eq!([run(3, "scalar", "two"), run(2, "", "one")], [first.clone(), first]);
}

#[test]
fn each_run_of_perturbed_copies_predicts_for_its_own() {
    let sandbox = with_pair();
    let copies = ["task.alignment.perturb={edges: 0.3, targets: 2}"];
    let result = sandbox.on_spec(&["run", "--json", "--out", "run"], &copies).succeeds().json();
    let predict = |args: &[&str]| sandbox.gnnc(&[&["predict"], args].concat()).succeeds().stdout;
    let csv = predict(&["run/run-1"]);
    let right = cells(&csv).iter().filter(|row| row[0] == row[1]).count();
    assert_eq!(right as f64 / NODES as f64, test_figure(&result["runs"][1], "accuracy"));
    let ids = |run| {
        cells(&predict(&[run, "--embeddings"])).iter().map(|row| row[0].to_string()).collect::<Vec<_>>()
    };
    assert_ne!(ids("run/run-0"), ids("run/run-1"));
    assert!(cells(&predict(&["run/run-1", "--data", "pair"])).iter().all(|row| is_right(row)));
}

#[test]
fn what_cannot_be_aligned_is_refused() {
    let sandbox = with_pair();
    let leak = "layers.leak.forward=\"add_loss(mean_rows(labels))\\nx\"";
    let mistakes: [(&[&str], &str); 11] = [
        (&["dataset.undirected=false"], "set `dataset.undirected: true`"),
        (&["dataset.path=pair/source"], "has no `source` and `target`"),
        (&["dataset={generate: {}}"], "needs two graphs"),
        (
            &["dataset={generate: {nodes: 131073, edges: 9, features: 1}}", "task.alignment.perturb={}"],
            "past the limit",
        ),
        (&["sampler.neighbor={fanout: [2, 2]}"], "`sampler` does not fit `alignment`"),
        (&["task.alignment.features=stored"], "the nodes have no features"),
        (&["task.alignment.features=structure", "dataset.normalize=row"], "has no effect"),
        (&["task.alignment.maps={basis: 0, fade: true}"], "no effect with `basis: 0`"),
        (&["model=[gcn: {out: 4, weighted: true}]"], "which `alignment` does not load"),
        (&["model=[gadl: 4, pool: sum]"], "needs a result on nodes"),
        (&[leak, "model=[gadl: 4, leak]"], "has no training rows"),
    ];
    for (overrides, phrase) in mistakes {
        sandbox.on_spec(&["run"], overrides).refuses(&[phrase]);
    }
    for (rows, phrase) in
        [("user1,501\nuser2,501", "501 is also matched in row 0"), ("user1,7", "7 is not an id")]
    {
        sandbox.write("pair/matches.csv", &format!("source,target\n{rows}\n"));
        sandbox.on_spec(&["run"], &[]).refuses(&["matches.csv", "column `target`", phrase]);
    }
    sandbox.write("pair/target/edges.csv", "src,dst\n1,2\n1,2\n");
    sandbox.on_spec(&["run"], &[]).refuses(&["the target", "dataset.duplicates: merge"]);
}

#[test]
fn graphs_of_one_node_or_without_edges_still_run() {
    let sandbox = Sandbox::with_spec(SPEC);
    sandbox.write("pair/source/edges.csv", "src,dst\na,a\n");
    sandbox.write("pair/target/edges.csv", "src,dst\n");
    sandbox.write("pair/target/nodes.csv", "id\nx\ny\n");
    sandbox.on_spec(&["run", "--out", "run"], &[]).succeeds();
    assert_eq!(sandbox.read_table("run/predictions.parquet").num_rows(), 1);
}

#[test]
fn a_lock_covers_both_graphs_and_the_matches() {
    let sandbox = with_pair();
    sandbox.on_spec(&["lock"], &[]).succeeds();
    let lock = sandbox.read("spec.lock");
    for file in ["pair/source/edges.csv", "pair/target/edges.csv", "pair/matches.csv"] {
        assert!(lock.contains(file), "{lock}");
    }
}
