//! Saves the class and type names that a model was trained with, and matches them to those of new data.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{LargeStringArray, RecordBatch};
use rustc_hash::FxHashMap;

use crate::error::{Error, Result};
use crate::graph::{ClassNames, Ids, Types};
use crate::table::Table;
use crate::table::formats::ReadFileFn;
use crate::table::write::{ROW_GROUP_BYTES, TableFormat};

const COLUMN: &str = "name";

pub(crate) fn node_names(ids: &Ids, id_types: &Option<Types>) -> ClassNames {
    let Some(Types { of, names, .. }) = id_types else { return ClassNames(ids.0.clone()) };
    let name = |(node, &kind): (usize, &u32)| format!("{}:{}", names.get(kind as usize), ids.get(node));
    ClassNames(Arc::new(LargeStringArray::from_iter_values(of.iter().enumerate().map(name))))
}

impl ClassNames {
    /// The name and the bytes of the file that holds these names as the table `stem`.
    pub fn to_files(&self, stem: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let name = format!("{stem}.parquet");
        let batch = RecordBatch::try_from_iter([(COLUMN, self.0.clone())])
            .map_err(|cause| Error::file(name.as_ref(), cause))?;
        let (schema, batches) = (batch.schema(), std::iter::once(Ok(batch)));
        let bytes = TableFormat::Parquet.to_bytes(name.as_ref(), schema, batches, ROW_GROUP_BYTES)?;
        Ok(vec![(name, bytes)])
    }

    /// Reads what [`to_files`](Self::to_files) gave, or gives `None` if `read` has no such file. Errors name the
    /// file as if it were in `folder`.
    pub fn from_files(stem: &str, read: &ReadFileFn, folder: &Path) -> Result<Option<Self>> {
        Table::of_saved_file(stem, read, folder)?.as_ref().map(Self::of_table).transpose()
    }

    pub(crate) fn of_table(table: &Table) -> Result<Self> {
        table.column(COLUMN).map(Self)
    }

    /// The names of one type's nodes, among names of the form `type:id`.
    pub fn of_type(&self, node_type: &str) -> Self {
        let is_own = |name: &String| name.strip_prefix(node_type).is_some_and(|id| id.starts_with(':'));
        let own = Vec::from_iter((0..self.len()).map(|at| self.get(at)).filter(is_own));
        Self(Arc::new(LargeStringArray::from_iter_values(own)))
    }

    /// Where each of these names is among `others`. Names match by their text, so 7 finds "7".
    pub fn places_in(&self, others: &Self) -> Vec<Option<u32>> {
        let places: FxHashMap<String, u32> =
            (0..others.len()).map(|at| (others.get(at), at as u32)).collect();
        (0..self.len()).map(|at| places.get(&self.get(at)).copied()).collect()
    }
}

impl Types {
    /// Renumbers the types to match `names`. On failure, returns a type that is not in `names`.
    pub fn renumber(&mut self, names: &ClassNames) -> Result<(), String> {
        let places = self.names.places_in(names);
        for kind in &mut self.of {
            let (reversed, own) = (*kind as usize / places.len(), *kind as usize % places.len());
            *kind = places[own].ok_or_else(|| self.names.get(own))? + (reversed * names.len()) as u32;
        }
        self.names = names.clone();
        Ok(())
    }
}
