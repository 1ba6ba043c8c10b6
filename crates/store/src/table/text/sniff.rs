//! Works out a text file's layout from its top: the delimiter, the header, and where the rows start.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::blocks::{self, TextBlockReader, line_ends};
use super::encoding::TextEncoding;
use super::header::{HeaderMatch, HeaderRow};
use super::number::number;
use super::records::{CsvDialect, RecordSplitter, line_after};
use super::{DecimalMark, Delimiter, MAX_COLUMNS, TextError, TextOptions, is_missing, json};
use crate::error::{Error, Result};
use crate::table::names::{is_known, numbered, simplified};

const SAMPLE_BYTES: usize = 1 << 18;
const SAMPLE_RECORDS: usize = 1000;
/// The most records that a title and its notes may take.
const PREAMBLE_RECORDS: usize = 30;
/// How many of a header's first names are searched for one that cannot be data.
const DISTINCTIVE_NAMES: usize = 8;

pub(crate) const UNCLEAR_HEADER: &str =
    "this row may name the columns or hold data; set `header: true` or `header: false`";

/// A text file's dialect, header and first row, as inferred from the top of the file.
pub struct SniffedLayout {
    /// The dialect, or `None` for JSON Lines.
    pub dialect: Option<CsvDialect>,
    pub names: Vec<String>,
    pub has_header: bool,
    /// The header, if a row that repeats it cannot be data.
    pub header: Option<HeaderRow>,
    /// The offset of the first row.
    pub start: u64,
}

/// A record that is not blank.
struct NonBlankRecord {
    start: usize,
    end: usize,
    cells: Vec<String>,
    is_quoted: bool,
    follows_blank: bool,
}

impl NonBlankRecord {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// The number of the record's cells, without the empty ones at the end.
    fn reach(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }
}

pub fn layout(path: &Path, storage: TextEncoding, options: &TextOptions) -> Result<SniffedLayout> {
    let (offset, bytes) = sample(path, storage, options.skip)?;
    let located = |bytes: &[u8], fault: TextError| {
        blocks::error(path, storage, offset, line_ends(&bytes[..fault.at]), fault.problem)
    };
    if bytes.iter().take(1 << 10).filter(|&&byte| byte < b'\t').count() > 8 {
        return Err(Error::file(path, "it is not text, Parquet or Arrow"));
    }
    let (text, _) = storage.decode(bytes.clone()).map_err(|(bytes, fault)| located(&bytes, fault))?;
    let is_remark =
        |line: &str| line.is_empty() || ["#", "//", "```"].iter().any(|mark| line.starts_with(mark));
    let first = text.split(['\n', '\r']).map(str::trim).find(|line| !is_remark(line)).unwrap_or_default();
    let opens_object = first.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'));
    if options.delimiter.is_none() && (opens_object || matches!(first, "{" | "[") || first.starts_with("[{"))
    {
        let names = keys(path, storage, offset)?;
        return Ok(SniffedLayout { dialect: None, names, has_header: true, header: None, start: offset });
    }

    let mut layout = delimited(&text, options).map_err(|fault| match fault {
        Some(fault) => located(text.as_bytes(), fault),
        None => Error::file(path, "the file has no rows"),
    })?;
    // Decoding may have changed the offsets, but not the lines.
    let lines = line_ends(&text.as_bytes()[..layout.start as usize]);
    let has_rows = (layout.start as usize) < text.len();
    let start = if has_rows { (0..lines).fold(0, |at, _| line_after(&bytes, at)) } else { bytes.len() };
    layout.start = offset + start as u64;
    Ok(layout)
}

/// Whole lines from the top, and their offset.
fn sample(path: &Path, storage: TextEncoding, mut skip: usize) -> Result<(u64, Vec<u8>)> {
    const MARK: &[u8] = "\u{feff}".as_bytes();
    let (mut offset, mut bytes) = (0, Vec::new());
    for block in TextBlockReader::open(path, storage, None, 0)? {
        let block = block?;
        let mut at = if block.offset == 0 && block.bytes.starts_with(MARK) { MARK.len() } else { 0 };
        while skip > 0 && at < block.bytes.len() {
            (at, skip) = (line_after(&block.bytes, at), skip - 1);
        }
        offset += at as u64;
        bytes.extend(&block.bytes[at..]);
        if bytes.len() >= SAMPLE_BYTES && line_ends(&bytes) > 2 {
            break;
        }
    }
    Ok((offset, bytes))
}

