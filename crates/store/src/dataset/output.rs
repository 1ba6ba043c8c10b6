//! The columns that name the rows of a table of results.

use std::sync::Arc;

use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::graph::{ClassNames, Level, Pair, TYPE_COLUMN};
use crate::output::OutputTable;
use crate::table::take;

impl Dataset {
    /// A table with the `id` of each node or graph, and its `type` where each type has ids of its own.
    pub fn id_table(&self, level: Level) -> Result<OutputTable> {
        let ids =
            self.rows(level)?.ids.ok_or_else(|| Error::Invalid("edges are named by their ends".into()))?;
        let table = OutputTable::default().with("id", ids.0.clone());
        Ok(match self.id_types.as_ref().filter(|_| level == Level::Nodes) {
            Some(types) => table.with(TYPE_COLUMN, take(&types.names.0, &types.of)?),
            None => table,
        })
    }

    /// A table with the `src` and `dst` of each pair, and the `time` of its event as the table has it.
    pub fn event_table(&self, pairs: &[Pair], events: &[u32]) -> Result<OutputTable> {
        let times = self.rows(Level::Edges)?.column("time")?;
        Ok(self.pair_table(pairs, None)?.with_places("time", &times, Arc::new(events.to_vec())))
    }

    /// A table with the `src` and `dst` of each pair, and its `type` if they have relations.
    pub fn pair_table(&self, pairs: &[Pair], relations: Option<&ClassNames>) -> Result<OutputTable> {
        let table = self.id_table(Level::Nodes)?.of_pairs(pairs);
        Ok(match relations {
            Some(names) => table.with_places(
                TYPE_COLUMN,
                &names.0,
                Arc::new(pairs.iter().map(|pair| pair.relation).collect()),
            ),
            None => table,
        })
    }
}
