//! The folders of the Temporal Graph Benchmark: `NAME_edgelist.csv`, whose rows are events, and the fixed
//! negatives of `NAME_val_ns.pkl` and `NAME_test_ns.pkl`. Nodes are numbered as TGB's loader numbers them, since
//! the negatives go by those numbers.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::builder::{ListBuilder, UInt32Builder};
use arrow_array::{ArrayRef, Int64Array, StringArray};
use rustc_hash::FxHashMap;

use super::ImportFormat;
use super::tables::keep_rest;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::budget::MemoryReservation;
use crate::import::column::SplitSet;
use crate::import::files::{SourceFiles, without_gz};
use crate::import::job::ImportJob;
use crate::import::pickle::Pickle;
use crate::import::tables::{self, ColumnSource, InputTable};
use crate::table::memory::in_memory;
use crate::table::text::number::integer;
use crate::table::text::{TextFile, TextOptions};
use crate::table::value::CellValue;
use crate::table::{Table, names};

pub const FORMAT: ImportFormat = ImportFormat::by_content(
    "tgb",
    "tgbl-NAME_edgelist.csv, or tgbn-, tkgl- or thgl-",
    |files| find(files).is_some(),
    import,
);

const FAMILIES: [&str; 4] = ["tgbl-", "tgbn-", "tkgl-", "thgl-"];
/// The data sets that have JODIE's columns: a user, an item, a time, a label and features.
const AS_JODIE: [&str; 5] = ["tgbl-wiki", "tgbl-subreddit", "tgbl-uci", "tgbl-enron", "tgbl-lastfm"];
/// The data sets whose fourth column is a weight.
const WEIGHTED: [&str; 5] = ["tgbl-review", "tgbl-coin", "tgbn-trade", "tgbn-genre", "tgbn-token"];
/// The bytes held for each event: its ends, its time, a sorted copy of that, and its set.
const EVENT_BYTES: usize = 48;
const ID_BYTES: usize = 160;

/// The set's name, and what follows `_edgelist` in its latest version, such as `_v2`.
fn find(files: &SourceFiles) -> Option<(&str, &str)> {
    let lists = files.stems(".csv").into_iter().filter_map(|stem| stem.split_once("_edgelist"));
    let is_main = |&(name, _): &(&str, &str)| {
        FAMILIES.iter().any(|family| name.replace('_', "-").starts_with(family)) && !name.ends_with("_static")
    };
    lists.filter(is_main).max_by_key(|&(_, version)| (version.len(), version))
}

fn headed() -> TextOptions {
    TextOptions { header: Some(true), totals: Some(false), ..Default::default() }
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let (name, version) = find(files).unwrap_or_default();
    let path = files.require(&format!("{name}_edgelist{version}.csv"))?;
    let (mut edges, time) = events(&path, &name.replace('_', "-"))?;
    let mut hold = job.budget.hold(EVENT_BYTES * edges.table.rows(), "the events")?;
    let numbered = RenumberedEvents::read(&edges, &mut hold)?;
    let times = edges.table.times(edges.name(time))?;
    if let Some(row) = times.iter().position(|time| time.is_nan()) {
        return Err(edges.table.cell_error(
            edges.name(time),
            row,
            None,
            "expected a time, found null".into(),
        ));
    }
    let sets = sets(&times, if name.contains("yago") { 0.1 } else { 0.15 });
    if !edges.table.has("split") {
        let split = StringArray::from_iter_values(sets.iter().map(|set| set.name()));
        edges.keep("split", ColumnSource::Values(Arc::new(split)));
    }
    let pickles = ["val", "test"].map(|set| format!("{name}_{set}_ns{version}.pkl"));
    let mut _lists_hold = None;
    if name.starts_with("tgbl") && pickles.iter().all(|name| files.names.contains(name)) {
        match negatives(&pickles.each_ref().map(|name| files.path(name)), &numbered, &times, &sets, job) {
            Ok((lists, hold)) => {
                edges.keep("negatives", ColumnSource::Values(lists));
                _lists_hold = Some(hold);
            }
            Err(error) => job.note(format!("left out TGB's negatives: {}", job.explain(error))),
        }
    }
    keep_rest(&mut edges);
    let kinds = files.names.iter().find(|other| without_gz(other) == format!("{name}_nodetype.csv"));
    let nodes = numbered.nodes(&path, kinds.map(|name| files.path(name)).as_deref())?;
    tables::with_nodes(None, &nodes, &[edges], EdgeDirection::Stored, job)
}