/// Every key of a JSON Lines file, in the order of first use.
fn keys(path: &Path, storage: TextEncoding, offset: u64) -> Result<Vec<String>> {
    let (mut names, mut seen) = (Vec::new(), FxHashSet::default());
    for block in TextBlockReader::open(path, storage, None, offset)? {
        let block = block?;
        let located = |bytes: &[u8], fault: TextError| {
            blocks::error(path, storage, block.offset, line_ends(&bytes[..fault.at]), fault.problem)
        };
        let (text, _) = storage.decode(block.bytes).map_err(|(bytes, fault)| located(&bytes, fault))?;
        let note = |_, key: &str, _| {
            if !seen.contains(key) {
                seen.insert(key.to_owned());
                names.push(key.to_owned());
            }
            if names.len() > MAX_COLUMNS { Err(too_wide()) } else { Ok(()) }
        };
        json::members(&text, note).map_err(|fault| located(text.as_bytes(), fault))?;
    }
    if names.is_empty() { Err(Error::file(path, "the file has no rows")) } else { Ok(names) }
}

fn too_wide() -> String {
    format!("a table may have at most {MAX_COLUMNS} columns")
}

/// Works out the layout of delimited text. Fails with `None` if there is nothing to read.
fn delimited(text: &str, options: &TextOptions) -> Result<SniffedLayout, Option<TextError>> {
    // Excel names the delimiter in a first line such as `sep=;`.
    let (hinted, top) = match text.as_bytes() {
        [b's', b'e', b'p', b'=', byte, b'\n' | b'\r', ..] => {
            (Some(Delimiter::Byte(*byte)), line_after(text.as_bytes(), 5))
        }
        _ => (None, 0),
    };
    let dialect = |delimiter| CsvDialect {
        delimiter,
        quotes: !options.literal_quotes,
        comment: options.comment.clone(),
    };
    let delimiter = options.delimiter.or(hinted).unwrap_or_else(|| {
        likeliest_delimiter(|delimiter| records(text, top, &dialect(delimiter), SAMPLE_RECORDS / 10).0)
    });
    let dialect = dialect(delimiter);
    let (records, fault) = records(text, top, &dialect, SAMPLE_RECORDS);
    if records.is_empty() {
        let names =
            options.names.clone().filter(|names| !names.is_empty() && fault.is_none()).ok_or(fault)?;
        return Ok(SniffedLayout {
            dialect: Some(dialect),
            names,
            has_header: false,
            header: None,
            start: text.len() as u64,
        });
    }

    let expected: FxHashSet<String> = options.expected.iter().map(|name| simplified(name)).collect();
    let is_name =
        |cell: &String| !is_number(cell) && (is_known(cell) || expected.contains(&simplified(cell)));
    let width = usual_width(&records).0;
    let at = first_of_table(&records, width, &is_name);
    let (first, body) = (&records[at], &records[at + 1..]);
    let header = HeaderRow::new(first.cells.iter().map(String::as_str));
    let is_data =
        |record: &&NonBlankRecord| header.compare(record.cells.iter().map(String::as_str)) == HeaderMatch::No;
    // An edge list without a header often has the first edge's reverse in its second row.
    let is_mirrored = body.first().is_some_and(|second| {
        header.compare(second.cells.iter().map(String::as_str)) == HeaderMatch::Reordered
    });
    let (body, data) = (Vec::from_iter(body), Vec::from_iter(body.iter().filter(is_data)));
    let has_header = match options.header.or(options.names.as_ref().map(|_| false)) {
        Some(given) => given,
        None if !is_mirrored
            && data.len() < body.len()
            && is_header(first, &data, &is_name) == Some(true) =>
        {
            true
        }
        None => {
            is_header(first, &body, &is_name).ok_or_else(|| TextError::new(first.start, UNCLEAR_HEADER))?
        }
    };
    // Without a header, what lies above the table must clearly be a title: it might be a damaged row.
    let is_title = |record: &NonBlankRecord| {
        text[record.start..].starts_with(['#', '%']) || record.filled() == 1 && !is_number(&record.cells[0])
    };
    let start = match records[..at].iter().find(|record| !is_title(record)) {
        _ if has_header => first.end,
        Some(damaged) if !first.follows_blank => damaged.start,
        _ => first.start,
    };

    let reach =
        records[at..].iter().filter(|record| record.cells.len() == width).map(NonBlankRecord::reach).max();
    let mut names = match has_header {
        true => header_names(first, width, reach == Some(width)),
        false => remarked_names(&text[..first.start], &dialect, width).unwrap_or(vec![String::new(); width]),
    };
    // A delimiter at the end of each line makes no column.
    while names.len() > reach.unwrap_or(width) && names.last().is_some_and(String::is_empty) {
        names.pop();
    }
    let named = |(at, name): (usize, String)| if name.is_empty() { numbered(at) } else { name };
    let names: Vec<String> = match &options.names {
        Some(given) if !given.is_empty() => given.clone(),
        _ => names.into_iter().enumerate().map(named).collect(),
    };
    // A row that repeats the header may be data: under `a,b`, an edge may lead from node `a` to node `b`.
    let is_unlike_data = |name: &String| {
        let is_value =
            |record: &&NonBlankRecord| record.cells.iter().any(|cell| cell.eq_ignore_ascii_case(name));
        !name.is_empty() && !is_number(name) && !data.iter().any(is_value)
    };
    // A single column of words may hold its own name, as the country `ID` under `id`.
    let is_word_list =
        first.cells.len() == 1 && !data.iter().all(|record| record.cells.iter().all(|cell| is_number(cell)));
    let is_distinct = !is_word_list && first.cells.iter().take(DISTINCTIVE_NAMES).any(is_unlike_data);
    let header = (has_header && is_distinct).then_some(header);
    Ok(SniffedLayout { dialect: Some(dialect), names, has_header, header, start: start as u64 })
}

