//! The TUDataset collection: text files with a row for each edge, node or graph, and numbers from 1.

use std::collections::BTreeSet;

use super::ImportFormat;
use crate::error::Result;
use crate::import::EdgeDirection;
use crate::import::array::{FileArray, MAX_WIDTH};
use crate::import::column::{LazyColumn, TablePart};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::matrix::FileMatrix;
use crate::import::scratch::{NumberParsing, read_csv};

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "tu",
    "NAME_A.txt and NAME_graph_indicator.txt",
    |files| !files.stems(INDICATOR).is_empty(),
    import,
);

const INDICATOR: &str = "_graph_indicator.txt";

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let stem = files.only_stem(INDICATOR)?;
    let required =
        |end: &str| read_csv(&files.require(&format!("{stem}{end}"))?, NumberParsing::Integers, job);
    let optional = |name: &str, numbers| {
        files.find(&format!("{stem}_{name}.txt")).map(|path| read_csv(&path, numbers, job)).transpose()
    };
    let indicator = required(INDICATOR)?.with_width(1)?;
    let nodes = indicator.rows;
    let graphs = indicator.integer_range()?.map_or(0, |[_, last]| last.clamp(0, nodes as i64) as usize);
    let _hold = job.budget.hold(4 * nodes, "the nodes' graphs")?;
    let mut graph_of = Vec::with_capacity(nodes);
    for chunk in indicator.chunks() {
        graph_of
            .extend(indicator.indices(chunk, 1..graphs + 1, "graphs")?.into_iter().map(|graph| graph as u32));
    }

    // A set for regression has its targets as attributes.
    let mut columns = Vec::new();
    let targets =
        [optional("graph_labels", NumberParsing::Any)?, optional("graph_attributes", NumberParsing::Any)?];
    for (array, name) in targets.into_iter().flatten().zip(["label", "attributes"]) {
        columns.push(LazyColumn::of(name, array, graphs, "graphs")?);
    }
    job.write_numbered("graphs", vec![TablePart { rows: graphs, columns }])?;

    let mut columns = vec![LazyColumn::integers("graph", |rows| {
        Ok(graph_of[rows].iter().map(|&graph| graph.into()).collect())
    })];
    let labels = optional("node_labels", NumberParsing::Integers)?;
    let name = if labels.is_some() { "attributes" } else { "features" };
    columns.extend(labels.map(|labels| one_hot(labels.with_rows(nodes, "nodes")?)).transpose()?);
    if let Some(array) = optional("node_attributes", NumberParsing::Features)? {
        columns.push(LazyColumn::features(name, FileMatrix::Dense(array), nodes, "nodes")?);
    }
    job.write_numbered("nodes", vec![TablePart { rows: nodes, columns }])?;

    let pairs = required("_A.txt")?.with_width(2)?;
    for chunk in pairs.chunks() {
        let ends = pairs.indices(chunk.clone(), 1..nodes + 1, "nodes")?;
        let crosses = |ends: &[i64]| graph_of[ends[0] as usize] != graph_of[ends[1] as usize];
        if let Some(at) = ends.chunks_exact(2).position(crosses) {
            return Err(pairs.row_error(chunk.start + at, "the edge joins two graphs"));
        }
    }
    let mut edges = TablePart::edges(pairs, 1..nodes + 1)?;
    for (file, numbers, name) in [
        ("edge_labels", NumberParsing::Any, "label"),
        ("edge_attributes", NumberParsing::Features, "features"),
    ] {
        if let Some(array) = optional(file, numbers)? {
            edges.columns.push(LazyColumn::of(name, array, edges.rows, "edges")?);
        }
    }
    job.write_edges(EdgeDirection::Undirected, &[edges])
}

/// One-hot encodes each column of `labels`, with a feature for each value that occurs.
fn one_hot<'a>(labels: FileArray) -> Result<LazyColumn<'a>> {
    let mut seen = BTreeSet::new();
    for chunk in labels.chunks() {
        seen.extend((0..labels.width).cycle().zip(labels.integers(chunk)?));
        if seen.len() > MAX_WIDTH {
            return Err(labels.error(format!("it may have at most {MAX_WIDTH} distinct labels")));
        }
    }
    let seen = Vec::from_iter(seen);
    Ok(LazyColumn::vectors("features", seen.len().max(1), move |rows| {
        let mut values = vec![0.0; rows.len() * seen.len()];
        for (at, label) in labels.integers(rows)?.into_iter().enumerate() {
            let feature = seen.partition_point(|&other| other < (at % labels.width, label));
            values[at / labels.width * seen.len() + feature] = 1.0;
        }
        Ok(values)
    }))
}
