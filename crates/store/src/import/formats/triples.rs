//! Knowledge graphs as a file for each set, whose rows are head, relation and tail.

use std::path::PathBuf;

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::column::SplitSet;
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::scratch::fixed;
use crate::import::tables::{self, ColumnSource, InputTable, NodeHints};
use crate::table::Table;
use crate::table::names::{ENDS, simplified};
use crate::table::text::{Delimiter, TextFile, TextOptions};

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "triples",
    "train.txt, valid.txt and test.txt",
    |files| find(files, SplitSet::Train).is_some() && find(files, SplitSet::Test).is_some(),
    import,
);

fn find(files: &SourceFiles, set: SplitSet) -> Option<PathBuf> {
    let stems: &[&str] = if set == SplitSet::Val { &["valid", "val", "dev"] } else { &[set.name()] };
    stems.iter().find_map(|stem| ["txt", "tsv"].iter().find_map(|end| files.find(&format!("{stem}.{end}"))))
}

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let mut inputs = Vec::new();
    for (set, path) in SplitSet::ALL.into_iter().filter_map(|set| Some((set, find(files, set)?))) {
        // Names may hold spaces, commas, quotes and `#`. Only if there are no tabs do spaces separate them.
        let options = |delimiter, header| TextOptions {
            header: Some(header),
            comment: Some("\0".into()),
            ..fixed(delimiter)
        };
        let first_row =
            |delimiter| Ok::<_, Error>(TextFile::open(&path, &options(delimiter, true))?.names().to_vec());
        let has_tabs = first_row(Delimiter::Byte(b'\t'))?.len() > 1;
        let delimiter = if has_tabs { Delimiter::Byte(b'\t') } else { Delimiter::Whitespace };
        let first: Vec<_> = first_row(delimiter)?.iter().map(|name| simplified(name)).collect();
        if !(2..=3).contains(&first.len()) {
            let problem =
                format!("expected a head, a relation and a tail in each row, found {} cells", first.len());
            return Err(Error::file(&path, problem));
        }
        let position = |name: &str| first.iter().position(|own| own == name);
        let named = ENDS.iter().find_map(|(head, tail)| Some([position(head)?, position(tail)?]));
        let ends = named.unwrap_or([0, first.len() - 1]);
        let mut input = InputTable::new(Table::open(&path, &options(delimiter, named.is_some()))?, &ends)?;
        for relation in input.unused() {
            input.table.read_as_ids(relation);
            input.keep("type", ColumnSource::Text(relation));
        }
        input.keep("split", ColumnSource::Constant(set.name().into()));
        inputs.push(input);
    }
    tables::without_nodes(&inputs, &NodeHints::default(), job)
}
