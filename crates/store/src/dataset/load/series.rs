//! Reads a time series from a table in long or wide format, and aligns it to evenly spaced steps.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, StringArray};

use super::ReadOptions;
use super::ends::ends_of;
use super::node_tables::NodeIndex;
use super::origins::RelativeSeries;
use super::tables::{ENDS, OpenTables, TableFile, TableFiles, keep_spellings, keyed};
use crate::dataset::{Dataset, files};
use crate::error::{Error, Result};
use crate::features::precise::FeatureOrigins;
use crate::features::reader::MatrixReader;
use crate::hash::ContentHasher;
use crate::machine::check_memory;
use crate::output::OutputTable;
use crate::table::memory::in_memory;
use crate::table::schemas::TableSchemas;
use crate::table::times::{local_dates, times_of};
use crate::table::{Table, names};
use crate::time::{StepCalendar, Timestamp};

/// A reading, or NaN, for each step and node.
#[derive(Clone, Debug)]
pub struct Series {
    pub clock: StepCalendar,
    pub values: Vec<f32>,
    /// The readings as offsets, if 32 bits do not hold some node's well enough.
    relative: Option<RelativeSeries>,
    time_name: String,
    form: SeriesLayout,
}

/// The layout of a series' table, which forecasts are written in too.
#[derive(Clone, Debug)]
enum SeriesLayout {
    /// A row for each time and node. The fields are the name of the id column and the nodes that it lists.
    Long(String, Vec<u32>),
    /// A column for each node. The field lists each column's name and node.
    Wide(Vec<(String, u32)>),
}

impl OpenTables {
    pub(crate) fn open_series(folder: &Path) -> Result<Self> {
        Self::open_series_as(folder, None)
    }

    pub(crate) fn open_series_as(folder: &Path, saved: Option<&TableSchemas>) -> Result<Self> {
        let find = |stem| Table::find_as(folder, stem, TableSchemas::table(saved, stem, 0));
        let (nodes, edges) = (find("nodes")?, find("edges")?);
        let series = Table::require_as(folder, "series", TableSchemas::table(saved, "series", 0))?;
        let tables = Self::of_series(nodes, edges, series)?;
        Ok(Self { folder: Some(folder.into()), is_imported: files::is_imported(folder)?, ..tables })
    }

    pub(super) fn of_named_series(
        files: &TableFiles,
        series: &TableFile,
        options: &ReadOptions,
    ) -> Result<Self> {
        let open = |file: &TableFile, role| {
            file.open(TableSchemas::table(options.schemas.as_ref(), role, 0), &options.tables)
        };
        let series = open(series, "series")?;
        let nodes = files.nodes.first().map(|file| open(file, "nodes")).transpose()?;
        let edges = (!files.edges.is_empty()).then(|| Self::of_named_graph(files, options)).transpose()?;
        Self::of_series(nodes, edges.map(|tables| tables.edges), series)
    }

    /// Puts a series' tables together. Without a node table, the nodes are those that have readings or edges.
    pub(crate) fn of_series(nodes: Option<Table>, edges: Option<Table>, mut series: Table) -> Result<Self> {
        if !series.has("time") {
            series.alias("time", names::find(&series.names(), names::TIME).unwrap_or(0));
        }
        let mut series = keyed(series, &[], &["node"]);
        let none = || Arc::new(Int64Array::from(Vec::<i64>::new())) as ArrayRef;
        let edges = edges.map_or_else(|| in_memory(&series.path, ENDS.map(|end| (end, none()))), Ok)?;
        let mut edges = keyed(edges, &ENDS, &[]);
        let nodes = nodes.map(|nodes| keyed(nodes, &["id"], &[]));
        keep_spellings(nodes.as_slice(), std::slice::from_mut(&mut edges));
        if nodes.iter().any(|nodes| nodes.has_text("id")) || ENDS.iter().any(|end| edges.has_text(end)) {
            series.position("node").into_iter().for_each(|column| series.keep_spelling(column));
        }
        let nodes = match nodes {
            Some(nodes) => nodes,
            None => ends_of(&[(&with_nodes(&series)?, vec!["node"]), (&edges, ENDS.into())])?,
        };
        Ok(Self { series: Some(series), ..Self::new(Some(nodes), edges, None)? })
    }
}

