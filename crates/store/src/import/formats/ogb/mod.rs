//! The Open Graph Benchmark's folders for node, link and graph tasks: `raw` and `split`.

mod labels;
mod links;
mod raw;

use std::ops::Range;

use self::raw::{LAYOUTS, OgbRawArrays, TypeArrays};
use super::numpy::numbered_types;
use super::{ImportFormat, relation_names};
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::array::FileArray;
use crate::import::column::{LazyColumn, SplitAssignment, SplitSet, TablePart};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::matrix::groups_of;
use crate::import::output::check_rows;
use crate::import::pickle::Pickle;
use crate::import::scratch::{NumberParsing, read_csv};

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "ogb",
    "raw/ and split/",
    |files| files.inside("raw").is_ok_and(|raw| LAYOUTS.iter().any(|(file, _)| raw.find(file).is_some())),
    import,
);

/// The sets that store each undirected edge once, by their folders' names. The files do not say so; OGB's
/// package does, as `add_inverse_edge`. The molecules are known by their `mapping/mol.csv.gz`.
const STORED_ONCE: [&str; 7] = ["proteins", "products", "ppa", "ppassoc", "ppi_medium", "collab", "ddi"];

/// OGB's names for the training, validation and test sets.
const SETS: [(SplitSet, &str); 3] =
    [(SplitSet::Train, "train"), (SplitSet::Val, "valid"), (SplitSet::Test, "test")];
const SPLIT_DICT: &str = "split_dict.pt";

/// The edges of one type.
struct Relation {
    name: String,
    /// The ranges of node numbers of the source type and of the target type.
    ends: [Range<usize>; 2],
    end_names: [String; 2],
    /// The number that identifies the relation in a link task's splits.
    number: Option<i64>,
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let folder = files.inside("raw")?;
    let layout = LAYOUTS.iter().find(|(file, _)| folder.find(file).is_some()).unwrap_or(&LAYOUTS[0]);
    let raw = layout.1(&folder, job)?;
    if raw.nodes.is_empty() || raw.edges.is_empty() {
        return Err(Error::file(&folder.folder, "it must have a node type and a relation"));
    }
    let (graphs, is_typed) = (raw.nodes[0].counts.rows, !raw.nodes[0].name.is_empty());
    if is_typed && graphs != 1 {
        return Err(raw.nodes[0].counts.error("a collection of typed graphs cannot be imported"));
    }
    let _hold = job.budget.hold(32 * graphs, "the graphs' sizes")?;
    let offsets = raw.nodes.iter().map(|nodes| offsets(&nodes.counts, graphs)).collect::<Result<Vec<_>>>()?;

    let all = files.inside("split")?;
    let mut splits = all.names.iter().map(|name| all.inside(name)).collect::<Result<Vec<_>>>()?;
    splits.retain(|split| !split.names.is_empty());
    let link_split = splits.first().map(|split| links::open(split, job)).transpose()?.flatten();
    if link_split.is_some() {
        if splits.len() > 1 {
            job.note(format!("of the {} splits, only the first is imported", splits.len()));
        }
        splits.clear();
    }
    let is_collection = graphs > 1 || raw.graph_labels.is_some();
    if is_collection {
        let labels = raw.graph_labels.as_ref();
        let mut columns = Vec::from_iter(labels.map(|it| labels::column(it, graphs, "graphs")).transpose()?);
        columns.extend(split_columns(&std::mem::take(&mut splits), "", labels, graphs, "graphs", job)?);
        job.write_numbered("graphs", vec![TablePart { rows: graphs, columns }])?;
    }

