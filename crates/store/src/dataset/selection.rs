//! Narrows a data set's labels, splits and results to the nodes or the edges of one type.

use std::sync::Arc;

use crate::dataset::Dataset;
use crate::error::{Error, Result, suggest};
use crate::graph::{Ids, Level, OrderedTableView};
use crate::table::{Table, take};

/// The nodes or the edges of one type.
#[derive(Debug)]
pub(crate) struct RowSelection {
    level: Level,
    pub name: String,
    /// Their numbers in the data set, in ascending order.
    pub rows: Arc<Vec<u32>>,
    /// The type's own table if it has one, so that other types' columns of the same name do not change its labels.
    table: Table,
    table_rows: Vec<u32>,
    /// For nodes, their ids as `table` has them.
    pub ids: Option<Ids>,
    /// For edges, the ids of each end's own table, with the number of its first node.
    pub end_ids: [Option<(Ids, u32)>; 2],
}

/// The member of a stack that has all these rows, and the number of its first row. None if there is no such member.
fn member_with(table: &Table, rows: impl Iterator<Item = u32> + Clone) -> Option<(Table, u32)> {
    let (least, most, mut first) = (rows.clone().min()?, rows.max()?, 0);
    for member in Some(table.leaves()).filter(|members| members.len() > 1)? {
        let end = first + member.rows() as u32;
        if first <= least && most < end {
            let mut member = member.clone();
            member.spellings = table.spellings;
            return Some((member, first));
        }
        first = end;
    }
    None
}

impl Dataset {
    /// From now on, reads labels and splits only for the rows whose `column` has the type `name`. The other rows
    /// have no label, and are in no split.
    pub fn select_type(&mut self, level: Level, column: &str, name: &str) -> Result<()> {
        let (all, types) = (self.rows(level)?, self.types(level, column)?);
        let noun = if level == Level::Nodes { "node" } else { "edge" };
        if !all.table.has(column) {
            let problem =
                format!("the task names the {noun} type `{name}`, but the table has no column `{column}`");
            return Err(Error::file(&all.table.path, problem));
        }
        let names = types.all_names();
        let Some(kind) = names.iter().position(|own| own == name) else {
            let help = suggest(name, &Vec::from_iter(names.iter().map(String::as_str)));
            return Err(Error::Invalid(format!(
                "the task names the {noun} type `{name}`, which no {noun} has{help}"
            )));
        };
        let rows = Vec::from_iter((0..).zip(&types.of).filter(|it| *it.1 as usize == kind).map(|it| it.0));
        let stored = rows.iter().map(|&row| all.table_rows.map_or(row, |stored| stored[row as usize]));
        let member = member_with(all.table, stored.clone());
        let table_rows = Vec::from_iter(stored.map(|row| row - member.as_ref().map_or(0, |own| own.1)));
        let ids = all.ids.map(|ids| match &member {
            Some((table, _)) => take(&table.column("id")?, &table_rows),
            None => take(&ids.0, &rows),
        });
        let [heads, tails] = [0, 1].map(|end| {
            let nodes =
                rows.iter().filter(|_| level == Level::Edges).map(|&row| self.edge_ends[row as usize][end]);
            member_with(&self.table, nodes)
                .map(|(table, first)| table.column("id").map(|ids| (Ids(ids), first)))
        });
        self.selection = Some(Arc::new(RowSelection {
            level,
            name: name.into(),
            ids: ids.transpose()?.map(Ids),
            end_ids: [heads.transpose()?, tails.transpose()?],
            table: member.map_or_else(|| all.table.clone(), |own| own.0),
            table_rows,
            rows: Arc::new(rows),
        }));
        Ok(())
    }

    /// The rows that [`select_type`](Self::select_type) chose, in ascending order. None if it chose none at this level.
    pub fn selected_rows(&self, level: Level) -> Option<&[u32]> {
        self.selection_at(level).map(|selection| &selection.rows[..])
    }

    pub(super) fn selection_at(&self, level: Level) -> Option<&RowSelection> {
        self.selection.as_deref().filter(|selection| selection.level == level)
    }

    /// The rows that labels and splits are read from.
    pub(super) fn labelled_rows(&self, level: Level) -> Result<OrderedTableView<'_>> {
        match self.selection_at(level) {
            Some(RowSelection { table, table_rows, ids, .. }) => {
                Ok(OrderedTableView { table, ids: ids.as_ref(), table_rows: Some(table_rows) })
            }
            None => self.rows(level),
        }
    }
}
