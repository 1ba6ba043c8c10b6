//! Models to test: the common library layers, and seeded random programs.

use gnnc_store::random::Rng;

use super::case::Case;

const LIBRARY: &[&str] = &[
    "dropout: 0.3, gcn: 8, relu, dropout: 0.3, gcn: classes",
    "gcn: {out: 24, weighted: true}, elu, gcn: {out: classes, self_loops: false}",
    "dropout: 0.2, sage: 24, relu, dropout: 0.5, sage: classes",
    "linear: 6, sage: {out: 8, aggregate: max}, gelu, sage: {out: classes, aggregate: sum}",
    "linear: 4, sage: {out: 5, aggregate: lstm}, tanh, sage: {out: classes, aggregate: lstm}",
    "gat: {out: 8, heads: 3, dropout: 0.3}, elu, gat: {out: classes, heads: 2, concat: false}",
    "gatv2: {out: 10, heads: 2}, prelu, gatv2: {out: classes, self_loops: false}",
    "gin: {out: 8, train_eps: true}, layer_norm, silu, gin: classes",
    "sgc: {out: classes, k: 2}",
    "linear: 8, softplus, linear: classes, appnp: {k: 3}",
    "linear: 5, ode: {body: [{gcn: 5}, tanh], steps: 1, method: rk4}, residual: {body: [{sage: classes}]}",
    "typed_linear: 6, rgcn: 8, relu, rgcn: {out: classes, bases: 2}",
    "embedding: {out: 4, append: true}, gcn: classes",
    "gcn: 8, batch_norm, leaky_relu, gcn: classes",
    "gin: {out: 20, batch_norm: true}, relu, gin: 8, pool: sum, linear: classes",
    "gcn: 8, sigmoid, dropout: 0.2, pool: max, dropout: 0.2, linear: classes",
    "sage: {out: 4, aggregate: lstm}, gat: 6, pool: mean, linear: classes",
];

/// `N` and `E` stand for earlier values on nodes and on edges, and `M` for either, as the step is.
const ON_NODES: &[&str] = &[
    "sum_in(E)",
    "mean_in(E)",
    "max_in(E)",
    "min_in(src(N))",
    "sum_in(src(N)) @ W",
    "mean_in(src(N @ V))",
    "sum_in(src(N) * src(rsqrt(degree + 1)) * dst(rsqrt(degree)))",
    "sum_in(src(N) / dst(degree))",
    "sum_in(src(N) / src(out_degree))",
    "sum_in(softmax_in(E @ a) * src(N))",
    "sum_in(softmax_in(E) * E)",
    "sum_in(dst(N) * edge_weight)",
    "sum_in(E @ V)",
    "N * sigmoid(mean_rows(E))",
    "recur(N)",
];
const ON_EDGES: &[&str] = &[
    "src(N)",
    "dst(N)",
    "src(N) - dst(N)",
    "(src(N) + dst(N)) @ W",
    "concat(src(N), dst(N)) @ U",
    "concat(E, src(N)) @ U",
    "src(N) * sum(src(N) * dst(N)) / in",
    "log(src(N) ** 2 + 1)",
    "E * edge_features[1:] + edge_weight",
];
const ON_EITHER: &[&str] = &[
    "tanh(M @ W + b)",
    "relu(M + b) * bernoulli(M, 0.7)",
    "leaky_relu(M - b, 0.1) + M",
    "M * sigmoid(M)",
    "softmax(M @ V)",
    "M / (1 + abs(M))",
    "concat(M[1:], M[:1]) + 0.1 * normal(M)",
    "flatten(transpose(reshape(M, [2, -1])))",
    "flatten(reshape(M, [2, -1]) * mean(reshape(tanh(M), [2, -1]), axis=0))",
    "sin(M) + cos(M) * max(M + b)",
    "sqrt(M ** 2 + 1) - erf(M)",
    "where(M > b, M, softplus(M))",
    "clamp(M, -0.5, 0.7) * (1.5 + tanh(M)) ** sigmoid(b)",
];

fn random_model(seed: u64) -> String {
    let mut rng = Rng::keyed(&[seed, 1]);
    let mut below = |bound: usize| rng.below(bound as u64) as usize;
    let (mut nodes, mut edges) = (vec!["x".to_string()], vec!["src(x)".to_string()]);
    let mut body = String::new();
    for step in 0..3 + below(6) {
        let on_edges = below(5) < 2;
        let choices = if below(3) == 0 {
            ON_EITHER
        } else if on_edges {
            ON_EDGES
        } else {
            ON_NODES
        };
        let mut expression = String::new();
        for letter in choices[below(choices.len())].chars() {
            let pool = if letter == 'E' || letter == 'M' && on_edges { &edges } else { &nodes };
            match letter {
                'N' | 'E' | 'M' => expression.push_str(&pool[pool.len() - 1 - below(pool.len().min(2))]),
                other => expression.push(other),
            }
        }
        body += &format!("      v{step} = {expression}\n");
        if on_edges { &mut edges } else { &mut nodes }.push(format!("v{step}"));
    }
    let (width, loops, last_edges) = ([4, 20][below(2)], below(2) == 0, &edges[edges.len() - 1]);
    let head = if below(4) == 0 { "{pool: mean}, " } else { "" };
    format!(
        "layers:
  recur:
    params: {{R: {{shape: [in, in]}}, start: {{shape: [in], init: uniform}}}}
    forward: |
      h = start
      for m in neighbors(x):
          h = tanh(h @ R + m)
      h
  random:
    self_loops: {loops}
    params:
      W: {{shape: [in, in]}}
      V: {{shape: [in, in]}}
      U: {{shape: [2 * in, in]}}
      a: {{shape: [in, 1]}}
      b: {{shape: [in], init: uniform}}
    forward: |
{body}      tanh({} + mean_in({last_edges}))
model: [{{linear: {width}}}, random, {head}{{linear: classes}}]",
        nodes[nodes.len() - 1]
    )
}

/// The library's models on dense and on sparse features, then `random` random ones.
pub fn cases(random: u64) -> impl Iterator<Item = Case> {
    let library =
        LIBRARY.iter().flat_map(|layers| [0, 1].map(|seed| Case::new(format!("model: [{layers}]"), seed)));
    library.chain((0..random).map(|seed| Case::new(random_model(seed), seed)))
}
