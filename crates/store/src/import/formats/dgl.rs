//! The folders that DGL's `CSVDataset` reads: `meta.yaml` names a table for each node type and edge type.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path};

use serde::Deserialize;

use super::{ImportFormat, relation_names};
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::tables::{self, ColumnSource, InputTable};
use crate::table::Table;
use crate::table::names::numbered;
use crate::table::text::{Delimiter, TextOptions};

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "dgl-csv",
    "meta.yaml and the tables that it names",
    |files| files.find(META).is_some(),
    import,
);

const META: &str = "meta.yaml";
const MAX_META_BYTES: u64 = 1 << 20;
const DEFAULT_NODE_TYPE: &str = "_V";

/// DGL's `meta.yaml`.
#[derive(Deserialize)]
struct Meta {
    version: Option<String>,
    separator: Option<char>,
    node_data: Vec<MetaTableEntry>,
    edge_data: Vec<MetaTableEntry>,
    graph_data: Option<MetaTableEntry>,
}

/// One table that `meta.yaml` lists.
#[derive(Deserialize)]
struct MetaTableEntry {
    file_name: String,
    ntype: Option<String>,
    etype: Option<[String; 3]>,
    graph_id_field: Option<String>,
    node_id_field: Option<String>,
    src_id_field: Option<String>,
    dst_id_field: Option<String>,
}

impl Meta {
    fn read(path: &Path) -> Result<Self> {
        let mut text = String::new();
        let file = File::open(path).map_err(Error::io(path))?;
        if file.take(MAX_META_BYTES + 1).read_to_string(&mut text).map_err(Error::io(path))? as u64
            > MAX_META_BYTES
        {
            return Err(Error::file(path, "it may be at most 1 MiB long"));
        }
        let meta: Self = serde_saphyr::from_str(&text).map_err(|cause| Error::file(path, cause))?;
        let problem = match meta.version.as_deref() {
            Some(version) if version != "1.0.0" => format!("expected version 1.0.0, found {version}"),
            _ if meta.node_data.is_empty() || meta.edge_data.is_empty() => {
                "it must list nodes and edges".into()
            }
            _ if meta.separator.is_some_and(|mark| !mark.is_ascii() || "\"\r\n".contains(mark)) => {
                "the separator must be an ASCII character, and no quote or line break".into()
            }
            _ => return Ok(meta),
        };
        Err(Error::file(path, problem))
    }
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let path = files.require(META)?;
    let meta = Meta::read(&path)?;
    let options = TextOptions {
        delimiter: Some(Delimiter::Byte(meta.separator.unwrap_or(',') as u8)),
        header: Some(true),
        ..Default::default()
    };
    let open = |entry: &MetaTableEntry| {
        let name = &entry.file_name;
        if !Path::new(name).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir))
        {
            return Err(Error::file(&path, format!("`{name}` points outside the data set's folder")));
        }
        Table::open(&files.path(name), &options)
    };
    let field =
        |table: &Table, name: &Option<String>, default| table.position(name.as_deref().unwrap_or(default));
    let complete = |mut input: InputTable, entry: &MetaTableEntry, kind: Option<&str>| {
        if meta.graph_data.is_some() {
            input.set_graph(field(&input.table, &entry.graph_id_field, "graph_id")?);
        }
        kind.into_iter().for_each(|kind| input.keep("type", ColumnSource::Constant(kind.into())));
        keep_data(input)
    };

    let types: Vec<_> =
        meta.node_data.iter().map(|entry| entry.ntype.as_deref().unwrap_or(DEFAULT_NODE_TYPE)).collect();
    let number = |name: &str| match types.iter().position(|&other| other == name) {
        Some(at) if !types[at + 1..].contains(&name) => Ok(at as u32),
        _ => Err(Error::file(
            &path,
            format!("the node type `{name}` must have exactly one entry in `node_data`"),
        )),
    };
    let mut nodes = Vec::new();
    for (entry, &name) in meta.node_data.iter().zip(&types) {
        let table = open(entry)?;
        let id = field(&table, &entry.node_id_field, "node_id")?;
        let mut input = InputTable::named(table, id)?;
        input.types = Some([number(name)?; 2]);
        nodes.push(complete(input, entry, (types.len() > 1).then_some(name))?);
    }
    let default = [DEFAULT_NODE_TYPE, "_E", DEFAULT_NODE_TYPE].map(String::from);
    let relations: Vec<_> =
        meta.edge_data.iter().map(|entry| entry.etype.clone().unwrap_or(default.clone())).collect();
    let mut edges = Vec::new();
    for ((entry, relation), name) in meta.edge_data.iter().zip(&relations).zip(relation_names(&relations)) {
        let table = open(entry)?;
        let ends =
            [field(&table, &entry.src_id_field, "src_id")?, field(&table, &entry.dst_id_field, "dst_id")?];
        let mut input = InputTable::new(table, &ends)?;
        input.types = Some([number(&relation[0])?, number(&relation[2])?]);
        edges.push(complete(input, entry, (types.len() > 1 || relations.len() > 1).then_some(&name))?);
    }
    let graphs = meta.graph_data.as_ref().map(|entry| {
        let table = open(entry)?;
        let id = field(&table, &entry.graph_id_field, "graph_id")?;
        keep_data(InputTable::named(table, id)?)
    });
    tables::with_nodes(graphs.transpose()?.as_ref(), &nodes, &edges, EdgeDirection::Stored, job)
}

/// Keeps the columns that have names, as DGL does. DGL's `feat` is renamed to `features`.
fn keep_data(mut input: InputTable) -> Result<InputTable> {
    input.keep_masks();
    for column in input.unused() {
        let name = match input.name(column) {
            name if name == numbered(column) || name.starts_with("Unnamed") => continue,
            "feat" if !input.table.has("features") => "features".into(),
            name => name.to_owned(),
        };
        let scalar = if name == "features" {
            ColumnSource::Joined(column..column + 1)
        } else {
            ColumnSource::Plain(column)
        };
        let reading = input.spelt(column)?.unwrap_or(scalar);
        input.keep(&name, reading);
    }
    Ok(input)
}
