//! The back ends' error type, and the checks on tables that every back end makes.

use gnnc_ir::{Catalog, TableId};

/// A failure of a back end.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("invalid batch: {0}")]
    Batch(String),
    #[error("invalid executable: {0}")]
    Executable(String),
    #[error("table `{name}` {problem}")]
    Table { name: String, problem: String },
    #[error("cannot allocate {bytes} bytes: {source}")]
    Memory { bytes: u128, source: std::io::Error },
    #[error("{0}")]
    Device(String),
}

impl Error {
    pub(crate) fn not_loaded() -> Self {
        Self::Executable("another back end loaded it".into())
    }

    pub(crate) fn copies_no_rows() -> Self {
        Self::Device("this back end cannot copy rows between tables".into())
    }

    pub(crate) fn unwritten(catalog: &Catalog, table: TableId) -> Self {
        Self::Table { name: catalog[table].name.clone(), problem: "is read before it is written".into() }
    }
}

/// Checks that `len` values are whole rows of a table, and `rows` of them where that is given.
pub(crate) fn check_table(
    catalog: &Catalog,
    table: TableId,
    len: usize,
    rows: Option<usize>,
) -> Result<(), Error> {
    let (def, width) = (&catalog[table], catalog[table].width);
    let problem = match rows.or(catalog[def.set].fixed_rows) {
        Some(rows) if rows.checked_mul(width) != Some(len) => {
            format!("has {len} values, but `{}` has {rows} rows of width {width}", catalog[def.set].name)
        }
        None if !len.is_multiple_of(width) => format!("has {len} values, which do not fill rows of {width}"),
        _ => return Ok(()),
    };
    Err(Error::Table { name: def.name.clone(), problem })
}

/// Checks a copy of rows between two tables, given their lengths, and returns the rows' width. `part` may have any
/// length if it `is_replaced`.
pub(crate) fn check_rows(
    catalog: &Catalog,
    [(whole, whole_len), (part, part_len)]: [(TableId, Option<usize>); 2],
    rows: &[u32],
    is_replaced: bool,
) -> Result<usize, Error> {
    let width = catalog[part].width;
    let count = whole_len.ok_or_else(|| Error::unwritten(catalog, whole))? / width;
    match is_replaced {
        true => check_table(catalog, part, rows.len() * width, None)?,
        false => check_table(
            catalog,
            part,
            part_len.ok_or_else(|| Error::unwritten(catalog, part))?,
            Some(rows.len()),
        )?,
    }
    let problem = match rows.iter().find(|&&row| row as usize >= count) {
        _ if whole == part => "cannot be copied to itself".into(),
        Some(row) => format!("has {count} rows of width {width}, and so no row {row}"),
        None => return Ok(width),
    };
    Err(Error::Table { name: catalog[whole].name.clone(), problem })
}
