//! Checks a model, and finds the columns that it reads, before any data is loaded.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::{GraphTime, HeadWidth};
use gnnc_ir::Op;
use serde::{Deserialize, Serialize};

use crate::head::head_of;
use crate::layout::{
    DegreeKind, InputRole, InterEventTimes, Layout, MapRole, Schema, StreamInput, TokenFact, TypeStatistics,
    Window,
};
use crate::lower::{EvaluationOutput, ForwardPrograms, lower};
use crate::sampling::sampled_program;

/// Stand-in schemas, for checking a model without data. They have no width in common, and most small numbers
/// divide the widths of at least one.
pub(crate) const STAND_INS: [Schema; 2] = [
    Schema {
        features: 240,
        edge_features: 12,
        graph_features: Some(18),
        nodes: 101,
        node_types: 2,
        edge_types: 4,
        relations: 2,
        outputs: 6,
        single_class: true,
        sides: None,
        gaps: None,
        window: None,
    },
    Schema {
        features: 1008,
        edge_features: 20,
        graph_features: Some(28),
        nodes: 211,
        node_types: 3,
        edge_types: 10,
        relations: 5,
        outputs: 14,
        single_class: true,
        sides: None,
        gaps: None,
        window: None,
    },
];

/// The mistakes that a model has whatever its data, which are those that both stand-in schemas show.
pub fn check(document: &Document) -> Vec<Diagnostic> {
    let [first, second] = stand_ins(document).map(|schema| {
        let mut layout = Layout::new(schema, false);
        let model = match lower(document, &mut layout, EvaluationOutput::Outputs) {
            Ok(model) => model,
            Err(mistakes) => return mistakes,
        };
        sampled_program(document, &model.train, &mut Default::default(), &mut layout)
            .err()
            .into_iter()
            .map(|error| *error)
            .chain(crate::events::idle_keys(document, &model, &layout))
            .collect()
    });
    first.into_iter().filter(|mistake| second.contains(mistake)).collect()
}

/// The stand-in schemas, with what the spec already says of the graph's kind and the head's width.
pub(crate) fn stand_ins(document: &Document) -> [Schema; 2] {
    let (spec, [mut first, mut second]) = (&document.spec, STAND_INS);
    let (graph, head) = (spec.task.graph_time(), head_of(spec));
    if graph == GraphTime::Events {
        // Events may or may not have features.
        (first.gaps, first.edge_features) = (Some(InterEventTimes { mean: 3.0, deviation: 5.0 }), 0);
        second.gaps = Some(InterEventTimes { mean: 700.0, deviation: 1100.0 });
    }
    let shape = graph.window();
    for (schema, all_steps) in [(&mut first, 3), (&mut second, 4)] {
        schema.window = spec.windows().map(|batch| Window {
            length: shape.and_then(|shape| shape.length).unwrap_or(all_steps) as usize,
            horizon: shape.map_or(0, |shape| shape.horizon as usize),
            batch: batch as usize,
            has_readings: shape.is_some_and(|shape| shape.is_series),
            has_features: true,
            is_static: false,
        });
        let outputs = match head.width {
            HeadWidth::Fixed(width) => width,
            HeadWidth::PerNode(width) => width * schema.nodes,
            _ => continue,
        };
        (schema.outputs, schema.single_class) = (outputs, false);
    }
    [first, second]
}

/// The optional columns that a model reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ColumnsRead {
    pub edge_weights: bool,
    pub edge_features: bool,
    pub pair_features: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub graph_features: bool,
    pub edge_types: bool,
    pub node_types: bool,
    /// Whether the model reads the types of the pairs that it scores.
    pub relations: bool,
    /// Whether the features reach the outputs.
    pub features: bool,
}

/// Adds to `known` the columns that a model reads. Lowering may stop early on a stand-in schema, so ask again once
/// the data's own is known.
pub fn columns_read(document: &Document, schema: Option<Schema>, known: ColumnsRead) -> ColumnsRead {
    columns_read_on(document, schema.unwrap_or(stand_ins(document)[0]), None, known)
}

/// Like [`columns_read`], with the data's own types, by which a model may choose what it reads.
pub fn columns_read_on(
    document: &Document,
    schema: Schema,
    types: Option<&TypeStatistics>,
    known: ColumnsRead,
) -> ColumnsRead {
    let mut layout = Layout::new(schema, false).with_types(types);
    // What was read before a mistake still counts, and `compile` reports the mistake.
    let model = lower(document, &mut layout, EvaluationOutput::Outputs).ok();
    let edge_types = known.edge_types || document.spec.reads_edge_types();
    columns_of(model.as_ref(), &layout, ColumnsRead { edge_types, ..known })
}

/// Adds to `known` the columns that a lowered model reads.
pub(crate) fn columns_of(
    model: Option<&ForwardPrograms>,
    layout: &Layout,
    mut known: ColumnsRead,
) -> ColumnsRead {
    let is_features = |op| matches!(op, Op::Input(input) if layout.input_role(input) == InputRole::Features);
    let graph = model.map(|model| &model.evaluate.graph);
    known.features |= graph.is_none_or(|graph| graph.values().any(|value| is_features(graph[value].op)));
    // Event features are loaded whenever they exist, because their presence changes what a model reads.
    known.edge_features |= layout.is_event_stream();
    for input in layout.input_roles() {
        known.features |= matches!(input, InputRole::Stream(StreamInput::Token(_, TokenFact::Features)));
        known.edge_weights |= matches!(
            input,
            InputRole::EdgeWeight(_)
                | InputRole::Degree { kind: DegreeKind::Weighted, .. }
                | InputRole::RelationDegree { kind: DegreeKind::Weighted, .. }
        );
        known.edge_features |= matches!(input, InputRole::EdgeFeatures(_) | InputRole::PairFeatures);
        known.pair_features |= matches!(input, InputRole::PairFeatures);
        known.graph_features |= matches!(input, InputRole::GraphFeatures);
        known.edge_types |= matches!(input, InputRole::TypeDegree(_));
    }
    for map in layout.map_roles() {
        known.edge_types |= matches!(map, MapRole::EdgeType(_));
        known.node_types |= matches!(map, MapRole::NodeType(_));
        known.relations |= matches!(map, MapRole::Relation);
    }
    known
}
