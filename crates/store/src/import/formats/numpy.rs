//! NumPy arrays, in one `.npz` or as a folder of `.npy` files, known by their names.

use std::cell::RefCell;
use std::sync::Arc;

use arrow_array::StringArray;
use arrow_schema::DataType;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::array::FileArray;
use crate::import::column::{LazyColumn, SplitAssignment, SplitSet, TablePart};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::matrix::{Csr, FileMatrix, groups_of};
use crate::import::npy::NamedArrays;
use crate::import::scratch::non_zeros;

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "numpy",
    "NAME.npz, or edge_index.npy with x.npy, y.npy and so on",
    |files| !files.stems(".npy").is_empty() || !files.stems(".npz").is_empty(),
    import,
);

const PAIRS: &[&str] = &["edge_index", "edges", "edge_list"];
const DENSE: &[&str] = &["adj", "adjacency", "adj_matrix"];
const FEATURES: &[&str] = &["x", "features", "node_features", "node_feat", "feat", "feats", "attr_matrix"];
const LABELS: &[&str] = &["y", "labels", "label", "node_labels", "node_label", "target"];
const EDGE_COLUMNS: [(&str, &[&str]); 5] = [
    ("weight", &["edge_weight", "weight", "weights"]),
    ("features", &["edge_attr", "edge_features", "edge_feat"]),
    ("time", &["edge_time", "time", "t"]),
    ("label", &["edge_label"]),
    ("type", &["edge_type"]),
];
const MAX_SPLITS: usize = 1000;

/// Named NumPy arrays, with a record of those that nothing has asked for.
struct TrackedArrays<'a> {
    arrays: NamedArrays,
    unused: RefCell<Vec<String>>,
    job: &'a ImportJob,
}

impl TrackedArrays<'_> {
    /// Opens the first array that exists under one of `names`.
    fn take(&self, names: &[&str]) -> Result<Option<FileArray>> {
        let own = self.arrays.names();
        let name = names.iter().find_map(|name| own.iter().find(|own| own.eq_ignore_ascii_case(name)));
        name.map(|name| self.require(name)).transpose()
    }

    fn require(&self, name: &str) -> Result<FileArray> {
        self.unused.borrow_mut().retain(|other| other != name);
        self.arrays.require(name)
    }

    fn has(&self, name: &str) -> bool {
        self.arrays.names().contains(&name)
    }

    /// An optional array of names. Such arrays are often saved as Python objects, which are not read.
    fn names(&self, name: &str) -> Option<FileArray> {
        self.arrays.require(name).ok().and_then(|_| self.require(name).ok())
    }

    fn shape(&self, prefix: &str) -> Result<[usize; 2]> {
        let shape = self.require(&format!("{prefix}shape"))?.with_width(1)?.with_rows(2, "axes")?;
        let sizes = shape.indices(0..2, 0..u32::MAX as usize, "sizes")?;
        Ok([sizes[0] as usize, sizes[1] as usize])
    }

    fn csr(&self, prefix: &str, shape: [usize; 2]) -> Result<Csr> {
        let array = |name| self.require(&format!("{prefix}{name}"));
        Csr::new(shape, array("indptr")?, array("indices")?, array("data")?, self.job)
    }

    /// The prefix of a sparse matrix's arrays: gnn-benchmark writes `adj_indptr`, and some of its copies
    /// `adj_matrix.indptr`.
    fn sparse_prefix(&self, name: &str) -> Option<String> {
        [format!("{name}_"), format!("{name}_matrix.")]
            .into_iter()
            .find(|prefix| self.has(&format!("{prefix}indptr")))
    }
}

/// The edges that NumPy's arrays describe.
struct NumpyEdges {
    nodes: usize,
    edges: TablePart<'static>,
    direction: EdgeDirection,
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let arrays = match files.stems(".npy").is_empty() {
        true => NamedArrays::unpack(&files.require(&format!("{}.npz", files.only_stem(".npz")?))?, job)?,
        false => {
            // Unused arrays are reported in a separate note, so their files count as read here.
            files.names.iter().filter(|name| name.ends_with(".npy")).for_each(|name| files.mark_read(name));
            NamedArrays(files.clone())
        }
    };
    let source = TrackedArrays {
        unused: RefCell::new(arrays.names().into_iter().map(String::from).collect()),
        arrays,
        job,
    };
    let features = match source.sparse_prefix("attr") {
        Some(prefix) => Some(FileMatrix::Sparse(source.csr(&prefix, source.shape(&prefix)?)?)),
        None => source.take(FEATURES)?.map(FileMatrix::Dense),
    };
    let labels = source.take(LABELS)?;
    let known = features.as_ref().map(FileMatrix::rows).or(labels.as_ref().map(|labels| labels.rows));
    let NumpyEdges { nodes, mut edges, direction } = graph(&source, known)?;

