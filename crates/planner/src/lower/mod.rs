//! Turns a model into tensor programs by running its layers at compile time.
//!
//! Numbers, choices and loops are evaluated here. Only tensors leave a trace in the program.

mod alignment;
mod branch;
mod builtins;
mod callable;
mod dense;
mod derivatives;
mod events;
mod expression;
mod freeze;
mod groups;
mod hetero;
mod labels;
mod layer;
mod loss;
mod memory;
mod noise;
mod probe;
mod statement;
mod tensor;
mod term;
mod typed;
mod windows;

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::{Diagnostic, Span};
use gnnc_dsl::spec::{Decoder, Head, HeadWidth, Init};
use gnnc_ir::{Program, TableId, Type, Value};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use crate::builder::GraphBuilder;
use crate::head::{head_of, predicted_set};
use crate::layout::{HopRange, Layout, MapRole, SetRole, SnapshotRange};
pub use memory::{MemorySource, NodeMemory};
use probe::PendingProbes;
pub use probe::ProbeTables;
pub use term::MAX_ROW_WIDTH;
use term::{CompileTimeValue, Tensor};

/// The most operators that a model may unroll to.
const MAX_OPERATORS: usize = 50_000;
/// The most statements that may run while a model is compiled.
const MAX_STATEMENTS: usize = 200_000;
/// The deepest that layers may call one another.
const MAX_CALL_DEPTH: usize = 24;

/// A result of lowering, or the mistake that stopped it.
type LoweringResult<T> = Result<T, Box<Diagnostic>>;

fn mistake<T>(span: Span, message: impl Into<String>) -> LoweringResult<T> {
    Err(Box::new(Diagnostic::new(span, message)))
}

fn mistake_with_help<T>(
    span: Span,
    message: impl Into<String>,
    help: impl Into<String>,
) -> LoweringResult<T> {
    Err(Box::new(Diagnostic::new(span, message).with_help(help)))
}

/// A tensor that is saved with the model.
#[derive(Clone, Debug, Serialize)]
pub struct Parameter {
    /// The layer's position in the model, then the tensor's own name: `0.W`.
    pub name: String,
    pub shape: Vec<usize>,
    pub table: TableId,
    pub init: Init,
    /// The factor of the initial values.
    pub scale: f64,
    /// Whether the optimiser updates the tensor. State, such as a running average, is not learned.
    pub learned: bool,
    /// Whether the tensor's first axis runs over the data set's nodes.
    pub per_node: bool,
    /// The node type whose nodes the tensor's first axis runs over, if it has a row for those alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node_type: Option<String>,
    /// The index of the parameter's entry in `train.groups`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<usize>,
}

/// The kind of result that a plan's evaluation produces.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EvaluationOutput {
    Outputs,
    /// The result of the first `layers` layers. By default, the input of the last layer with parameters, or of the
    /// decoder.
    Embeddings {
        layers: Option<usize>,
    },
    /// For each node, its row of the matrix that a layer gave to `export_graph`.
    Graph,
}

/// The tables through which programs give their results.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ResultTables {
    /// The loss of the last training step.
    pub loss: TableId,
    /// The model's output for each evaluated row.
    pub outputs: TableId,
    /// For each evaluated row, its weighted loss and its weight.
    pub row_losses: TableId,
}

/// A model as two forward programs over the whole graph.
pub(crate) struct ForwardPrograms {
    /// The training program, whose outputs are the loss and then the new state.
    pub train: Program,
    pub evaluate: Program,
    pub parameters: Vec<Parameter>,
    pub memories: Vec<NodeMemory>,
    pub results: ResultTables,
    /// The probes of the training program, and those of the evaluation.
    pub probes: [ProbeTables; 2],
}

