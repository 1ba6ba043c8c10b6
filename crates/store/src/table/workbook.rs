//! Reads a sheet of an Excel workbook. The sheet is written out as CSV, so that titles, totals, gaps and types
//! follow the rules of text tables.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::SchemaRef;
use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use tempfile::TempPath;

use super::formats::{first_bytes, split_name};
use super::guard::guarded;
use super::text::{DecimalMark, Delimiter, InferredType, TextOptions, TextSource};
use super::{BatchIterator, BoxedError, Table, TableSource, unreadable};
use crate::error::{Error, Result, suggest};

pub const EXTENSIONS: [&str; 2] = ["xlsx", "xlsm"];
/// The limit on a workbook's unzipped size, against zip bombs: fixed bytes, plus a multiple of the file's size.
const UNPACKED: (u64, u64) = (64 << 20, 200);
/// Excel's own limits on rows and columns.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
const MAX_SHEETS: usize = 1000;
/// The number of cells at the top of a sheet that are read to see whether it has several columns.
const GLIMPSED_CELLS: usize = 1000;

pub fn is_workbook(path: &Path) -> bool {
    EXTENSIONS.contains(&split_name(path).1.as_str())
        && first_bytes(path).is_ok_and(|head| head.starts_with(b"PK"))
}

/// An open spreadsheet file.
pub struct Workbook {
    path: PathBuf,
    reader: Xlsx<BufReader<File>>,
    /// The most bytes that the workbook's parts, and a sheet's text, may take.
    allowance: u64,
}

/// A sheet as a temporary CSV file, whose lines are the sheet's rows.
pub struct SheetText {
    pub path: TempPath,
    pub options: TextOptions,
}

/// The cells of one row, from its first value to its last.
struct SheetRow {
    row: u32,
    first: u32,
    last: u32,
    text: String,
}

impl Workbook {
    pub fn open(path: &Path) -> Result<Self> {
        let open = || File::open(path).map(BufReader::new).map_err(Error::io(path));
        let size = path.metadata().map_err(Error::io(path))?.len();
        let allowance = size.saturating_mul(UNPACKED.1).saturating_add(UNPACKED.0);
        let (archive, file) = (open()?, open()?);
        let reader = guarded(|| {
            check_parts(archive, allowance)?;
            Ok(Xlsx::new(file)?)
        });
        let reader = reader.map_err(|cause| unreadable(path, cause))?;
        if reader.sheets_metadata().len() > MAX_SHEETS {
            return Err(Error::file(path, format!("a workbook may have at most {MAX_SHEETS} sheets")));
        }
        Ok(Self { path: path.into(), reader, allowance })
    }

    /// The sheets that hold tables, and the others that hold anything: hidden sheets, and notes in one column.
    pub fn sheets(&mut self) -> Result<[Vec<String>; 2]> {
        let mut sheets = Vec::new();
        for sheet in self.reader.sheets_metadata().to_vec() {
            if sheet.typ == SheetType::WorkSheet {
                let columns = guarded(|| self.leading_columns(&sheet.name));
                let columns = columns.map_err(|cause| unreadable(&self.path, cause))?;
                let rank = (sheet.visible == SheetVisible::Visible, columns);
                sheets.extend((columns > 0).then_some((sheet.name, rank)));
            }
        }
        let best = sheets.iter().map(|sheet| sheet.1).max();
        let (tables, others): (Vec<_>, Vec<_>) = sheets.into_iter().partition(|sheet| Some(sheet.1) == best);
        Ok([tables, others].map(|sheets| sheets.into_iter().map(|sheet| sheet.0).collect()))
    }

    /// Counts the columns at the top of a sheet: 0, 1, or 2 for more.
    fn leading_columns(&mut self, sheet: &str) -> Result<usize, BoxedError> {
        let (mut cells, mut first, mut seen) = (self.reader.worksheet_cells_reader(sheet)?, None, 0);
        while let Some(cell) = cells.next_cell()?.filter(|_| seen < GLIMPSED_CELLS) {
            if !matches!(cell.get_value(), DataRef::Empty) {
                seen += 1;
                if *first.get_or_insert(cell.get_position().1) != cell.get_position().1 {
                    return Ok(2);
                }
            }
        }
        Ok(usize::from(first.is_some()))
    }

