//! Neighbour sampling by relation.

use crate::support::{Sandbox, assert_near, dice, numbers};

pub const USERS: u64 = 40;

/// Each user has viewed 12 items and bought 2. Users have integer ids, and items text.
pub const SHOP: &str = "\
dataset:
  nodes:
    - {name: user, path: users.csv, features: age}
    - {name: item, path: items.csv, features: price}
  edges:
    - {name: viewed, path: viewed.csv, src_type: user, dst_type: item}
    - {name: bought, path: bought.csv, src_type: user, dst_type: item}
  undirected: true
task: {node_classification: {node_type: user}}
model: [rgcn: 4, relu, rgcn: classes]
train: {epochs: 3}
";

pub fn shop() -> Sandbox {
    let (sandbox, mut roll) = (Sandbox::with_spec(SHOP), dice(1));
    let part = |row: u64| ["train", "train", "val", "test"][row as usize % 4];
    let users = (0..USERS).map(|id| format!("{id},{},{},{}\n", roll(9), roll(2), part(id)));
    sandbox.write("users.csv", &format!("id,age,label,split\n{}", String::from_iter(users)));
    // The items have columns of the same names, which a task on users must not read.
    let name = |item: u64| if item == 0 { "gift".into() } else { item.to_string() };
    let items = (0..30).map(|id| format!("{},{},kind{},shelf\n", name(id), roll(9), roll(5)));
    sandbox.write("items.csv", &format!("id,price,label,split\n{}", String::from_iter(items)));
    for (table, steps) in [("viewed", 0..12), ("bought", 11..13)] {
        let pairs = (0..USERS).flat_map(|user| steps.clone().map(move |step| (user, (user + step) % 30)));
        let rows = pairs.map(|(user, item)| format!("{user},{},{}\n", name(item), 1 + roll(5)));
        sandbox.write(&format!("{table}.csv"), &format!("src,dst,stars\n{}", String::from_iter(rows)));
    }
    sandbox
}

pub const BY_RELATION: &str =
    "sampler.neighbor={fanout: [2, 2], batch_size: 4, per_relation: {rev_viewed: [3, 1]}}";

#[test]
fn each_relation_gets_its_own_fan_out() {
    let sandbox = shop();
    let drawn = |keys: &str| {
        let sampler = format!("sampler.neighbor={{fanout: [3], {keys}}}");
        let result = sandbox.result(&[
            "model=[rgcn: classes]",
            "train.epochs=1",
            "partition.random.parts=2",
            &sampler,
        ]);
        result["counters"]["edges_sampled"].as_u64().unwrap() / (USERS / 2)
    };
    assert_eq!(drawn("per_relation: false"), 3);
    assert_eq!(drawn("per_relation: true"), 3 + 2);
    assert_eq!(drawn("per_relation: true, replace: true"), 3 + 3);
    assert_eq!(drawn("per_relation: {rev_viewed: [0]}"), 2);
    assert_eq!(drawn("per_relation: {rev_viewed: [-1], rev_bought: [1]}"), 12 + 1);
    // A buffer that holds every part has every edge.
    assert_eq!(drawn("per_relation: {rev_viewed: [5]}, buffer: {parts: 2}"), 5 + 2);
}

#[test]
fn with_every_neighbour_it_equals_the_whole_graph() {
    let sandbox = shop();
    let whole = numbers(&sandbox.result(&[])["losses"]);
    let all = sandbox.result(&["sampler.neighbor={fanout: [-1, -1], per_relation: true}"]);
    assert_near(&numbers(&all["losses"]), &whole, 1e-5);
    assert_eq!(all["digest"], sandbox.result(&["sampler.neighbor={fanout: [-1, -1]}"])["digest"]);
}

#[test]
fn type_degree_counts_the_whole_graphs_edges() {
    let sandbox = shop();
    let keys = [
        "layers.count={params: {b: {shape: [1], init: zeros}}, forward: 'sum_in(type_degree) + 0 * b'}",
        "model=[count]",
        "task={node_regression: {node_type: user, label: age, loss: mae}}",
        "sampler.neighbor={fanout: [1], per_relation: {rev_viewed: [3]}}",
    ];
    let ages = sandbox.read("users.csv");
    let ages = ages.lines().filter(|row| row.ends_with("train")).map(|row| row.split(',').nth(1).unwrap());
    let mean = ages.map(|age| age.parse::<f64>().unwrap()).sum::<f64>() / (USERS / 2) as f64;
    assert_near(&numbers(&sandbox.result(&keys)["losses"]), &[3.0 * 12.0 + 2.0 - mean; 3], 1e-5);
}

#[test]
fn threads_macrobatches_and_the_disk_change_no_bit() {
    let sandbox = shop();
    let shared = ["model=[sage: {out: 4, aggregate: lstm}, rgcn: classes]", "plan.force=[hag]"];
    for setting in [&[][..], &["cache.quantize={scalar: {bits: 4}}"], &shared] {
        let digest =
            |more: &[&str]| sandbox.result(&[&[BY_RELATION], setting, more].concat())["digest"].clone();
        let first = digest(&["run.threads=1", "sampler.neighbor.macrobatch=1", "cache.prefetch=0"]);
        assert_eq!(digest(&["run.threads=3", "sampler.neighbor.macrobatch=epoch"]), first, "{setting:?}");
        assert_eq!(digest(&["sampler.neighbor.macrobatch=2", "cache.disk={}"]), first, "{setting:?}");
    }
}

#[test]
fn a_model_that_reads_no_types_predicts_on_the_graph_that_it_trained_on() {
    let sandbox = shop();
    // With types, an edge that is stored both ways gets two more.
    sandbox.write("knows.csv", "src,dst\n0,1\n1,0\n0,2\n");
    let edges = "dataset.edges.0={name: knows, path: knows.csv, src_type: user, dst_type: user}";
    let sampler = "sampler.neighbor={fanout: [2], per_relation: true}";
    let result = sandbox.run_into("out", &[edges, sampler, "model=[sage: classes]"]);
    assert!(!result["warnings"].to_string().contains("unused"), "{}", result["warnings"]);
    let predict =
        |flags: &[&str]| sandbox.gnnc(&[&["predict", "out"], flags].concat()).succeeds().column("output_0");
    assert_near(&predict(&["--data", "."]), &predict(&[]), 1e-5);
}

#[test]
fn mistakes_name_the_relation() {
    let sandbox = shop();
    for (change, phrases) in [
        ("{rev_veiwed: [1, 1]}", &["no edge has the type `rev_veiwed`", "did you mean `rev_viewed`?"][..]),
        ("{viewed: [1]}", &["a length of 1, and `fanout` one of 2"]),
        ("{viewed: [1, -2]}", &["at least -1"]),
    ] {
        let change = format!("sampler.neighbor.per_relation={change}");
        sandbox.on_spec(&["run"], &[BY_RELATION, &change]).refuses(phrases);
    }
    let untyped =
        ["dataset={generate: {nodes: 50}, undirected: true}", "task=node_classification", BY_RELATION];
    sandbox.on_spec(&["run"], &untyped).refuses(&["the edges all have one type"]);
}