    let mut parts = Vec::new();
    for (group, offsets) in raw.nodes.iter().zip(&offsets) {
        let (rows, mut columns) = (offsets[graphs], Vec::new());
        job.allow_values("nodes", rows, 1)?;
        if is_collection {
            columns.push(LazyColumn::integers("graph", |rows| {
                Ok(groups_of(offsets, rows).map(|graph| graph as i64).collect())
            }));
        }
        if is_typed {
            columns.push(LazyColumn::constant("type", &group.name));
            columns
                .push(LazyColumn::integers("original_id", |rows| Ok(rows.map(|row| row as i64).collect())));
        }
        for (name, array) in &group.data {
            columns.push(match name.as_str() {
                "label" => labels::column(array, rows, "nodes")?,
                "feat" => LazyColumn::of("features", array.clone(), rows, "nodes")?,
                name => LazyColumn::of(name, array.clone(), rows, "nodes")?,
            });
        }
        let labels = group.data.iter().find(|(name, _)| name == "label").map(|(_, array)| array);
        columns.extend(split_columns(&splits, &group.name, labels, rows, "nodes", job)?);
        parts.push(TablePart { rows, columns });
    }
    job.write_numbered("nodes", parts)?;

    let relations = relations(&raw, &offsets, &folder)?;
    let mut parts = Vec::new();
    for ((group, pairs), relation) in raw.edges.iter().zip(&relations) {
        parts.push(edges(group, pairs, relation, is_collection.then_some(&offsets[0]))?);
    }
    if let Some(split) = &link_split {
        links::add(split, &mut parts, &relations, job)?;
    }
    job.write_edges(direction(files, job)?, &parts)
}

/// The offset of each graph's first node or edge, followed by the total count.
fn offsets(counts: &FileArray, graphs: usize) -> Result<Vec<usize>> {
    let (counts, mut offsets) = (counts.clone().with_width(1)?.with_rows(graphs, "graphs")?, vec![0]);
    for chunk in counts.chunks() {
        for count in counts.indices(chunk, 0..u32::MAX as usize, "counts")? {
            offsets.push(offsets[offsets.len() - 1] + count as usize);
        }
        check_rows("nodes or edges", offsets[offsets.len() - 1])?;
    }
    Ok(offsets)
}

fn relations(raw: &OgbRawArrays, offsets: &[Vec<usize>], folder: &SourceFiles) -> Result<Vec<Relation>> {
    let (mut ranges, mut start) = (std::collections::BTreeMap::new(), 0);
    for (group, offsets) in raw.nodes.iter().zip(offsets) {
        let end = start + offsets[offsets.len() - 1];
        ranges.insert(&group.name, start..end);
        start = end;
    }
    let unknown =
        |name| Error::file(&folder.folder, format!("a relation names the unknown node type `{name}`"));
    let range = |name: &String| ranges.get(name).cloned().ok_or_else(|| unknown(name.clone()));
    let names = relation_names(&Vec::from_iter(raw.edges.iter().map(|(group, _)| group.name.clone())));
    let relation = |((group, _), name): (&(TypeArrays<[String; 3]>, FileArray), String)| {
        let numbers = group.data.iter().find(|(name, array)| name == "reltype" && array.rows > 0);
        let number =
            numbers.map(|(_, array)| array.integers(0..1)).transpose()?.and_then(|row| row.first().copied());
        let [source, _, target] = group.name.clone();
        Ok(Relation { name, ends: [range(&source)?, range(&target)?], end_names: [source, target], number })
    };
    raw.edges.iter().zip(names).map(relation).collect()
}

