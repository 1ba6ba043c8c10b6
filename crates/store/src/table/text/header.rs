//! Recognises a header that comes again below the top, as it does where files were joined with `cat`.

use rustc_hash::FxHashSet;

/// How a row relates to the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderMatch {
    No,
    Same,
    /// The row has the header's names in another order, so the rows below it have other columns.
    Reordered,
}

/// A text table's header, kept to recognise rows that repeat it.
pub struct HeaderRow {
    /// The names that are not empty, in order.
    names: Vec<String>,
    all: FxHashSet<String>,
    /// The names' first bytes. They rule most rows out at once.
    initials: [bool; 256],
}

/// A cell without a byte-order mark and quotes. A joined file brings its own mark, after which a quote no
/// longer opens a cell.
fn bare(cell: &str) -> &str {
    cell.strip_prefix('\u{feff}').map_or(cell, |rest| rest.trim_matches('"')).trim()
}

impl HeaderRow {
    pub fn new<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let names: Vec<String> =
            cells.map(bare).filter(|name| !name.is_empty()).map(str::to_ascii_lowercase).collect();
        let mut initials = [false; 256];
        names.iter().for_each(|name| initials[usize::from(name.as_bytes()[0])] = true);
        Self { all: names.iter().cloned().collect(), names, initials }
    }

    /// Whether a row that ends with this cell may be the header. It is false for nearly every row of data.
    #[inline]
    pub fn may_end_with(&self, cell: &str) -> bool {
        let is_initial = |byte: u8| self.initials[usize::from(byte.to_ascii_lowercase())] || byte == 0xef;
        cell.bytes().next().is_none_or(|byte| byte == b' ' || is_initial(byte))
    }

    pub fn compare<'a>(&self, cells: impl Iterator<Item = &'a str> + Clone) -> HeaderMatch {
        let cells = cells.map(bare).filter(|cell| !cell.is_empty());
        let is_name = |cell: &str| match cell.bytes().any(|byte| byte.is_ascii_uppercase()) {
            true => self.all.contains(&cell.to_ascii_lowercase()),
            false => self.all.contains(cell),
        };
        if !cells.clone().all(is_name) {
            return HeaderMatch::No;
        }
        let cells: Vec<String> = cells.map(str::to_ascii_lowercase).collect();
        if cells == self.names {
            HeaderMatch::Same
        } else if cells.len() == self.names.len() && FxHashSet::from_iter(cells) == self.all {
            HeaderMatch::Reordered
        } else {
            HeaderMatch::No
        }
    }
}
