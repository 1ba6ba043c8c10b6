//! Finds a label among the model's inputs: under its own name, as a copy, or recoded one to one.
//!
//! Copies are found on a sample of the rows, so the cost does not grow with the data.

use std::ops::Range;

use gnnc_dsl::spec::{Normalize, OneOrMany, Spec, TaskSettings};
use gnnc_store::{DenseMatrix, Encoding, FeatureColumn, LabelValues, Labels, Level};
use rustc_hash::FxHashSet;

use super::{NodeFeatures, SparseRow};
use crate::error::Result;
use crate::task::TaskData;

const SAMPLED_ROWS: usize = 1024;
/// The maximum number of label columns that are compared by their values.
const MAX_LABELS: usize = 32;
/// Only this many entries of a list column are compared, since a bag of words may have millions.
const MAX_LIST: usize = 4096;
/// With fewer rows, or fewer outside the commonest class, an honest column often agrees with the label by chance.
const MIN_ROWS: usize = 12;
const MIN_MINORITY: usize = 4;

/// A part of an input row that stands for one value of a column.
struct InputColumn {
    column: String,
    cells: Range<usize>,
    encoding: CellEncoding,
}

#[derive(Clone, Copy, PartialEq)]
enum CellEncoding {
    Number,
    /// The value is the index of the cell that is set.
    OneHot,
    /// The value is whether the cell is non-zero, which is all that survives the normalising of rows.
    Presence,
}

impl InputColumn {
    fn value(&self, row: &SparseRow) -> f32 {
        let found = row.first_in(&self.cells);
        match self.encoding {
            CellEncoding::Number => found.map_or(0.0, |(_, value)| value),
            CellEncoding::OneHot => found.map_or(-1.0, |(place, _)| place as f32),
            CellEncoding::Presence => f32::from(found.is_some()),
        }
    }

    /// The input columns of a table's features. With `is_normalized`, each row has been divided by its norm.
    fn all(columns: &[FeatureColumn], is_normalized: bool) -> Vec<Self> {
        let mut all = Vec::new();
        for column in columns {
            let (name, cells) = (&column.name, column.features.clone());
            if column.is_one_hot {
                all.push(Self { column: name.clone(), cells, encoding: CellEncoding::OneHot });
            } else if column.encoding == Some(Encoding::Text) {
                // A word that tells the class is what text is for, so only the column's name is compared.
                all.push(Self { column: name.clone(), cells: 0..0, encoding: CellEncoding::Number });
            } else {
                if is_normalized {
                    all.extend(Self::numbers(name, cells.clone(), CellEncoding::Presence));
                }
                all.extend(Self::numbers(name, cells, CellEncoding::Number));
            }
        }
        all
    }

    /// One input column for each number of a table's column, which may hold lists.
    fn numbers(column: &str, cells: Range<usize>, encoding: CellEncoding) -> impl Iterator<Item = Self> {
        cells.take(MAX_LIST).map(move |cell| Self { column: column.into(), cells: cell..cell + 1, encoding })
    }
}

/// A group of the model's inputs, such as the node features, that is searched for copies of the label.
struct InputGroup<'a> {
    /// The warning's phrase for these inputs, such as "among the nodes' features".
    role: &'static str,
    /// The fix that the warning suggests.
    remedy: &'static str,
    candidates: Vec<InputColumn>,
    /// Whether the label is a column of the same table, so that equal names are one column.
    has_label: bool,
    /// Reads the inputs of one of the task's rows, or gives None if the row has none.
    row: ReadRow<'a>,
}

type ReadRow<'a> = Box<dyn Fn(usize) -> Result<Option<SparseRow>> + 'a>;

pub(super) fn labels_among_features(
    spec: &Spec,
    data: &TaskData,
    nodes: &NodeFeatures,
) -> Result<Vec<String>> {
    if !matches!(spec.task.objective(), TaskSettings::Classes(_) | TaskSettings::Numbers(_)) {
        return Ok(Vec::new());
    }
    let (names, mut warnings) = (spec.task.labels(), Vec::new());
    let compared = if data.task.labels().class_names().is_some() {
        1
    } else {
        data.task.labels().width().min(MAX_LABELS)
    };
    let samples = Vec::from_iter((0..compared).map(|column| sample(data.task.labels(), column)));
    for source in sources(spec, data, nodes) {
        let mut found = FxHashSet::default();
        let mut warn = |column: &str, finding: String| {
            let InputGroup { role, remedy, .. } = source;
            if found.insert(column.to_owned()) {
                warnings.push(format!("{finding} is {role}, so the model can read the answer; {remedy}"));
            }
        };
        for InputColumn { column, .. } in &source.candidates {
            if source.has_label && names.contains(column) {
                warn(column, format!("the label `{column}`"));
            }
        }
        for (at, sample) in samples.iter().enumerate() {
            let label = &names[if names.len() == data.task.labels().width() { at } else { 0 }];
            for InputColumn { column, .. } in source.copies(sample, data.task.labels())? {
                warn(column, format!("the column `{column}` matches the label `{label}` one to one, and"));
            }
        }
    }
    Ok(warnings)
}

