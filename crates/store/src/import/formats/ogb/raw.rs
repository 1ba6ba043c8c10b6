//! The `raw` folder of an OGB data set, in its four layouts: text or NumPy, with types or without.

use std::path::{Component, Path};

use super::{labels, offsets};
use crate::error::{Error, Result};
use crate::import::array::FileArray;
use crate::import::files::{SourceFiles, without_gz};
use crate::import::job::ImportJob;
use crate::import::npy::NamedArrays;
use crate::import::scratch::{NumberParsing, fixed, read_csv, read_text};
use crate::table::text::{Delimiter, TextFile, TextOptions, UntypedRows};

/// The separator between a relation's three names, in the names of folders and arrays.
const JOINT: &str = "___";
const MAX_RELATIONS: usize = 100_000;

/// The arrays in an OGB data set's folder `raw`.
pub struct OgbRawArrays {
    /// The nodes, grouped by type like `edges`. A homogeneous graph has one group of each, with an empty
    /// name.
    pub nodes: Vec<TypeArrays<String>>,
    pub edges: Vec<(TypeArrays<[String; 3]>, FileArray)>,
    pub graph_labels: Option<FileArray>,
}

/// The nodes or the edges of one type.
pub struct TypeArrays<Name> {
    pub name: Name,
    /// How many of the nodes or edges each graph has.
    pub counts: FileArray,
    /// Further arrays, under OGB's names without `node_` or `edge_`: `feat`, `label`, `year` and so on.
    pub data: Vec<(String, FileArray)>,
}

type RawFolderLayout = fn(&SourceFiles, &ImportJob) -> Result<OgbRawArrays>;

/// Each layout, with the file that identifies it.
pub const LAYOUTS: [(&str, RawFolderLayout); 4] = [
    ("num-node-list.csv", text),
    ("triplet-type-list.csv", typed_text),
    ("data.npz", binary),
    ("edge_index_dict.npz", typed_binary),
];

fn integers(files: &SourceFiles, name: &str, job: &ImportJob) -> Result<FileArray> {
    read_csv(&files.require(name)?, NumberParsing::Integers, job)
}

/// The part of a file's name after `node-`, `node_`, `edge-` or `edge_`.
fn data_name<'a>(name: &'a str, level: &str) -> Option<&'a str> {
    name.strip_prefix(level)?.strip_prefix(['-', '_']).filter(|name| !name.starts_with("index"))
}

/// Reads the data of nodes or edges from text files. `counts` has the rows of each graph.
fn text_data(
    files: &SourceFiles,
    level: &str,
    counts: &FileArray,
    job: &ImportJob,
) -> Result<Vec<(String, FileArray)>> {
    let mut data = Vec::new();
    for file in &files.names {
        if let Some(name) = without_gz(file).strip_suffix(".csv").and_then(|stem| data_name(stem, level)) {
            let array = match name {
                "label" => labels::read(&files.path(file), offsets(counts, counts.rows)?[counts.rows], job)?,
                "feat" => read_csv(&files.path(file), NumberParsing::Features, job)?,
                _ => read_csv(&files.path(file), NumberParsing::Any, job)?,
            };
            data.push((name.into(), array));
        }
    }
    Ok(data)
}

fn text_edges(
    files: &SourceFiles,
    name: [String; 3],
    job: &ImportJob,
) -> Result<(TypeArrays<[String; 3]>, FileArray)> {
    let counts = integers(files, "num-edge-list.csv", job)?;
    let group = TypeArrays { name, data: text_data(files, "edge", &counts, job)?, counts };
    Ok((group, integers(files, "edge.csv", job)?))
}

fn text(raw: &SourceFiles, job: &ImportJob) -> Result<OgbRawArrays> {
    let counts = integers(raw, "num-node-list.csv", job)?;
    let graphs = counts.rows;
    Ok(OgbRawArrays {
        nodes: vec![TypeArrays { name: String::new(), data: text_data(raw, "node", &counts, job)?, counts }],
        edges: vec![text_edges(raw, Default::default(), job)?],
        graph_labels: raw.find("graph-label.csv").map(|path| labels::read(&path, graphs, job)).transpose()?,
    })
}

