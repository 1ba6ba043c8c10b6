//! The warnings that need a lowered model: which inputs it never reads, and which layers cannot learn.

use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::{Document, ModelInputs};
use gnnc_ir::{BinaryOp, Op, Reducer, UnaryOp};

use crate::check::{ColumnsRead, columns_of, stand_ins};
use crate::head::predicted_set;
use crate::layout::{
    DegreeKind, InputRole, Layout, NodeFact, Schema, SetRole, StreamInput, TokenFact, WindowInput,
};
use crate::lower::{EvaluationOutput, ForwardPrograms, lower};

/// The warnings that can be found without reading the data. `schema` is the data's schema, if that is loaded.
///
/// A sweep has those that all its points share, since a key that some point reads is not ignored.
pub fn warnings(document: &Document, schema: Option<Schema>) -> Vec<Diagnostic> {
    if let Some((first, others)) = document.points.split_first() {
        let mut shared = warnings(&first.document, schema);
        for point in others {
            if !shared.is_empty() {
                let own = warnings(&point.document, schema);
                shared.retain(|warning| own.iter().any(|it| it.message == warning.message));
            }
        }
        return shared;
    }
    let mut warnings = document.ignored_keys();
    // A model that fits only the data's real widths gets its warnings once they are known.
    if let Some(lowered) = LoweredModel::new(document, schema.unwrap_or(stand_ins(document)[1])) {
        warnings.extend(document.unread_keys(lowered.inputs()));
        warnings.extend(lowered.embeddings_of_graphs());
    }
    warnings
}

/// Whether the model divides by sums of the edges' weights, or takes their roots.
pub fn normalizes_by_weights(document: &Document, schema: Schema) -> bool {
    let Some(LoweredModel { model, layout, .. }) = LoweredModel::new(document, schema) else { return false };
    let graph = &model.evaluate.graph;
    let role =
        |value| if let Op::Input(input) = graph[value].op { Some(layout.input_role(input)) } else { None };
    // Whether each value is a weighted degree, perhaps shifted, bounded or gathered.
    let mut is_degree: Vec<bool> = Vec::with_capacity(graph.len());
    for value in graph.values() {
        let (op, args) = (graph[value].op, &graph[value].args);
        let reads = |arg: usize| is_degree[args[arg].index()];
        let is_constant = |arg: usize| matches!(graph[args[arg]].op, Op::Const(_));
        let own = match op {
            Op::Unary(UnaryOp::Sqrt | UnaryOp::Log) | Op::Binary(BinaryOp::Pow) if reads(0) => return true,
            Op::Binary(BinaryOp::Div) if reads(1) => return true,
            Op::Input(_) => matches!(role(value), Some(InputRole::Degree { kind: DegreeKind::Weighted, .. })),
            Op::Segment { reducer: Reducer::Sum, .. } => {
                matches!(role(args[0]), Some(InputRole::EdgeWeight(_)))
            }
            Op::Gather(_) | Op::Repeat { .. } => reads(0),
            Op::Binary(BinaryOp::Add | BinaryOp::Mul | BinaryOp::Max) => {
                (reads(0) || reads(1)) && (0..2).all(|arg| reads(arg) || is_constant(arg))
            }
            _ => false,
        };
        is_degree.push(own);
    }
    false
}

/// A model that was lowered only to see what it reads.
struct LoweredModel<'a> {
    document: &'a Document,
    layout: Layout,
    model: ForwardPrograms,
    columns: ColumnsRead,
}

impl<'a> LoweredModel<'a> {
    fn new(document: &'a Document, schema: Schema) -> Option<Self> {
        let mut layout = Layout::new(schema, false);
        let model = lower(document, &mut layout, EvaluationOutput::Outputs).ok()?;
        let columns = columns_of(Some(&model), &layout, ColumnsRead::default());
        Some(Self { document, layout, model, columns })
    }

    /// Whether the model reads edge features. `columns` cannot say, because those of events are loaded wherever
    /// they exist.
    fn reads_edge_features(&self) -> bool {
        self.layout.input_roles().iter().any(|input| {
            matches!(
                input,
                InputRole::EdgeFeatures(_)
                    | InputRole::PairFeatures
                    | InputRole::Stream(StreamInput::Node(NodeFact::LastFeatures))
                    | InputRole::Stream(StreamInput::Token(_, TokenFact::EdgeFeatures))
            )
        })
    }

    fn inputs(&self) -> ModelInputs {
        let (train, layout, columns) = (&self.model.train.graph, &self.layout, self.columns);
        let trains_on_features = train.values().any(
            |value| matches!(train[value].op, Op::Input(it) if layout.input_role(it) == InputRole::Features),
        );
        let mut inputs = ModelInputs::default();
        inputs.node_features = columns.features || trains_on_features;
        inputs.node_types = columns.node_types;
        inputs.edge_features = self.reads_edge_features();
        inputs.graph_features = columns.graph_features;
        inputs.edge_weights = columns.edge_weights;
        inputs.edge_types = columns.edge_types;
        inputs.relations = columns.relations;
        inputs.phase = layout.input_roles().contains(&InputRole::Window(WindowInput::Phase));
        inputs
    }

    fn embeddings_of_graphs(&self) -> Option<Diagnostic> {
        let on_graphs = predicted_set(&self.document.spec) == SetRole::Graphs;
        let mut parameters = self.model.parameters.iter().filter(|_| on_graphs);
        let position = parameters.find(|it| it.per_node && it.learned)?.name.split('.').next()?;
        let message = format!(
            "`model.{position}` learns an `embedding` for each node, but the nodes of validation and test graphs \
             never train, so theirs stay random"
        );
        let help = "remove the layer, and describe the nodes with `dataset.features` or `dataset.structural`";
        Some(Diagnostic::new(self.document.span_of(&format!("model.{position}")), message).with_help(help))
    }
}