    /// The sheet that `options` names, or else the only table.
    pub fn text(&mut self, options: &TextOptions) -> Result<SheetText> {
        if options.delimiter.is_some() || options.encoding.is_some() || options.literal_quotes {
            let problem = "it is a workbook, so `delimiter`, `encoding` and `quotes` have no effect";
            return Err(Error::file(&self.path, problem));
        }
        let (sheet, decimal) = (self.choose(options)?, options.decimal.unwrap_or(DecimalMark::Point));
        let lines = guarded(|| self.lines(&sheet, decimal)).map_err(|cause| unreadable(&self.path, cause))?;
        let first = lines.iter().map(|line| line.first).min().unwrap_or(0);
        let last = lines.iter().map(|line| line.last).max().unwrap_or(0);
        if lines.len() as u64 * u64::from(last - first) > self.allowance {
            let problem = format!("the sheet `{sheet}` has too many empty cells between its values");
            return Err(Error::file(&self.path, problem));
        }
        let write = || -> io::Result<TempPath> {
            let (file, path) = tempfile::NamedTempFile::new()?.into_parts();
            let (mut out, mut row) = (BufWriter::new(file), 0);
            for line in &lines {
                let [above, before, after] = [line.row - row, line.first - first, last - line.last];
                let [before, after] = [before, after].map(|cells| ",".repeat(cells as usize));
                writeln!(out, "{}{before}{}{after}", "\n".repeat(above as usize), line.text)?;
                row = line.row + 1;
            }
            out.flush().map(|()| path)
        };
        let options = TextOptions {
            delimiter: Some(Delimiter::Byte(b',')),
            encoding: Some("utf-8".into()),
            decimal: Some(decimal),
            sheet: None,
            ..options.clone()
        };
        Ok(SheetText { path: write().map_err(|cause| unreadable(&self.path, cause.into()))?, options })
    }

    fn choose(&mut self, options: &TextOptions) -> Result<String> {
        if let Some(wanted) = &options.sheet {
            let names = self.reader.sheet_names();
            let names = Vec::from_iter(names.iter().map(String::as_str));
            let found = names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase());
            let unknown =
                || Error::file(&self.path, format!("no sheet `{wanted}`{}", suggest(wanted, &names)));
            return found.map(|&name| name.to_owned()).ok_or_else(unknown);
        }
        match &self.sheets()?[0][..] {
            [] => Err(Error::file(&self.path, "the workbook has no values")),
            [only] => Ok(only.clone()),
            several => {
                let problem = format!("it has the sheets `{}`; name one with `sheet`", several.join("`, `"));
                Err(Error::file(&self.path, problem))
            }
        }
    }

    fn lines(&mut self, sheet: &str, decimal: DecimalMark) -> Result<Vec<SheetRow>, BoxedError> {
        let (mut cells, mut lines, mut bytes) = (self.reader.worksheet_cells_reader(sheet)?, Vec::new(), 0);
        while let Some(cell) = cells.next_cell()? {
            let ((row, column), text) = (cell.get_position(), spelt(cell.get_value(), decimal));
            if text.is_empty() {
                continue;
            }
            let is_in_order =
                lines.last().is_none_or(|line: &SheetRow| (line.row, line.last) < (row, column));
            if !is_in_order || row >= MAX_ROWS || column >= MAX_COLUMNS {
                return Err(format!("a cell of the sheet `{sheet}` is out of place").into());
            }
            bytes += text.len() as u64;
            match lines.last_mut().filter(|line| line.row == row) {
                Some(line) => {
                    bytes += u64::from(column - line.last);
                    line.text.extend(std::iter::repeat_n(',', (column - line.last) as usize));
                    line.text += &text;
                    line.last = column;
                }
                None => lines.push(SheetRow { row, first: column, last: column, text }),
            }
            if bytes > self.allowance {
                return Err(too_large());
            }
        }
        Ok(lines)
    }
}