    let mut columns = Vec::new();
    columns.extend(
        source
            .names("node_names")
            .map(|names| LazyColumn::of("original_id", names, nodes, "nodes"))
            .transpose()?,
    );
    columns.extend(
        features.map(|features| LazyColumn::features("features", features, nodes, "nodes")).transpose()?,
    );
    columns.extend(labels.map(|labels| LazyColumn::of("label", labels, nodes, "nodes")).transpose()?);
    columns.extend(splits(&source, nodes)?);
    job.write_numbered("nodes", vec![TablePart { rows: nodes, columns }])?;
    for (name, names) in EDGE_COLUMNS {
        edges.columns.extend(match source.take(names)? {
            Some(array) if name == "type" && !array.element.is_text() => {
                Some(numbered_types(array.with_rows(edges.rows, "edges")?)?)
            }
            array => array.map(|array| LazyColumn::of(name, array, edges.rows, "edges")).transpose()?,
        });
    }
    if !source.unused.borrow().is_empty() {
        job.note(format!("left out the arrays {}", source.unused.borrow().join(", ")));
    }
    job.write_edges(direction, &[edges])
}

/// A column `type` that uses the integers in `array` as the types' names.
pub fn numbered_types<'a>(array: FileArray) -> Result<LazyColumn<'a>> {
    let array = array.with_width(1)?;
    Ok(LazyColumn::new("type", DataType::Utf8, move |rows| {
        Ok(Arc::new(StringArray::from_iter_values(array.integers(rows)?.iter().map(i64::to_string))))
    }))
}

/// Finds the edges among the arrays. `nodes` is the node count, if the features or labels tell it.
fn graph(source: &TrackedArrays, nodes: Option<usize>) -> Result<NumpyEdges> {
    let folder = &source.arrays.0.folder;
    let square = |[rows, columns]: [usize; 2]| match rows == columns {
        true => Ok(rows),
        false => {
            Err(Error::file(folder, format!("an adjacency matrix must be square, not {rows} by {columns}")))
        }
    };
    let coordinates = |[sources, targets, values]: [FileArray; 3], nodes| {
        let rows = values.rows;
        let end = |name, array: FileArray| {
            Ok::<_, Error>(LazyColumn::endpoints(
                name,
                array.with_width(1)?.with_rows(rows, "entries")?,
                0..nodes,
            ))
        };
        let edges = weighted(vec![end("src", sources)?, end("dst", targets)?], values)?;
        Ok(NumpyEdges { nodes, edges, direction: EdgeDirection::Stored })
    };
    let compressed = |prefix: &str, by_column, direction| {
        let nodes = square(source.shape(prefix)?)?;
        let csr = source.csr(prefix, [nodes; 2])?;
        let [major, minor] = if by_column { ["dst", "src"] } else { ["src", "dst"] };
        let (values, minor) =
            (csr.values.clone(), LazyColumn::endpoints(minor, csr.columns.clone(), 0..nodes));
        let major = LazyColumn::integers(major, move |rows| {
            // The closure captures all of `csr`, so that its memory stays reserved in the budget.
            let csr = &csr;
            Ok(groups_of(&csr.offsets, rows).map(|node| node as i64).collect())
        });
        let ends = if by_column { vec![minor, major] } else { vec![major, minor] };
        Ok(NumpyEdges { nodes, edges: weighted(ends, values)?, direction })
    };
    // gnn-benchmark's own loader makes its graphs undirected.
    if let Some(prefix) = source.sparse_prefix("adj") {
        return compressed(&prefix, false, EdgeDirection::Undirected);
    }
    // An array named `format` marks a file that `scipy.sparse.save_npz` wrote.
    if let Some(format) = source.take(&["format"])? {
        return match format.clone().with_rows(1, "formats")?.texts(0..1)?[0].as_str() {
            layout @ ("csr" | "csc") => compressed("", layout == "csc", EdgeDirection::Stored),
            "coo" => coordinates(
                [source.require("row")?, source.require("col")?, source.require("data")?],
                square(source.shape("")?)?,
            ),
            other => Err(format.error(format!("expected a csr, csc or coo matrix, found {other:?}"))),
        };
    }
    let only = || match source.arrays.names()[..] {
        [name] => source.require(name).map(Some),
        _ => Ok(None),
    };
    let (pairs, dense) = match (source.take(PAIRS)?, source.take(DENSE)?) {
        (None, None) => only()?.map_or((None, None), |array| match array.rows == 2 || array.width == 2 {
            true => (Some(array), None),
            false => (None, Some(array)),
        }),
        named => named,
    };
    if let Some(pairs) = pairs {
        // PyG's `edge_index` has a column for each edge. A 2 by 2 array is ambiguous, so its name decides.
        let by_column = pairs.rows == 2 && (pairs.width != 2 || source.has("edge_index"));
        let pairs = if by_column { pairs.transposed() } else { pairs }.with_width(2)?;
        let counted =
            || Ok::<_, Error>(pairs.integer_range()?.map_or(0, |[_, last]| last.max(0) as usize + 1));
        let nodes = nodes.map_or_else(counted, Ok)?;
        // The heterophilous benchmarks store each undirected edge once.
        let is_undirected = ["edges", "node_features", "train_masks"].iter().all(|name| source.has(name));
        let direction = if is_undirected { EdgeDirection::Undirected } else { EdgeDirection::Stored };
        return Ok(NumpyEdges { nodes, edges: TablePart::edges(pairs, 0..nodes)?, direction });
    }
    let Some(dense) = dense else {
        let (expected, found) = ([PAIRS, DENSE].concat().join(", "), source.arrays.names().join(", "));
        return Err(Error::file(
            folder,
            format!("no array holds edges; expected one of {expected}, and found {found}"),
        ));
    };
    let nodes = square([dense.rows, dense.width])?;
    let places = (0..nodes).flat_map(|row| (0..nodes).map(move |column| [row, column]));
    let entries = non_zeros(&dense, places, folder, source.job)?;
    coordinates([0, 1, 2].map(|column| entries.column(column)), nodes)
}

