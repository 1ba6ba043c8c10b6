//! Draws a model in the layer language, from its result backwards, so that every value is used.

use std::fmt::Write;

use super::RandomChoices;
use super::dataset::Task;

/// A width as the layer language writes it.
type Width = &'static str;
const WIDTHS: &[Width] = &["1", "1", "1", "2", "3", "4", "20", "in", "in"];

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Nodes,
    /// Edges, with the step of the window that they are from.
    Edges(usize),
    Pairs,
    Graphs,
}

/// In a template, `#` is the width wanted and `{…}` is a new operand:
///
/// | Letter | Its place | | Suffix | Its width |
/// | --- | --- | --- | --- | --- |
/// | `a` | the result's | | none | the result's |
/// | `n`, `e`, `g` | nodes, edges, graphs | | `1` | 1 |
/// | `p` | a parameter | | `b` | the result's or 1, to be broadcast |
/// | | | | `k` | any |
const ROW_WISE: &[&str] = &[
    "linear({ak}, #, bias=false)",
    "linear({ak}, #, bias=false)",
    "linear({ak}, #)",
    "linear(concat({ak}, {ak}), #)",
    "{a} + {pb}",
    "{a} * {pb}",
    "{pb} - {a}",
    "1 + {a}",
    "0.5 * {a}",
    "{a} / 3",
    "{a} + {ab}",
    "{a} - {ab}",
    "{a} * {ab}",
    "{a1} * {a}",
    "{a} / (1 + {ab} ** 2)",
    "{a} / softplus({pb})",
    "maximum({a}, {ab} + {pb})",
    "where({ab} > {pb}, {a}, {pb})",
    "tanh({a})",
    "relu({a})",
    "leaky_relu({a}, 0.2)",
    "sigmoid({a})",
    "abs({a})",
    "exp(tanh({a}))",
    "log(1 + {a} ** 2)",
    "log(softplus({a}) + 0.1)",
    "sqrt({a} ** 2 + 0.5)",
    "1 / (1 + abs({a}))",
    "(1.5 + sin({a})) ** sigmoid({pb})",
    "softmax({a}) + {pb}",
    "concat({a}, {ak})[:#]",
    "concat({ak}, {a})[-#:]",
    "flatten(mean(reshape(concat({a}, {a}), [2, #]), axis=0))",
    "flatten(sum(reshape(linear({ak}, 2), [2, 1]) * {a}, axis=0))",
    "keep({a})",
];
/// These differ between training and evaluation.
const MODAL: &[&str] =
    &["batch_norm({a})", "dropout({a}, 0.3)", "{a} * bernoulli({a1}, 0.8)", "{a} + 0.1 * normal({a1})"];
const TO_ONE_COLUMN: &[&str] = &["mean({ak})", "max({ak})", "sum({a} * {ak})"];
/// These read every row of the batch, which a score on events may not.
const OVER_ALL_ROWS: &[&str] =
    &["{a} * sigmoid(mean_rows({ab}))", "{a} - mean_rows({a})", "{a} / sqrt(0.1 + mean_rows({a} ** 2))"];

/// Some of these keep the zeros of sparse features, and some do not.
const FROM_INPUT: &[&str] = &[
    "linear(x, #, bias=false)",
    "linear(x, #, bias=false)",
    "linear(x, #)",
    "linear(x, #)",
    "linear(tanh(0.5 * x), #)",
    "linear(relu(x) / (1 + degree), #)",
    "linear(sigmoid(x), #)",
    "linear(x + 0.1 * degree, #)",
];

