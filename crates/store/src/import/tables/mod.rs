//! Turns tables with ids of any kind into tables with node numbers. Formats with named columns share this
//! step.

mod input;
mod keys;
mod scan;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field};

pub use self::input::{ColumnSource, InputTable, first_cell};
use self::keys::{IdBytes, SCOPE_BYTES, original};
use super::EdgeDirection;
use super::array::FileArray;
use super::column::{LazyColumn, TablePart};
use super::edges::EdgeWriter;
use super::interner::{Interner, SortedKeys};
use super::job::ImportJob;
use super::layout::{FeatureSharing, MergedSchema};
use super::output::TableWriter;
use super::sort::SpillWriter;
use crate::error::{Error, Result};
use crate::table::TableBatch;
use crate::table::value::CellValue;

/// Imports edges that have a table of nodes. Nodes, and graphs if there are any, are numbered in the order of
/// their rows.
pub fn with_nodes(
    graphs: Option<&InputTable>,
    nodes: &[InputTable],
    edges: &[InputTable],
    direction: EdgeDirection,
    job: &ImportJob,
) -> Result<()> {
    let graphs =
        graphs.map(|graphs| number("graphs", std::slice::from_ref(graphs), None, false, job)).transpose()?;
    // Where edges name their graph, each graph may use the same ids.
    let is_local = graphs.is_some() && edges.iter().all(|edges| edges.graph.is_some());
    let nodes = number("nodes", nodes, graphs.as_ref(), is_local, job)?;
    let layout = edge_layout(edges, job)?;
    let mut writer = EdgeWriter::new(direction, layout.schema.clone(), job)?;
    for (part, input) in edges.iter().enumerate() {
        let resolve = |batch: TableBatch| {
            let scope = input.graphs_of(&batch, graphs.as_ref().filter(|_| is_local))?;
            let end = |end| input.find(&batch, end, scope.as_deref(), &nodes, "nodes").map(integers);
            layout.batch(part, [vec![end(0)?, end(1)?], input.kept(&batch)?].concat())
        };
        input.scan(resolve, |batch| writer.write(batch))?;
    }
    writer.finish()
}

/// Writes the table `name`, and returns a map from each row's key to its number.
fn number(
    name: &str,
    inputs: &[InputTable],
    graphs: Option<&Interner>,
    is_local: bool,
    job: &ImportJob,
) -> Result<Interner> {
    let fields = |input: &InputTable| {
        let mut fields = vec![integer_field("id")];
        fields.extend(graphs.map(|_| integer_field("graph")));
        fields.extend(input.fields());
        fields
    };
    let layout =
        MergedSchema::new(&inputs.iter().map(fields).collect::<Vec<_>>(), FeatureSharing::SideBySide)?;
    let (mut writer, mut numbers) =
        (TableWriter::new(name, layout.schema.clone(), job)?, Interner::new(job)?);
    for (part, input) in inputs.iter().enumerate() {
        input.table.notes().into_iter().for_each(|note| job.note(note));
        let prepare = |batch: TableBatch| {
            let graphs = input.graphs_of(&batch, graphs)?;
            let keys = input.keys(&batch, 0, graphs.as_deref().filter(|_| is_local))?;
            let columns = graphs.map(integers).into_iter().chain(input.kept(&batch)?).collect();
            Ok((keys, columns, batch))
        };
        input.scan(prepare, |(keys, columns, batch): (IdBytes, Vec<ArrayRef>, TableBatch)| {
            let first = numbers.len();
            let ids = numbers.add(&keys.slices())?;
            if let Some(at) = (0..ids.len()).find(|&at| ids[at] as usize != first + at) {
                return Err(input.id_error(&batch, 0, at, "is also the id of an earlier row"));
            }
            writer.write(&layout.batch(part, [vec![integers(ids)], columns].concat())?)
        })?;
    }
    writer.finish()?;
    Ok(numbers)
}

/// Optional facts about the nodes of an edge list that has no table of nodes.
#[derive(Default)]
pub struct NodeHints<'a> {
    /// The names of the node types that the inputs refer to.
    pub types: &'a [&'a str],
    /// The nodes' features, with a row for each integer id.
    pub features: Option<FileArray>,
    /// How the rows of the edge list become directed edges.
    pub direction: EdgeDirection,
}

