//! The original ids of a table's rows, and an index to look rows up by id.

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use rustc_hash::FxHashMap;

use crate::error::{Error, Result};
use crate::table::Table;
use crate::table::id_columns::{are_whole, key, whole_key};
use crate::table::value::{CellValue, for_each, type_name};

/// Each row's original id, in its original type.
#[derive(Clone, Debug)]
pub struct Ids(pub(crate) ArrayRef);

impl Ids {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The memory that the ids take.
    pub fn bytes(&self) -> usize {
        self.0.get_array_memory_size()
    }

    /// A row's id as text.
    pub fn get(&self, row: usize) -> String {
        CellValue::at(&self.0, row).whole().bare()
    }

    /// A row's id as a message shows it.
    pub(crate) fn quoted(&self, row: usize) -> String {
        CellValue::at(&self.0, row).whole().to_string()
    }
}

/// Finds a row by its id.
pub(crate) struct IdIndex<'a> {
    table: &'a Table,
    ids: &'a Ids,
    lookup: IdLookupMethod<'a>,
}

/// How an `IdIndex` finds a row.
enum IdLookupMethod<'a> {
    /// The ids are consecutive integers from this value. This is the usual case, and needs no memory.
    Consecutive(i128),
    Mapped {
        integers: FxHashMap<i128, u32>,
        texts: FxHashMap<&'a str, u32>,
    },
}

impl<'a> IdIndex<'a> {
    /// An index that finds no id.
    pub fn empty(table: &'a Table, ids: &'a Ids) -> Self {
        Self { table, ids, lookup: IdLookupMethod::Consecutive(0) }
    }

    /// Checks that `ids`, the column `id` of `table`, are distinct integers or strings.
    pub fn new(table: &'a Table, ids: &'a Ids) -> Result<Self> {
        if ids.is_empty() {
            return Err(Error::file(&table.path, "the table has no rows"));
        }
        check_precision(table, "id", ids.0.data_type())?;
        if let CellValue::Integer(first) = CellValue::at(&ids.0, 0).whole() {
            let counted = for_each(&ids.0, 0..ids.len(), |row, id| {
                (Some(id.whole()) == first.checked_add(row as i128).map(CellValue::Integer))
                    .then_some(())
                    .ok_or(())
            });
            if counted.is_ok() {
                return Ok(Self { table, ids, lookup: IdLookupMethod::Consecutive(first) });
            }
        }
        let (mut integers, mut texts) = (FxHashMap::default(), FxHashMap::default());
        let merges = table.merges_ids("id").unwrap_or_else(|| are_whole(&ids.0));
        for_each(&ids.0, 0..ids.len(), |row, id| {
            let bad = |problem| Err(table.cell_error("id", row, None, problem));
            let earlier = match if merges { whole_key(id) } else { key(id) } {
                CellValue::Integer(id) => integers.insert(id, row as u32),
                CellValue::Text(id) => texts.insert(id, row as u32),
                other => return bad(format!("expected an integer or a string, found {other}")),
            };
            earlier.map_or(Ok(()), |earlier| bad(format!("{} is also the id of row {earlier}", id.whole())))
        })?;
        Ok(Self { table, ids, lookup: IdLookupMethod::Mapped { integers, texts } })
    }

    /// Looks up the ids in `references` and writes their rows to `out`. The ids come from `column` of
    /// `table`, starting at `first_row`.
    pub fn resolve(
        &self,
        table: &Table,
        column: &str,
        first_row: usize,
        references: &ArrayRef,
        out: &mut [u32],
    ) -> Result<()> {
        check_precision(table, column, references.data_type())?;
        let rows = self.ids.len() as u128;
        let find = |key| match (&self.lookup, key) {
            (IdLookupMethod::Consecutive(first), CellValue::Integer(id)) => {
                Some(id.wrapping_sub(*first) as u128).filter(|&row| row < rows).map(|row| row as u32)
            }
            (IdLookupMethod::Mapped { integers, .. }, CellValue::Integer(id)) => integers.get(&id).copied(),
            (IdLookupMethod::Mapped { texts, .. }, CellValue::Text(id)) => texts.get(id).copied(),
            _ => None,
        };
        // `7.0` matches the id `7.0` if there is one. Otherwise it matches 7, if its column holds whole
        // numbers.
        let merges =
            std::cell::LazyCell::new(|| table.merges_ids(column) == Some(true) || are_whole(references));
        let resolved = for_each(references, 0..references.len(), |at, id| {
            out[at] = find(key(id)).or_else(|| find(whole_key(id)).filter(|_| *merges)).ok_or(at)?;
            Ok(())
        });
        resolved.map_err(|at: usize| {
            table.cell_error(
                column,
                first_row + at,
                None,
                self.unknown(CellValue::at(references, at).whole()),
            )
        })
    }

    fn unknown(&self, id: CellValue) -> String {
        let file = self.table.path.file_name().unwrap_or_default().display();
        match (id, CellValue::at(&self.ids.0, 0).whole()) {
            (CellValue::Null, _) => format!("expected an id of {file}, found null"),
            (CellValue::Integer(_), CellValue::Integer(_)) | (CellValue::Text(_), CellValue::Text(_)) => {
                format!("{id} is not an id in {file}")
            }
            _ => format!("{id} is not an id in {file}, whose ids are {}", type_name(self.ids.0.data_type())),
        }
    }
}

/// Refuses ids in 16- or 32-bit floats, which may have rounded one id to another.
fn check_precision(table: &Table, column: &str, data_type: &DataType) -> Result<()> {
    if matches!(data_type, DataType::Float16 | DataType::Float32) {
        let problem = format!("{} cannot hold ids exactly; use integers or strings", type_name(data_type));
        return Err(table.column_error(column, problem));
    }
    Ok(())
}
