//! Models with weights for each node type and relation, on tables of several types.

use std::fs;

use arrow_array::cast::AsArray;
use safetensors::SafeTensors;
use serde_json::Value;

use crate::support::{Sandbox, assert_near, dice, numbers};

/// Each type's name, nodes and columns. The papers' columns are sparse, and no edge touches a tag.
const TYPES: [(&str, u64, usize); 4] = [("author", 30, 3), ("paper", 40, 60), ("venue", 4, 0), ("tag", 3, 2)];
const RELATIONS: [(&str, usize, usize, usize); 4] =
    [("writes", 0, 1, 70), ("cites", 1, 1, 60), ("in", 1, 2, 30), ("reviews", 0, 1, 0)];
const PLAIN: [&str; 2] = ["run.device=reference", "plan.disable=all"];

const OWN_LAYER: &str = "layers.own={args: {out: int}, self_loops: true, forward: \
    'linear(sum_in(edge_weight * src(x / (1 + out_degree))) / (1 + weighted_degree), out) + sum(max_in(src(x)))'}";

/// Encoders, each with the hops that it reads, and whether a node's result depends on those alone.
pub const ENCODERS: [(&str, usize, bool); 11] = [
    ("table_encoder: 4, hetero: {body: [sage: 4]}, tanh, hetero: {body: [sage: 4], combine: mean}", 2, true),
    ("table_encoder: 4, hetero: {body: [gat: {out: 2, heads: 2}]}, elu, hetero: {body: [gatv2: 4]}", 2, true),
    ("dropout: 0.2, table_encoder: 4, hetero: {body: [gcn: 4, dropout: 0.2, gcn: 4]}", 2, true),
    ("hetero: {body: [sage: 4]}, per_type: {body: [layer_norm, tanh]}", 1, true),
    ("table_encoder: 4, hetero: {body: [sage: {out: 4, aggregate: lstm}]}", 1, true),
    ("table_encoder: 4, hetero: {body: [own: 4]}", 1, true),
    ("hgt: {out: 2, heads: 2}, hgt: {out: 2, heads: 2, dropout: 0.2}", 2, true),
    ("typed_linear: 4, rgcn: 4, tanh, rgcn: {out: 4, bases: 2}", 2, true),
    (
        "per_type: {body: [tanh]}, table_encoder: 4, simple_hgn: {out: 4, hidden: 2, heads: 2, layers: 1, edge_width: 2}",
        2,
        true,
    ),
    ("han: {out: 2, heads: 2}", 1, false),
    ("per_type: {body: [linear: 4, batch_norm]}, gcn: 4", 1, false),
];

fn write_graph(sandbox: &Sandbox, folder: &str, seed: u64) {
    let mut below = dice(seed);
    for (name, nodes, width) in TYPES {
        let header =
            ["id", if width > 0 { ",features" } else { "" }, if name == "author" { ",label" } else { "" }];
        let mut text = header.concat();
        for node in 0..nodes {
            let cell = |_| if width > 10 && below(20) > 0 { 0.0 } else { below(17) as f64 / 8.0 - 1.0 };
            let features = Vec::from_iter((0..width).map(cell));
            text += &format!("\n{node}");
            text += &if width > 0 { format!(",\"{features:?}\"") } else { String::new() };
            text += &if name == "author" { format!(",{}", node % 3) } else { String::new() };
        }
        sandbox.write(&format!("{folder}/{name}.csv"), &(text + "\n"));
    }
    for (name, source, target, edges) in RELATIONS {
        let (source, target) = (TYPES[source], TYPES[target]);
        let edge = |_| format!("{},{},{}\n", below(source.1 - 1), below(target.1 - 1), 1 + below(3));
        let rows = String::from_iter((0..edges).map(edge));
        sandbox.write(
            &format!("{folder}/{}_{name}_{}.csv", source.0, target.0),
            &format!("src,dst,weight\n{rows}"),
        );
    }
}

pub fn with_graph() -> Sandbox {
    let sandbox = Sandbox::with_spec(
        "dataset: {path: data, undirected: true}\n\
         task: {node_classification: {split: {random: {train: 0.2, val: 0}}}}\n\
         model: [linear: classes]\n\
         train: {epochs: 3, optimizer: {sgd: {lr: 0.1}}}\n",
    );
    write_graph(&sandbox, "data", 0);
    sandbox
}