/// Opens the events, and gives the position of their times. TGB's loaders go by the columns' places, whatever
/// the header says.
fn events(path: &Path, name: &str) -> Result<(InputTable, usize)> {
    let header = TextFile::open(path, &headed())?.names().to_vec();
    let header = Vec::from_iter(header.iter().map(String::as_str));
    let (named_time, named_ends) = (names::find(&header, names::TIME), names::ends(&header));
    let is_jodie = header.contains(&"state_label") || AS_JODIE.contains(&name) && named_time != Some(0);
    let table = match is_jodie {
        true => Table::open(path, &TextOptions { skip: 1, header: Some(false), ..headed() })?,
        false => Table::open(path, &headed())?,
    };
    let width = table.names().len();
    if width < 3 || table.rows() == 0 {
        return Err(Error::file(path, "expected rows with a time, a source and a destination"));
    }
    let (time, ends) = match named_time.zip(named_ends) {
        _ if is_jodie => (2, [0, 1]),
        named => named.unwrap_or((0, [1, 2])),
    };
    let mut edges = InputTable::new(table, &ends)?;
    edges.keep_time(time);
    if is_jodie {
        edges.types = Some([0, 1]);
        if width > 3 {
            edges.keep("state_label", ColumnSource::Plain(3));
        }
        if width > 4 {
            edges.keep("features", ColumnSource::Joined(4..width));
        }
    } else if let Some(&next) = edges.unused().first() {
        if name.starts_with("tkgl") || name.starts_with("thgl") {
            edges.table.read_as_ids(next);
            edges.keep("type", ColumnSource::Text(next));
        } else if WEIGHTED.contains(&name) || edges.name(next) == "w" {
            edges.keep("weight", ColumnSource::Float(next));
        }
    }
    Ok((edges, time))
}

/// Splits the events at NumPy's quantiles of their times, as TGB does. Validation and test each get `share`
/// of the events.
fn sets(times: &[f64], share: f64) -> Vec<SplitSet> {
    let mut sorted = times.to_vec();
    sorted.sort_by(f64::total_cmp);
    // A quantile lies between two neighbouring times, so the same events lie above it as above the lower one.
    let cuts = [1.0 - share - share, 1.0 - share].map(|it| sorted[(it * (sorted.len() - 1) as f64) as usize]);
    times.iter().map(|&time| SplitSet::ALL[cuts.iter().filter(|&&cut| time > cut).count()]).collect()
}

/// The events, with their nodes numbered as TGB numbers them.
struct RenumberedEvents {
    /// The nodes' ids: one list, or one of users and one of items.
    ids: Vec<Vec<String>>,
    ends: Vec<[u32; 2]>,
}

impl RenumberedEvents {
    /// Numbers the ids in order of first occurrence. In a bipartite graph the ids are numbers already, and
    /// the items are numbered after the users.
    fn read(edges: &InputTable, hold: &mut MemoryReservation) -> Result<Self> {
        let (table, is_bipartite) = (&edges.table, edges.types.is_some());
        let (mut numbers, mut ids, mut ends) = (FxHashMap::default(), Vec::new(), Vec::new());
        for piece in 0..table.pieces.len() {
            table.scan(piece, edges.ids(), 2, |batch| {
                for at in 0..batch.rows.len() {
                    let mut pair = [0; 2];
                    for (end, number) in pair.iter_mut().enumerate() {
                        let found = match CellValue::at(&batch.columns[end], at) {
                            CellValue::Integer(id) if is_bipartite => u32::try_from(id)
                                .ok()
                                .filter(|&id| id as usize <= (1 << 20) + 2 * table.rows()),
                            id if is_bipartite || id == CellValue::Null => None,
                            id => Some(*numbers.entry(id.bare()).or_insert_with(|| {
                                ids.push(id.bare());
                                ids.len() as u32 - 1
                            })),
                        };
                        *number = found.ok_or_else(|| {
                            let problem =
                                format!("{} is not a node's id", CellValue::at(&batch.columns[end], at));
                            table.cell_error(
                                edges.name(edges.ids()[end]),
                                batch.rows.start + at,
                                None,
                                problem,
                            )
                        })?;
                    }
                    ends.push(pair);
                }
                hold.resize(EVENT_BYTES * table.rows() + ID_BYTES * ids.len()).map(ControlFlow::Continue)
            })?;
        }
        if !is_bipartite {
            return Ok(Self { ids: vec![ids], ends });
        }
        let [users, items] = [0, 1].map(|end| ends.iter().map(|pair| pair[end] + 1).max().unwrap_or(0));
        ends.iter_mut().for_each(|pair| pair[1] += users);
        let ids = [users, items].map(|count| (0..count).map(|id| id.to_string()).collect());
        Ok(Self { ids: ids.into(), ends })
    }