const AGGREGATES: &[&str] = &[
    "0.3 * sum_in({e})",
    "sum_in({e})",
    "mean_in({e})",
    "mean_in(src({n}))",
    "max_in({e})",
    "min_in(src({n}))",
    "sum_in(softmax_in({eb}) * {e})",
    "sum_in(src({n}) * dst({nb}))",
    "linear(sum_in(src({nk})), #, bias=false)",
    "sum_in(src(linear({nk}, #, bias=false)))",
    "recur({n})",
    "linear(sum_in(dst(features / degree) * src(features)), #)",
];
/// Some of the operands are infinite or NaN at the nodes that no edge reads.
const ON_EDGES: &[&str] = &[
    "src({n})",
    "src({n})",
    "dst({n})",
    "src({n}) - dst({n})",
    "src({n}) * dst({nb})",
    "linear(concat(src({nk}), dst({nk})), #)",
    "linear(src({n}) + dst({n}), #)",
    "{a} * tanh(sum(src(x) * dst(x)))",
    "{a} * tanh(max(src(x) * dst(x)))",
    "{a} / dst(degree)",
    "{a} * dst(rsqrt(degree))",
    "{a} * log(dst(degree))",
    "linear(dst(features / degree), #)",
];
const WITH_OUT_DEGREE: &[&str] = &["{a} / src(out_degree)", "linear(src(features / out_degree), #)"];
const AGGREGATES_WITH_OUT_DEGREE: &[&str] = &["linear(sum_in(src(features / out_degree)), #, bias=false)"];
const BY_TYPE: &[&str] = &["each_type({ak}, #)", "typed_linear({ak}, #)"];
const BY_RELATION: &[&str] = &["each_relation({n})", "rgcn({nk}, #)", "hgt({nk}, #)"];
const ON_PAIRS: &[&str] = &[
    "head({n})",
    "tail({n})",
    "head({n}) + {pb}",
    "head({n}) * tail({nb})",
    "head({n}) - tail({n})",
    "linear(concat(head({nk}), tail({nk})), #)",
    "linear(tail({nk}), #, bias=false)",
    "{a} + log(1 + tail(degree))",
    "{a} / (1 + head(degree))",
    "{a} / sqrt(0.1 + sum(head({nk}) ** 2))",
];
const ON_GRAPHS: &[&str] = &["mean_pool({n})", "max_pool({n})", "sum_pool({n})"];

/// The sections `layers` and `model`: an encoder on nodes, and then a layer that gives the task's rows. Unless it
/// `is_modal`, the model computes the same in training and in evaluation.
pub fn draw(task: Task, is_modal: bool, random: &mut RandomChoices) -> String {
    let width = random.pick(&["1", "3", "4", "20"]);
    let mut encoder = Layer::new(task, is_modal, random);
    // Each row keeps something of its own, so that scores seldom tie.
    let mut result = encoder.expand("linear(x, #) + tanh({a} + mean_in({e}))", Place::Nodes, width, 3, 2);
    if task.on_events() && encoder.random.one_in(2) {
        encoder.memory = true;
        result = encoder.assign(format!("{result} + linear(concat(own, other, gap), {width})"));
        encoder.line(&format!("update(own, tanh(linear({result}, 2)))"));
        encoder.line("send(other, tanh(own + 0.1))");
    }
    let encoder = encoder.finish("encoder", &result);

    let mut head = Layer::new(task, is_modal, random);
    let (place, template) = match task {
        _ if task.scores_pairs() => {
            (Place::Pairs, "linear(concat({ak}, head(x) * tail(x), tail(x)), classes)")
        }
        _ if task.on_graphs() => (Place::Graphs, "linear(concat({ak}, mean_pool(x)), classes)"),
        _ => (Place::Nodes, "linear(concat({ak}, x), classes)"),
    };
    let result = head.expand(
        template,
        place,
        "1",
        if place == Place::Nodes { 2 } else { 3 },
        usize::from(!task.on_events()),
    );
    format!("layers:\n{RECUR}{encoder}{}model: [encoder, head_layer]\n", head.finish("head_layer", &result))
}

const RECUR: &str = "  recur:
    params: {R: {shape: [in, in]}, start: {shape: [in], init: uniform}}
    forward: |
      h = start
      for m in neighbors(x):
          h = tanh(h @ R + m)
      h
  each_type:
    args: {out: int}
    forward: |
      def f(h):
          tanh(linear(h, out))
      by_type(f, x)
  each_relation:
    self_loops: true
    params: {a: {shape: [in], init: uniform}}
    forward: |
      def f(h):
          0.2 * sum_in(softmax_in(src(h) * a) * src(h / (1 + out_degree)))
      by_relation(f, x)
";