/// The parameters and other records that the training and the evaluation program share.
#[derive(Default)]
struct ModelRegistry {
    parameters: Vec<Parameter>,
    by_name: FxHashMap<String, usize>,
    memories: Vec<memory::DeclaredMemory>,
    /// The path under which each call keeps its parameters, by its caller's path and its place.
    call_paths: FxHashMap<(String, Span), String>,
    paths_taken: FxHashSet<String>,
    /// The arguments written in `model`, with their layers' names, and those that a layer has read.
    arguments_written: Vec<(Span, String, String)>,
    arguments_read: FxHashSet<Span>,
}

/// An interpreter of the layer language that writes one IR program, for training or for evaluation.
struct Lowering<'a, 'b> {
    document: &'a Document,
    builder: GraphBuilder<'b>,
    registry: &'b mut ModelRegistry,
    training: bool,
    head: Head<'a>,
    /// The set of the head's rows.
    predicted: SetRole,
    /// The features, then the result of each entry of `model`.
    stages: Vec<Tensor>,
    extra_losses: Vec<Value>,
    updates: Vec<(TableId, Value)>,
    /// The new rows of the memories, which evaluation writes too.
    remembered: Vec<(TableId, Value)>,
    probed: PendingProbes,
    functions: Vec<callable::Closure<'a>>,
    /// The side of an `if` on a tensor that is being lowered, if any.
    branch: Option<branch::IfBranch>,
    first_use_of_labels: Option<Span>,
    /// The part of a window that `src` and `sum_in` range over.
    snapshots: SnapshotRange,
    /// The type or relation that `by_type` or `by_relation` is applying its function for.
    focus: Option<hetero::TypeFocus>,
    /// Whether the model has used `by_type` or `by_relation`.
    works_by_type: bool,
    /// The results of `by_type` whose types have columns of their own.
    column_blocks: FxHashMap<Value, hetero::ColumnBlocks>,
    exported_graph: Option<Value>,
    loss_gradients: Vec<derivatives::PendingGradient>,
    /// How many random tensors each layer has drawn so far.
    draws: FxHashMap<String, u64>,
    scans: u32,
    /// Whether the body of a `for … in neighbors(…)` is being lowered.
    in_scan: bool,
    call_depth: usize,
    statements: usize,
}

pub(crate) fn lower(
    document: &Document,
    layout: &mut Layout,
    goal: EvaluationOutput,
) -> Result<ForwardPrograms, Vec<Diagnostic>> {
    let predicted = predicted_set(&document.spec);
    let rows = layout.set(predicted);
    let mut results = ResultTables {
        loss: layout.add_table("loss", Type::shared(1)),
        outputs: layout.add_table("outputs", Type::new(rows, layout.schema.outputs)),
        row_losses: layout.add_table("row_losses", Type::new(rows, 2)),
    };
    let mut registry = ModelRegistry::default();

    let mut lowering = Lowering::new(document, layout, &mut registry, true);
    let outputs = lowering.model()?;
    let total = lowering.training_loss(outputs).map_err(|error| vec![*error])?;
    let Lowering { builder, mut updates, remembered, probed: in_training, .. } = lowering;

    updates.insert(0, (results.loss, total));
    updates.extend(remembered);
    let training_graph = builder.graph;

    let mut lowering = Lowering::new(document, layout, &mut registry, false);
    let outputs = lowering.model()?;
    let needs_labels = lowering.needs_labels();
    let remembered = lowering.remembered.clone();
    let values = lowering.stages.iter().map(|stage| stage.value).chain(remembered.iter().map(|it| it.1));
    if values.into_iter().any(|value| needs_labels[value.index()]) {
        return Err(vec![lowering.leak()]);
    }
    if let Some(mistake) = lowering.looks_ahead(outputs) {
        return Err(vec![mistake]);
    }
    let in_evaluation = std::mem::take(&mut lowering.probed).without(&needs_labels);
    let in_training = in_training.apart_from(&in_evaluation).numbered();
    let (evaluate, evaluation_probes) = if goal != EvaluationOutput::Outputs {
        let wanted = if let EvaluationOutput::Embeddings { layers } = goal {
            lowering.embeddings(layers)
        } else {
            lowering.learned_graph()
        };
        let mut embeddings = wanted.map_err(|error| vec![*error])?;
        if lowering.builder.layout.is_event_stream() {
            embeddings = lowering.builder.gather(MapRole::Head(HopRange::Whole), embeddings);
        }
        results.outputs = lowering.builder.layout.add_table("embeddings", lowering.builder.ty(embeddings));
        (
            lowering.builder.finish([vec![(results.outputs, embeddings)], remembered].concat()),
            ProbeTables::default(),
        )
    } else {
        let mut builder = lowering.builder;
        if lowering.head.width == HeadWidth::Any {
            results.outputs = builder.layout.add_table("embeddings", builder.ty(outputs));
        }
        let losses = loss::of_rows(&mut builder, document, outputs, false).map_err(|error| vec![*error])?;
        let row_losses = builder.concat(&[losses.weighted, losses.weights], 1);
        let mut outputs = vec![(results.outputs, outputs), (results.row_losses, row_losses)];
        let probes = in_evaluation.numbered().attach(builder.layout, &mut outputs);
        (builder.finish([outputs, remembered].concat()), probes)
    };
    let probes = [in_training.attach(layout, &mut updates), evaluation_probes];
    let mut train = GraphBuilder::extending(&training_graph, layout).finish(updates);

    let mut unread = registry.unread_arguments();
    unread.extend(registry.unwritten_memories());
    if !unread.is_empty() {
        return Err(unread);
    }
    freeze::apply(document, &mut registry.parameters, &mut train.outputs)?;
    groups::assign(document, &mut registry.parameters)?;
    let memories = registry.memories.into_iter().map(|it| it.memory).collect();
    Ok(ForwardPrograms { train, evaluate, parameters: registry.parameters, memories, results, probes })
}

