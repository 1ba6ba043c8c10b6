//! How a run read each column of its tables, so that later data is read in the same way.
//!
//! A few rows cannot show that `1.10` is a code, that `1,234` has a decimal comma, or that `02/04/2020` is in April.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::table::Table;
use crate::table::dates::day_as_text;
use crate::{Dataset, DateOrder, DecimalMark};

const VERSION: u32 = 1;
/// A value is far outside a range if it lies more than this many of the range's widths beyond it.
const FAR_WIDTHS: f64 = 2.0;
/// The same for a column that has no value inside the range.
const APART_WIDTHS: f64 = 0.5;
const MAX_NOTES: usize = 5;

/// The schemas of a data set's tables. They are saved with a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schemas {
    version: u32,
    /// Under `nodes`, `edges`, `graphs` and `series`, in the order of the spec.
    tables: BTreeMap<String, Vec<TableSchema>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TableSchema {
    /// Whether a text file had a header.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub header: Option<bool>,
    pub columns: BTreeMap<String, ColumnSchema>,
    /// Version 0.1 read the id `7.0` as 7 in any column.
    #[serde(skip)]
    pub merges_ids: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ColumnSchema {
    #[serde(rename = "type")]
    pub kind: ColumnType,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decimal: Option<DecimalMark>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dates: Option<DateOrder>,
    /// The least and the greatest value, if the model read the column. Dates are days since 1970.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<[f32; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ColumnType {
    Boolean,
    Number,
    List,
    Date,
    Text,
    /// Any other, or that of a column without values.
    Unknown,
}

impl Schemas {
    /// Stands in for those of a run of version 0.1, which saved none. Data is then read as that version read it.
    pub fn unsaved() -> Self {
        Self { version: 0, tables: BTreeMap::new() }
    }

    pub fn is_unsaved(&self) -> bool {
        self.version == 0
    }

    /// Refuses saved schemas of another version.
    pub fn check(&self) -> Result<(), String> {
        match self.version {
            VERSION => Ok(()),
            other => Err(format!("its version is {other}, and this gnnc reads {VERSION}")),
        }
    }

    /// That of one of the tables that have a role, such as `edges`.
    pub(crate) fn table(saved: Option<&Self>, role: &str, at: usize) -> Option<TableSchema> {
        match saved? {
            saved if saved.is_unsaved() => Some(TableSchema { merges_ids: true, ..TableSchema::default() }),
            saved => saved.tables.get(role)?.get(at).cloned(),
        }
    }
}

impl Dataset {
    /// How the tables have been read so far.
    pub fn schemas(&self) -> Schemas {
        let tables = self.sources.iter().map(|(role, table)| (role.to_string(), table.schemas()));
        Schemas { version: VERSION, tables: tables.collect() }
    }

    /// A note for each column whose values lie far outside those that a run saw.
    pub fn notes_on_ranges(&self, run: &Schemas) -> Vec<String> {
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
