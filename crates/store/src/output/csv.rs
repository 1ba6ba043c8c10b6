//! Writes CSV whose cells a spreadsheet will not run as formulas.

use std::borrow::Cow;
use std::io::{self, Write};

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;

use super::OutputColumn;
use crate::table::dates;
use crate::table::value::CellValue;

pub(super) fn write(columns: &[OutputColumn], with_header: bool, out: &mut impl Write) -> io::Result<()> {
    let (mut header, mut sources) = (Vec::new(), Vec::new());
    for OutputColumn { name, values, items, .. } in columns {
        let (cells, width) = values
            .as_fixed_size_list_opt()
            .map_or((values, 1), |lists| (lists.values(), lists.value_length() as usize));
        header.extend((0..width).map(|item| match items {
            None if width == 1 => name.to_string(),
            None => format!("{name}_{item}"),
            Some(names) => format!("{name}_{}", names.get(item)),
        }));
        sources.push((dates::as_text(cells).unwrap_or_else(|| cells.clone()), width));
    }
    if with_header {
        writeln!(out, "{}", header.iter().map(|name| text(name)).collect::<Vec<_>>().join(","))?;
    }
    for row in 0..columns[0].values.len() {
        let cells = sources
            .iter()
            .flat_map(|&(ref cells, width)| (row * width..(row + 1) * width).map(move |at| (cells, at)));
        for (column, (cells, at)) in cells.enumerate() {
            out.write_all(if column == 0 { b"" } else { b"," })?;
            match (cells.as_primitive_opt::<Float32Type>(), CellValue::at(cells, at).whole()) {
                (Some(floats), _) => write!(out, "{}", floats.value(at))?,
                (_, CellValue::Text(cell)) => write!(out, "{}", text(cell))?,
                (_, other) => write!(out, "{}", other.bare())?,
            }
        }
        writeln!(out)?;
    }
    out.flush()
}

/// Text that a spreadsheet would take for a formula gets a leading apostrophe.
fn text(cell: &str) -> Cow<'_, str> {
    let is_number = cell.parse::<f64>().is_ok_and(f64::is_finite);
    let is_formula =
        cell.starts_with(['\t', '\r']) || cell.trim_start().starts_with(['=', '+', '-', '@']) && !is_number;
    // Some spreadsheets split at semicolons or tabs, which would start a new cell.
    if !is_formula && !cell.contains([',', '"', '\n', '\r', ';', '\t']) {
        return cell.into();
    }
    format!("\"{}{}\"", if is_formula { "'" } else { "" }, cell.replace('"', "\"\"")).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_stay_text() {
        let cases = [
            ("=1+1", "\"'=1+1\""),
            (" @a", "\"' @a\""),
            ("-x", "\"'-x\""),
            ("-1.5", "-1.5"),
            ("a,\"b", "\"a,\"\"b\""),
            ("a;=b", "\"a;=b\""),
            ("plain", "plain"),
        ];
        assert_eq!(cases.map(|(cell, _)| text(cell)), cases.map(|(_, written)| written));
    }
}
