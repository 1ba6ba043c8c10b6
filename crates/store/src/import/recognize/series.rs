//! Recognises a table of time series, and distinguishes it from a table of edges.

use std::path::Path;

use arrow_array::RecordBatch;
use rustc_hash::FxHashSet;

use super::columns::{ColumnContent, ColumnSummary, summaries};
use super::listing::{self, UnopenedTable};
use super::roles::{TRIED_COLUMNS, assign, named, named_ends};
use super::{EDGE_WORDS, FoundTable, open, written};
use crate::dataset::load::OpenTables;
use crate::dataset::{GraphKind, ReadOptions, TableFile, TableFiles};
use crate::error::{Error, Result};
use crate::import::adjacency::{AdjacencyMatrixReader, MatrixLayout};
use crate::table::dates::DAY;
use crate::table::names::{self, numbered};
use crate::table::times::times_of;

const NODES: &[&str] =
    &["node", "sensor", "sensorid", "station", "stationid", "series", "uniqueid", "region", "id"];
const VALUES: &[&str] = &["value", "reading", "y", "target"];

/// A series that was recognised in a user's files, and is known to load.
pub struct RecognizedSeries {
    pub files: TableFiles,
    /// A sentence for each guess.
    pub guesses: Vec<String>,
    pub steps: usize,
    pub edges: usize,
    /// The share of the readings that are 0.
    pub zeros: f64,
}

/// Guesses how `path` makes a series, or gives `None` if it holds none. It is a table, or a folder that has
/// one of readings and perhaps one of edges.
pub fn recognize_series(path: &Path) -> Result<Option<RecognizedSeries>> {
    recognize_with(path, None)
}

/// Like [`recognize_series`], but where the edges are an adjacency matrix, writes them to `edges` as a table.
pub fn recognize_series_converting(path: &Path, edges: &Path) -> Result<Option<RecognizedSeries>> {
    recognize_with(path, Some(edges))
}

fn recognize_with(path: &Path, converted: Option<&Path>) -> Result<Option<RecognizedSeries>> {
    let mut tables = listing::tables_at(path)?;
    let has = |name: &str| tables.iter().any(|entry| entry.name == name);
    if has("nodes") && !has("series") {
        return Ok(None);
    }
    let shape_of = |at: usize| {
        let shape =
            MatrixLayout::of(&tables[at].file.path, &tables[at].file.text).filter(|it| !it.is_two_mode);
        Some((at, shape?))
    };
    let matrix = (0..2).filter(|_| tables.len() == 2 && converted.is_some()).find_map(shape_of);
    let matrix = matrix.map(|(at, shape)| (tables.remove(at).file, shape));
    let is_edges = |UnopenedTable { name, file }: &&UnopenedTable| {
        let has_ends = || open(file).is_ok_and(|it| named_ends(&it.table).is_some());
        EDGE_WORDS.iter().any(|word| name.contains(word))
            || tables.len() == 2 && name != "series" && has_ends()
    };
    let (edges, others): (Vec<_>, Vec<_>) = tables.iter().partition(is_edges);
    let (file, is_named) = match (others.iter().find(|entry| entry.name == "series"), &others[..]) {
        (Some(entry), _) => (&entry.file, true),
        (None, [UnopenedTable { name, file }]) if name != "nodes" && file.path.is_file() => (file, false),
        _ => return Ok(None),
    };
    let (mut series, mut guesses) = (open(file)?, Vec::new());
    let Some(may_be_edges) = assign_columns(&mut series, &mut guesses)? else { return Ok(None) };
    let edges = match matrix.as_ref().zip(converted) {
        Some(((file, shape), out)) => {
            guesses.push(format!(
                "edges: the matrix in {}, written to {}",
                listing::label(file),
                out.display()
            ));
            Some(edges_of(file, shape, &series, out)?)
        }
        None => edges.first().map(|entry| open(&entry.file)).transpose()?,
    };
    let mut edges = edges.filter(|edges| edges.table.rows() > 0);
    edges.as_mut().map(|edges| assign(None, edges, None, &mut Vec::new())).transpose()?;
    guesses
        .extend(edges.iter().filter(|_| matrix.is_none()).map(|edges| format!("edges: {}", edges.label())));

    let opened = |found: &FoundTable| found.file.with_roles(found.table.clone());
    let loaded = OpenTables::of_series(None, edges.as_ref().map(opened).transpose()?, opened(&series)?)
        .and_then(|tables| tables.load(&ReadOptions { kind: GraphKind::Series, ..Default::default() }));
    let is_doubtful = may_be_edges && !is_named;
    let used = edges.iter().chain([&series]).map(|found| found.file.clone());
    let used = Vec::from_iter(used.chain(matrix.map(|(file, _)| file)));
    guesses.extend(listing::left_out(path, &used)?);
    let Some((readings, count)) = (match loaded {
        Err(_) if is_doubtful => None,
        loaded => loaded.map(|it| it.series.clone().zip(Some(it.edge_count())))?,
    }) else {
        return Ok(None);
    };
    let share = |counts: fn(&&f32) -> bool| {
        readings.values.iter().filter(counts).count() as f64 / readings.values.len() as f64
    };
    Ok((!is_doubtful || share(|value| value.is_nan()) < 0.5).then(|| RecognizedSeries {
        files: TableFiles {
            series: Some(series.file),
            edges: Vec::from_iter(edges.map(|it| it.file)),
            ..Default::default()
        },
        guesses,
        steps: readings.clock.len(),
        edges: count,
        zeros: share(|value| **value == 0.0),
    }))
}