/// The first records, up to a fault. The sample may end inside a quoted cell, so a fault here proves little.
fn records(
    text: &str,
    top: usize,
    dialect: &CsvDialect,
    most: usize,
) -> (Vec<NonBlankRecord>, Option<TextError>) {
    let (mut reader, mut records) = (RecordSplitter::new(text.as_bytes(), dialect), Vec::new());
    let (mut cells, mut follows_blank) = (Vec::new(), false);
    reader.at = top;
    while !reader.is_done() && records.len() < most {
        let start = reader.at;
        cells.clear();
        if let Err(fault) = reader.read(&mut cells) {
            return (records, Some(fault));
        }
        if cells.len() > MAX_COLUMNS {
            return (Vec::new(), Some(TextError::new(start, too_wide())));
        }
        let is_blank = cells.iter().all(|cell| cell.is_empty());
        if !is_blank {
            let is_quoted = cells.iter().all(|cell| cell.quoted);
            let cells = cells.iter().map(|cell| text[cell.range()].trim().replace("\"\"", "\"")).collect();
            records.push(NonBlankRecord {
                start,
                end: reader.at.min(text.len()),
                cells,
                is_quoted,
                follows_blank,
            });
        }
        follows_blank = is_blank;
    }
    (records, None)
}

/// The commonest number of cells, and how many records have it. In a tie, a width above 1 wins, and then the
/// earliest.
fn usual_width(records: &[NonBlankRecord]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for (at, record) in records.iter().enumerate() {
        counts.entry(record.cells.len()).or_insert((0, record.cells.len() > 1, Reverse(at))).0 += 1;
    }
    counts.into_iter().max_by_key(|&(_, rank)| rank).map_or((1, 0), |(width, (count, ..))| (width, count))
}

/// The delimiter that gives the most records an equal width. Ties go to the one that is rarer inside cells.
fn likeliest_delimiter(split: impl Fn(Delimiter) -> Vec<NonBlankRecord>) -> Delimiter {
    let support = |mut records: Vec<NonBlankRecord>| {
        records.retain(|record| record.cells.len() > 1);
        usual_width(&records).1
    };
    let candidates = b",|;\t".map(|byte| (support(split(Delimiter::Byte(byte))), Delimiter::Byte(byte)));
    let (count, best) = candidates
        .into_iter()
        .fold(candidates[0], |best, next| if next.0 >= best.0.max(1) { next } else { best });
    let spaced = split(Delimiter::Whitespace);
    // Under the header `id`, the names `New York` and `San Diego` are one column.
    let is_one_column =
        spaced.first().is_some_and(|first| matches!(&first.cells[..], [name] if is_known(name)));
    let (width, rows) = usual_width(&spaced);
    let has_mixed_spaces = best == Delimiter::Byte(b'\t')
        && split(best).iter().any(|record| record.cells.len() == 1)
        && rows == spaced.len();
    if width > 1 && !is_one_column && (rows > 2 * count || has_mixed_spaces) {
        Delimiter::Whitespace
    } else {
        best
    }
}

