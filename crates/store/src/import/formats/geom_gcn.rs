//! Geom-GCN's text files, with a `.npz` of three masks for each split.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::array::{ByteRange, ElementType, FileArray, MAX_WIDTH};
use crate::import::column::{LazyColumn, SplitAssignment, SplitSet, TablePart};
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::npy::NamedArrays;
use crate::import::scratch::{NumberParsing, fixed, read_text};
use crate::table::text::{Delimiter, TextFile, TextOptions, UntypedRows};

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "geom-gcn",
    "out1_node_feature_label.txt and out1_graph_edges.txt",
    |files| files.find(NODES).is_some(),
    import,
);

const NODES: &str = "out1_node_feature_label.txt";

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let options = TextOptions { header: Some(true), ..fixed(Delimiter::Byte(b'\t')) };
    let path = files.require(NODES)?;
    let file = TextFile::open(&path, &options)?;
    if file.names().len() != 3 {
        return Err(Error::file(&path, "expected an id, features and a label in each row"));
    }
    let shape = FeatureListing::of(&file)?;
    let rows = shape.rows;
    job.allow_values("nodes", rows, shape.width())?;
    let _hold = job.budget.hold(size_of::<Option<i64>>() * rows, "the labels")?;
    let (features, labels) = read_nodes(&file, &shape, job)?;
    let mut columns = vec![
        LazyColumn::of("features", features, rows, "nodes")?,
        LazyColumn::integers("label", |rows| Ok(labels[rows].iter().flatten().copied().collect())),
    ];
    let number =
        |stem: &str| stem.rsplit_once('_')?.1.parse::<u32>().ok().filter(|_| stem.contains("_split_"));
    let mut splits: Vec<_> =
        files.stems(".npz").into_iter().filter_map(|stem| Some((number(stem)?, stem))).collect();
    splits.sort_unstable();
    for (number, stem) in splits {
        let (masks, mut sets) = (
            NamedArrays::unpack(&files.require(&format!("{stem}.npz"))?, job)?,
            SplitAssignment::new(rows, job)?,
        );
        for set in SplitSet::ALL {
            sets.mask(set, masks.require(&format!("{}_mask", set.name()))?)?;
        }
        columns.push(sets.column(&format!("split_{number}")));
    }
    job.write_numbered("nodes", vec![TablePart { rows, columns }])?;
    let pairs = read_text(&files.require("out1_graph_edges.txt")?, &options, NumberParsing::Integers, job)?;
    job.write_edges(EdgeDirection::Undirected, &[TablePart::edges(pairs, 0..rows)?])
}

/// One row of Geom-GCN's file of nodes.
struct NodeRecord {
    id: usize,
    values: Vec<f32>,
    label: i64,
}

fn each_node(file: &TextFile, mut visit: impl FnMut(NodeRecord) -> Result<(), String>) -> Result<()> {
    let parse = |rows: UntypedRows| {
        let node = |((id, values), label): ((&str, &str), &str)| {
            let values = values.split(',').map(|value| value.parse().ok()).collect::<Option<_>>()?;
            Some(NodeRecord { id: id.parse().ok()?, values, label: label.parse().ok()? })
        };
        Ok(rows.column(0).zip(rows.column(1)).zip(rows.column(2)).map(node).collect::<Vec<_>>())
    };
    let mut row = 0;
    file.stream(parse, |nodes| {
        nodes.into_iter().try_for_each(|node| {
            let node =
                node.ok_or("expected an integer, numbers with commas between them, and an integer".into());
            node.and_then(&mut visit)
                .map_err(|problem| Error::file(&file.path, format!("row {row}: {problem}")))?;
            row += 1;
            Ok(())
        })
    })
}

/// How the features are listed. Most data sets list every feature. Actor lists only the indices of the
/// features that are 1, so its rows differ in length.
struct FeatureListing {
    rows: usize,
    lengths: [usize; 2],
    largest: f32,
}

impl FeatureListing {
    fn of(file: &TextFile) -> Result<Self> {
        let mut shape = Self { rows: 0, lengths: [usize::MAX, 1], largest: 0.0 };
        each_node(file, |NodeRecord { values, .. }| {
            shape.rows += 1;
            shape.lengths = [shape.lengths[0].min(values.len()), shape.lengths[1].max(values.len())];
            shape.largest = values.into_iter().fold(shape.largest, f32::max);
            Ok(())
        })?;
        // Zeros and ones in rows of different lengths are a damaged matrix, not lists of two features.
        if shape.is_listed() && shape.largest < 2.0 || shape.width() > MAX_WIDTH {
            return Err(Error::file(
                &file.path,
                format!("its rows must have equally many features, at most {MAX_WIDTH}"),
            ));
        }
        Ok(shape)
    }

    fn is_listed(&self) -> bool {
        self.lengths[0] < self.lengths[1]
    }

    fn width(&self) -> usize {
        if self.is_listed() { (self.largest as usize).saturating_add(1) } else { self.lengths[1] }
    }
}

/// Reads the nodes. The rows come in any order, and the masks go by id, so each row is put in its id's place.
fn read_nodes(
    file: &TextFile,
    shape: &FeatureListing,
    job: &ImportJob,
) -> Result<(FileArray, Vec<Option<i64>>)> {
    let path: &Path = &job.scratch_for(&file.path);
    let (mut out, width) = (File::create_new(path).map_err(Error::io(path))?, shape.width());
    let mut labels = vec![None; shape.rows];
    each_node(file, |NodeRecord { id, values, label }| {
        if labels.get_mut(id).is_none_or(|slot| slot.replace(label).is_some()) {
            return Err(format!("the id {id} is repeated, or not below the number of nodes"));
        }
        let mut row = vec![[0; 4]; width];
        for (at, value) in values.into_iter().enumerate() {
            let (at, value) = match shape.is_listed() {
                true if value < 0.0 || value.fract() != 0.0 => {
                    return Err(format!("{value} is no feature's number"));
                }
                true => (value as usize, 1.0),
                false => (at, value),
            };
            *row.get_mut(at).ok_or("the file changed while it was read")? = value.to_le_bytes();
        }
        let place = SeekFrom::Start((id * width * 4) as u64);
        out.seek(place).and_then(|_| out.write_all(row.as_flattened())).map_err(|cause| cause.to_string())
    })?;
    Ok((
        FileArray::packed(ByteRange::rest_of(path, 0)?, ElementType::F32, &[shape.rows, width], false)?,
        labels,
    ))
}