/// The columns of the edges' ends. In a collection, whose graphs start at `graphs`, the ends count from each
/// graph's first node.
fn edges<'a>(
    group: &TypeArrays<[String; 3]>,
    pairs: &FileArray,
    relation: &'a Relation,
    graphs: Option<&'a Vec<usize>>,
) -> Result<TablePart<'a>> {
    let starts = std::rc::Rc::new(offsets(&group.counts, graphs.map_or(1, |offsets| offsets.len() - 1))?);
    let rows = starts[starts.len() - 1];
    let pairs = pairs.clone().with_width(2)?.with_rows(rows, "edges")?;
    let end = |name, end: usize| {
        let (ends, nodes, starts) = (pairs.column(end), &relation.ends[end], starts.clone());
        let Some(graphs) = graphs else {
            return LazyColumn::endpoints(name, ends, 0..nodes.len()).shifted(nodes.start);
        };
        LazyColumn::integers(name, move |rows| {
            let global = |((row, graph), node): ((usize, usize), i64)| {
                let size = graphs[graph + 1] - graphs[graph];
                match (0..size as i64).contains(&node) {
                    true => Ok(graphs[graph] as i64 + node),
                    false => {
                        Err(ends
                            .row_error(row, format!("{node} is not among the {size} nodes of graph {graph}")))
                    }
                }
            };
            rows.clone().zip(groups_of(&starts, rows.clone())).zip(ends.integers(rows)?).map(global).collect()
        })
    };
    let mut columns = vec![end("src", 0), end("dst", 1)];
    if !relation.name.is_empty() {
        columns.push(LazyColumn::constant("type", &relation.name));
    }
    for (name, array) in group.data.iter().filter(|(name, _)| name != "reltype" || relation.name.is_empty()) {
        columns.push(edge_column(name, array.clone(), rows)?);
    }
    Ok(TablePart { rows, columns })
}

fn edge_column<'a>(name: &str, array: FileArray, rows: usize) -> Result<LazyColumn<'a>> {
    match name {
        "reltype" | "relation" => numbered_types(array.with_rows(rows, "edges")?),
        "feat" => LazyColumn::of("features", array, rows, "edges"),
        "year" => LazyColumn::of("time", array, rows, "edges"),
        name => LazyColumn::of(name, array, rows, "edges"),
    }
}

/// Builds a column for each split. The first is called `split`, and the others add their folder's name to
/// that.
fn split_columns<'a>(
    splits: &[SourceFiles],
    node_type: &str,
    labels: Option<&FileArray>,
    rows: usize,
    things: &str,
    job: &ImportJob,
) -> Result<Vec<LazyColumn<'a>>> {
    let mut columns = Vec::new();
    for (index, split) in splits.iter().enumerate() {
        let mut sets = SplitAssignment::new(rows, job)?;
        if let Some(path) = split.find(SPLIT_DICT) {
            let pickle = Pickle::open_torch(&path, job)?;
            for (set, name) in SETS {
                let all = pickle.require(pickle.root, name)?;
                if let Some(listed) =
                    if node_type.is_empty() { Some(all) } else { pickle.find(all, node_type)? }
                {
                    sets.list(set, pickle.array(listed, job)?, things)?;
                }
            }
        } else if node_type.is_empty() || split.find(node_type).is_some() {
            let own = split.inside(node_type)?;
            let files = if node_type.is_empty() { split } else { &own };
            for (set, name) in SETS {
                sets.list(
                    set,
                    read_csv(&files.require(&format!("{name}.csv"))?, NumberParsing::Integers, job)?,
                    things,
                )?;
            }
        }
        // OGB's loss and metrics skip rows without a label. gnnc requires one, so those rows leave the split.
        let mut removed = 0;
        labels
            .map(|it| labels::each_missing(it, |row| removed += usize::from(sets.remove(row))))
            .transpose()?;
        if removed > 0 {
            job.note(format!("{things} that have no label, and were left out of the split: {removed}"));
        }
        let folder = split.folder.file_name().unwrap_or_default().display();
        columns.push(sets.column(&if index == 0 { "split".into() } else { format!("split_{folder}") }));
    }
    Ok(columns)
}

fn direction(files: &SourceFiles, job: &ImportJob) -> Result<EdgeDirection> {
    let is_molecular = files.inside("mapping")?.find("mol.csv").is_some();
    let folder = std::fs::canonicalize(files.folder.join(".")).map_err(Error::io(&files.folder))?;
    let name = folder.file_name().unwrap_or_default().to_string_lossy().replace('-', "_");
    let name =
        ["ogbn_", "ogbl_", "ogbg_"].iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(&name);
    if STORED_ONCE.contains(&name) || is_molecular {
        return Ok(EdgeDirection::Mirrored);
    }
    if job.options.direction.is_none() {
        job.note(
            "the edges are as stored; if each row stands for both directions, pass `--direction mirrored`",
        );
    }
    Ok(EdgeDirection::Stored)
}