/// The overrides that make an encoder the model.
pub fn model(encoder: &str) -> Vec<String> {
    let own = encoder.contains("own").then_some(OWN_LAYER.into());
    own.into_iter().chain([format!("model=[{encoder}, linear: classes]")]).collect()
}

fn weights(sandbox: &Sandbox, run: &str) -> Vec<(String, Vec<usize>, Vec<f64>)> {
    let bytes = fs::read(sandbox.path(&format!("{run}/model.safetensors"))).unwrap();
    let mut tensors = SafeTensors::deserialize(&bytes).unwrap().tensors();
    tensors.sort_by(|a, b| a.0.cmp(&b.0));
    let values =
        |bytes: &[u8]| bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word).into()).collect();
    tensors.into_iter().map(|(name, it)| (name, it.shape().to_vec(), values(it.data()))).collect()
}

fn outputs(sandbox: &Sandbox, run: &str) -> Vec<f64> {
    let predictions = sandbox.read_table(&format!("{run}/predictions.parquet"));
    let outputs = predictions["output"].as_fixed_size_list().values().clone();
    outputs.as_primitive::<arrow_array::types::Float32Type>().values().iter().map(|&it| it.into()).collect()
}

/// A run's losses, weights and outputs.
fn observed(sandbox: &Sandbox, encoder: &str, overrides: &[&str]) -> Vec<f64> {
    let model = model(encoder);
    let all = Vec::from_iter(model.iter().map(String::as_str).chain(overrides.iter().copied()));
    let losses = numbers(&sandbox.run_into("out", &all)["losses"]);
    let weights = weights(sandbox, "out").into_iter().flat_map(|it| it.2);
    losses.into_iter().chain(weights).chain(outputs(sandbox, "out")).collect()
}

#[test]
fn splitting_by_type_keeps_the_losses_the_weights_and_the_outputs() {
    let sandbox = with_graph();
    let forced = "plan.force=[split_types, prune_rows, sparse_inputs, edge_to_node, reorder]";
    for (encoder, ..) in ENCODERS {
        for data in [&[][..], &["dataset.structural=degree"], &["cache.quantize.scalar.bits=4"]] {
            println!("{encoder} with {data:?}");
            let expected = observed(&sandbox, encoder, &[data, &PLAIN].concat());
            for plan in [&[][..], &[forced], &["plan.disable=[split_types]"]] {
                assert_near(&observed(&sandbox, encoder, &[data, plan].concat()), &expected, 1e-4);
            }
        }
    }
}

#[test]
fn sampled_with_every_neighbour_a_model_equals_the_whole_graph() {
    let sandbox = with_graph();
    for (encoder, hops, _) in ENCODERS.into_iter().filter(|it| it.2) {
        println!("{encoder}");
        let whole = observed(&sandbox, encoder, &[]);
        let sampler = format!("sampler.neighbor={{fanout: {:?}, batch_size: 100}}", vec![1000; hops]);
        let sampled = observed(&sandbox, encoder, &[&sampler]);
        assert_near(&sampled, &whole, 1e-4);
        assert_near(&observed(&sandbox, encoder, &[&sampler, "plan.disable=[split_types]"]), &whole, 1e-4);
        assert_eq!(observed(&sandbox, encoder, &[&sampler, "cache.disk={}"]), sampled);
    }
}

#[test]
fn naming_the_task_s_type_drops_work_and_changes_no_weight() {
    let sandbox = with_graph();
    let (named, decay) =
        ("task.node_classification.node_type=author", "train.optimizer.sgd.weight_decay=0.1");
    for (encoder, ..) in [ENCODERS[0], ENCODERS[6]] {
        let expected = observed(&sandbox, encoder, &[&[named, decay][..], &PLAIN].concat());
        assert_near(&observed(&sandbox, encoder, &[named, decay]), &expected, 1e-4);
        // The authors come first among the outputs.
        assert_near(&observed(&sandbox, encoder, &[decay])[..expected.len()], &expected, 1e-4);
    }
    let kernels = |keys: &[&str]| {
        sandbox.on_spec(&["explain"], &[&[&*model(ENCODERS[0].0)[0]], keys].concat()).succeeds().stdout
    };
    let last_layer_of_venues = "matmul(3.body.in.0.W_root)";
    assert!(kernels(&[]).contains(last_layer_of_venues) && !kernels(&[named]).contains(last_layer_of_venues));
}

