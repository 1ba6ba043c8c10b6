//! Reads a folder that holds `source`, `target` and perhaps `matches`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array};

use super::SIDES;
use crate::dataset::load::OpenTables;
use crate::dataset::{Dataset, ReadOptions};
use crate::error::{Error, Result};
use crate::graph::ids::IdIndex;
use crate::table::Table;
use crate::table::formats::locate;
use crate::table::memory::in_memory;

/// A folder with the two graphs of an alignment task. A `side` is 0 for the source and 1 for the target.
pub struct PairFolder(PathBuf);

impl PairFolder {
    /// Opens `folder` as a pair of graphs, or gives `None` if it has no `source`.
    pub fn at(folder: &Path) -> Result<Option<Self>> {
        Ok(locate(folder, SIDES[0])?.map(|_| Self(folder.into())))
    }

    pub(crate) fn graph_folder(&self, side: usize) -> Result<PathBuf> {
        match locate(&self.0, SIDES[side])? {
            Some(folder) if folder.is_dir() => Ok(folder),
            Some(file) => Err(Error::file(
                &file,
                "a graph is a folder with a table `edges`; for tables of embeddings, set `task.alignment.neighbors`",
            )),
            None => Err(Error::file(&self.0, format!("there is no folder `{}`", SIDES[side]))),
        }
    }

    pub fn has_features(&self, side: usize) -> Result<bool> {
        Ok(Table::find(&self.graph_folder(side)?, "nodes")?.is_some_and(|nodes| nodes.has("features")))
    }

    pub fn read_graph(&self, side: usize, options: &ReadOptions) -> Result<Dataset> {
        Dataset::read(&self.graph_folder(side)?, options)
    }

    /// Reads a table of embeddings as nodes without edges. Unless columns are named or there is one called
    /// `features`, the features are all the numeric columns other than `id`.
    pub fn read_embeddings(&self, side: usize, options: &ReadOptions) -> Result<Dataset> {
        let inner = match locate(&self.0, SIDES[side])? {
            Some(folder) if folder.is_dir() => Table::find(&folder, "nodes")?,
            _ => None,
        };
        let nodes = inner.map_or_else(|| Table::require(&self.0, SIDES[side]), Ok)?;
        let none: ArrayRef = Arc::new(Int64Array::from(Vec::<i64>::new()));
        let edges = in_memory(&nodes.path, [("src", none.clone()), ("dst", none)])?;
        let (tables, mut options) = (OpenTables::new(Some(nodes), edges, None)?, options.clone());
        if options.features.is_none() && !tables.nodes.has("features") {
            let (id, fields) =
                (tables.nodes.position("id")?, tables.nodes.schema.fields().iter().enumerate());
            let numbers = fields
                .filter(|(at, it)| *at != id && (it.data_type().is_numeric() || it.data_type().is_nested()));
            let names: Vec<String> = numbers.map(|(_, field)| field.name().clone()).collect();
            if names.is_empty() {
                return Err(Error::file(&tables.nodes.path, "there is no column of numbers beside `id`"));
            }
            options.features = Some(names);
        }
        tables.load(&options)
    }

    /// The true match of each source node that has one.
    pub fn matches(&self, graphs: [&Dataset; 2]) -> Result<Vec<Option<u32>>> {
        let mut truth = vec![None; graphs[0].ids.len()];
        let Some(mut table) = Table::find(&self.0, "matches")? else { return Ok(truth) };
        let mut ends = Vec::new();
        for (name, graph) in SIDES.into_iter().zip(graphs) {
            let (index, column) = (IdIndex::new(&graph.table, &graph.ids)?, table.position(name)?);
            table.read_as_ids(column);
            table.keep_spelling(column);
            let nodes = table.matrix(&[column], 1, |batch, out| {
                index.resolve(&table, name, batch.rows.start, &batch.columns[0], out)
            })?;
            let mut row_of = vec![None; graph.ids.len()];
            for (row, &node) in nodes.iter().enumerate() {
                if let Some(earlier) = row_of[node as usize].replace(row) {
                    let problem =
                        format!("{} is also matched in row {earlier}", graph.ids.quoted(node as usize));
                    return Err(table.cell_error(name, row, None, problem));
                }
            }
            ends.push(nodes);
        }
        ends[0].iter().zip(&ends[1]).for_each(|(&source, &target)| truth[source as usize] = Some(target));
        Ok(truth)
    }
}
