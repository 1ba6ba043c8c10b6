//! Recognises an adjacency matrix, and finds the names of its rows and columns.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::path::Path;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::error::Error;
use crate::import::attributed::head;
use crate::table::dates::is_date;
use crate::table::formats::split_name;
use crate::table::names::{self, numbered, simplified};
use crate::table::text::DecimalMark::{Comma, Point};
use crate::table::text::number::{boolean, number};
use crate::table::text::{TextFile, TextOptions, UntypedRows, is_gap};
use crate::table::workbook::{Workbook, is_workbook};

const NAME_WORDS: [&str; 3] = ["adj", "matrix", "incidence"];
/// An edge list has no more columns than this, unless they have names.
const WIDEST_EDGE_LIST: usize = 8;
const MAX_TITLE_LINES: usize = 5;
const MAX_ROWS: usize = 1 << 20;

pub fn has_matrix_name(path: &Path) -> bool {
    NAME_WORDS.iter().any(|word| split_name(path).0.contains(word))
}

/// How an adjacency matrix is laid out in a table.
pub struct MatrixLayout {
    /// The names in the first column, if the matrix has them.
    pub rows: Option<Vec<String>>,
    /// The names in the first row, if the matrix has them.
    pub columns: Option<Vec<String>>,
    /// Whether the rows and the columns are different things, as in a bipartite graph.
    pub is_two_mode: bool,
    /// The number of lines above the matrix.
    pub skip: usize,
}

/// The cells at which the weights may start: in a matrix without names, below a header, or beside row names.
const ORIGINS: [[usize; 2]; 3] = [[0, 0], [1, 0], [0, 1]];

/// The evidence that one pass over a table gathers on whether it is an adjacency matrix.
#[derive(Default)]
struct AdjacencyEvidence {
    /// The cells of the first column, without the first row.
    first_column: Vec<String>,
    /// The properties of the matrix for each starting cell in `ORIGINS`.
    squares: [MatrixEvidence; 3],
}

/// The properties of a table's cells, read as an adjacency matrix from one starting cell.
#[derive(Default)]
struct MatrixEvidence {
    has_weights: bool,
    has_loops: bool,
    /// A hash of the cells above the diagonal, minus the hash of those below. It is 0 for a symmetric matrix.
    asymmetry: u64,
}

fn value(cell: &str) -> Option<f64> {
    is_gap(cell)
        .then_some(0.0)
        .or_else(|| number(cell, Point))
        .or_else(|| number(cell, Comma))
        .or_else(|| boolean(cell).map(f64::from))
}

impl AdjacencyEvidence {
    /// Surveys a file, or gives `None` as soon as there are more than `most` rows, or text in half of them.
    fn of(file: &TextFile, most: usize) -> Option<Self> {
        let (width, mut survey, mut texts) = (file.names().len(), Self::default(), 0);
        for (column, cell) in file.names().iter().enumerate() {
            survey.add([0, column], value(cell).unwrap_or(0.0));
        }
        let enough = || Error::Invalid(String::new());
        let read = file.stream(Ok, |rows: UntypedRows| {
            let first = survey.first_column.len();
            if first + rows.count() > most {
                return Err(enough());
            }
            survey.first_column.extend(rows.column(0).map(String::from));
            for column in 0..width {
                for (row, value) in (first + 1..).zip(rows.column(column).map(value)) {
                    texts += usize::from(column > 0 && value.is_none());
                    survey.add([row, column], value.unwrap_or(0.0));
                }
            }
            if 2 * texts >= survey.first_column.len().max(1) { Err(enough()) } else { Ok(()) }
        });
        read.ok().map(|()| survey)
    }

    fn add(&mut self, [row, column]: [usize; 2], value: f64) {
        for (square, [top, left]) in self.squares.iter_mut().zip(ORIGINS).filter(|_| value != 0.0) {
            let (Some(row), Some(column)) = (row.checked_sub(top), column.checked_sub(left)) else {
                continue;
            };
            let hash = FxBuildHasher.hash_one((row.min(column), row.max(column), value.to_bits()));
            square.has_weights |= value != 1.0;
            match row.cmp(&column) {
                Ordering::Equal => square.has_loops = true,
                Ordering::Less => square.asymmetry = square.asymmetry.wrapping_add(hash),
                Ordering::Greater => square.asymmetry = square.asymmetry.wrapping_sub(hash),
            }
        }
    }
}

