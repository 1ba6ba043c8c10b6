//! A decoder's outputs follow from the saved weights, whatever the passes do to it.

use std::fs;

use crate::support::{Sandbox, assert_near, dice};

const NODES: u64 = 12;

/// There are more edges than nodes, so moving a decoder's work to the nodes pays.
fn ratings(decoder: &str) -> (Sandbox, Vec<[usize; 2]>) {
    let mut below = dice(5);
    let edges = Vec::from_iter((0..80).map(|_| [below(NODES) as usize, below(NODES) as usize]));
    let sandbox = Sandbox::with_spec(&format!(
        "dataset: {{nodes: nodes.csv, edges: edges.csv}}\ntask: {{edge_regression: {{label: rating}}}}\n\
         layers: {{decoder: {{params: {{a: {{shape: [in, 1]}}, c: {{shape: [1], init: ones}}}}, forward: {decoder:?}}}}}\n\
         model: [embedding: {{out: 2, scale: 1}}, decoder]\ntrain: {{epochs: 3}}\n"
    ));
    let rows = edges.iter().map(|[src, dst]| format!("{src},{dst},{}\n", (src + 2 * dst) % 5));
    sandbox.write("edges.csv", &format!("src,dst,rating\n{}", String::from_iter(rows)));
    sandbox.write("nodes.csv", &format!("id\n{}", String::from_iter((0..NODES).map(|id| format!("{id}\n")))));
    (sandbox, edges)
}

fn weights(sandbox: &Sandbox, name: &str) -> Vec<f64> {
    let bytes = fs::read(sandbox.path("out/model.safetensors")).unwrap();
    let file = safetensors::SafeTensors::deserialize(&bytes).unwrap();
    let floats =
        |data: &[u8]| data.as_chunks().0.iter().map(|&it| f64::from(f32::from_le_bytes(it))).collect();
    file.tensor(name).map_or(Vec::new(), |tensor| floats(tensor.data()))
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// What a score may read.
struct Pair<'a> {
    head: &'a [f64],
    tail: &'a [f64],
    tail_degree: f64,
    /// The mean over all pairs of the sum of the head's row.
    mean_head: f64,
    a: &'a [f64],
    c: &'a [f64],
}

#[test]
fn scores_are_those_of_the_equations() {
    type Score = fn(&Pair) -> f64;
    let decoders: [(&str, Score); 4] = [
        ("dot(x) + (head(x) @ a + c)", |it| dot(it.head, it.tail) + dot(it.head, it.a) + it.c[0]),
        ("dot(x) / (sqrt(sum(head(x) ** 2)) * sqrt(sum(tail(x) ** 2)))", |it| {
            dot(it.head, it.tail) / (dot(it.head, it.head) * dot(it.tail, it.tail)).sqrt()
        }),
        ("dot(x) + popularity(x)", |it| dot(it.head, it.tail) + it.tail_degree.ln_1p()),
        ("sum(tail(x) - mean_rows(sum(head(x))))", |it| it.tail[0] + it.tail[1] - 2.0 * it.mean_head),
    ];
    for (decoder, score) in decoders {
        let (sandbox, edges) = ratings(decoder);
        sandbox.run_into("out", &[]);
        let [rows, a, c] = ["0.E", "1.a", "1.c"].map(|name| weights(&sandbox, name));
        let row = |node: usize| &rows[2 * node..][..2];
        let mean_head = edges.iter().flat_map(|edge| row(edge[0])).sum::<f64>() / edges.len() as f64;
        let expected = Vec::from_iter(edges.iter().map(|&[head, tail]| {
            let tail_degree = edges.iter().filter(|edge| edge[1] == tail).count() as f64;
            score(&Pair { head: row(head), tail: row(tail), tail_degree, mean_head, a: &a, c: &c })
        }));
        assert_near(&sandbox.gnnc(&["predict", "out"]).succeeds().column("output"), &expected, 1e-5);
    }
}

#[test]
fn a_node_value_cannot_wait_for_a_sum_over_pairs() {
    let (sandbox, _) = ratings("sum(tail(x - mean_rows(head(x))))");
    sandbox.on_spec(&["run"], &[]).refuses(&["depends on a sum over pairs", "after `head` and `tail`"]);
}

#[test]
fn events_train_on_sparse_categories() {
    let sandbox = Sandbox::with_spec(
        "dataset: {nodes: nodes.csv, edges: edges.csv, features: [town]}\ntask: temporal_link_prediction\n\
         model: [linear: 4, sage: 4]\ntrain: {epochs: 2}\n",
    );
    let mut below = dice(3);
    let events = (0..400).map(|time| format!("{},{},{time}\n", below(40), below(40)));
    sandbox.write("edges.csv", &format!("src,dst,time\n{}", String::from_iter(events)));
    let nodes = (0..40).map(|id| format!("{id},t{}\n", id % 20));
    sandbox.write("nodes.csv", &format!("id,town\n{}", String::from_iter(nodes)));
    let losses = |overrides: &[&str]| crate::support::numbers(&sandbox.result(overrides)["losses"]);
    assert_near(&losses(&["plan.force=[reorder]"]), &losses(&["plan.disable=all"]), 1e-5);
    assert_near(&losses(&[]), &losses(&["plan.disable=all"]), 1e-5);
}