    /// The table of nodes. `kinds` is a table of their ids and types.
    fn nodes(&self, path: &Path, kinds: Option<&Path>) -> Result<Vec<InputTable>> {
        let side = |(side, ids): (usize, &Vec<String>)| {
            let numbers: Option<Vec<i64>> = ids.iter().map(|id| integer(id)).collect();
            let column: ArrayRef = match numbers {
                Some(numbers) => Arc::new(Int64Array::from(numbers)),
                None => Arc::new(StringArray::from_iter_values(ids)),
            };
            let mut nodes = InputTable::named(in_memory(path, [("id", column)])?, 0)?;
            if self.ids.len() == 2 {
                nodes.types = Some([side as u32; 2]);
                nodes.keep("type", ColumnSource::Constant(["user", "item"][side].into()));
            } else if let Some(kinds) = kinds {
                nodes.keep("type", ColumnSource::Values(node_types(kinds, ids)?));
            }
            Ok(nodes)
        };
        self.ids.iter().enumerate().map(side).collect()
    }
}

fn node_types(path: &Path, ids: &[String]) -> Result<ArrayRef> {
    let table = Table::open(path, &headed())?;
    let [id, kind, ..] = table.names()[..] else {
        return Err(Error::file(path, "expected an id and a type"));
    };
    let (id, kind) = (table.column(id)?, table.column(kind)?);
    let text = |column: &ArrayRef, row| CellValue::at(column, row).whole().bare();
    let kinds = FxHashMap::from_iter((0..table.rows()).map(|row| (text(&id, row), text(&kind, row))));
    let of = |id: &String| {
        kinds.get(id).ok_or_else(|| Error::file(path, format!("it gives the node {id} no type")))
    };
    Ok(Arc::new(StringArray::from_iter_values(ids.iter().map(of).collect::<Result<Vec<_>>>()?)))
}

/// Each pickle maps a held-out event's source, destination and time to the destinations that it is ranked against.
fn negatives(
    paths: &[PathBuf; 2],
    numbered: &RenumberedEvents,
    times: &[f64],
    sets: &[SplitSet],
    job: &ImportJob,
) -> Result<(ArrayRef, MemoryReservation)> {
    let mut given = Vec::new();
    for path in paths {
        let (pickle, mut lists) = (Pickle::open(path, job)?, FxHashMap::default());
        for &[key, list] in pickle.entries(pickle.root)? {
            let &[source, target, time] = pickle.list(key)? else {
                return Err(pickle.error("expected a source, a destination and a time as each key"));
            };
            let [source, target, time] = [source, target, time].map(|part| pickle.number(part, job));
            lists.insert([source?, target?, time?].map(f64::to_bits), list);
        }
        given.push((pickle, lists));
    }
    let (nodes, mut count) = (numbered.ids.iter().map(Vec::len).sum(), 0);
    let (mut column, mut hold) =
        (ListBuilder::new(UInt32Builder::new()), job.budget.hold(0, "the negatives")?);
    for (row, (&[source, target], &time)) in numbered.ends.iter().zip(times).enumerate() {
        let Some((pickle, lists)) = (sets[row] as usize).checked_sub(1).map(|set| &given[set]) else {
            column.append_null();
            continue;
        };
        let list = lists.get(&[source.into(), target.into(), time].map(f64::to_bits));
        let list =
            pickle.array(*list.ok_or_else(|| pickle.error(format!("it has none for row {row}")))?, job)?;
        count += list.rows * list.width;
        hold.resize(8 * count)?;
        let list = list.indices(0..list.rows, 0..nodes, "nodes")?;
        column.append_value(list.into_iter().map(|node| Some(node as u32)));
    }
    Ok((Arc::new(column.finish()), hold))
}