/// Converts an adjacency matrix to edges. A matrix without names follows the order of the columns of
/// readings.
fn edges_of(file: &TableFile, shape: &MatrixLayout, series: &FoundTable, out: &Path) -> Result<FoundTable> {
    let taken = FxHashSet::from_iter(series.file.roles.iter().map(|(_, name)| name.as_str()));
    let columns = series.table.names().into_iter().filter(|name| !taken.contains(name)).map(String::from);
    let is_wide = series.file.roles.iter().all(|(role, _)| *role != "node");
    let matrix = AdjacencyMatrixReader::read(
        &file.path,
        shape,
        &file.text,
        is_wide.then(|| columns.collect()),
        |_| Ok(()),
    )?;
    written(RecordBatch::try_from_iter(matrix.edges()).map_err(|cause| Error::file(&file.path, cause))?, out)
}

/// Whether nine in ten of the gaps between sorted times are the same, or are months.
fn is_regular(times: &[f64]) -> bool {
    let mut gaps = Vec::from_iter(times.windows(2).map(|two| two[1] - two[0]));
    gaps.sort_by(f64::total_cmp);
    let Some(&usual) = gaps.get(gaps.len() / 2).filter(|&&usual| usual > 0.0) else { return false };
    let slack = if usual >= 28.0 * DAY { 3.0 * DAY } else { 0.0 };
    10 * gaps.iter().filter(|&&gap| (gap - usual).abs() <= slack).count() >= 9 * gaps.len()
}

