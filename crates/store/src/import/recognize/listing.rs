//! Lists the tables in a folder or a workbook, tells the edges and the nodes among them, and names the rest.

use std::path::{Path, PathBuf};

use super::{EDGE_WORDS, FoundTable, open, roles, typed};
use crate::dataset::TableFile;
use crate::error::{Error, Result};
use crate::table::formats::{entries, table_name};
use crate::table::names;
use crate::table::parts::{self, is_partition};
use crate::table::text::TextOptions;
use crate::table::workbook::{Workbook, is_workbook};

const NODE_WORDS: [&str; 3] = ["node", "vertex", "vertices"];
const LABEL_WORDS: [&str; 3] = ["label", "class", "target"];
const REMARKS: [&str; 7] = ["readme", "license", "licence", "gnnc.schema", "runs", "plan", "manifest"];
/// The most tables that are examined by their columns when their names give no hint.
const MAX_UNNAMED: usize = 16;
/// The most unused files that are listed by name. Any others are only counted.
const MAX_NAMED: usize = 40;

/// A table that has not been opened.
#[derive(Clone)]
pub(super) struct UnopenedTable {
    /// The table's name, in lower case and without an extension.
    pub name: String,
    pub file: TableFile,
}

impl UnopenedTable {
    fn new(name: String, path: &Path, sheet: Option<String>) -> Self {
        let text = TextOptions { sheet, ..Default::default() };
        Self { name, file: TableFile { path: path.into(), text, ..Default::default() } }
    }
}

/// The table at `path`, the tables in that folder, or the sheets of that workbook.
pub(super) fn tables_at(path: &Path) -> Result<Vec<UnopenedTable>> {
    let of_file = |path: &Path| -> Result<Vec<UnopenedTable>> {
        let sheets = if is_workbook(path) { Workbook::open(path)?.sheets()?[0].clone() } else { Vec::new() };
        Ok(match sheets.len() {
            0 | 1 => vec![UnopenedTable::new(table_name(path).unwrap_or_default(), path, None)],
            _ => sheets
                .into_iter()
                .map(|sheet| UnopenedTable::new(sheet.to_lowercase(), path, Some(sheet)))
                .collect(),
        })
    };
    if !path.is_dir() {
        return of_file(path);
    }
    let mut files = entries(path)?;
    files.retain(|file| table_name(file).is_some_and(|name| !REMARKS.contains(&&*name)));
    // A workbook beside other tables is likely to be where they were exported from.
    let others =
        Vec::from_iter(files.iter().filter(|it| it.is_file() && !is_workbook(it)).map(|it| table_name(it)));
    files.retain(|file| !is_workbook(file) || others.len() < 2 && !others.contains(&table_name(file)));
    Ok(files.iter().map(|file| of_file(file)).collect::<Result<Vec<_>>>()?.concat())
}

/// The tables at a path, sorted by the roles that they seem to have.
pub(super) struct TableListing {
    pub nodes: Option<FoundTable>,
    pub edges: FoundTable,
    pub graphs: Option<FoundTable>,
    /// The tables that may hold nodes, if no table's name says that it does.
    pub others: Vec<FoundTable>,
    /// All tables but the edges and the graphs.
    pub rest: Vec<UnopenedTable>,
}

