//! Reads a table of readings, long or wide, onto evenly spaced steps.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};

use super::matrix::MatrixReader;
use super::node_tables::NodeIndex;
use super::tables::{ENDS, TableFiles, Tables, ends_of, in_memory, keyed};
use crate::error::check_memory;
use crate::hash::ContentHasher;
use crate::table::times::{local_dates, times_of};
use crate::table::{Table, names};
use crate::{Clock, Dataset, Error, Manifest, Precedent, Result, Sheet};

/// A reading, or NaN, for each step and node.
#[derive(Clone, Debug)]
pub struct Series {
    pub clock: Clock,
    pub values: Vec<f32>,
    time_name: String,
    form: Form,
}

#[derive(Clone, Debug)]
enum Form {
    /// The name of the column of ids, and the nodes that it names.
    Long(String, Vec<u32>),
    /// Each column's name and node.
    Wide(Vec<(String, u32)>),
}

impl Tables {
    pub(crate) fn open_series(folder: &Path) -> Result<Self> {
        let (nodes, edges) = (Table::find(folder, "nodes")?, Table::find(folder, "edges")?);
        let tables = Self::of_series(nodes, edges, Table::require(folder, "series")?)?;
        Ok(Self { folder: Some(folder.into()), is_imported: Manifest::is_in(folder)?, ..tables })
    }

    pub(crate) fn named_series(files: &TableFiles, series: Table) -> Result<Self> {
        let nodes = files.nodes.first().map(|file| file.open()).transpose()?;
        let edges = (!files.edges.is_empty()).then(|| Self::named(files)).transpose()?;
        Self::of_series(nodes, edges.map(|tables| tables.edges), series)
    }

    /// Without a table, the nodes are those that have readings or edges.
    pub(crate) fn of_series(nodes: Option<Table>, edges: Option<Table>, mut series: Table) -> Result<Self> {
        if !series.has("time") {
            series.alias("time", names::find(&series.names(), names::TIME).unwrap_or(0));
        }
        let series = keyed(series, &[], &["node"]);
        let none = || Arc::new(Int64Array::from(Vec::<i64>::new())) as ArrayRef;
        let edges = edges.map_or_else(|| in_memory(&series.path, ENDS.map(|end| (end, none()))), Ok)?;
        let edges = keyed(edges, &ENDS, &[]);
        let nodes = match nodes {
            Some(nodes) => nodes,
            None => ends_of(&[(&with_nodes(&series)?, vec!["node"]), (&edges, ENDS.into())])?,
        };
        Ok(Self { series: Some(series), ..Self::new(Some(nodes), edges, None)? })
    }
}

/// A table whose column `node` names the nodes of a series: itself, or for a wide one its header.
fn with_nodes(series: &Table) -> Result<Table> {
    if series.has("node") {
        return match series.aliased("ignore").first() {
            Some(name) => Err(series.column_error(name, "`ignore` has no effect beside a column `node`")),
            None => Ok(series.clone()),
        };
    }
    if let Some(name) = series.aliased("value").first() {
        return Err(series.column_error(name, "`value` needs `node` beside it, the column of ids"));
    }
    match wide_columns(series)? {
        names if names.is_empty() => {
            Err(Error::file(&series.path, "it has no column of readings beside the times"))
        }
        names => in_memory(&series.path, [("node", Arc::new(StringArray::from(names)) as ArrayRef)]),
    }
}

fn wide_columns(series: &Table) -> Result<Vec<&str>> {
    let (time, ignored) = (series.position("time")?, series.aliased("ignore"));
    let others =
        series.names().into_iter().enumerate().filter(|(at, name)| *at != time && !ignored.contains(name));
    Ok(others.map(|(_, name)| name).collect())
}