/// Samples labelled rows with their labels, sorted by label. Each class gets an even share, however rare it is.
fn sample(labels: &Labels, column: usize) -> Vec<(usize, f32)> {
    let (classes, label): (usize, &dyn Fn(usize) -> f32) = match &labels.values {
        LabelValues::Classes { of, names } => (names.len(), &|row| of[row] as f32),
        LabelValues::MultiLabel { width, values } => (2, &move |row| values[row * width + column]),
        LabelValues::Numbers { width, values } => (1, &move |row| values[row * width + column] + 0.0),
    };
    let class = |row: usize| if classes == 1 { 0 } else { label(row) as usize };
    let rows = || (0..labels.known.len()).filter(|&row| labels.known[row]);
    let (mut sizes, mut seen) = (vec![0usize; classes], vec![0usize; classes]);
    rows().for_each(|row| sizes[class(row)] += 1);
    let quota = (SAMPLED_ROWS / classes).max(2);
    let is_drawn = |&row: &usize| {
        seen[class(row)] += 1;
        class(row) < SAMPLED_ROWS && (seen[class(row)] - 1).is_multiple_of(sizes[class(row)].div_ceil(quota))
    };
    let mut sample = Vec::from_iter(rows().filter(is_drawn).map(|row| (row, label(row))));
    sample.sort_by(|a, b| a.1.total_cmp(&b.1));
    sample
}

/// The evidence so far that an input column is a copy of the label.
struct CopyEvidence<'a> {
    candidate: &'a InputColumn,
    last: f32,
    seen: FxHashSet<u32>,
    /// How often the column fell, and how often it rose, where the label rose.
    moves: [usize; 2],
}

impl InputGroup<'_> {
    /// Where labels repeat, a copy has one value for each. Where they do not, any column of distinct values would
    /// pass for that, so a copy must keep or reverse their order.
    fn copies(&self, sample: &[(usize, f32)], labels: &Labels) -> Result<Vec<&InputColumn>> {
        let groups = Vec::from_iter(sample.chunk_by(|a, b| a.1 == b.1).map(<[_]>::len));
        let minority = sample.len() - groups.iter().max().unwrap_or(&0);
        let repeats = 2 * groups.len() <= sample.len();
        let is_ordered = matches!(labels.values, LabelValues::Numbers { .. });
        if sample.len() < MIN_ROWS || minority < MIN_MINORITY || !repeats && !is_ordered {
            return Ok(Vec::new());
        }
        let start =
            |candidate| CopyEvidence { candidate, last: 0.0, seen: FxHashSet::default(), moves: [0; 2] };
        let (mut traces, mut last_label) = (Vec::from_iter(self.candidates.iter().map(start)), None);
        for &(row, label) in sample {
            if traces.is_empty() {
                break;
            }
            let Some(inputs) = (self.row)(row)? else { continue };
            let before = last_label.replace(label);
            traces.retain_mut(|trace| {
                let value = trace.candidate.value(&inputs);
                let last = std::mem::replace(&mut trace.last, value);
                if before.is_none_or(|before| before == label) {
                    return before.is_none() || value == last;
                }
                trace.moves[usize::from(value > last)] += usize::from(value != last);
                match repeats {
                    true => trace.seen.insert(last.to_bits()) && !trace.seen.contains(&value.to_bits()),
                    false => trace.moves.contains(&0),
                }
            });
        }
        // Rounding may tie a few neighbouring values of a copy.
        traces.retain(|trace| 10 * (trace.moves[0] + trace.moves[1]) >= 9 * (groups.len() - 1));
        Ok(traces.into_iter().map(|trace| trace.candidate).collect())
    }
}

fn sources<'a>(spec: &'a Spec, data: &'a TaskData, nodes: &'a NodeFeatures) -> Vec<InputGroup<'a>> {
    if data.task.level() == Level::Edges && data.store.is_static() {
        return sources_of_edges(spec, data);
    }
    let node_of = move |row: usize| match (data.task.level(), &data.store.dataset.collection) {
        (Level::Graphs, Some(graphs)) => (graphs.offsets[row]..graphs.offsets[row + 1]).next(),
        (Level::Edges, _) => Some(data.task.pairs()[row].head as usize),
        _ => Some(row),
    };
    let has_label = data.task.level() == Level::Nodes
        || data.task.level() == Level::Edges
            && !spec.task.labels().iter().all(|it| data.store.dataset.has_column(data.task.level(), it));
    let candidates = InputColumn::all(&nodes.columns, spec.dataset.normalize != Normalize::None);
    let features = InputGroup {
        role: "among the nodes' features",
        remedy: if spec.dataset.node_encodings().iter().all(|columns| columns.is_empty()) {
            "take it out of `features` and `categorical`"
        } else {
            "take it out of `features` and `encode`"
        },
        candidates,
        has_label,
        row: Box::new(move |row| node_of(row).map(|node| nodes.row(node)).transpose()),
    };
    let types = data.store.node_types.as_ref().map(|types| {
        let own =
            spec.dataset.nodes.iter().flat_map(|it| it.mappings()).find_map(|table| table.kind.as_deref());
        let column = spec.dataset.node_type.as_deref().or(own).unwrap_or(gnnc_store::TYPE_COLUMN);
        InputGroup {
            role: "read as the nodes' type",
            remedy: "name another column as `dataset.node_type`",
            candidates: InputColumn::numbers(column, 0..1, CellEncoding::Number).collect(),
            has_label,
            row: Box::new(move |row| Ok(node_of(row).map(|node| SparseRow::of(&[types.of[node] as f32])))),
        }
    });
    let dataset = &data.store.dataset;
    let graphs = dataset.graph_features.as_deref().zip(dataset.transforms.of(Level::Graphs));
    let graphs = graphs.map(|(features, transforms)| InputGroup {
        role: "among the graphs' features",
        remedy: "take it out of `dataset.graphs`",
        candidates: InputColumn::all(&transforms.feature_columns(), false),
        has_label: true,
        row: Box::new(move |row| Ok(Some(SparseRow::of(features.row(row))))),
    });
    // An event's columns give nothing away, unless its score reads them.
    let events = dataset.pair_features.as_ref().map(|features| InputGroup {
        role: "among the event's own features",
        remedy: "take it out of `dataset.edges`",
        candidates: columns_of_edges(spec, data, features.width),
        has_label: !has_label,
        row: Box::new(move |row| Ok(Some(SparseRow::of(features.row(row))))),
    });
    [features].into_iter().chain(types).chain(graphs).chain(events).collect()
}

