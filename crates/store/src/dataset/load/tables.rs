//! Opens a data set's tables, and gives their columns the names that the loader uses.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, StringArray};

use super::ReadOptions;
use super::ends::ends_of;
use super::node_tables::NodeTypes;
use crate::dataset::files;
use crate::dataset::typed_folder::typed_tables;
use crate::error::Result;
use crate::graph::TYPE_COLUMN;
use crate::table::Table;
use crate::table::formats::{first_bytes, split_name};
use crate::table::memory::InMemoryTables;
use crate::table::names::numbered;
use crate::table::schemas::{TableSchema, TableSchemas};
use crate::table::text::TextOptions;

pub(super) const ENDS: [&str; 2] = ["src", "dst"];

/// A data set's tables, named one by one. Nodes that have no table are taken from the edges' ends.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TableFiles {
    /// The node tables. There is at most one, unless each has a `name`, as in a heterogeneous graph.
    pub nodes: Vec<TableFile>,
    /// The edge tables. There is at least one, unless there is a `series`.
    pub edges: Vec<TableFile>,
    pub graphs: Option<TableFile>,
    pub series: Option<TableFile>,
}

/// A file or a folder of parts, and how to read it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TableFile {
    pub path: PathBuf,
    /// The node or edge type of all the table's rows.
    pub name: Option<String>,
    /// The source and destination node types of an edge table. Either all edge tables have them, or none
    /// does.
    pub end_types: Option<[String; 2]>,
    /// Pairs of a role, such as `src`, and the column that plays it. `features` may have several columns.
    pub roles: Vec<(&'static str, String)>,
    pub text: TextOptions,
}

impl TableFile {
    pub(super) fn open(&self, saved: Option<TableSchema>, in_memory: &InMemoryTables) -> Result<Table> {
        if let Some(mut table) = in_memory.open(&self.path, &self.text)? {
            saved.iter().for_each(|saved| table.follow(saved));
            return self.with_aliases(table);
        }
        let expected = self.roles.iter().map(|(_, name)| name.clone()).collect();
        self.with_roles(Table::open_as(&self.path, &TextOptions { expected, ..self.text.clone() }, saved)?)
    }

    pub(crate) fn with_roles(&self, table: Table) -> Result<Table> {
        if self.end_types.is_none() && first_bytes(&self.path).is_ok_and(|head| head.starts_with(b"% bip ")) {
            table.note(format!(
                "{} is bipartite, and its two sides share their ids; `src_type` and `dst_type` keep them apart",
                table.file_name()
            ));
        }
        self.with_aliases(table)
    }

    fn with_aliases(&self, mut table: Table) -> Result<Table> {
        // All columns are looked up before any is renamed, so that `src: dst, dst: src` swaps the ends.
        let columns = table.positions(&Vec::from_iter(self.roles.iter().map(|(_, name)| name.as_str())))?;
        self.roles.iter().zip(columns).for_each(|((role, _), column)| table.alias(role, column));
        Ok(table)
    }
}

/// A data set's tables, opened but not yet read.
#[derive(Clone)]
pub(crate) struct OpenTables {
    pub nodes: Table,
    pub edges: Table,
    pub graphs: Option<Table>,
    pub series: Option<Table>,
    pub types: Option<NodeTypes>,
    /// The data set folder, if the tables are those of one.
    pub folder: Option<PathBuf>,
    pub is_imported: bool,
}

impl OpenTables {
    pub fn open(folder: &Path) -> Result<Self> {
        Self::open_as(folder, None)
    }

    /// Opens a folder's tables, by a run's `saved` schemas if there are any.
    pub fn open_as(folder: &Path, saved: Option<&TableSchemas>) -> Result<Self> {
        if let Some(files) = typed_tables(folder)? {
            let options = ReadOptions { schemas: saved.cloned(), ..ReadOptions::default() };
            return Self::of_named_graph(&files, &options);
        }
        let find = |stem| Table::find_as(folder, stem, TableSchemas::table(saved, stem, 0));
        let require = |stem| Table::require_as(folder, stem, TableSchemas::table(saved, stem, 0));
        let (is_imported, graphs) = (files::is_imported(folder)?, find("graphs")?);
        let nodes = if graphs.is_some() { Some(require("nodes")?) } else { find("nodes")? };
        let tables = Self::new(nodes, require("edges")?, graphs)?;
        Ok(Self { folder: Some(folder.into()), is_imported, ..tables })
    }

    /// Opens tables that are named one by one.
    pub fn of_named(files: &TableFiles, options: &ReadOptions) -> Result<Self> {
        match &files.series {
            Some(series) => Self::of_named_series(files, series, options),
            None => Self::of_named_graph(files, options),
        }
    }

    pub(super) fn of_named_graph(files: &TableFiles, options: &ReadOptions) -> Result<Self> {
        let saved = options.schemas.as_ref();
        let open = |role, files: &[TableFile]| {
            let open = |(at, file): (usize, &TableFile)| {
                file.open(TableSchemas::table(saved, role, at), &options.tables)
            };
            files.iter().enumerate().map(open).collect::<Result<Vec<_>>>()
        };
        let (nodes, edges) = (open("nodes", &files.nodes)?, open("edges", &files.edges)?);
        Self::of_files(files, nodes, edges, open("graphs", files.graphs.as_slice())?.pop())
    }

