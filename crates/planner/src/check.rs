//! What can be learnt of a model before any data is loaded.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::Diagnostic;
use gnnc_dsl::spec::Task;
use gnnc_ir::Op;
use serde::{Deserialize, Serialize};

use crate::layout::{Degree, Gaps, Input, Layout, Map, StreamInput, TokenFact, Widths, Window};
use crate::lower::{Goal, Model, lower};
use crate::sampling::sampled_program;

/// Stand-ins for the data's widths. They share no value, and between them divide by most small numbers.
pub(crate) const STAND_INS: [Widths; 2] = [
    Widths {
        features: 240,
        edge_features: 12,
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
    Widths {
        features: 1008,
        edge_features: 20,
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

/// The mistakes that a model has whatever its data: those that it shows with both sets of stand-in widths.
pub fn check(document: &Document) -> Vec<Diagnostic> {
    let [first, second] = stand_ins(document).map(|widths| {
        let mut layout = Layout::new(widths, false);
        let model = match lower(document, &mut layout, Goal::Outputs) {
            Ok(model) => model,
            Err(mistakes) => return mistakes,
        };
        sampled_program(document, &model.train, &mut Default::default(), &mut layout)
            .err()
            .into_iter()
            .map(|error| *error)
            .chain(crate::stream::idle_keys(document, &model, &layout))
            .collect()
    });
    first.into_iter().filter(|mistake| second.contains(mistake)).collect()
}

/// A link has one score whatever the data, and events may or may not have features.
pub(crate) fn stand_ins(document: &Document) -> [Widths; 2] {
    let (task, [mut first, mut second]) = (&document.spec.task, STAND_INS);
    if task.on_events() {
        (first.gaps, first.edge_features) = (Some(Gaps { mean: 3.0, deviation: 5.0 }), 0);
        second.gaps = Some(Gaps { mean: 700.0, deviation: 1100.0 });
    }
    let (length, horizon) = task.window_and_horizon();
    for (widths, all_steps) in [(&mut first, 3), (&mut second, 4)] {
        widths.window = document.spec.windows().map(|batch| Window {
            length: length.unwrap_or(all_steps) as usize,
            horizon: horizon as usize,
            batch: batch as usize,
            has_readings: matches!(task, Task::Forecast(_)),
            has_features: true,
            is_static: false,
        });
        let outputs = match task {
            Task::Forecast(_) => horizon as usize,
            Task::SnapshotForecast(_) => horizon as usize * widths.nodes,
            _ if task.scores_links() => 1,
            _ => continue,
        };
        (widths.outputs, widths.single_class) = (outputs, false);
    }
    [first, second]
}

/// The optional columns that a model reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Columns {
    pub edge_weights: bool,
    pub edge_features: bool,
    pub pair_features: bool,
    pub edge_types: bool,
    pub node_types: bool,
    /// The types of the pairs that it scores.
    pub relations: bool,
    /// Whether the features reach the outputs.
    pub features: bool,
}

/// Adds to `known` the columns that a model reads. One that only fits the data's real widths may stop early
/// without them, so ask again once they are loaded.
pub fn columns_read(document: &Document, widths: Option<Widths>, known: Columns) -> Columns {
    let mut layout = Layout::new(widths.unwrap_or(stand_ins(document)[0]), false);
    // What was read before a mistake still counts, and `compile` reports the mistake.
    let model = lower(document, &mut layout, Goal::Outputs).ok();
    columns_of(document, model.as_ref(), &layout, known)
}

/// The same for a model that is lowered already.
pub(crate) fn columns_of(
    document: &Document,
    model: Option<&Model>,
    layout: &Layout,
    mut known: Columns,
) -> Columns {
    let is_features = |op| matches!(op, Op::Input(input) if layout.input_role(input) == Input::Features);
    let graph = model.map(|model| &model.evaluate.graph);
    known.features |= graph.is_none_or(|graph| graph.values().any(|value| is_features(graph[value].op)));
    // Whether events have features decides what a model reads, so they are loaded wherever they exist.
    known.edge_features |= document.spec.task.on_events();
    for input in layout.input_roles() {
        known.features |= matches!(input, Input::Stream(StreamInput::Token(_, TokenFact::Features)));
        known.edge_weights |=
            matches!(input, Input::EdgeWeight(_) | Input::Degree { kind: Degree::Weighted, .. });
        known.edge_features |= matches!(input, Input::EdgeFeatures(_) | Input::PairFeatures);
        known.pair_features |= matches!(input, Input::PairFeatures);
        known.edge_types |= matches!(input, Input::TypeDegree(_));
    }
    for map in layout.map_roles() {
        known.edge_types |= matches!(map, Map::EdgeType(_));
        known.node_types |= matches!(map, Map::NodeType(_));
        known.relations |= matches!(map, Map::Relation);
    }
    known
}
