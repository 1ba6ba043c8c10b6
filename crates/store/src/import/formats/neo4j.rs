//! Neo4j's tables: the files of `neo4j-admin database import`, whose headers have fields such as `:ID`, `:LABEL`,
//! `:START_ID` and `:TYPE`, and the one file that APOC exports, with `_id`, `_labels`, `_start` and `_end`.

use std::path::PathBuf;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::attributed::head;
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::tables::{self, ColumnSource, InputTable, NodeHints};
use crate::table::Table;
use crate::table::formats::split_name;
use crate::table::text::{Delimiter, TextFile, TextOptions};
use crate::table::value::CellValue;

pub const FORMAT: ImportFormat = ImportFormat::by_content(
    "neo4j",
    "CSV files with `:ID` and `:START_ID` in their headers, or APOC's export",
    |files| headers(files).iter().any(|header| header.find("START_ID").is_some() || header.is_apoc()),
    import,
);

const MAX_FILES: usize = 1000;
const MAX_TITLE_LINES: usize = 10;
/// The types of a property whose values are numbers.
const NUMBERS: [&str; 6] = ["INT", "LONG", "FLOAT", "DOUBLE", "SHORT", "BYTE"];

/// A field of a header, such as `personId:ID(Person)`.
struct Neo4jField {
    name: String,
    /// The field's type, in upper case.
    kind: String,
    /// The id space, within which ids are distinct.
    space: String,
}

/// The header of one of Neo4j's CSV files.
struct Neo4jHeader {
    file: String,
    options: TextOptions,
    names: Vec<String>,
    fields: Vec<Neo4jField>,
}

impl Neo4jField {
    fn parse(text: &str) -> Self {
        // Options, as in `:ID{label:Person}`, may hold colons too.
        let text = text.split('{').next().unwrap_or(text);
        let spaced =
            text.strip_suffix(')').and_then(|text| text.rsplit_once('(')).filter(|it| it.0.contains(':'));
        let (text, space) = spaced.unwrap_or((text, ""));
        let (name, kind) = text.rsplit_once(':').unwrap_or((text, ""));
        Self { name: name.trim().into(), kind: kind.trim().to_uppercase(), space: space.into() }
    }
}

impl Neo4jHeader {
    fn read(file: &str, files: &SourceFiles) -> Option<Self> {
        let (path, marks) = (files.peek(file), [":ID", ":START_ID", "_START"]);
        let head = head(&path);
        let mut lines = head.lines().map(str::to_uppercase).enumerate().take(MAX_TITLE_LINES);
        let (skip, line) = lines.find(|(_, line)| marks.iter().any(|mark| line.contains(mark)))?;
        let delimiter = b"\t|;,".iter().max_by_key(|&&byte| line.matches(char::from(byte)).count())?;
        let options = TextOptions {
            delimiter: Some(Delimiter::Byte(*delimiter)),
            header: Some(true),
            totals: Some(false),
            skip,
            ..Default::default()
        };
        let names = TextFile::open(&path, &options).ok()?.names().to_vec();
        let fields = names.iter().map(|name| Neo4jField::parse(name)).collect();
        let header = Self { file: file.into(), options, names, fields };
        // A row of data may hold a value such as `ns:id`, but no field that starts with a colon.
        let is_header = skip == 0 || header.names.iter().any(|name| name.starts_with(':'));
        let has_ids = header.find("ID").or(header.find("START_ID")).is_some();
        (header.is_apoc() || is_header && has_ids).then_some(header)
    }

    fn find(&self, kind: &str) -> Option<usize> {
        self.fields.iter().position(|field| field.kind == kind)
    }

    fn named(&self, name: &str) -> Option<usize> {
        self.fields.iter().position(|field| field.name.eq_ignore_ascii_case(name))
    }

    fn is_apoc(&self) -> bool {
        ["_id", "_labels", "_start", "_end", "_type"].iter().all(|name| self.named(name).is_some())
    }

    /// The file's name without the word `header`.
    fn stem(&self) -> String {
        split_name(self.file.as_ref())
            .0
            .replace("headers", "")
            .replace("header", "")
            .trim_matches(['_', '-', '.'])
            .into()
    }
}

fn is_text_table(name: &str) -> bool {
    ["csv", "tsv", "txt", "header"].contains(&split_name(name.as_ref()).1.as_str())
}