/// The header or first row, below any title.
fn first_of_table(records: &[NonBlankRecord], width: usize, is_name: &dyn Fn(&String) -> bool) -> usize {
    let names = |record: &NonBlankRecord| record.cells.iter().filter(|cell| is_name(cell)).count();
    // R leaves the column of row names out of its header, and a header may lack the rows' last delimiter.
    let fits = |record: &NonBlankRecord| {
        record.cells.len() == width
            || names(record) > 0 && record.cells.len() + 1 >= width && record.filled() > 1
    };
    let first = records.iter().position(fits).unwrap_or(0);
    // Spreadsheets pad a title to the table's width. A title is recognised when a better header follows it,
    // after a gap or mostly empty rows.
    let (mut best, mut are_thin) = (first, true);
    for at in first + 1..records.len().min(first + PREAMBLE_RECORDS) {
        let (record, above) = (&records[at], &records[at - 1]);
        are_thin &= above.filled() < record.filled();
        let is_better = names(record) > names(&records[best])
            || names(&records[best]) == 0
                && records[best].filled() == 1
                && record.filled() == width
                && are_thin;
        let is_wordy = || names(record) > 0 || !record.cells.iter().any(|cell| is_number(cell));
        if fits(record) && (are_thin || record.follows_blank) && is_better && is_wordy() {
            best = at;
        }
    }
    best
}

fn is_number(text: &str) -> bool {
    number(text, DecimalMark::Point).or_else(|| number(text, DecimalMark::Comma)).is_some()
}

/// Whether the first record is a header, or `None` if nothing tells.
fn is_header(
    first: &NonBlankRecord,
    body: &[&NonBlankRecord],
    is_name: &dyn Fn(&String) -> bool,
) -> Option<bool> {
    let values: FxHashSet<&String> = body.iter().flat_map(|record| &record.cells).collect();
    if first.cells.iter().any(|cell| is_name(cell) && !values.contains(cell)) {
        return Some(true);
    }
    // Whether the first row has a quality, in each column whose other values all have it.
    let shares = |quality: &dyn Fn(&str) -> bool| -> Vec<bool> {
        let columns = first.cells.iter().enumerate().filter(|&(column, cell)| {
            let mut values =
                body.iter().filter_map(|row| row.cells.get(column)).filter(|it| !is_missing(it)).peekable();
            !is_missing(cell) && values.peek().is_some() && values.all(|value| quality(value))
        });
        columns.map(|(_, cell)| quality(cell)).collect()
    };
    let (numbers, digits) =
        (shares(&is_number), shares(&|text| text.bytes().any(|byte| byte.is_ascii_digit())));
    let recurs = first.cells.iter().any(|cell| !cell.is_empty() && values.contains(cell));
    // pandas writes `,0,1` above its index and unnamed columns.
    let counts_up = first.cells.len() > 2
        && first.cells[0].is_empty()
        && first.cells[1..].iter().zip(0..).all(|(cell, at)| cell.parse() == Ok(at));
    if counts_up || numbers.contains(&false) && !numbers.contains(&true) {
        Some(true)
    } else if numbers.contains(&false) {
        None
    } else if recurs || first.cells.iter().any(|cell| is_number(cell)) {
        Some(false)
    } else if digits.contains(&false) {
        Some(true)
    } else {
        digits.contains(&true).then_some(false)
    }
}

fn header_names(header: &NonBlankRecord, width: usize, is_last_used: bool) -> Vec<String> {
    let mut names = header.cells.clone();
    if let Some(name) = names[0].strip_prefix('#').filter(|name| is_known(name)) {
        names[0] = name.into();
    }
    // R quotes its names, and gives none to the column of row names.
    if names.len() + 1 == width && is_last_used && header.is_quoted {
        names.insert(0, String::new());
    }
    names
}

/// The names in a comment just above the rows, where SNAP and NumPy put them.
fn remarked_names(above: &str, dialect: &CsvDialect, width: usize) -> Option<Vec<String>> {
    let line = above.trim_end().rsplit(['\n', '\r']).next()?.strip_prefix(['#', '%'])?;
    let names = records(line.trim(), 0, dialect, 1).0.pop()?.cells;
    (names.len() == width && names.iter().take(2).all(|name| is_known(name))).then_some(names)
}