#[test]
fn a_type_s_own_tables_may_be_lazy() {
    let sandbox = with_graph();
    // Plain steps leave an unread row as it is, so a lazy optimiser then changes nothing.
    let sampler = "sampler.neighbor={fanout: [2, 2], batch_size: 2}";
    let eager = observed(&sandbox, ENCODERS[0].0, &[sampler]);
    for plan in ["plan.disable=[]", "plan.disable=all"] {
        let lazy = observed(
            &sandbox,
            ENCODERS[0].0,
            &[sampler, plan, "train.lazy=[0.linear.paper.W, 0.embedding.venue.E]"],
        );
        assert_near(&lazy, &eager, 1e-5);
    }
}

#[test]
fn a_layer_may_choose_by_the_name_of_the_type_or_the_relation() {
    let sandbox = with_graph();
    let layer = |relation: &str| {
        // Only the data's own names reach the side that reads the weights.
        let forward = format!(
            "def f(h):\n    if is_relation(\"in\"):\n        0\n    elif is_relation(\"{relation}\") and is_type(\"author\"):\n        \
             sum_in(edge_weight) - degree\n    else:\n        0\nconcat(by_relation(f, x), zeros([2]))"
        );
        format!("layers.own.forward={forward:?}")
    };
    sandbox.run_into("out", &[&layer("rev_writes"), "model=[own]", "train.epochs=0"]);
    let extra = |row: &str| row.rsplit(',').next().unwrap().parse::<f64>().unwrap() - 1.0;
    let expected: f64 = sandbox.read("data/author_writes_paper.csv").lines().skip(1).map(extra).sum();
    assert!(expected > 0.0 && outputs(&sandbox, "out").iter().sum::<f64>() == expected);
    sandbox
        .on_spec(&["run"], &[&layer("wrote"), "model=[own]"])
        .refuses(&["no relation \"wrote\"", "\"writes\""]);
}

#[test]
fn a_body_that_is_undefined_on_other_types_trains_without_the_pass() {
    let sandbox = with_graph();
    let unit = "layers.unit.forward=x / sqrt(sum(x ** 2))";
    // Each type's columns are zero for the others, and so is a relation's sum at its sources.
    let body = "layers.mine.forward=\"def f(h):\\n    linear(unit(linear(h, 4, bias=false)), 4) if is_type(\\\"author\\\") else ones([4])\\nby_type(f, x)\"";
    let expected = observed(&sandbox, "mine", &[unit, body]);
    for plain in [&PLAIN[..], &["plan.disable=[split_types]"]] {
        assert_near(&observed(&sandbox, "mine", &[&[unit, body], plain].concat()), &expected, 1e-4);
    }
}

#[test]
fn a_type_that_a_batch_lacks_keeps_its_running_statistics() {
    let sandbox = with_graph();
    // No edge leads from a tag, so no batch has one.
    let encoder = "table_encoder: 4, per_type: {body: [batch_norm]}, sage: 4";
    observed(&sandbox, encoder, &["sampler.neighbor={fanout: [3], batch_size: 3}"]);
    let variance = |name: &str| {
        weights(&sandbox, "out")
            .into_iter()
            .find(|it| it.0 == format!("1.body.{name}.0.running_var"))
            .unwrap()
            .2
    };
    assert!(variance("tag") == [1.0; 4] && variance("author") != [1.0; 4]);
}

#[test]
fn init_reads_a_folder_with_a_table_for_each_type_and_relation() {
    let sandbox = with_graph();
    sandbox.gnnc(&["init", "--data", "data"]).succeeds().says(&["4 of node types and 4 of relations"]);
    let spec = sandbox.read("experiment.yaml");
    assert!(spec.contains("node_type: \"author\"") && spec.contains("hetero"), "{spec}");
    sandbox.gnnc(&["run", "experiment.yaml", "--set", "train.epochs=2"]).succeeds();
}

