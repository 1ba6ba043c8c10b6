//! Planetoid's pickles. `allx` and `ally` hold the first nodes, of which those in `y` train and the next 500
//! validate. `tx` and `ty` hold the test nodes, in the order of `test.index`.

use std::path::Path;
use std::sync::Arc;

use arrow_array::Int64Array;
use arrow_schema::DataType;
use rustc_hash::FxHashMap;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::array::{ElementType, FileArray};
use crate::import::column::{LazyColumn, SplitAssignment, SplitSet, TablePart};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::matrix::FileMatrix;
use crate::import::pickle::Pickle;
use crate::import::scratch::{ArrayWriter, NumberParsing, read_csv};

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "planetoid",
    "ind.NAME.allx, .tx, .y, .ally, .ty, .graph and .test.index",
    |files| !files.stems(".allx").is_empty(),
    import,
);

const VALIDATION_NODES: usize = 500;

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let stem = files.only_stem(".allx")?;
    let path = |end: &str| files.require(&format!("{stem}.{end}"));
    let matrix = |end| Pickle::open(&path(end)?, job).and_then(|pickle| pickle.matrix(pickle.root, job));
    let index = read_csv(&path("test.index")?, NumberParsing::Integers, job)?.with_width(1)?;
    let first_features = matrix("allx")?;
    let first = first_features.rows();
    // Features and labels each come as two matrices: one for the first nodes, and one for the test nodes.
    let pair = |firsts: FileMatrix, tests| {
        let pair = [firsts.with_rows(first, "nodes")?, matrix(tests)?.with_rows(index.rows, "test nodes")?];
        match pair[0].width() == pair[1].width() {
            true => Ok(pair),
            false => Err(Error::file(&path(tests)?, "its width is not that of the other nodes")),
        }
    };
    let (features, labels) = (pair(first_features, "tx")?, pair(matrix("ally")?, "ty")?);

    let rows = index.integer_range()?.map_or(0, |[_, last]| last.max(0) as usize + 1).max(first);
    job.allow_values("nodes", rows, features[0].width() + labels[0].width())?;
    let _hold = job.budget.hold(48 * index.rows, "the test nodes")?;
    let mut test_row = FxHashMap::default();
    for (row, node) in index.integers(0..index.rows)?.into_iter().enumerate() {
        if node < first as i64 || test_row.insert(node as usize, row).is_some() {
            return Err(index.row_error(row, format!("node {node} has a row elsewhere too")));
        }
    }
    // A node in neither matrix gets zeros, and so has no label. Citeseer has 15 such nodes.
    let read = |[firsts, tests]: &[FileMatrix; 2], nodes: std::ops::Range<usize>| {
        let mut values = firsts.read(nodes.start.min(first)..nodes.end.min(first))?;
        for node in nodes.start.max(first)..nodes.end {
            let zeros = || Ok(vec![0.0; tests.width()]);
            values.extend(test_row.get(&node).map_or_else(zeros, |&row| tests.read(row..row + 1))?);
        }
        Ok::<_, Error>(values)
    };
    let classes = |nodes: std::ops::Range<usize>| {
        let mut classes = Vec::new();
        for node in nodes {
            let one_hot = read(&labels, node..node + 1)?;
            let mut marked = (0..one_hot.len()).filter(|&class| one_hot[class] != 0.0);
            classes.push(marked.next().map(|class| class as i64));
            if marked.next().is_some() {
                return Err(Error::file(&files.path(stem), format!("node {node} has several classes")));
            }
        }
        Ok(Arc::new(Int64Array::from(classes)) as _)
    };

    let (mut sets, train) = (SplitAssignment::new(rows, job)?, matrix("y")?.rows());
    for node in 0..first.min(train.saturating_add(VALIDATION_NODES)) {
        sets.put(node, if node < train { SplitSet::Train } else { SplitSet::Val }).map_err(Error::Invalid)?;
    }
    sets.list(SplitSet::Test, index.clone(), "nodes")?;
    let columns = vec![
        LazyColumn::vectors("features", features[0].width(), |nodes| read(&features, nodes)),
        LazyColumn::new("label", DataType::Int64, classes),
        sets.column("split"),
    ];
    job.write_numbered("nodes", vec![TablePart { rows, columns }])?;
    job.write_edges(EdgeDirection::Undirected, &[TablePart::edges(pairs(&path("graph")?, job)?, 0..rows)?])
}

/// Reads the edges from a pickled dictionary of each node's neighbours.
fn pairs(path: &Path, job: &ImportJob) -> Result<FileArray> {
    let (pickle, mut writer) = (Pickle::open(path, job)?, ArrayWriter::new(path, job)?);
    let mut edges = 0;
    for &[node, neighbours] in pickle.entries(pickle.root)? {
        let (node, neighbours) = (pickle.integer(node)?, pickle.list(neighbours)?);
        edges += neighbours.len() as u64;
        if edges > pickle.bytes() {
            return Err(pickle.error("it has more edges than bytes, so its nodes share their lists"));
        }
        for &neighbour in neighbours {
            writer.write([node, pickle.integer(neighbour)?].map(i64::to_le_bytes).as_flattened())?;
        }
    }
    writer.finish(ElementType::I64, 2)
}