/// Imports a bare edge list. The nodes are the ids that occur, in ascending order, so that their numbers do
/// not depend on the rows' order. That order is known only at the end, so the edges wait in a scratch file.
pub fn without_nodes(edges: &[InputTable], nodes: &NodeHints, job: &ImportJob) -> Result<()> {
    let layout = edge_layout(edges, job)?;
    let (mut spool, mut numbers) = (SpillWriter::new(&layout.schema, job)?, Interner::new(job)?);
    for (part, input) in edges.iter().enumerate() {
        let prepare = |batch: TableBatch| {
            Ok(([input.keys(&batch, 0, None)?, input.keys(&batch, 1, None)?], input.kept(&batch)?))
        };
        input.scan(prepare, |([sources, targets], kept)| {
            let ends =
                vec![integers(numbers.add(&sources.slices())?), integers(numbers.add(&targets.slices())?)];
            spool.write(&layout.batch(part, [ends, kept].concat())?)
        })?;
    }
    let (spooled, mut sorted) = (spool.finish()?, numbers.sorted());
    write_sorted(&sorted, nodes, job)?;
    let ranks = std::mem::take(&mut sorted.ranks);
    drop(sorted);
    let _hold = job.budget.hold(4 * ranks.len(), "the ids")?;
    let mut writer = EdgeWriter::new(nodes.direction, layout.schema.clone(), job)?;
    let renumber = |batch: RecordBatch| {
        let mut columns = batch.columns().to_vec();
        for end in &mut columns[..2] {
            let numbers = end.as_primitive::<Int64Type>().values();
            *end = Arc::new(Int64Array::from_iter_values(
                numbers.iter().map(|&node| ranks[node as usize].into()),
            ));
        }
        RecordBatch::try_new(batch.schema(), columns).map_err(|cause| Error::Invalid(cause.to_string()))
    };
    scan::ahead(
        1,
        |_, send| spooled.read()?.try_for_each(|batch| send(renumber(batch?)?)),
        |batch| writer.write(batch),
    )?;
    writer.finish()
}

fn write_sorted(sorted: &SortedKeys, nodes: &NodeHints, job: &ImportJob) -> Result<()> {
    let (rows, scope) = (sorted.ranks.len(), if nodes.types.is_empty() { 0 } else { SCOPE_BYTES });
    let id = move |row| original(&sorted.key(row)[scope..]);
    let integer = move |row| match id(row) {
        CellValue::Integer(id) => Some(id as i64),
        _ => None,
    };
    let mut columns = Vec::new();
    if (0..rows).any(|row| integer(row).is_none()) {
        columns.push(LazyColumn::new("original_id", DataType::Utf8, move |rows| {
            Ok(Arc::new(StringArray::from_iter_values(rows.map(|row| id(row).bare()))))
        }));
    } else if (0..rows).any(|row| integer(row) != Some(row as i64)) {
        columns.push(LazyColumn::integers("original_id", move |rows| Ok(rows.filter_map(integer).collect())));
    }
    if scope > 0 {
        columns.push(LazyColumn::new("type", DataType::Utf8, |rows| {
            let name = |row| nodes.types[usize::from(sorted.key(row)[SCOPE_BYTES - 1])];
            Ok(Arc::new(StringArray::from_iter_values(rows.map(name))))
        }));
    }
    if let Some(features) = &nodes.features {
        columns.push(LazyColumn::vectors("features", features.width, move |rows| {
            let mut values = Vec::new();
            for row in rows {
                let at =
                    integer(row).and_then(|id| usize::try_from(id).ok()).filter(|&at| at < features.rows);
                let at = at.ok_or_else(|| features.error(format!("it has no row for node {}", id(row))))?;
                values.extend(features.floats(at..at + 1)?.into_iter().map(|value| value as f32));
            }
            Ok(values)
        }));
    }
    job.write_numbered("nodes", vec![TablePart { rows, columns }])
}

fn edge_layout(edges: &[InputTable], job: &ImportJob) -> Result<MergedSchema> {
    edges.iter().flat_map(|input| input.table.notes()).for_each(|note| job.note(note));
    let fields =
        |input: &InputTable| [vec![integer_field("src"), integer_field("dst")], input.fields()].concat();
    MergedSchema::new(&edges.iter().map(fields).collect::<Vec<_>>(), FeatureSharing::Shared)
}

fn integer_field(name: &str) -> Field {
    Field::new(name, DataType::Int64, true)
}

fn integers(numbers: Vec<u32>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(numbers.into_iter().map(i64::from)))
}