/// Gives the columns their roles, and says whether two of them could also be the ends of edges.
fn assign_columns(series: &mut FoundTable, guesses: &mut Vec<String>) -> Result<Option<bool>> {
    let is_dated = |&column: &usize| {
        series.is_dated(column) || times_of(&series.table, series.name(column), None).is_ok_and(|it| it.1)
    };
    let known = named(&series.table, names::TIME).or(named(&series.table, names::STEP));
    let time = known.or_else(|| (0..series.table.names().len().min(2)).find(is_dated));
    let (Some(time), None) = (time, named_ends(&series.table)) else { return Ok(None) };
    series.settle_dates(time, guesses);
    let table = series.table.clone();
    let names = table.names();
    let mut times = match times_of(&table, names[time], None) {
        Ok((times, _)) => times,
        // An edge list starts with its ends.
        Err(error) if time == 0 => return Err(error),
        Err(_) => return Ok(None),
    };
    times.sort_by(f64::total_cmp);
    // pandas writes its index without a name.
    let first = usize::from(time > 0 && names[0] == numbered(0) && names[1] != numbered(1));
    let others = Vec::from_iter((first..names.len()).filter(|&column| column != time));
    let summaries = summaries(&table, &Vec::from_iter(others.iter().map(|&column| names[column])))?;
    let is_number = |at: &usize| {
        matches!(
            summaries[*at].content,
            ColumnContent::Integers
                | ColumnContent::WholeNumbers
                | ColumnContent::Numbers
                | ColumnContent::Unusable(_)
        )
    };
    let count =
        |kinds: &[ColumnContent]| summaries.iter().take(2).filter(|it| kinds.contains(&it.content)).count();
    let (node, value) = (named(&table, NODES), named(&table, VALUES));
    let names_nodes = |it: &ColumnSummary| {
        node.is_some_and(|node| it.name == names[node])
            && 2 * it.distinct <= it.values
            && matches!(it.content, ColumnContent::Words | ColumnContent::Codes | ColumnContent::Integers)
    };
    let is_long = value.is_some() && summaries.iter().any(names_nodes);
    if !is_long && count(&[ColumnContent::Words, ColumnContent::Codes]) == 2
        || !(0..others.len()).any(|at| is_number(&at))
    {
        return Ok(None);
    }
    let may_be_edges =
        !is_long && count(&[ColumnContent::Integers, ColumnContent::Words, ColumnContent::Codes]) == 2;
    series.assign("time", time);
    let repeats = times.windows(2).filter(|two| two[0] == two[1]).count();
    if !is_long && (2 * repeats + 2 < times.len() || others.len() == 1) {
        let ignored = (0..others.len()).filter(|at| !is_number(at)).map(|at| others[at]);
        let ignored = Vec::from_iter((0..first).chain(ignored));
        guesses.push(format!(
            "series: {}, with times in `{}` and a column for each node",
            series.label(),
            names[time]
        ));
        guesses.extend(
            ignored
                .iter()
                .take(TRIED_COLUMNS)
                .map(|&it| format!("left out: `{}`, as it holds no readings", names[it])),
        );
        ignored.into_iter().for_each(|column| series.assign("ignore", column));
        // Events rarely come at regular intervals, so a table with regular times is treated as a series.
        let is_doubtful = may_be_edges && !is_regular(&times);
        return Ok(Some(is_doubtful).filter(|_| time == first || !may_be_edges));
    }
    let is_word = |at: &usize| matches!(summaries[*at].content, ColumnContent::Words | ColumnContent::Codes);
    // Two columns of numbers without such names are likelier an edge list, unless the time leads, as in
    // `date, store, sales`.
    let is_keyed = time == first && others.len() == 2 && summaries[0].content == ColumnContent::Integers;
    let unnamed = (0..others.len()).find(is_word).or(is_keyed.then_some(0));
    let Some(node) = node.or(unnamed.map(|at| others[at])) else { return Ok(None) };
    let numbers =
        Vec::from_iter((0..others.len()).filter(is_number).map(|at| others[at]).filter(|&it| it != node));
    let Some(value) = value.or(numbers.first().copied()) else { return Ok(None) };
    let [time_name, node_name, value_name] = [time, node, value].map(|column| names[column]);
    guesses.push(format!(
        "series: {}, with `{value_name}` for each `{time_name}` and `{node_name}`",
        series.label()
    ));
    let spellings = summaries.iter().filter(|it| it.name == node_name).filter_map(|it| it.spellings.as_ref());
    guesses.extend(spellings.map(|[one, other]| {
        format!("nodes: {one:?} and {other:?} are two; if they are one, spell them alike")
    }));
    series.assign("node", node);
    series.assign("value", value);
    Ok(Some(may_be_edges))
}
