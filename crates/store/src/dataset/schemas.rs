//! A data set's column schemas, and how far its values lie from those that a run was trained on.

use crate::dataset::Dataset;
use crate::table::Table;
use crate::table::dates::day_as_text;
use crate::table::schemas::{ColumnSchema, ColumnType, TableSchema, TableSchemas};

/// A value is far outside a range if it lies more than this many of the range's widths beyond it.
const FAR_WIDTHS: f64 = 2.0;
/// A column with no value inside the range counts as far outside if it lies this many widths beyond it.
const APART_WIDTHS: f64 = 0.5;
const MAX_NOTES: usize = 5;

impl Dataset {
    /// How each column of the tables has been read so far, for a run to save.
    pub fn schemas(&self) -> TableSchemas {
        let tables = self.sources.iter().map(|(role, table)| (role.to_string(), table.schemas()));
        TableSchemas::new(tables.collect())
    }

    /// A note for each column whose values lie far outside those that a run saw.
    pub fn notes_on_ranges(&self, run: &TableSchemas) -> Vec<String> {
        let mut notes = Vec::new();
        for (role, table) in &self.sources {
            let trained = run.tables.get(*role).into_iter().flatten();
            for ((leaf, own), trained) in table.leaves().iter().zip(table.schemas()).zip(trained) {
                let note = |(name, trained): (&String, _)| note_on_range(leaf, name, trained, &own);
                notes.extend(trained.columns.iter().filter_map(note));
            }
        }
        if notes.len() > MAX_NOTES {
            let more = notes.drain(MAX_NOTES..).count();
            notes.push(format!("further columns that lie far outside their training range: {more}"));
        }
        notes
    }
}

fn note_on_range(table: &Table, name: &str, trained: &ColumnSchema, own: &TableSchema) -> Option<String> {
    let name = table.schema.field(table.position(name).ok()?).name();
    let (found, seen) = (own.columns.get(name)?.range?, trained.range?);
    let span = |range: [f32; 2]| {
        let [low, high] =
            range.map(|it| if trained.kind == ColumnType::Date { day_as_text(it) } else { it.to_string() });
        if low == high { format!("is {low}") } else { format!("runs from {low} to {high}") }
    };
    is_far(found, seen).then(|| {
        let (file, found, seen) = (table.file_name(), span(found), span(seen));
        format!("`{name}` of {file} lies far outside its training range: it {found} here, and {seen} in the run's data")
    })
}

fn is_far(found: [f32; 2], seen: [f32; 2]) -> bool {
    let ([low, high], [least, most]) = (found.map(f64::from), seen.map(f64::from));
    // A range in 32 bits may be narrower than the values were.
    let width = (most - least).max(least.abs().max(most.abs()) * f64::from(f32::EPSILON));
    (least - low).max(high - most) > FAR_WIDTHS * width
        || (least - high).max(low - most) > APART_WIDTHS * width
}
