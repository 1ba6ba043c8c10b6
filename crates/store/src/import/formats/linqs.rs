//! LINQS citation graphs. A row of `NAME.content` is a paper's id, its words and its class; one of `NAME.cites`
//! is the cited paper, then the citing one.

use super::ImportFormat;
use crate::error::{Error, Result};
use crate::import::EdgeDirection;
use crate::import::files::SourceFiles;
use crate::import::job::ImportJob;
use crate::import::scratch::fixed;
use crate::import::tables::{self, ColumnSource, InputTable};
use crate::table::Table;
use crate::table::text::Delimiter;

pub const FORMAT: ImportFormat = ImportFormat::fixed(
    "linqs",
    "NAME.content and NAME.cites",
    |files| !files.stems(".cites").is_empty(),
    import,
);

fn import(files: &SourceFiles, job: &ImportJob) -> Result<()> {
    let stem = files.only_stem(".cites")?;
    let open = |end| Table::open(&files.require(&format!("{stem}.{end}"))?, &fixed(Delimiter::Whitespace));
    let (papers, citations) = (open("content")?, open("cites")?);
    let last = papers.names().len() - 1;
    if last < 2 {
        return Err(Error::file(&papers.path, "expected an id, features and a class in each row"));
    }
    if citations.names().len() != 2 {
        return Err(Error::file(&citations.path, "expected two ids in each row"));
    }
    let mut nodes = InputTable::named(papers, 0)?;
    nodes.keep("features", ColumnSource::Joined(1..last));
    nodes.keep("label", ColumnSource::Plain(last));
    tables::with_nodes(
        None,
        &[nodes],
        &[InputTable::new(citations, &[1, 0])?],
        EdgeDirection::Undirected,
        job,
    )
}