impl MatrixLayout {
    pub fn of(path: &Path, options: &TextOptions) -> Option<Self> {
        let options = TextOptions { header: Some(true), ..options.clone() };
        let sheet = is_workbook(path).then(|| Workbook::open(path)?.text(&options)).transpose().ok()?;
        let (text, options) = sheet.as_ref().map_or((path, &options), |sheet| (&*sheet.path, &sheet.options));
        for skip in options.skip..=options.skip + MAX_TITLE_LINES {
            let file = TextFile::open(text, &TextOptions { skip, ..options.clone() }).ok()?;
            // A spreadsheet pads a title to the table's width.
            let is_title = (1..file.names().len()).all(|at| file.names()[at] == numbered(at));
            if !is_title {
                let (rows, columns, is_two_mode) = names_in(&file, has_matrix_name(path))?;
                // R's header has no cell above the rows' names, so it passes for a damaged row.
                let has_short_header =
                    columns.is_none() && rows.as_ref().is_some_and(|it| is_listed(it, text));
                return Some(Self { rows, columns, is_two_mode, skip: skip + usize::from(has_short_header) });
            }
        }
        None
    }
}

/// Whether a file's first line has all the names, in order.
fn is_listed(names: &[String], path: &Path) -> bool {
    let head = head(path);
    let line = head.lines().next().unwrap_or_default();
    names.iter().try_fold(line, |rest, name| Some(rest.split_once(name.as_str())?.1)).is_some()
}

type RowNameEvidence = Option<Vec<String>>;

/// The names of the rows and of the columns, and whether the matrix is bipartite. Returns `None` if the file
/// is not an adjacency matrix.
fn names_in(file: &TextFile, is_called_matrix: bool) -> Option<(RowNameEvidence, RowNameEvidence, bool)> {
    let top = file.names();
    let (width, has_corner) = (top.len(), top[0] == numbered(0));
    let is_edge_list = names::ends(&Vec::from_iter(top.iter().map(String::as_str))).is_some();
    let is_series = names::TIME.iter().chain(names::STEP).any(|name| *name == simplified(&top[0]));
    if width < 3 || is_series || is_edge_list && width <= WIDEST_EDGE_LIST {
        return None;
    }
    let is_cell = |(at, cell): (usize, &String)| *cell == numbered(at) || value(cell).is_some();
    let are_cells = |from: usize| top.iter().enumerate().skip(from).all(is_cell);
    let may_be_two_mode = (has_corner || is_called_matrix) && !are_cells(1);
    let AdjacencyEvidence { first_column: left, squares } =
        AdjacencyEvidence::of(file, if may_be_two_mode { MAX_ROWS } else { width })?;
    let (rows, texts) = (left.len(), left.iter().filter(|cell| value(cell).is_none()).count());

    let known = FxHashSet::from_iter(top[1..].iter().map(|name| name.to_lowercase()));
    // R puts an X before a column's name that is a number.
    let is_known = |name: &String| known.contains(name) || known.contains(&format!("x{name}"));
    let matched = left.iter().map(|name| name.to_lowercase()).filter(is_known).count();
    if (has_corner || value(&top[0]).is_none())
        && rows > 1
        && 2 * matched > rows
        && FxHashSet::from_iter(top).len() == width
    {
        return Some((Some(left), Some(top[1..].to_vec()), false));
    }
    if may_be_two_mode && rows > 1 && texts == rows && (is_called_matrix || !squares[2].has_weights) {
        let are_names = FxHashSet::from_iter(&left).len() == rows && !left.iter().any(|cell| is_date(cell));
        return are_names.then(|| (Some(left), Some(top[1..].to_vec()), true));
    }
    // Without names on both sides, a table can be square by chance.
    let is_likely = |square: &MatrixEvidence| {
        is_called_matrix || !square.has_loops || square.asymmetry == 0 || !square.has_weights && width > 4
    };
    let counts_up =
        [0, 1].iter().any(|&first| top.iter().zip(first..).all(|(name, at)| *name == at.to_string()));
    if texts == 0 && rows + 1 == width && are_cells(0) {
        (is_likely(&squares[0]) || width > WIDEST_EDGE_LIST).then_some((None, None, false))
    } else if texts == 0 && rows == width && (counts_up || !are_cells(0)) {
        is_likely(&squares[1]).then(|| (None, Some(top.to_vec()), false))
    } else if texts == rows && rows + 2 == width && are_cells(1) {
        is_likely(&squares[2]).then(|| (Some([&top[..1], &left].concat()), None, false))
    } else {
        None
    }
}