fn too_large() -> BoxedError {
    format!("it unpacks to more than {} MiB plus {} times its size", UNPACKED.0 >> 20, UNPACKED.1).into()
}

/// Checks each part's size and checksum, because calamine unpacks whatever it is given and stops before the end.
fn check_parts(file: BufReader<File>, allowance: u64) -> Result<(), BoxedError> {
    let (mut archive, mut bytes) = (zip::ZipArchive::new(file)?, 0u64);
    for index in 0..archive.len() {
        bytes = bytes.saturating_add(archive.by_index_raw(index)?.size());
    }
    if bytes > allowance {
        return Err(too_large());
    }
    for index in 0..archive.len() {
        let part = archive.by_index(index)?;
        let size = part.size();
        if io::copy(&mut part.take(size + 1), &mut io::sink())? != size {
            return Err("a part does not have the size that it declares".into());
        }
    }
    Ok(())
}

/// A value as a cell of CSV.
fn spelt(value: &DataRef, decimal: DecimalMark) -> String {
    let number = |number: f64| match decimal {
        DecimalMark::Point => number.to_string(),
        DecimalMark::Comma => quoted(&number.to_string().replace('.', ",")),
    };
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(value) => value.to_string(),
        DataRef::Float(value) => number(*value),
        DataRef::Bool(value) => value.to_string(),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::DateTime(time) if time.is_duration() => number(time.as_f64()),
        DataRef::DateTime(time) => moment(time),
        DataRef::Error(error) => quoted(&error.to_string()),
    }
}

fn moment(time: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let (date, clock) =
        (format!("{year:04}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}"));
    match (hour, minute, second, milli) {
        _ if (0.0..1.0).contains(&time.as_f64()) => clock,
        (0, 0, 0, 0) => date,
        (.., 0) => format!("{date} {clock}"),
        _ => format!("{date} {clock}.{milli:03}"),
    }
}

/// Text as a cell of CSV. It is quoted only where it must be, since quotes keep a text such as `NA` from
/// meaning a gap.
fn quoted(text: &str) -> String {
    let text = text.trim();
    let is_comment = text.starts_with(['#', '%', '`']) && text != "#N/A";
    match is_comment || text.contains([',', '"', '\n', '\r']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text.into(),
    }
}

impl Table {
    pub(super) fn of_workbook(path: &Path, options: &TextOptions) -> Result<Self> {
        let text = Workbook::open(path)?.text(options)?;
        let mut table = Self::open(&text.path, &text.options).map_err(|mut error| {
            if let Error::File { path: own, .. } | Error::Line { path: own, .. } = &mut error {
                *own = path.into();
            }
            error
        })?;
        table.path = path.into();
        table.source = Arc::new(SheetSource { inner: table.source, file: Arc::new(text.path) });
        Ok(table)
    }
}

/// Keeps a sheet's temporary file for as long as it is read.
struct SheetSource {
    inner: Arc<dyn TableSource>,
    file: Arc<TempPath>,
}

impl TableSource for SheetSource {
    fn schema(&self) -> SchemaRef {
        self.inner.schema()
    }

    fn pieces(&self) -> Vec<usize> {
        self.inner.pieces()
    }

    fn read(&self, piece: usize, columns: &[usize], rows: usize) -> Result<BatchIterator<'_>, BoxedError> {
        self.inner.read(piece, columns, rows)
    }

    fn text(&self) -> Option<&TextSource> {
        self.inner.text()
    }

    fn with_kinds(&self, kinds: &[(usize, InferredType)]) -> Option<Arc<dyn TableSource>> {
        Some(Arc::new(Self { inner: self.inner.with_kinds(kinds)?, file: self.file.clone() }))
    }

    fn with_ids(&self, column: usize) -> Option<Arc<dyn TableSource>> {
        Some(Arc::new(Self { inner: self.inner.with_ids(column)?, file: self.file.clone() }))
    }
}
