//! The formats that can be imported. A format is a file here and a line in `FORMATS`.

pub(crate) mod adjacency;
mod dgl;
mod dyglib;
mod geom_gcn;
mod graph_files;
mod jodie;
mod linqs;
mod matrix_market;
mod neo4j;
mod numpy;
mod ogb;
mod planetoid;
mod tables;
mod tgb;
mod triples;
mod tu;

pub use self::tables::has_mixed_directions;
use super::ImportOptions;
use super::files::SourceFiles;
use super::job::ImportJob;
use crate::error::Result;

/// A format that can be imported.
pub struct ImportFormat {
    pub name: &'static str,
    /// Describes the format's files, for the message shown when no format matches.
    pub files: &'static str,
    /// Tells whether files are in this format, by their names and, where those do not tell, by the top of a
    /// file.
    pub recognises: fn(&SourceFiles) -> bool,
    pub import: fn(&SourceFiles, &ImportJob) -> Result<()>,
    /// Whether a spec can name such files without an import.
    pub is_tables: bool,
    /// Whether the options that name columns and describe text apply.
    pub takes_options: bool,
    /// Tells whether the options suit this format. If not, the files are left to the formats of plain tables.
    pub suits: fn(&ImportOptions) -> bool,
}

impl ImportFormat {
    const fn fixed(
        name: &'static str,
        files: &'static str,
        recognises: fn(&SourceFiles) -> bool,
        import: fn(&SourceFiles, &ImportJob) -> Result<()>,
    ) -> Self {
        Self { name, files, recognises, import, is_tables: false, takes_options: false, suits: |_| true }
    }

    /// A format that is known by its content, for files that a user may also want read as plain tables.
    const fn by_content(
        name: &'static str,
        files: &'static str,
        recognises: fn(&SourceFiles) -> bool,
        import: fn(&SourceFiles, &ImportJob) -> Result<()>,
    ) -> Self {
        Self { suits: |options| !options.describes_tables(), ..Self::fixed(name, files, recognises, import) }
    }
}

/// All formats. The first that recognises the files reads them.
pub static FORMATS: [ImportFormat; 23] = [
    ogb::FORMAT,
    dgl::FORMAT,
    planetoid::FORMAT,
    tu::FORMAT,
    geom_gcn::FORMAT,
    linqs::FORMAT,
    dyglib::FORMAT,
    tgb::FORMAT,
    jodie::FORMAT,
    neo4j::FORMAT,
    tables::PAIR,
    triples::FORMAT,
    matrix_market::FORMAT,
    numpy::FORMAT,
    graph_files::GRAPHML,
    graph_files::GML,
    graph_files::PAJEK,
    graph_files::NODE_LINK,
    graph_files::KONECT,
    graph_files::NETWORKX,
    adjacency::FORMAT,
    tables::WORKBOOK,
    tables::EDGE_LIST,
];

/// Names each relation, given as source type, name and target type. Where relations share a name, their node
/// types are added to it.
fn relation_names(relations: &[[String; 3]]) -> Vec<String> {
    let mut uses = std::collections::BTreeMap::<&str, usize>::new();
    relations.iter().for_each(|relation| *uses.entry(&relation[1]).or_default() += 1);
    let name = |relation: &[String; 3]| {
        if uses[&*relation[1]] > 1 { relation.join("___") } else { relation[1].clone() }
    };
    relations.iter().map(name).collect()
}
