//! What a model makes useless or harmful in its spec: keys for columns that it never reads, and layers that cannot learn.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{Generate, NodeDescription, Normalize, PathOr, Task};
use gnnc_ir::{BinaryOp, Op, Reducer, UnaryOp};

use crate::check::{Columns, columns_of, stand_ins};
use crate::layout::{Degree, Input, Layout, NodeFact, StreamInput, TokenFact, Widths, WindowInput};
use crate::lower::{Goal, Model, lower};

/// All the warnings that need no data. `widths` are the data's, if it is loaded.
///
/// A sweep has those that all its points share, since a key that some point reads is not ignored.
pub fn warnings(document: &Document, widths: Option<Widths>) -> Vec<Diagnostic> {
    if let Some((first, others)) = document.points.split_first() {
        let mut shared = warnings(&first.document, widths);
        for point in others {
            if !shared.is_empty() {
                let own = warnings(&point.document, widths);
                shared.retain(|warning| own.iter().any(|it| it.message == warning.message));
            }
        }
        return shared;
    }
    let mut warnings = document.ignored_keys();
    // A model that fits only the data's real widths gets its warnings once they are known.
    if let Some(lowered) = Lowered::new(document, widths.unwrap_or(stand_ins(document)[1])) {
        warnings.extend(lowered.unread_features());
        warnings.extend(lowered.unread_columns());
        warnings.extend(lowered.unread_settings());
        warnings.extend(lowered.embeddings_of_graphs());
    }
    warnings
}

/// Whether the model divides by sums of the edges' weights, or takes their roots.
pub fn normalizes_by_weights(document: &Document, widths: Widths) -> bool {
    let Some(Lowered { model, layout, .. }) = Lowered::new(document, widths) else { return false };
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
            Op::Input(_) => matches!(role(value), Some(Input::Degree { kind: Degree::Weighted, .. })),
            Op::Segment { reducer: Reducer::Sum, .. } => matches!(role(args[0]), Some(Input::EdgeWeight(_))),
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

struct Lowered<'a> {
    document: &'a Document,
    layout: Layout,
    model: Model,
    columns: Columns,
}

impl<'a> Lowered<'a> {
    fn new(document: &'a Document, widths: Widths) -> Option<Self> {
        let mut layout = Layout::new(widths, false);
        let model = lower(document, &mut layout, Goal::Outputs).ok()?;
        let columns = columns_of(document, Some(&model), &layout, Columns::default());
        Some(Self { document, layout, model, columns })
    }

    /// `columns` cannot say this, because the features of events are loaded wherever they exist.
    fn reads_edge_features(&self) -> bool {
        self.layout.input_roles().iter().any(|input| {
            matches!(
                input,
                Input::EdgeFeatures(_)
                    | Input::PairFeatures
                    | Input::Stream(StreamInput::Node(NodeFact::LastFeatures))
                    | Input::Stream(StreamInput::Token(_, TokenFact::EdgeFeatures))
            )
        })
    }

    fn unread_features(&self) -> Vec<Diagnostic> {
        let (spec, dataset) = (&self.document.spec, &self.document.spec.dataset);
        let trains_on_features = self.model.train.graph.values().any(|value| {
            matches!(self.model.train.graph[value].op, Op::Input(it) if self.layout.input_role(it) == Input::Features)
        });
        let is_read = self.columns.features || trains_on_features;
        let is_replaced = spec.task.alignment().is_some_and(|task| match task.features {
            Some(features) => features == NodeDescription::Structure,
            None => dataset.key_for_features().is_none(),
        });
        let (default, generate) = (Generate::default(), dataset.generate.clone().unwrap_or_default());
        // The generated column `target` follows the features.
        let is_input_only = spec.task.labels().iter().all(|label| label != "target");
        let generated = [
            ("dataset.generate.features", is_input_only && generate.features != default.features),
            ("dataset.generate.signal", is_input_only && generate.signal != default.signal),
        ];
        if is_read {
            let unused = generated.into_iter().filter(|key| key.1 && is_replaced);
            let (reason, help) = (
                "the model reads the nodes' `structure`",
                "remove it, or set `task.alignment.features: stored`",
            );
            return unused.map(|(key, _)| self.document.unused(key, reason, help)).collect();
        }
        let scales_events = spec.task.on_events() && self.reads_edge_features();
        let shared = [
            ("dataset.features", dataset.features.is_some()),
            ("dataset.categorical", dataset.categorical.is_some()),
            ("dataset.fill", dataset.fill.is_some() && dataset.generate.is_none() && !scales_events),
            ("dataset.scale", dataset.scale.is_some() && !scales_events),
            ("dataset.structural", dataset.structural.is_some()),
            ("dataset.normalize", dataset.normalize != Normalize::None),
            ("cache.quantize", spec.cache.quantize.is_some()),
        ];
        let tables = dataset.nodes.iter().flat_map(PathOr::mappings).zip(self.tables("nodes"));
        let own =
            tables.filter(|(table, _)| table.features.is_some()).map(|(_, key)| format!("{key}.features"));
        let keys =
            shared.into_iter().chain(generated).filter(|key| key.1).map(|key| key.0.to_owned()).chain(own);
        let reason = "no layer of the model reads the nodes' features";
        let help = "remove it, or start with a layer that reads them; `embedding` does with `append: true`";
        keys.map(|key| self.document.unused(&key, reason, help)).collect()
    }