/// The input columns of the edges' `width` features.
fn columns_of_edges(spec: &Spec, data: &TaskData, width: usize) -> Vec<InputColumn> {
    if let Some(transforms) = data.store.dataset.transforms.of(Level::Edges) {
        return InputColumn::all(&transforms.feature_columns(), false);
    }
    let table = spec.dataset.edges.as_ref().and_then(|it| it.mappings().first());
    let names = table.and_then(|table| table.features.as_ref()).map_or(&[][..], OneOrMany::as_slice);
    let name = |cell: usize| match names {
        [] => "features".into(),
        _ if names.len() == width => names[cell].clone(),
        _ => names.join("` or `"),
    };
    let column =
        |cell| InputColumn { column: name(cell), cells: cell..cell + 1, encoding: CellEncoding::Number };
    (0..width).map(column).collect()
}

/// The edge inputs that could leak an edge's label, since every edge carries messages even if it is held out.
fn sources_of_edges<'a>(spec: &'a Spec, data: &'a TaskData) -> Vec<InputGroup<'a>> {
    let (dataset, table) =
        (&data.store.dataset, spec.dataset.edges.as_ref().and_then(|it| it.mappings().first()));
    let slot_of = move |row: usize| {
        let (pair, graph) = (data.task.pairs()[row], &dataset.adjacency);
        let edges = graph.offsets[pair.tail as usize]..graph.offsets[pair.tail as usize + 1];
        Some(edges.start + graph.sources.get(edges)?.iter().position(|&source| source == pair.head)?)
    };
    let source = |role, remedy, candidates, row: Box<dyn Fn(usize) -> Option<Vec<f32>> + 'a>| InputGroup {
        role,
        remedy,
        candidates,
        has_label: true,
        row: Box::new(move |at| Ok(row(at).map(|row| SparseRow::of(&row)))),
    };
    let single = |named: Option<&String>, default| {
        Vec::from_iter(InputColumn::numbers(
            named.map_or(default, String::as_str),
            0..1,
            CellEncoding::Number,
        ))
    };
    let mut sources = Vec::new();
    if let Some(DenseMatrix { width, .. }) = dataset.pair_features.as_ref().or(dataset.edge_features.as_ref())
    {
        let row = move |row| match &dataset.pair_features {
            Some(features) => Some(features.row(row).to_vec()),
            None => Some(dataset.edge_features.as_ref()?.row(slot_of(row)?).to_vec()),
        };
        let remedy = match table.is_some_and(|table| !table.encode.is_empty()) {
            true => "take it out of the edges' `features` and `encode`",
            false => "take it out of `dataset.edges.features`",
        };
        let candidates = columns_of_edges(spec, data, *width);
        sources.push(source("among the edges' features", remedy, candidates, Box::new(row)));
    }
    if let Some(weights) = &dataset.edge_weights {
        let column = single(table.and_then(|table| table.weight.as_ref()), "weight");
        let row = move |row| Some(vec![weights[slot_of(row)?]]);
        let remedy = "use layers without `weighted`";
        sources.push(source("read as the edges' weight", remedy, column, Box::new(row)));
    }
    if data.store.relations.is_some() || dataset.edge_types.is_some() {
        let column = single(table.and_then(|table| table.kind.as_ref()), gnnc_store::TYPE_COLUMN);
        let row = move |row: usize| match &dataset.edge_types {
            Some(types) => Some(vec![(types.of[slot_of(row)?] as usize % types.names.len()) as f32]),
            None => Some(vec![data.task.pairs()[row].relation as f32]),
        };
        let remedy = "use layers that read no types";
        sources.push(source("read as the edges' type", remedy, column, Box::new(row)));
    }
    sources
}