impl ModelRegistry {
    fn unread_arguments(&mut self) -> Vec<Diagnostic> {
        self.arguments_written.sort();
        self.arguments_written.dedup();
        let unread = self.arguments_written.iter().filter(|(span, ..)| !self.arguments_read.contains(span));
        let report = |(span, layer, argument): &(Span, String, String)| {
            Diagnostic::new(*span, format!("`{argument}` has no effect on `{layer}` with these settings"))
                .with_help("remove it")
        };
        unread.map(report).collect()
    }
}

impl<'a, 'b> Lowering<'a, 'b> {
    fn new(
        document: &'a Document,
        layout: &'b mut Layout,
        registry: &'b mut ModelRegistry,
        training: bool,
    ) -> Self {
        Self {
            document,
            builder: GraphBuilder::without_merging(layout),
            registry,
            training,
            head: head_of(&document.spec),
            predicted: predicted_set(&document.spec),
            stages: Vec::new(),
            extra_losses: Vec::new(),
            updates: Vec::new(),
            remembered: Vec::new(),
            probed: PendingProbes::default(),
            functions: Vec::new(),
            branch: None,
            first_use_of_labels: None,
            snapshots: SnapshotRange::LAST,
            focus: None,
            works_by_type: false,
            column_blocks: FxHashMap::default(),
            exported_graph: None,
            loss_gradients: Vec::new(),
            draws: FxHashMap::default(),
            scans: 0,
            in_scan: false,
            call_depth: 0,
            statements: 0,
        }
    }

    /// Applies every layer to the features, and checks that the result fits the task.
    fn model(&mut self) -> Result<Value, Vec<Diagnostic>> {
        let features = self.model_input();
        let mut x = Tensor { value: features, shape: vec![self.builder.ty(features).width] };
        let mut mistakes = Vec::new();
        for (position, call) in self.document.model.iter().enumerate() {
            self.stages.push(x.clone());
            match self.apply(call, position.to_string(), x.clone()) {
                Ok(result) => x = result,
                // The next layer gets this one's input, so that its own mistakes show too.
                Err(error) => mistakes.push(*error),
            }
            if self.is_past_limits() {
                break;
            }
            (self.call_depth, self.in_scan) = (0, false);
        }
        self.stages.push(x.clone());
        if let (Some(decoder), SetRole::Nodes(_)) = (self.head.decoder, self.set_of(&x)) {
            x = self.decode(decoder, x);
        }
        if mistakes.is_empty() {
            mistakes.extend(self.check_result(&x, self.predicted).err().map(|error| *error));
        }
        if mistakes.is_empty() { Ok(self.on_task_type(x.value)) } else { Err(mistakes) }
    }

