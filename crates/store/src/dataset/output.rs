//! The columns that name the rows of a table of results.

use std::sync::Arc;

use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::graph::{ClassNames, Ids, Level, Pair, TYPE_COLUMN};
use crate::output::OutputTable;
use crate::table::take;

/// Names the ends of pairs by the data's own ids.
#[derive(Clone)]
pub struct PairNamer {
    nodes: OutputTable,
    /// For the ends of a selected edge type, the ids of their own tables, with the number of the first node.
    own: [Option<(Ids, u32)>; 2],
}

impl PairNamer {
    /// A table with the `src` and `dst` of each pair, and their types where each type has ids of its own.
    pub fn table(&self, pairs: &[Pair]) -> OutputTable {
        let mut table = self.nodes.of_pairs(pairs);
        for (end, (name, own)) in ["src", "dst"].into_iter().zip(&self.own).enumerate() {
            let Some((ids, first)) = own else { continue };
            let place = |pair: &Pair| {
                [pair.head, pair.tail][end].checked_sub(*first).filter(|&row| (row as usize) < ids.len())
            };
            if let Some(places) = pairs.iter().map(place).collect() {
                table = table.replacing(name, &ids.0, Some(Arc::new(places)));
            }
        }
        table
    }
}

impl Dataset {
    pub fn pair_namer(&self) -> Result<PairNamer> {
        let own = self.selection_at(Level::Edges).map(|selection| selection.end_ids.clone());
        Ok(PairNamer { nodes: self.id_table(Level::Nodes)?, own: own.unwrap_or_default() })
    }

    /// Like [`id_table`](Self::id_table), but [only for](OutputTable::picked) the nodes of a selected type.
    pub fn selected_id_table(&self, level: Level) -> Result<OutputTable> {
        let table = self.id_table(level)?;
        Ok(match self.selection_at(level).and_then(|it| Some((&it.rows, it.ids.as_ref()?))) {
            Some((rows, ids)) => table.select(rows).replacing("id", &ids.0, None).standing_for(rows.clone()),
            None => table,
        })
    }

    /// Like [`pair_table`](Self::pair_table) of a pair for each row of the edge table, but
    /// [only for](OutputTable::picked) those of a selected type.
    pub fn selected_pair_table(&self, pairs: &[Pair], relations: Option<&ClassNames>) -> Result<OutputTable> {
        let Some(selection) = self.selection_at(Level::Edges) else {
            return self.pair_table(pairs, relations);
        };
        let own = Vec::from_iter(selection.rows.iter().map(|&row| pairs[row as usize]));
        Ok(self.pair_table(&own, relations)?.standing_for(selection.rows.clone()))
    }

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
        let table = self.pair_namer()?.table(pairs);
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