impl Series {
    pub(super) fn read(
        table: &Table,
        index: &NodeIndex,
        nodes: usize,
        precedent: Option<&Precedent>,
    ) -> Result<Self> {
        let (times, are_dates) = times_of(table, "time", precedent.map(|it| it.are_dates))?;
        let times = local_dates(table, "time")?.unwrap_or(times);
        let mut distinct = times.clone();
        distinct.sort_by(f64::total_cmp);
        distinct.dedup();
        let (clock, steps) = Clock::around(&distinct, are_dates, precedent.and_then(|it| it.cadence))
            .map_err(|problem| table.column_error("time", problem))?;
        check_memory(16 * clock.len() as u128 * nodes as u128, "the series")?;

        let (named, is_long) = (with_nodes(table)?, table.has("node"));
        let node_of = named.matrix(&[named.position("node")?], 1, |batch, out| {
            index.resolve(&named, "node", batch.rows.start, &batch.columns[0], out)
        })?;
        let (columns, mut reader) =
            (if is_long { vec!["value"] } else { wide_columns(table)? }, MatrixReader::empty(table, None));
        for name in &columns {
            table.expect_numbers(name, "")?;
            if reader.push(name, true)? != 1 {
                return Err(table.column_error(name, "expected one number a row, found lists"));
            }
        }
        let read = reader.dense(None)?;

        let (mut values, mut is_set) =
            (vec![f32::NAN; clock.len() * nodes], vec![false; clock.len() * nodes]);
        for (row, &time) in times.iter().enumerate() {
            let step = steps[distinct.partition_point(|&other| other < time)];
            for (&node, &value) in if is_long { &node_of[row..] } else { &node_of }.iter().zip(read.row(row))
            {
                let cell = step * nodes + node as usize;
                if std::mem::replace(&mut is_set[cell], true) {
                    let advice = if is_long {
                        " for this node"
                    } else if are_dates && distinct.len() + 2 > times.len() {
                        "; if the clocks went back, write the times with their offset, or in UTC"
                    } else {
                        "; if a column names the nodes, set it as `node`"
                    };
                    return Err(table.cell_error(
                        "time",
                        row,
                        None,
                        format!("an earlier row also has the time {}{advice}", clock.text(time)),
                    ));
                }
                values[cell] = value;
            }
        }
        let own_name = |role| table.position(role).map(|column| table.names()[column].to_owned());
        let form = match is_long {
            true => {
                Form::Long(own_name("node")?, Vec::from_iter(std::collections::BTreeSet::from_iter(node_of)))
            }
            false => Form::Wide(columns.into_iter().map(String::from).zip(node_of).collect()),
        };
        Ok(Self { clock, values, time_name: own_name("time")?, form })
    }

    /// The nodes without a single reading.
    pub fn unread(&self) -> Vec<usize> {
        let nodes = self.values.len() / self.clock.len();
        (0..nodes).filter(|&node| self.values[node..].iter().step_by(nodes).all(|it| it.is_nan())).collect()
    }

    pub(super) fn hash(&self, hasher: &mut ContentHasher) {
        let times = Vec::from_iter((0..self.clock.len()).map(|step| self.clock.time(step)));
        // A gap's NaN may have any bits.
        let bits = |value: &f32| if value.is_nan() { [u8::MAX; 4] } else { value.to_le_bytes() };
        hasher.raw(b"series").each(&times, |time| time.to_le_bytes()).each(&self.values, bits);
    }

    /// The steps after the last, laid out and named as the table is. `value` takes a node and one of those steps.
    pub fn continued(
        &self,
        dataset: &Dataset,
        steps: usize,
        value: impl Fn(usize, usize) -> f32,
    ) -> Result<Sheet> {
        let dated = |rows_a_step: usize| {
            let times =
                (0..steps * rows_a_step).map(|row| self.clock.time(self.clock.len() + row / rows_a_step));
            Sheet::default().with(self.time_name.clone(), self.clock.column(&Vec::from_iter(times)))
        };
        Ok(match &self.form {
            Form::Wide(columns) => columns.iter().fold(dated(1), |sheet, (name, node)| {
                sheet.with_numbers(name.clone(), (0..steps).map(|step| value(*node as usize, step)).collect())
            }),
            Form::Long(name, nodes) => {
                let cells = (0..steps).flat_map(|step| nodes.iter().map(move |&node| (node as usize, step)));
                let sheet = dated(nodes.len()).with_ids(name.clone(), &dataset.ids, &nodes.repeat(steps))?;
                sheet.with_numbers("prediction", cells.map(|(node, step)| value(node, step)).collect())
            }
        })
    }
}