struct Layer<'a> {
    task: Task,
    is_modal: bool,
    random: &'a mut RandomChoices,
    memory: bool,
    params: Vec<String>,
    body: String,
    /// The variables so far, each with its place, its width and the most hops that it may have taken.
    values: Vec<(String, Place, Width, usize)>,
    variables: usize,
}

impl<'a> Layer<'a> {
    fn new(task: Task, is_modal: bool, random: &'a mut RandomChoices) -> Self {
        Self {
            task,
            is_modal,
            random,
            memory: false,
            params: Vec::new(),
            body: String::new(),
            values: Vec::new(),
            variables: 0,
        }
    }

    fn finish(self, name: &str, result: &str) -> String {
        let Self { params, body, random, .. } = self;
        let memory = if self.memory { "    memory: {own: {shape: [2]}, other: {shape: [2]}}\n" } else { "" };
        let (loops, params) = (random.one_in(3), params.join(", "));
        format!(
            "  {name}:\n    self_loops: {loops}\n    params: {{{params}}}\n{memory}    forward: |\n{body}      {result}\n"
        )
    }

    fn line(&mut self, text: &str) {
        writeln!(self.body, "      {text}").unwrap();
    }

    fn assign(&mut self, expression: String) -> String {
        self.variables += 1;
        let name = format!("v{}", self.variables);
        self.line(&format!("{name} = {expression}"));
        name
    }

    fn parameter(&mut self, shape: &str) -> String {
        let name = format!("P{}", self.params.len());
        self.params.push(format!("{name}: {{shape: [{shape}], init: uniform, scale: 1}}"));
        name
    }

    /// A variable with this place and width, which reads no further than `hops` from its rows.
    fn value(&mut self, place: Place, width: Width, depth: usize, hops: usize) -> String {
        let fits = |it: &&(String, Place, Width, usize)| (it.1, it.2) == (place, width) && it.3 <= hops;
        let known = Vec::from_iter(self.values.iter().filter(fits).map(|it| it.0.clone()));
        if !known.is_empty() && self.random.one_in(4) {
            return known[self.random.below(known.len())].clone();
        }
        let template = match depth {
            0 => self.leaf(place, width),
            _ if self.random.one_in(8) => self.leaf(place, width),
            _ => self.operator(place, width, hops).into(),
        };
        let name = self.expand(&template, place, width, depth.saturating_sub(1), hops);
        self.decorate(&name, place, width);
        self.values.push((name.clone(), place, width, hops));
        name
    }

    /// Now and then a value is recorded, penalised, or changed by a choice at run time.
    fn decorate(&mut self, name: &str, place: Place, width: Width) {
        match self.random.below(40) {
            0 if place != Place::Graphs => self.line(&format!("record(\"{name}\", mean({name}))")),
            1 if self.is_modal => self.line(&format!("add_loss(0.1 * mean_rows(mean(tanh({name}) ** 2)))")),
            2 => {
                let switch = self.parameter("1");
                self.line(&format!("if {switch} > 0:"));
                self.line(&format!("    {name} = tanh(linear({name}, {width}))"));
            }
            _ => {}
        }
    }