    /// Puts together the tables of `files`, which have been opened and given their roles.
    pub fn of_files(
        files: &TableFiles,
        mut nodes: Vec<Table>,
        edges: Vec<Table>,
        graphs: Option<Table>,
    ) -> Result<Self> {
        let mut edges = with_edge_types(&files.edges, edges)?;
        nodes = nodes.into_iter().map(|table| keyed(table, &["id"], &[])).collect();
        keep_spellings(&nodes, &mut edges);
        if files.edges.iter().all(|file| file.end_types.is_none()) {
            return Self::new(nodes.pop(), Table::stacked(edges)?, graphs);
        }
        let types = node_types(files, nodes, &edges)?;
        let named = |(name, table): &(String, Table)| {
            let mut table = table.clone();
            table.set_constant(TYPE_COLUMN, text(name)).map(|()| table)
        };
        let nodes = Table::stacked(types.tables.iter().map(named).collect::<Result<_>>()?)?;
        Ok(Self { types: Some(types), ..Self::new(Some(nodes), Table::stacked(edges)?, graphs)? })
    }

    pub fn new(nodes: Option<Table>, edges: Table, graphs: Option<Table>) -> Result<Self> {
        let (nodes, mut edges) =
            (nodes.map(|nodes| keyed(nodes, &["id"], &["graph"])), keyed(edges, &ENDS, &[]));
        keep_spellings(nodes.as_slice(), std::slice::from_mut(&mut edges));
        let nodes = nodes.map_or_else(|| ends_of(&[(&edges, ENDS.into())]), Ok)?;
        let graphs = graphs.map(|graphs| keyed(graphs, &["id"], &[]));
        Ok(Self { nodes, edges, graphs, series: None, types: None, folder: None, is_imported: false })
    }
}

fn text(value: &str) -> ArrayRef {
    Arc::new(StringArray::from(vec![value]))
}

/// Gives the edge tables types and weights. Among several tables, one without a name or types is named after
/// its file, and one without weights has ones.
fn with_edge_types(files: &[TableFile], tables: Vec<Table>) -> Result<Vec<Table>> {
    let has_weights = tables.iter().any(|table| table.has("weight"));
    let complete = |(file, table): (&TableFile, Table)| {
        let mut table = keyed(table, &ENDS, &[]);
        ENDS.iter().try_for_each(|end| table.position(end).map(drop))?;
        let is_unnamed = files.len() > 1 && !table.has(TYPE_COLUMN);
        if let Some(name) = file.name.clone().or_else(|| is_unnamed.then(|| split_name(&file.path).0)) {
            table.set_constant(TYPE_COLUMN, text(&name))?;
        }
        if has_weights && !table.has("weight") {
            table.set_constant("weight", Arc::new(Int64Array::from(vec![1])))?;
        }
        Ok(table)
    };
    files.iter().zip(tables).map(complete).collect()
}

/// Lists the node types: those that have tables, then those that only the edges name.
fn node_types(files: &TableFiles, nodes: Vec<Table>, edges: &[Table]) -> Result<NodeTypes> {
    let named = |(file, table): (&TableFile, Table)| (file.name.clone().unwrap_or_default(), table);
    let mut types = NodeTypes {
        tables: files.nodes.iter().zip(nodes).map(named).collect(),
        ends: Vec::new(),
        empty_relations: Vec::new(),
    };
    let mut rows = 0;
    for (file, table) in files.edges.iter().zip(edges) {
        let mut places = [0; 2];
        for (place, name) in places.iter_mut().zip(file.end_types.iter().flatten()) {
            *place = types.tables.iter().position(|(other, _)| other == name).unwrap_or(types.tables.len());
            if *place == types.tables.len() {
                let columns = |file: &TableFile| {
                    let ends = ENDS.into_iter().zip(file.end_types.iter().flatten());
                    ends.filter(|(_, other)| *other == name).map(|(end, _)| end).collect()
                };
                let sources: Vec<_> = edges.iter().zip(files.edges.iter().map(columns)).collect();
                types.tables.push((name.clone(), ends_of(&sources)?));
            }
        }
        if let Some(ends) = file.end_types.clone().filter(|_| table.rows() == 0) {
            types.empty_relations.push((file.name.clone().unwrap_or_else(|| split_name(&file.path).0), ends));
        }
        rows += table.rows();
        types.ends.push((rows, places));
    }
    Ok(types)
}

/// Marks the columns `leading` and `others` as ids. A table without a header starts with `leading`.
pub(super) fn keyed(mut table: Table, leading: &[&str], others: &[&str]) -> Table {
    let is_unnamed = table.names().iter().enumerate().all(|(column, name)| *name == numbered(column));
    for (column, name) in leading.iter().enumerate().take(table.names().len()) {
        if is_unnamed && !table.has(name) {
            table.alias(name, column);
        }
    }
    for name in leading.iter().chain(others) {
        if let Ok(column) = table.position(name) {
            table.read_as_ids(column);
        }
    }
    table
}

/// Keeps the edges' ends as they are written if any ids are text, since an end such as `428.0` may then name
/// a code.
pub(super) fn keep_spellings(nodes: &[Table], edges: &mut [Table]) {
    let has_text_ends = edges.iter().any(|table| ENDS.iter().any(|end| table.has_text(end)));
    if has_text_ends || nodes.iter().any(|table| table.has_text("id")) {
        for table in edges {
            for end in ENDS {
                table.position(end).into_iter().for_each(|column| table.keep_spelling(column));
            }
        }
    }
}