    /// Applies the decoder, which turns a result on nodes into a result on pairs.
    fn decode(&mut self, decoder: Decoder, x: Tensor) -> Tensor {
        let source = self.builder.gather(MapRole::Head(HopRange::Whole), x.value);
        match decoder {
            Decoder::Source => x.with_value(source),
            Decoder::Dot => {
                let target = self.builder.gather(MapRole::Tail(HopRange::Whole), x.value);
                let product = self.builder.mul(source, target);
                Tensor { value: self.builder.row_sum(product), shape: vec![1] }
            }
            _ => unreachable!("the planner cannot lower the decoder {decoder:?}"),
        }
    }

    fn embeddings(&self, layers: Option<usize>) -> LoweringResult<Value> {
        let (span, count) = (self.document.span_of("model"), self.document.model.len());
        let has_ids = |stage: &Tensor| matches!(self.set_of(stage), SetRole::Nodes(_) | SetRole::Graphs);
        let learns = |at: &usize| {
            self.registry.parameters.iter().any(|parameter| parameter.name.starts_with(&format!("{at}.")))
        };
        let default = match self.predicted == SetRole::Pairs || self.head.width == HeadWidth::Any {
            true => self.stages.iter().rposition(has_ids),
            false => (1..count).rfind(learns),
        };
        let layers = layers.or(default).unwrap_or(count);
        match self.stages.get(layers) {
            Some(stage) if has_ids(stage) => Ok(stage.value),
            Some(stage) => mistake(
                span,
                format!(
                    "after {layers} layers the rows are {}, which have no ids",
                    term::place(self.set_of(stage))
                ),
            ),
            None => mistake(span, format!("the model has only {count} layers")),
        }
    }

    fn is_past_limits(&self) -> bool {
        self.builder.graph.len() > MAX_OPERATORS || self.statements > MAX_STATEMENTS
    }

    fn check_result(&self, result: &Tensor, predicted: SetRole) -> LoweringResult<()> {
        let span = self.document.model.last().map_or(self.document.span_of("model"), |call| call.span);
        let (task, outputs) = (self.document.spec.task.name(), self.builder.layout.schema.outputs);
        let set = self.set_of(result);
        if set != predicted {
            let message = format!(
                "`{task}` needs a result {}, but the model gives one {}",
                term::place(predicted),
                term::place(set)
            );
            return match set {
                SetRole::Nodes(_) if predicted == SetRole::Pairs => {
                    mistake_with_help(span, message, "end the model with `pair_mlp`")
                }
                SetRole::Nodes(_) => {
                    mistake_with_help(span, message, "add `- pool: sum` before the last layer")
                }
                _ => mistake(span, message),
            };
        }
        if result.width() != outputs && self.head.width != HeadWidth::Any {
            let message =
                format!("the model ends with width {}, but the task needs {outputs}", result.width());
            return mistake_with_help(span, message, "give the last layer `out: classes`");
        }
        Ok(())
    }

    fn set_of(&self, tensor: &Tensor) -> SetRole {
        self.builder.layout.set_role(self.builder.ty(tensor.value).set)
    }

    fn describe(&self, term: &CompileTimeValue) -> String {
        match term {
            CompileTimeValue::Tensor(tensor) => {
                format!("a tensor of shape {:?} {}", tensor.shape, term::place(self.set_of(tensor)))
            }
            other => other.kind().into(),
        }
    }
}
