//! Presents the random model as tables whose columns are computed as they are read.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float32Array, Int64Array, RecordBatch, StringArray};
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};

use super::Generator;
use super::model::BlockModel;
use crate::graph::{ClassNames, LabelValues, Labels, Split};
use crate::table::write::lists;
use crate::table::{BatchIterator, BoxedError, TableSource};

/// The number of values in a piece of the table. Each piece is written as one batch.
const PIECE_VALUES: usize = 1 << 19;

const EDGE_TYPES: u32 = 5;

type ComputedColumn = (&'static str, Box<dyn Fn(Range<usize>) -> ArrayRef + Send + Sync>);

/// Builds the tables of the nodes, the edges and, for a collection, the graphs.
pub fn generate(
    model: &Arc<BlockModel>,
    with_edges: bool,
) -> (ComputedTable, ComputedTable, Option<ComputedTable>) {
    (nodes(model), edges(model, with_edges), model.settings.graphs.map(|_| graphs(model)))
}

fn nodes(model: &Arc<BlockModel>) -> ComputedTable {
    let width = model.settings.features as usize;
    let mut columns = vec![integers("id", model, |_, node| node as u32)];
    if model.settings.graphs.is_some() {
        columns.push(integers("graph", model, |model, node| model.graph_of(node) as u32));
    }
    if width > 0 {
        columns.push(column("features", model, move |model, rows| {
            let values: Vec<f32> = rows.flat_map(|node| model.features(node)).collect();
            lists(Arc::new(Float32Array::from(values)), width)
        }));
    }
    columns.extend([
        integers("label", model, |model, node| model.class_of[node]),
        targets(model, BlockModel::target),
        split(&model.settings, &model.class_of),
    ]);
    ComputedTable::new("nodes", model.class_of.len(), width, columns)
}

fn edges(model: &BlockModel, with_rows: bool) -> ComputedTable {
    let (mut edges, mut ends) = (Vec::new(), Vec::new());
    for time in (0..model.settings.snapshots.unwrap_or(1)).filter(|_| with_rows) {
        match model.edges(time) {
            first if time == 0 => edges = first,
            later => edges.extend(later),
        }
        ends.push(edges.len());
    }
    let edges = Arc::new(edges);
    let mut columns = vec![
        integers("src", &edges, |edges, row| edges[row].0),
        integers("dst", &edges, |edges, row| edges[row].1),
    ];
    if model.settings.snapshots.is_some() {
        columns.extend([
            integers("time", &Arc::new(ends), |ends, row| ends.partition_point(|&end| end <= row) as u32),
            integers("type", &edges, |edges, row| edges[row].0.wrapping_add(edges[row].1) % EDGE_TYPES),
        ]);
    }
    ComputedTable::new("edges", edges.len(), 0, columns)
}

fn graphs(model: &Arc<BlockModel>) -> ComputedTable {
    let columns = vec![
        integers("id", model, |_, graph| graph as u32),
        integers("label", model, |model, graph| model.graph_classes[graph]),
        targets(model, |model, graph| {
            let nodes = model.nodes_of(graph);
            nodes.clone().map(|node| model.target(node)).sum::<f64>() / nodes.len() as f64
        }),
        split(&model.settings, &model.graph_classes),
    ];
    ComputedTable::new("graphs", model.graph_classes.len(), 0, columns)
}

fn column<T: Send + Sync + 'static>(
    name: &'static str,
    data: &Arc<T>,
    compute: impl Fn(&T, Range<usize>) -> ArrayRef + Send + Sync + 'static,
) -> ComputedColumn {
    let data = Arc::clone(data);
    (name, Box::new(move |rows| compute(&data, rows)))
}

fn integers<T: Send + Sync + 'static>(
    name: &'static str,
    data: &Arc<T>,
    value: fn(&T, usize) -> u32,
) -> ComputedColumn {
    column(name, data, move |data, rows| {
        Arc::new(Int64Array::from_iter_values(rows.map(|row| value(data, row).into())))
    })
}

fn targets(model: &Arc<BlockModel>, value: fn(&BlockModel, usize) -> f64) -> ComputedColumn {
    column("target", model, move |model, rows| {
        Arc::new(Float32Array::from_iter_values(rows.map(|row| value(model, row) as f32)))
    })
}

fn split(settings: &Generator, classes: &[u32]) -> ComputedColumn {
    let values =
        LabelValues::Classes { of: classes.to_vec(), names: ClassNames::numbered(settings.classes as usize) };
    let labels = Labels { known: vec![true; classes.len()], values };
    let split = Split::random(&labels, settings.train, settings.val, None, settings.seed);
    let names = split.sets().map(|(name, _)| name);
    let mut set_of = vec![0u8; classes.len()];
    for (set, (_, rows)) in (0..).zip(split.sets()) {
        rows.iter().for_each(|&row| set_of[row as usize] = set);
    }
    column("split", &Arc::new(set_of), move |set_of, rows| {
        Arc::new(StringArray::from_iter_values(set_of[rows].iter().map(|&set| names[usize::from(set)])))
    })
}

/// A table whose columns are computed as they are read.
pub struct ComputedTable {
    pub name: &'static str,
    pub schema: SchemaRef,
    rows: usize,
    piece_rows: usize,
    columns: Vec<ComputedColumn>,
}

impl ComputedTable {
    fn new(name: &'static str, rows: usize, features: usize, columns: Vec<ComputedColumn>) -> Self {
        let field =
            |(name, compute): &ComputedColumn| Field::new(*name, compute(0..0).data_type().clone(), false);
        let schema = Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()));
        Self { name, schema, rows, piece_rows: (PIECE_VALUES / (features + columns.len())).max(1), columns }
    }

    /// The whole table, a piece at a time.
    pub fn batches(&self) -> BatchIterator<'_> {
        self.compute(0..self.rows, (0..self.columns.len()).collect(), self.piece_rows)
    }

    fn compute(&self, rows: Range<usize>, columns: Vec<usize>, step: usize) -> BatchIterator<'_> {
        Box::new(rows.clone().step_by(step).map(move |start| -> Result<_, ArrowError> {
            let arrays = columns.iter().map(|&at| (self.columns[at].1)(start..rows.end.min(start + step)));
            RecordBatch::try_new(Arc::new(self.schema.project(&columns)?), arrays.collect())
        }))
    }
}

impl TableSource for ComputedTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn pieces(&self) -> Vec<usize> {
        (0..self.rows).step_by(self.piece_rows).map(|start| self.piece_rows.min(self.rows - start)).collect()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        let start = piece * self.piece_rows;
        Ok(self.compute(start..self.rows.min(start + self.piece_rows), columns.to_vec(), rows))
    }
}