/// Finds the tables by their names, and failing that the edges by their columns.
pub(super) fn list(path: &Path) -> Result<TableListing> {
    let alone =
        |edges| TableListing { nodes: None, edges, graphs: None, others: Vec::new(), rest: Vec::new() };
    let mut files = tables_at(path)?;
    let are_parts = || !files.is_empty() && files.iter().all(|entry| entry.name.starts_with("part"));
    let is_one_table = match path.is_dir() {
        true => {
            entries(path)?.iter().any(|entry| is_partition(entry))
                || are_parts() && !files.iter().any(|it| is_workbook(&it.file.path))
        }
        false => files.len() == 1,
    };
    if is_one_table {
        return open(&TableFile { path: path.into(), ..Default::default() }).map(alone);
    }
    let mut take = |stem: &str, words: &[&str]| {
        let all = |test: &dyn Fn(&str) -> bool| {
            Vec::from_iter((0..files.len()).filter(|&at| test(&files[at].name)))
        };
        let mut likely = all(&|name| name == stem);
        if likely.is_empty() {
            likely = all(&|name| words.iter().any(|word| name.contains(word)));
        }
        if (2..=MAX_UNNAMED).contains(&likely.len()) {
            let fits = |at: &usize| match stem {
                "edges" => open(&files[*at].file).is_ok_and(|it| roles::named_ends(&it.table).is_some()),
                _ => !LABEL_WORDS.iter().any(|word| files[*at].name.contains(word)),
            };
            let fitting: Vec<usize> = likely.iter().copied().filter(fits).collect();
            likely = if fitting.is_empty() { likely } else { fitting };
        }
        match likely[..] {
            [] => Ok(None),
            [at] => open(&files.remove(at).file).map(Some),
            [one, other, ..] => Err(undecided(stem, &files[one].file, &files[other].file)),
        }
    };
    let (edges, nodes, graphs) =
        (take("edges", &EDGE_WORDS)?, take("nodes", &NODE_WORDS)?, take("graphs", &[])?);
    files.retain(|entry| entry.file.path.is_file());
    let (mut edges, nodes) = match (edges, nodes) {
        (Some(edges), nodes @ Some(_)) => {
            files.truncate(MAX_UNNAMED);
            return Ok(TableListing { nodes, graphs, rest: files, ..alone(edges) });
        }
        partial => partial,
    };

    if files.len() > MAX_UNNAMED {
        return Err(Error::file(
            path,
            "it holds too many tables to tell apart; call two of them nodes and edges",
        ));
    }
    let mut others = files.iter().map(|entry| open(&entry.file)).collect::<Result<Vec<_>>>()?;
    if edges.is_none() {
        let has_ends = |at: &usize| roles::named_ends(&others[*at].table).is_some();
        let is_joined = |at: &usize| {
            let rest = others.iter().enumerate().filter(|(other, _)| other != at).map(|(_, found)| found);
            rest.chain(&nodes).any(|nodes| roles::join(&nodes.table, &others[*at].table).is_some())
        };
        let mut likely: Vec<usize> = (0..others.len()).filter(has_ends).collect();
        if likely.is_empty() {
            likely =
                (0..others.len()).filter(|&at| typed::ends(&others[at].table, &others).is_some()).collect();
        }
        if likely.is_empty() {
            likely = (0..others.len()).filter(|at| others.len() == 1 || is_joined(at)).collect();
        }
        if let [one, other, ..] = likely[..] {
            return Err(undecided("edges", &others[one].file, &others[other].file));
        }
        if let Some(&at) = likely.first() {
            files.remove(at);
            edges = Some(others.remove(at));
        }
    }
    let edges = edges.ok_or_else(|| {
        let (src, dst) = names::ENDS[0];
        Error::file(
            path,
            format!("no table of edges; expected one called edges, or with the columns `{src}` and `{dst}`"),
        )
    })?;
    Ok(TableListing { nodes, edges, graphs, others, rest: files })
}

fn undecided(stem: &str, one: &TableFile, other: &TableFile) -> Error {
    let both = match (&one.text.sheet, &other.text.sheet) {
        (Some(one), Some(other)) => format!("the sheet `{one}` or `{other}`"),
        _ => format!("this or {}", other.path.display()),
    };
    Error::file(&one.path, format!("{both} could hold the {stem}; call the right one {stem}"))
}

/// The name of a table in the messages about guesses.
pub(super) fn label(file: &TableFile) -> String {
    let name = file.path.file_name().unwrap_or(file.path.as_os_str()).display();
    file.text.sheet.as_ref().map_or(name.to_string(), |sheet| format!("the sheet `{sheet}` of {name}"))
}

/// A sentence for each file and sheet at `path` that is not among `used`.
pub(super) fn left_out(path: &Path, used: &[TableFile]) -> Result<Vec<String>> {
    let mut unused = if path.is_dir() { entries(path)? } else { Vec::new() };
    let is_whole = path.is_dir() && used.iter().any(|file| file.path == path);
    let parts = std::collections::BTreeSet::from_iter(if is_whole { parts::list(path)? } else { Vec::new() });
    let is_own = |file: &PathBuf| {
        file.ends_with("manifest.json") && crate::dataset::files::is_imported(path).unwrap_or(false)
    };
    unused.retain(|file| {
        let is_part = parts.contains(file) || is_whole && is_partition(file);
        !is_part && !is_own(file) && used.iter().all(|it| it.path != *file)
    });
    let sentence = |file: &PathBuf| {
        let why = match table_name(file).filter(|name| !REMARKS.contains(&&**name)) {
            _ if file.is_dir() => "as it is a folder",
            Some(_) => "as the spec has no place for this table",
            None => "as it is no table of the data",
        };
        format!("left out: {}, {why}", file.file_name().unwrap_or_default().display())
    };
    let mut sentences = Vec::from_iter(unused.iter().take(MAX_NAMED).map(sentence));
    if unused.len() > MAX_NAMED {
        sentences.push(format!("left out: {} more files", unused.len() - MAX_NAMED));
    }
    for (at, file) in used.iter().enumerate() {
        if is_workbook(&file.path) && used[..at].iter().all(|other| other.path != file.path) {
            let [tables, others] = Workbook::open(&file.path)?.sheets()?;
            let is_used = |sheet: &String| {
                used.iter()
                    .any(|it| it.path == file.path && it.text.sheet.as_ref().is_none_or(|own| own == sheet))
            };
            let sheets = tables.into_iter().filter(|sheet| !is_used(sheet)).chain(others);
            let named = sheets.map(|sheet| UnopenedTable::new(String::new(), &file.path, Some(sheet)));
            sentences.extend(named.map(|entry| format!("left out: {}", label(&entry.file))));
        }
    }
    Ok(sentences)
}