#[test]
fn a_type_that_is_made_of_an_empty_table_s_ends_has_no_nodes() {
    let sandbox = with_graph();
    sandbox.write("labels.csv", "src,dst\n0,red\n1,blue\n");
    let tables = "dataset={nodes: [{name: author, path: data/author.csv}], undirected: true, edges: [\
        {path: data/author_writes_paper.csv, src_type: author, dst_type: paper}, {path: labels.csv, src_type: author, dst_type: label}]}";
    observed(&sandbox, ENCODERS[0].0, &[tables]);
    let saved = outputs(&sandbox, "out");
    sandbox.write("later/labels.csv", "src,dst\n");
    for name in ["author.csv", "author_writes_paper.csv"] {
        sandbox.write(&format!("later/{name}"), &sandbox.read(&format!("data/{name}")));
    }
    sandbox.gnnc(&["predict", "out", "--data", "later", "--out", "later.parquet"]).succeeds();
    assert_eq!(sandbox.read_table("later.parquet").num_rows(), saved.len() / 3 - 2);
    sandbox.write("labels.csv", "src,dst\n");
    observed(&sandbox, ENCODERS[0].0, &[tables]);
}

#[test]
fn threads_change_no_bit() {
    let sandbox = with_graph();
    for (encoder, ..) in [ENCODERS[1], ENCODERS[6]] {
        let [one, three] = ["run.threads=1", "run.threads=3"].map(|it| observed(&sandbox, encoder, &[it]));
        assert_eq!(one, three);
    }
}

#[test]
fn each_type_and_relation_has_parameters_of_its_own_size() {
    let sandbox = with_graph();
    observed(&sandbox, "table_encoder: 4, hetero: {body: [linear: {out: 5, bias: false}]}", &[]);
    let found = weights(&sandbox, "out");
    let shape = |name: &str| found.iter().find(|it| it.0 == name).map(|it| it.1.clone());
    assert_eq!(shape("0.linear.author.W"), Some(vec![3, 4]));
    assert_eq!(shape("0.linear.paper.W"), Some(vec![60, 4]));
    assert_eq!(shape("0.embedding.venue.E"), Some(vec![4, 4]));
    assert_eq!(shape("0.embedding.paper.E"), None);
    for relation in RELATIONS.iter().flat_map(|it| [it.0.to_string(), format!("rev_{}", it.0)]) {
        assert_eq!(shape(&format!("1.body.{relation}.0.W")), Some(vec![4, 5]), "{relation}");
    }
}

#[test]
fn sums_over_rows_and_degrees_stay_within_the_type_and_the_relation() {
    let sandbox = Sandbox::with_spec(
        "dataset: {path: data}\ntask: {node_regression: {split: split}}\ntrain: {epochs: 0}\nmodel: [own]",
    );
    sandbox.write("data/a.csv", "id,features,label,split\n0,1,0,train\n1,3,0,test\n");
    sandbox.write("data/b.csv", "id,features\n0,10\n1,20\n2,60\n");
    sandbox.write("data/b_r_a.csv", "src,dst\n0,0\n1,0\n1,1\n");
    sandbox.write("data/a_s_a.csv", "src,dst\n1,0\n");
    let result = |function: &str, body: &str| {
        let forward = format!("def f(h):\n    {body}\n{function}(f, x)");
        sandbox.run_into("out", &[&format!("layers.own.forward={forward:?}")]);
        sandbox.gnnc(&["predict", "out"]).succeeds().column::<f64>("output")
    };
    assert_eq!(result("by_type", "h - mean_rows(h)"), [-1.0, 1.0, -20.0, -10.0, 30.0]);
    assert_eq!(result("by_type", "count_rows(h)"), [2.0, 2.0, 3.0, 3.0, 3.0]);
    assert_eq!(result("by_relation", "degree ** 2"), [5.0, 1.0, 0.0, 0.0, 0.0]);
    assert_eq!(result("by_relation", "sum_in(src(sum(h) * out_degree))"), [53.0, 40.0, 0.0, 0.0, 0.0]);
}