    fn operator(&mut self, place: Place, width: Width, hops: usize) -> &'static str {
        let (task, random) = (self.task, &mut *self.random);
        let is_static = !task.on_events() && !task.on_steps();
        let choices = match (place, random.below(20)) {
            (_, 0) if self.is_modal => MODAL,
            (_, 1) if !task.on_events() && place != Place::Graphs => OVER_ALL_ROWS,
            (_, 2 | 3) if width == "1" => TO_ONE_COLUMN,
            (Place::Nodes, 4) if hops > 0 && !task.on_events() => AGGREGATES_WITH_OUT_DEGREE,
            (Place::Nodes, 5) if task.on_graphs() || task.on_steps() => &["to_nodes({g})"],
            (Place::Nodes, 6..=11) if hops > 0 => AGGREGATES,
            (Place::Nodes, 12) if is_static => BY_TYPE,
            (Place::Nodes, 13) if is_static && hops > 0 => BY_RELATION,
            (Place::Edges(_), 4) if !task.on_events() => WITH_OUT_DEGREE,
            (Place::Edges(_), 5..=11) => ON_EDGES,
            (Place::Pairs, 4) if task.on_events() => &["linear(flatten(common_neighbors({nk}, 1)), #)"],
            (Place::Pairs, 5..=11) => ON_PAIRS,
            (Place::Graphs, 4..=11) => ON_GRAPHS,
            _ => ROW_WISE,
        };
        random.pick(choices)
    }

    /// A template whose operands are on nodes, and that ends the search there.
    fn leaf(&mut self, place: Place, width: Width) -> String {
        let (task, is_static) = (self.task, !self.task.on_events() && !self.task.on_steps());
        let (inputs, table): (&[&str], _) = match place {
            _ if !self.random.one_in(3) => (&[], None),
            Place::Nodes if task.on_events() => {
                (&["degree", "seen", "gap", "idle", "last_features"], Some("node"))
            }
            Place::Nodes if task == Task::Forecast => (&["degree", "readings", "observed"], Some("node")),
            Place::Nodes if task.on_steps() => (&["degree", "out_degree", "weighted_degree"], Some("node")),
            Place::Nodes => (&["degree", "out_degree", "weighted_degree", "node_type"], Some("node_type")),
            Place::Edges(_) if task.on_events() => (&["age", "direction", "edge_features"], None),
            Place::Edges(_) if task.on_steps() => (&["edge_weight", "edge_step"], None),
            Place::Edges(_) => {
                (&["edge_weight", "edge_features", "edge_type", "type_degree"], Some("edge_type"))
            }
            Place::Pairs if task.on_events() => (&["pair_count", "pair_recent"], None),
            Place::Pairs if task == Task::Links => (&["tail(degree)"], Some("relation")),
            Place::Pairs if is_static => (&["pair_features"], None),
            Place::Pairs | Place::Graphs => (&[], None),
        };
        if let Some(key) = table.filter(|_| self.random.one_in(3)) {
            return format!("of_{key}({})", self.parameter(&format!("{key}s, {width}")));
        }
        match place {
            _ if !inputs.is_empty() => match self.random.pick(inputs) {
                input if width == "1" && input.contains("degree") => format!("0.2 * {input}"),
                input => format!("linear(0.2 * {input}, #)"),
            },
            Place::Nodes if width == "in" => "x".into(),
            Place::Nodes if self.is_modal && self.random.one_in(8) => "linear(dropout(x, 0.3), #)".into(),
            Place::Nodes => self.random.pick(FROM_INPUT).into(),
            Place::Edges(_) => self.random.pick(&["src({n})", "src({n})", "dst({n})"]).into(),
            Place::Pairs => self.random.pick(&["head({n})", "tail({n})"]).into(),
            Place::Graphs => "mean_pool({n})".into(),
        }
    }

    /// Draws a template's operands, and assigns it to a new variable.
    fn expand(&mut self, template: &str, place: Place, width: Width, depth: usize, hops: usize) -> String {
        let step = match place {
            Place::Edges(step) => step,
            _ if self.task.on_steps() => self.random.below(3),
            _ => 0,
        };
        let (mut expression, mut rest) = (String::new(), template);
        while let Some((before, after)) = rest.split_once('{') {
            let (operand, after) = after.split_once('}').unwrap();
            let own_width = match &operand[1..] {
                "" => width,
                "1" => "1",
                "b" => self.random.pick(&[width, "1"]),
                _ => self.random.pick(WIDTHS),
            };
            let further = hops.saturating_sub(usize::from(matches!(place, Place::Nodes | Place::Edges(_))));
            let operand = match &operand[..1] {
                "p" => self.parameter(own_width),
                "a" => self.value(place, own_width, depth, hops),
                "e" => self.value(Place::Edges(step), own_width, depth, hops),
                "g" => self.value(Place::Graphs, own_width, depth, hops),
                _ => self.value(Place::Nodes, own_width, depth, further),
            };
            write!(expression, "{before}{operand}").unwrap();
            rest = after;
        }
        if self.task.on_steps() {
            self.line(&format!("use_snapshot({step})"));
        }
        self.assign((expression + rest).replace('#', width))
    }
}