/// Adds `values` to the columns as weights, unless they are all ones.
fn weighted(mut columns: Vec<LazyColumn<'static>>, values: FileArray) -> Result<TablePart<'static>> {
    let (values, mut has_weights) = (values.with_width(1)?, false);
    for chunk in values.chunks() {
        has_weights |= values.floats(chunk)?.iter().any(|&value| value != 1.0);
    }
    let rows = values.rows;
    columns.extend(has_weights.then(|| LazyColumn::of("weight", values, rows, "edges")).transpose()?);
    Ok(TablePart { rows, columns })
}

/// Reads the splits from masks, which may have an axis for several splits, or from lists of nodes.
fn splits(source: &TrackedArrays, nodes: usize) -> Result<Vec<LazyColumn<'static>>> {
    let mut splits: Vec<SplitAssignment> = Vec::new();
    for set in SplitSet::ALL {
        let spellings: &[&str] = if set == SplitSet::Val { &["val", "valid"] } else { &[set.name()] };
        let take = |patterns: &[&str]| {
            let names = spellings
                .iter()
                .flat_map(|set| patterns.iter().map(move |pattern| pattern.replace('*', set)));
            source.take(&names.collect::<Vec<_>>().iter().map(String::as_str).collect::<Vec<_>>())
        };
        let masks = take(&["*_mask", "*_masks"])?
            .map(|masks| if masks.rows == nodes { masks } else { masks.transposed() });
        let listed = take(&["*_idx", "*_index", "idx_*"])?;
        let count = masks.as_ref().map_or(usize::from(listed.is_some()), |masks| masks.width);
        if count > MAX_SPLITS || count > 1 && !splits.is_empty() && count != splits.len() {
            let problem = format!(
                "the masks must have a row for each node, and equally many splits, at most {MAX_SPLITS}"
            );
            return Err(Error::file(&source.arrays.0.folder, problem));
        }
        source.job.allow_values("nodes", nodes, count)?;
        while splits.len() < count {
            splits.push(SplitAssignment::new(nodes, source.job)?);
        }
        // One test mask may serve all splits, as in WikiCS.
        for (index, sets) in splits.iter_mut().enumerate().filter(|_| count > 0) {
            masks.iter().try_for_each(|masks| sets.mask(set, masks.column(index.min(count - 1))))?;
            listed.iter().try_for_each(|listed| sets.list(set, listed.clone(), "nodes"))?;
        }
    }
    let is_single = splits.len() == 1;
    let name = |index| if is_single { "split".into() } else { format!("split_{index}") };
    Ok(splits.into_iter().enumerate().map(|(index, sets)| sets.column(&name(index))).collect())
}