#[test]
fn later_data_may_lack_a_relation_or_add_nodes_but_not_join_other_types() {
    let sandbox = with_graph();
    let before = observed(&sandbox, "table_encoder: 4, hetero: {body: [sage: 4]}", &[]);
    write_graph(&sandbox, "later", 0);
    // The venues come in another order, after a new one, and their rows follow their ids.
    sandbox.write("later/venue.csv", "id\n9\n3\n2\n1\n0\n");
    let predict =
        || sandbox.gnnc(&["predict", "out", "--data", "later", "--out", "out2/predictions.parquet"]);
    fs::create_dir(sandbox.path("out2")).unwrap();
    predict().succeeds().says(&["1"]);
    let (saved, later) = (outputs(&sandbox, "out"), outputs(&sandbox, "out2"));
    assert!(before.ends_with(&saved));
    assert_near(&later[..3 * 70], &saved[..3 * 70], 1e-6);

    sandbox.write("later/paper_cites_paper.csv", "src,dst,weight\n");
    predict().succeeds();
    assert_near(&outputs(&sandbox, "out2")[..3 * 30], &saved[..3 * 30], 1e-6);

    sandbox.write("later/paper_cites_paper.csv", "src,dst,weight\n0,1,1\n");
    sandbox.write("later/author_cites_author.csv", "src,dst,weight\n0,1,1\n");
    predict().refuses(&["cites\" from \"author\" to \"author\", which the model was not trained on"]);
}

#[test]
fn mistakes_with_types_are_named() {
    let sandbox = with_graph();
    let run =
        |encoder: &str, more: &[&str]| sandbox.on_spec(&["run"], &[&[&*model(encoder)[0]], more].concat());
    run("hetero: {body: [tanh]}", &[]).refuses(&["gives width", "`table_encoder`"]);
    run("per_type: {body: [hetero: {body: [sage: 4]}]}", &[]).refuses(&["already runs for one type"]);
    run("per_type: {body: [pool]}", &[]).refuses(&["expected a result on nodes"]);
    run("linear: 4", &["dataset.features=[features]"]).refuses(&["a table for each type"]);

    sandbox.write("data/paper_tag.csv", "src,dst\n0,0\n");
    sandbox.write("data/in_venue.csv", "id\n0\n");
    run("linear: 4", &[]).refuses(&["paper_in_venue.csv", "may join"]);
}

fn step_flops(sandbox: &Sandbox, model: &str) -> f64 {
    let explained: Value = sandbox
        .on_spec(&["explain", "--format", "json"], &[model, "plan.disable=[prune_rows]"])
        .succeeds()
        .json();
    explained["work"]["epoch"]["flops"].as_f64().unwrap()
}

#[test]
fn ten_types_with_thirty_relations_take_the_arithmetic_that_their_rows_need() {
    const WIDTHS: [usize; 10] = [8, 16, 32, 64, 96, 128, 256, 384, 512, 768];
    let (nodes, edges, out, mut below) = (400, 1600, 64.0, dice(3));
    let sandbox =
        Sandbox::with_spec("dataset: {path: data}\ntask: node_classification\nmodel: [linear: classes]");
    for (at, width) in WIDTHS.into_iter().enumerate() {
        let row = format!("{:?}", vec![0.5; width]);
        let rows = String::from_iter((0..nodes).map(|id| format!("{id},\"{row}\",{}\n", id % 2)));
        sandbox.write(&format!("data/t{at}.csv"), &format!("id,features,label\n{rows}"));
        for step in 1..=3 {
            let rows = String::from_iter((0..edges).map(|_| format!("{},{}\n", below(nodes), below(nodes))));
            sandbox.write(&format!("data/t{at}_t{}.csv", (at + step) % 10), &format!("src,dst\n{rows}"));
        }
    }
    // A product takes two operations for each weight and row, and as many again for each gradient that it gives.
    let (rows, columns) = (nodes as f64, WIDTHS.iter().sum::<usize>() as f64);
    let (encoding, product) = (4.0 * rows * columns * out, 6.0 * rows * out * out);
    let sums = 30.0 * 2.0 * edges as f64 * out;
    let needs = [
        ("table_encoder: 64", encoding),
        ("typed_linear: 64", encoding),
        ("table_encoder: 64, hetero: {body: [sage: 64]}", encoding + 60.0 * product + sums),
        ("typed_linear: 64, rgcn: 64", encoding + 40.0 * product + sums),
    ];
    for (encoder, needed) in needs {
        let ratio = step_flops(&sandbox, &model(encoder)[0]) / needed;
        println!("{encoder}: {ratio:.3} times the arithmetic that its rows need");
        assert!((0.9..=1.3).contains(&ratio), "{encoder}: {ratio}");
    }
}