/// Returns a table whose column `node` names the series' nodes. A long table is returned as it is, and a wide
/// one gives its column names.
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
    let (time, ignored) =
        (series.position("time")?, rustc_hash::FxHashSet::from_iter(series.aliased("ignore")));
    let others =
        series.names().into_iter().enumerate().filter(|(at, name)| *at != time && !ignored.contains(name));
    Ok(others.map(|(_, name)| name).collect())
}

impl Series {
    pub(super) fn read(
        table: &Table,
        index: &NodeIndex,
        nodes: usize,
        options: &ReadOptions,
    ) -> Result<Self> {
        let time_schema = options.time_schema.as_ref();
        let (times, are_dates) = times_of(table, "time", time_schema.map(|it| it.are_dates))?;
        let times = local_dates(table, "time")?.unwrap_or(times);
        let mut distinct = times.clone();
        distinct.sort_by(f64::total_cmp);
        distinct.dedup();
        let (clock, steps) =
            StepCalendar::around(&distinct, are_dates, time_schema.and_then(|it| it.cadence))
                .map_err(|problem| table.column_error("time", problem))?;
        check_memory(16 * clock.len() as u128 * nodes as u128, "the series")?;

        let (named, is_long) = (with_nodes(table)?, table.has("node"));
        let node_of = named.matrix(&[named.position("node")?], 1, |batch, out| {
            index.resolve(&named, "node", batch.rows.start, &batch.columns[0], out)
        })?;
        let (columns, mut reader) =
            (if is_long { vec!["value"] } else { wide_columns(table)? }, MatrixReader::empty(table, None));
        reader.each_column(
            &columns,
            |name| table.has_text(name),
            |reader, held, name| {
                held.expect_numbers(name, "")?;
                match reader.push(name, true)? {
                    1 => Ok(()),
                    _ => Err(table.column_error(name, "expected one number a row, found lists")),
                }
            },
        )?;
        let read = reader.dense(None)?;

        let (mut values, mut is_set) =
            (vec![f32::NAN; clock.len() * nodes], vec![false; clock.len() * nodes]);
        let step_of = |time: Timestamp| steps[distinct.partition_point(|&other| other < time)];
        for (row, &time) in times.iter().enumerate() {
            let step = step_of(time);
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
        drop((read, is_set));
        let read_precisely = |wanted: &[usize], visit: &mut dyn FnMut(usize, usize, f64)| {
            let is_wanted =
                |&column: &usize| is_long || wanted.binary_search(&(node_of[column] as usize)).is_ok();
            let columns = Vec::from_iter((0..columns.len()).filter(is_wanted));
            for (&column, readings) in
                FeatureOrigins::of(std::slice::from_ref(&reader), None).read(&columns)?.iter()
            {
                for (row, (&time, &reading)) in times.iter().zip(readings).enumerate() {
                    visit(step_of(time), node_of[if is_long { row } else { column }] as usize, reading);
                }
            }
            Ok(())
        };
        let relative = match options.schemas.as_ref().is_some_and(TableSchemas::is_unsaved) {
            true => None,
            false => RelativeSeries::of(&values, nodes, read_precisely)?,
        };
        let own_name = |role| table.position(role).map(|column| table.names()[column].to_owned());
        let form = match is_long {
            true => SeriesLayout::Long(
                own_name("node")?,
                Vec::from_iter(std::collections::BTreeSet::from_iter(node_of)),
            ),
            false => SeriesLayout::Wide(columns.into_iter().map(String::from).zip(node_of).collect()),
        };
        Ok(Self { clock, values, relative, time_name: own_name("time")?, form })
    }

    /// Returns each node's origin, and the readings as offsets from it, subtracted in 64 bits. Returns `None`
    /// if `values` are precise enough.
    pub fn relative(&self) -> Option<(&[f64], &[f32])> {
        self.relative.as_ref().map(|it| (&it.origins[..], &it.values[..]))
    }

    /// Adds a column of readings to a table. If the series is `relative`, the readings are given as offsets,
    /// and the column has 64 bits.
    pub fn with_readings(
        &self,
        table: OutputTable,
        name: &str,
        readings: impl Iterator<Item = (usize, f32)>,
    ) -> OutputTable {
        match self.relative() {
            None => table.with_numbers(name, readings.map(|(_, value)| value).collect()),
            Some((origins, _)) => {
                let values = readings.map(|(node, value)| origins[node] + f64::from(value));
                table.with(name, Arc::new(Float64Array::from_iter_values(values)))
            }
        }
    }

    /// About how much memory reading the table took beside the values. A long table has a time and a node in
    /// every row.
    pub fn reading_bytes(&self) -> usize {
        let of_row = if matches!(self.form, SeriesLayout::Long(..)) { 28 } else { 0 };
        size_of_val(&self.values[..]) + (1 + of_row) * self.values.len()
    }

    /// The nodes without a single reading.
    pub fn unread(&self) -> Vec<usize> {
        let nodes = self.values.len() / self.clock.len();
        (0..nodes).filter(|&node| self.values[node..].iter().step_by(nodes).all(|it| it.is_nan())).collect()
    }

    pub(super) fn hash(&self, hasher: &mut ContentHasher) {
        let times = Vec::from_iter((0..self.clock.len()).map(|step| self.clock.time(step)));
        // The NaN that marks a missing value may have any bit pattern.
        let bits = |value: &f32| if value.is_nan() { [u8::MAX; 4] } else { value.to_le_bytes() };
        hasher.raw(b"series").each(&times, |time| time.to_le_bytes()).each(&self.values, bits);
    }

    /// A table of forecasts for the steps after the last, laid out and named as the series' own table is.
    /// `value` takes a node and one of those steps.
    pub fn continued(
        &self,
        dataset: &Dataset,
        steps: usize,
        value: impl Fn(usize, usize) -> f32,
    ) -> Result<OutputTable> {
        let origin = |node: usize| self.relative().map_or(0.0, |(origins, _)| origins[node]);
        self.continued_relative(dataset, steps, |node, step| {
            (f64::from(value(node, step)) - origin(node)) as f32
        })
    }

    /// Like [`continued`](Self::continued), for values that are `relative` if the series is.
    pub fn continued_relative(
        &self,
        dataset: &Dataset,
        steps: usize,
        value: impl Fn(usize, usize) -> f32,
    ) -> Result<OutputTable> {
        let dated = |rows_a_step: usize| {
            let times =
                (0..steps * rows_a_step).map(|row| self.clock.time(self.clock.len() + row / rows_a_step));
            OutputTable::default().with(self.time_name.clone(), self.clock.column(&Vec::from_iter(times)))
        };
        Ok(match &self.form {
            SeriesLayout::Wide(columns) => columns.iter().fold(dated(1), |table, (name, node)| {
                let node = *node as usize;
                self.with_readings(table, name, (0..steps).map(|step| (node, value(node, step))))
            }),
            SeriesLayout::Long(name, nodes) => {
                let cells = (0..steps).flat_map(|step| nodes.iter().map(move |&node| (node as usize, step)));
                let table = dated(nodes.len()).with_ids(name.clone(), &dataset.ids, &nodes.repeat(steps))?;
                self.with_readings(table, "prediction", cells.map(|(node, step)| (node, value(node, step))))
            }
        })
    }
}
