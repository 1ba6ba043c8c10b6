//! Reads a folder that has a table for each node type and for each relation.

use std::collections::BTreeSet;
use std::path::Path;

use super::{TableFile, TableFiles};
use crate::error::{Error, Result};
use crate::table::formats::{entries, locate, table_name};

/// The tables of a folder without `edges`, in which `SRC_DST` or `SRC_NAME_DST` joins the tables `SRC` and `DST`.
/// `None` if the folder has no such table. Every other table is a node type.
pub(crate) fn typed_tables(folder: &Path) -> Result<Option<TableFiles>> {
    let names = BTreeSet::from_iter(entries(folder)?.iter().filter_map(|path| table_name(path)));
    if names.contains("edges") {
        return Ok(None);
    }
    let readings = |name: &str| readings(name, &names);
    let types = BTreeSet::from_iter(names.iter().filter(|name| readings(name).is_empty()).cloned());
    let mut files = TableFiles::default();
    for name in &names {
        let file = TableFile { path: locate(folder, name)?.unwrap_or_default(), ..TableFile::default() };
        match &self::readings(name, &types)[..] {
            [] => files.nodes.push(TableFile { name: Some(name.clone()), ..file }),
            [(relation, ends)] => {
                files.edges.push(TableFile {
                    name: Some(relation.clone()),
                    end_types: Some(ends.clone()),
                    ..file
                });
            }
            [(_, [a, b]), (_, [c, d]), ..] => {
                let problem = format!(
                    "its name may join `{a}` to `{b}`, or `{c}` to `{d}`; list the tables under `dataset.nodes` and \
                     `dataset.edges`, with `src_type` and `dst_type`"
                );
                return Err(Error::file(&file.path, problem));
            }
        }
    }
    // A folder may be a table in parts, but one that no relation names is more likely to hold runs.
    let is_an_end = |name: &String| {
        files.edges.iter().flat_map(|it| it.end_types.iter().flatten()).any(|end| end == name)
    };
    files.nodes.retain(|file| file.path.is_file() || file.name.as_ref().is_some_and(is_an_end));
    Ok(Some(files).filter(|files| !files.edges.is_empty()))
}

/// Each way to read a name as a relation between two of `types`: the relation's own name, and its ends.
fn readings(name: &str, types: &BTreeSet<String>) -> Vec<(String, [String; 2])> {
    let cuts = Vec::from_iter(name.match_indices('_').map(|(at, _)| at));
    let mut found = Vec::new();
    for &first in cuts.iter().filter(|&&at| types.contains(&name[..at])) {
        for &last in cuts.iter().filter(|&&at| at >= first && types.contains(&name[at + 1..])) {
            let own = name.get(first + 1..last).filter(|middle| !middle.is_empty()).unwrap_or(name);
            found.push((own.into(), [name[..first].into(), name[last + 1..].into()]));
        }
    }
    found
}
