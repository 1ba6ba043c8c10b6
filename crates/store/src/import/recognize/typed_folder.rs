//! Describes a folder whose tables' names already say which node types and relations they are.

use super::{FoundTable, RecognizedGraph, summaries};
use crate::dataset::load::OpenTables;
use crate::dataset::{ReadOptions, TableFile, TableFiles};
use crate::error::Result;
use crate::table::Table;
use crate::table::spelling::Spellings;

pub(super) fn describe(files: TableFiles) -> Result<RecognizedGraph> {
    let options =
        ReadOptions { features: Some(Vec::new()), spellings: Some(Spellings::Keep), ..Default::default() };
    let graph = OpenTables::of_named(&files, &options)?.load(&options)?.adjacency;
    let columns_of = |file: &TableFile| {
        let (table, roles) = (Table::open(&file.path, &file.text)?, vec![("id", "id".into())]);
        summaries(Some(&FoundTable { file: TableFile { roles, ..file.clone() }, table }), false)
    };
    let guess = format!(
        "tables: {} of node types and {} of relations, by their names",
        files.nodes.len(),
        files.edges.len()
    );
    Ok(RecognizedGraph {
        is_folder: false,
        guesses: vec![guess],
        nodes: graph.nodes(),
        edges: graph.edges(),
        undirected: false,
        node_columns: files.nodes.iter().map(columns_of).collect::<Result<_>>()?,
        edge_columns: Vec::new(),
        graph_columns: Vec::new(),
        is_imported: false,
        edge_label: None,
        times: None,
        says_undirected: false,
        lists_negatives: false,
        files,
    })
}