fn typed_text(raw: &SourceFiles, job: &ImportJob) -> Result<OgbRawArrays> {
    let (path, comma) = (raw.require("num-node-dict.csv")?, fixed(Delimiter::Byte(b',')));
    let headed = TextOptions { header: Some(true), ..comma.clone() };
    let counts = read_text(&path, &headed, NumberParsing::Integers, job)?;
    let mut nodes = Vec::new();
    for (column, name) in TextFile::open(&path, &headed)?.names().iter().enumerate() {
        let counts = counts.column(column);
        let mut data = text_data(&raw.inside("node-feat")?.inside(name)?, "node", &counts, job)?;
        data.extend(text_data(&raw.inside("node-label")?.inside(name)?, "node", &counts, job)?);
        nodes.push(TypeArrays { name: name.clone(), counts, data });
    }
    let list = TextFile::open(&raw.require("triplet-type-list.csv")?, &comma)?;
    let mut relations = Vec::new();
    let names = |rows: UntypedRows| {
        let columns: Vec<Vec<_>> =
            (0..list.names().len()).map(|column| rows.column(column).collect()).collect();
        Ok(Vec::from_iter(
            (0..rows.count()).map(|row| Vec::from_iter(columns.iter().map(|cells| cells[row])).join(JOINT)),
        ))
    };
    list.stream(names, |names| {
        relations.extend(names);
        (relations.len() <= MAX_RELATIONS)
            .then_some(())
            .ok_or_else(|| Error::file(&list.path, "it lists too many relations"))
    })?;
    let folders = raw.inside("relations")?;
    let edges =
        relations.iter().map(|name| text_edges(&folders.inside(name)?, relation(name, &list.path)?, job));
    Ok(OgbRawArrays { nodes, edges: edges.collect::<Result<_>>()?, graph_labels: None })
}

fn relation(name: &str, origin: &Path) -> Result<[String; 3]> {
    let is_plain = matches!(Path::new(name).components().collect::<Vec<_>>()[..], [Component::Normal(_)]);
    let parts = name.split(JOINT).map(String::from).collect::<Vec<_>>().try_into().ok().filter(|_| is_plain);
    parts.ok_or_else(|| {
        Error::file(origin, format!("`{name}` is not a source type, a relation and a target type"))
    })
}

fn unpack(raw: &SourceFiles, name: &str, job: &ImportJob) -> Result<Option<NamedArrays>> {
    raw.find(name).map(|path| NamedArrays::unpack(&path, job)).transpose()
}

fn binary(raw: &SourceFiles, job: &ImportJob) -> Result<OgbRawArrays> {
    let arrays = NamedArrays::unpack(&raw.require("data.npz")?, job)?;
    let data = |level| -> Result<Vec<_>> {
        let named = arrays.names().into_iter().filter_map(|key| Some((key, data_name(key, level)?)));
        named.map(|(key, name)| Ok((name.to_owned(), arrays.require(key)?))).collect()
    };
    let labels = |file, key| unpack(raw, file, job)?.map(|arrays| arrays.require(key)).transpose();
    let mut nodes =
        TypeArrays { name: String::new(), counts: arrays.require("num_nodes_list")?, data: data("node")? };
    nodes.data.extend(labels("node-label.npz", "node_label")?.map(|array| ("label".into(), array)));
    let edges = TypeArrays {
        name: Default::default(),
        counts: arrays.require("num_edges_list")?,
        data: data("edge")?,
    };
    Ok(OgbRawArrays {
        nodes: vec![nodes],
        edges: vec![(edges, arrays.require("edge_index")?.transposed())],
        graph_labels: labels("graph-label.npz", "graph_label")?,
    })
}

/// Reads a heterogeneous graph's binary layout. Each archive has an array for each type that has its kind of
/// data.
fn typed_binary(raw: &SourceFiles, job: &ImportJob) -> Result<OgbRawArrays> {
    let required = |name| NamedArrays::unpack(&raw.require(name)?, job);
    let archives = |level| -> Result<Vec<_>> {
        let named = raw.stems(".npz").into_iter().filter_map(|stem| Some((stem, data_name(stem, level)?)));
        named
            .map(|(stem, name)| {
                Ok((
                    name.trim_end_matches("_dict"),
                    NamedArrays::unpack(&raw.require(&format!("{stem}.npz"))?, job)?,
                ))
            })
            .collect()
    };
    let data = |archives: &[(&str, NamedArrays)], key: &str| -> Result<Vec<_>> {
        let found = archives
            .iter()
            .map(|(name, arrays)| Ok(arrays.find(key)?.map(|array| ((*name).to_owned(), array))));
        found.filter_map(Result::transpose).collect()
    };
    let (node_counts, node_data) = (required("num_nodes_dict.npz")?, archives("node")?);
    let (edge_counts, edge_data) = (required("num_edges_dict.npz")?, archives("edge")?);
    let pairs = required("edge_index_dict.npz")?;
    let node = |name: &str| {
        Ok(TypeArrays {
            name: name.into(),
            counts: node_counts.require(name)?,
            data: data(&node_data, name)?,
        })
    };
    let edge = |key: &str| {
        let group = TypeArrays {
            name: relation(key, &pairs.0.folder)?,
            counts: edge_counts.require(key)?,
            data: data(&edge_data, key)?,
        };
        Ok((group, pairs.require(key)?.transposed()))
    };
    Ok(OgbRawArrays {
        nodes: node_counts.names().into_iter().map(node).collect::<Result<_>>()?,
        edges: pairs.names().into_iter().map(edge).collect::<Result<_>>()?,
        graph_labels: None,
    })
}
