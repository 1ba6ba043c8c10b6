//! Saves the names that a model's numbers stand for, and finds them again in other data.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{LargeStringArray, RecordBatch};
use rustc_hash::FxHashMap;

use crate::table::Table;
use crate::{ClassNames, Dataset, Error, Result, TableFormat, Types};

const COLUMN: &str = "name";

impl Dataset {
    /// What tells a node from all others: its id, or `type:id` where each type has ids of its own.
    pub fn node_names(&self) -> ClassNames {
        node_names(&self.ids, &self.id_types)
    }
}

pub(crate) fn node_names(ids: &crate::Ids, id_types: &Option<Types>) -> ClassNames {
    let Some(Types { of, names, .. }) = id_types else { return ClassNames(ids.0.clone()) };
    let name = |(node, &kind): (usize, &u32)| format!("{}:{}", names.get(kind as usize), ids.get(node));
    ClassNames(Arc::new(LargeStringArray::from_iter_values(of.iter().enumerate().map(name))))
}

impl ClassNames {
    /// Writes the table `stem` in `folder`.
    pub fn save(&self, folder: &Path, stem: &str) -> Result<()> {
        let path = folder.join(stem).with_extension(TableFormat::Parquet.extension());
        let batch = RecordBatch::try_from_iter([(COLUMN, self.0.clone())])
            .map_err(|cause| Error::file(&path, cause))?;
        TableFormat::Parquet.write(&path, batch.schema(), std::iter::once(Ok(batch)))
    }

    pub fn load(folder: &Path, stem: &str) -> Result<Option<Self>> {
        Table::find(folder, stem)?.map(|table| table.column(COLUMN).map(Self)).transpose()
    }

    /// Where each of these names is among `others`. Names match by their text, so 7 finds "7".
    pub fn places_in(&self, others: &Self) -> Vec<Option<u32>> {
        let places: FxHashMap<String, u32> =
            (0..others.len()).map(|at| (others.get(at), at as u32)).collect();
        (0..self.len()).map(|at| places.get(&self.get(at)).copied()).collect()
    }
}

impl Types {
    /// Numbers the types as `names` does. On failure, gives a name that it lacks.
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
