//! Drafts `encode`, for the columns of nodes, edges and graphs.

use gnnc_store::{ColumnContent, ColumnSummary, Encoding};

use super::columns::{self, ColumnUse};
use super::guess::{DraftSpec, quoted};

/// A note names this many columns, and counts the rest.
const NAMED_COLUMNS: usize = 8;

/// What a column of the nodes becomes, with or without `encode`.
fn of_nodes(column: &ColumnSummary) -> Encoding {
    column.encoding.unwrap_or(match column.content {
        ColumnContent::Words | ColumnContent::Codes => Encoding::Category,
        _ => Encoding::Number,
    })
}

/// The encoding for a column of edges or graphs. A date says more as a cycle, since later edges are all later.
fn of_others(column: &ColumnSummary) -> Encoding {
    if column.content == ColumnContent::Dates { Encoding::Calendar } else { of_nodes(column) }
}

/// Whether `scale` should act on a column of the edges or the graphs.
pub fn needs_scaling(column: &ColumnSummary) -> bool {
    columns::needs_scaling(column) && of_others(column) != Encoding::Calendar
}

fn key<'a>(columns: impl Iterator<Item = (&'a ColumnSummary, Encoding)>) -> Option<String> {
    let entries =
        Vec::from_iter(columns.map(|(column, kind)| format!("{}: {}", quoted(&column.name), kind.name())));
    (!entries.is_empty()).then(|| format!("encode: {{{}}}", entries.join(", ")))
}

/// The key `encode` for those columns of the nodes that need it.
pub fn key_of_nodes(columns: &[&ColumnSummary]) -> Option<String> {
    key(columns.iter().filter_map(|&column| Some((column, column.encoding?))))
}

pub fn key_of_others(columns: &[&ColumnSummary]) -> Option<String> {
    key(columns.iter().map(|&column| (column, of_others(column))))
}

fn some_of(columns: &[&ColumnSummary]) -> String {
    let names =
        Vec::from_iter(columns.iter().take(NAMED_COLUMNS).map(|column| quoted(&column.name))).join(", ");
    match columns.len().saturating_sub(NAMED_COLUMNS) {
        0 => names,
        more => format!("{names} and {more} more"),
    }
}

impl DraftSpec {
    pub fn note_node_encodings(&mut self, columns: &[&ColumnSummary]) {
        self.note_encodings("nodes", columns, of_nodes);
    }

    fn note_encodings(
        &mut self,
        table: &str,
        columns: &[&ColumnSummary],
        kind: fn(&ColumnSummary) -> Encoding,
    ) {
        let mut columns = columns.to_vec();
        columns.sort_by_key(|column| kind(column).name());
        let group = |alike: &[&ColumnSummary]| format!("{} as {}", some_of(alike), kind(alike[0]).name());
        let groups = Vec::from_iter(columns.chunk_by(|a, b| kind(a) == kind(b)).map(group));
        self.guesses
            .extend((!groups.is_empty()).then(|| format!("encode: the {table}' {}", groups.join("; "))));
    }

    /// Picks the features among the columns of the edges or the graphs. With an `obstacle` it only says which were
    /// left out.
    pub fn choose_others<'a>(
        &mut self,
        table: &str,
        all: &'a [ColumnSummary],
        label: Option<&ColumnSummary>,
        obstacle: Option<&str>,
    ) -> Vec<&'a ColumnSummary> {
        let mut chosen = Vec::new();
        for (column, usage) in columns::uses(all, label) {
            match usage {
                // A model that reads the table's features finds this column by itself.
                _ if columns::is_named_features(column) => {}
                ColumnUse::Feature => chosen.push(column),
                ColumnUse::LeftOut(why) => {
                    self.guesses.push(format!("left out: the {table}' {}, as {why}", quoted(&column.name)))
                }
            }
        }
        match obstacle {
            _ if chosen.is_empty() => {}
            Some(why) => {
                self.guesses.push(format!("left out: the {table}' {}, as {why}", some_of(&chosen)));
                chosen.clear();
            }
            None => {
                let count = chosen.len();
                self.guesses.push(format!(
                    "features: {count} of the {table}' columns; drop any that gives the label away"
                ));
                self.note_encodings(table, &chosen, of_others);
            }
        }
        chosen
    }
}
