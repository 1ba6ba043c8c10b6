//! How a run read each column of its tables, so that later data is read in the same way.
//!
//! A few rows cannot show that `1.10` is a code, that `1,234` has a decimal comma, or that `02/04/2020` is in April.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::text::{DateOrder, DecimalMark};

const VERSION: u32 = 1;

/// The schemas of a data set's tables. They are saved with a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableSchemas {
    version: u32,
    /// The schemas under `nodes`, `edges`, `graphs` and `series`, each in the order of the spec.
    pub(crate) tables: BTreeMap<String, Vec<TableSchema>>,
}

/// How one table was read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct TableSchema {
    /// Whether a text file had a header.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub header: Option<bool>,
    pub columns: BTreeMap<String, ColumnSchema>,
    /// Whether the id `7.0` is 7 in any column, as version 0.1 read it.
    #[serde(skip)]
    pub merges_ids: bool,
}

/// How one column was read.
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

/// The type that a column was read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ColumnType {
    Boolean,
    Number,
    List,
    Date,
    Text,
    /// Any other type, or that of a column without values.
    Unknown,
}

impl TableSchemas {
    pub(crate) fn new(tables: BTreeMap<String, Vec<TableSchema>>) -> Self {
        Self { version: VERSION, tables }
    }

    /// The schemas of a run of version 0.1, which saved none. Data is then read as that version read it.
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

    /// The saved schema of table number `at` among those that have a role, such as `edges`.
    pub(crate) fn table(saved: Option<&Self>, role: &str, at: usize) -> Option<TableSchema> {
        match saved? {
            saved if saved.is_unsaved() => Some(TableSchema { merges_ids: true, ..TableSchema::default() }),
            saved => saved.tables.get(role)?.get(at).cloned(),
        }
    }
}
