//! Gephi's column `Type`, which says of each edge whether it is `Directed` or `Undirected`.

use std::ops::ControlFlow;

use super::spelling::plain;
use super::value::{CellValue, for_each};
use super::{Table, names};
use crate::error::Result;

/// What a column such as Gephi's `Type` says of the edges' directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EdgeDirections {
    Directed,
    Undirected,
    Mixed,
}

pub fn is_undirected(value: CellValue) -> bool {
    says(value, "undirected")
}

fn says(value: CellValue, word: &str) -> bool {
    matches!(value, CellValue::Text(text) if plain(text).trim_end_matches('.').eq_ignore_ascii_case(word))
}

impl Table {
    /// The column, if the table has one, and what it says. An empty cell says nothing.
    pub fn directions(&self) -> Result<Option<(usize, EdgeDirections)>> {
        let Some(column) = names::find(&self.names(), &["type"]) else { return Ok(None) };
        let (mut has_directed, mut has_undirected, mut is_other) = (false, false, false);
        for piece in 0..self.pieces.len() {
            self.scan(piece, &[column], 1, |batch| {
                let read = for_each(&batch.columns[0], 0..batch.rows.len(), |_, value| {
                    match value {
                        CellValue::Null => {}
                        _ if says(value, "directed") => has_directed = true,
                        _ if is_undirected(value) => has_undirected = true,
                        _ => return Err(()),
                    }
                    Ok(())
                });
                is_other = read.is_err();
                Ok(if is_other { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
            if is_other {
                return Ok(None);
            }
        }
        Ok(match (has_directed, has_undirected) {
            (true, true) => Some((column, EdgeDirections::Mixed)),
            (true, false) => Some((column, EdgeDirections::Directed)),
            (false, true) => Some((column, EdgeDirections::Undirected)),
            (false, false) => None,
        })
    }
}