    fn unread_columns(&self) -> Vec<Diagnostic> {
        let (spec, columns) = (&self.document.spec, self.columns);
        let withholds = spec.dataset.attack.as_ref().is_some_and(|attack| attack.withhold.is_some());
        let reads_edge_types = columns.edge_types || columns.relations || withholds;
        // The negatives of a link keep the types of its ends.
        // An alignment has types of its own, which the spec's rules say.
        let reads_node_types =
            columns.node_types || matches!(spec.task, Task::LinkPrediction(_) | Task::Alignment(_));
        let mut warnings = Vec::new();
        let mut warn = |table: &str, key: &str, is_unused: bool, layer: &str| {
            let (key, help) =
                (format!("{table}.{key}"), format!("remove it, or use a layer such as {layer}"));
            warnings.extend(
                is_unused.then(|| self.document.unused(&key, "no layer of the model reads it", &help)),
            );
        };
        for (table, key) in spec.dataset.edges.iter().flat_map(PathOr::mappings).zip(self.tables("edges")) {
            warn(&key, "weight", table.weight.is_some() && !columns.edge_weights, "`gcn: {weighted: true}`");
            let reader = if spec.task.on_events() {
                "`temporal_attention`"
            } else {
                "one of your own with `edge_features`"
            };
            warn(&key, "features", table.features.is_some() && !self.reads_edge_features(), reader);
            warn(&key, "type", table.kind.is_some() && !reads_edge_types, "`rgcn`");
            warn(&key, "name", table.name.is_some() && !reads_edge_types, "`rgcn`");
        }
        for (table, key) in spec.dataset.nodes.iter().flat_map(PathOr::mappings).zip(self.tables("nodes")) {
            warn(&key, "type", table.kind.is_some() && !reads_node_types, "`typed_linear`");
        }
        warnings
    }

    /// The place in the spec of each table under `dataset.nodes` or `dataset.edges`.
    fn tables(&self, kind: &'static str) -> impl Iterator<Item = String> {
        let keys = self.document.spec.dataset.tables().map(|(key, _)| key);
        keys.filter(move |key| key.starts_with(kind)).map(|key| format!("dataset.{key}"))
    }

    fn unread_settings(&self) -> Option<Diagnostic> {
        let reads_phase = self.layout.input_roles().contains(&Input::Window(WindowInput::Phase));
        let (key, reason) = match &self.document.spec.task {
            Task::Forecast(task) if task.period.is_some() && !reads_phase => {
                ("task.forecast.period", "no layer of the model reads `phase`")
            }
            Task::LinkPrediction(task) if task.hide_mirrors && !self.columns.relations => (
                "task.link_prediction.hide_mirrors",
                "the decoder reads no types, so a held-out link is hidden in both directions already",
            ),
            _ => return None,
        };
        Some(self.document.unused(key, reason, "remove it"))
    }

    fn embeddings_of_graphs(&self) -> Option<Diagnostic> {
        let mut parameters = self.model.parameters.iter().filter(|_| self.document.spec.task.on_graphs());
        let position = parameters.find(|it| it.per_node && it.learned)?.name.split('.').next()?;
        let message = format!(
            "`model.{position}` learns an `embedding` for each node, but the nodes of validation and test graphs \
             never train, so theirs stay random"
        );
        let help = "remove the layer, and describe the nodes with `dataset.features` or `dataset.structural`";
        Some(Diagnostic::new(self.document.span_of(&format!("model.{position}")), message).with_help(help))
    }
}