fn headers(files: &SourceFiles) -> Vec<Neo4jHeader> {
    let names = files.names.iter().filter(|name| is_text_table(name)).take(MAX_FILES);
    names.filter_map(|name| Neo4jHeader::read(name, files)).collect()
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let headers = headers(files);
    if let Some(header) = headers.iter().find(|header| header.is_apoc()) {
        return apoc(header, files.path(&header.file), job);
    }
    let (mut nodes, mut edges, mut spaces) = (Vec::new(), Vec::new(), Vec::<String>::new());
    let (of_edges, of_nodes): (Vec<_>, Vec<_>) = headers.iter().partition(|it| it.find("START_ID").is_some());
    for header in of_nodes.iter().chain(&of_edges) {
        let ids = match (header.find("START_ID"), header.find("END_ID"), header.find("ID")) {
            (Some(start), Some(end), _) => vec![start, end],
            (None, _, Some(id)) if header.fields.iter().filter(|it| it.kind == "ID").count() == 1 => vec![id],
            _ => {
                let problem = "expected one `:ID`, or a `:START_ID` and an `:END_ID`";
                return Err(Error::file(&files.path(&header.file), problem));
            }
        };
        let types = [ids[0], ids[ids.len() - 1]].map(|column| {
            let space = &header.fields[column].space;
            spaces.extend((!spaces.contains(space)).then(|| space.clone()));
            spaces.iter().position(|other| other == space).unwrap_or(0) as u32
        });
        let is_edges = ids.len() == 2;
        let alike = if is_edges { &of_edges } else { &of_nodes };
        let kind = if is_edges { "TYPE" } else { "LABEL" };
        for table in data_of(header, &headers, files)? {
            let mut input = InputTable::new(table, &ids)?;
            input.types = Some(types);
            if !is_edges {
                input.keep("original_id", ColumnSource::Text(ids[0]));
            }
            // Neo4j's command line may supply the label or the type, and then only the file's name hints at
            // it.
            let space = Some(&header.fields[ids[0]].space).filter(|space| !is_edges && !space.is_empty());
            match header.find(kind) {
                Some(column) => keep_type(&mut input, column),
                None if alike.len() == 1 => {}
                None => input
                    .keep("type", ColumnSource::Constant(space.cloned().unwrap_or_else(|| header.stem()))),
            }
            let columns = input.unused();
            keep_properties(&mut input, header, columns)?;
            if is_edges { edges.push(input) } else { nodes.push(input) }
        }
    }
    if edges.is_empty() {
        return Err(Error::file(&files.path(&of_edges[0].file), "no file has rows for this header"));
    }
    if !nodes.is_empty() {
        return tables::with_nodes(None, &nodes, &edges, EdgeDirection::Stored, job);
    }
    if spaces.len() == 1 {
        edges.iter_mut().for_each(|edges| edges.types = None);
        spaces.clear();
    }
    let types = Vec::from_iter(spaces.iter().map(String::as_str));
    tables::without_nodes(&edges, &NodeHints { types: &types, ..Default::default() }, job)
}

/// The files with a header's data: its own file or, if that has no rows, those whose names start like its
/// name.
fn data_of(header: &Neo4jHeader, headers: &[Neo4jHeader], files: &SourceFiles) -> Result<Vec<Table>> {
    let own = Table::open(&files.path(&header.file), &header.options)?;
    if own.rows() > 0 {
        return Ok(vec![own]);
    }
    let belongs = |name: &&String| {
        let fitting = headers.iter().filter(|it| name.to_lowercase().starts_with(&it.stem()));
        let best = fitting.max_by_key(|it| it.stem().len());
        is_text_table(name)
            && headers.iter().all(|it| it.file != **name)
            && best.is_some_and(|it| it.file == header.file)
    };
    let options = TextOptions {
        header: Some(false),
        names: Some(header.names.clone()),
        skip: 0,
        ..header.options.clone()
    };
    files.names.iter().filter(belongs).map(|name| Table::open(&files.path(name), &options)).collect()
}

/// Imports APOC's export, in which nodes and relationships share the rows, and each leaves the other's
/// columns empty.
fn apoc(header: &Neo4jHeader, path: PathBuf, job: &ImportJob) -> Result<()> {
    let table = Table::open(&path, &header.options)?;
    let [id, labels, start, end, kind] =
        ["_id", "_labels", "_start", "_end", "_type"].map(|name| header.named(name).unwrap_or(0));
    let (mut nodes, mut edges) =
        (InputTable::named(table.clone(), id)?, InputTable::new(table, &[start, end])?);
    nodes.table.read_as_ids(start);
    nodes.only =
        Some(Box::new(move |batch, row| CellValue::at(&batch.columns[start], row) == CellValue::Null));
    edges.only =
        Some(Box::new(move |batch, row| CellValue::at(&batch.columns[start], row) != CellValue::Null));
    keep_type(&mut nodes, labels);
    keep_type(&mut edges, kind);
    let properties =
        (0..header.fields.len()).filter(|column| ![id, labels, start, end, kind].contains(column));
    let (of_nodes, of_edges) = properties.partition(|&column| column < start);
    keep_properties(&mut nodes, header, of_nodes)?;
    keep_properties(&mut edges, header, of_edges)?;
    tables::with_nodes(None, &[nodes], &[edges], EdgeDirection::Stored, job)
}

fn keep_type(input: &mut InputTable, column: usize) {
    input.table.read_as_ids(column);
    input.keep("type", ColumnSource::Labels(column));
}

fn keep_properties(input: &mut InputTable, header: &Neo4jHeader, columns: Vec<usize>) -> Result<()> {
    for column in columns {
        let Neo4jField { name, kind, .. } = &header.fields[column];
        let name = match name.as_str() {
            "id" | "src" | "dst" | "type" | "original_id" => format!("source_{name}"),
            "" => format!("{}_{column}", kind.to_lowercase()),
            _ => name.clone(),
        };
        let reading = match kind.as_str() {
            "IGNORE" => continue,
            "STRING" => {
                input.table.read_as_ids(column);
                ColumnSource::Text(column)
            }
            "FLOAT" | "DOUBLE" if name == "weight" => ColumnSource::Float(column),
            _ if kind.strip_suffix("[]").is_some_and(|item| NUMBERS.contains(&item)) => {
                input.spelt(column)?.unwrap_or(ColumnSource::Plain(column))
            }
            _ => ColumnSource::Plain(column),
        };
        input.keep(&name, reading);
    }
    Ok(())
}
