//! The formats that can be imported. A format is a file here and a line in `FORMATS`.

mod dgl;
mod dyglib;
mod geom_gcn;
mod jodie;
mod linqs;
mod matrix_market;
mod numpy;
mod ogb;
mod planetoid;
mod tables;
mod triples;
mod tu;

use super::files::Files;
use super::job::Job;
use crate::Result;

pub struct Format {
    pub name: &'static str,
    /// What it is known by, for a user whose files fit no format.
    pub files: &'static str,
    /// Looks at names only.
    pub recognises: fn(&Files) -> bool,
    pub import: fn(&Files, &Job) -> Result<()>,
    /// Whether a spec can name such files without an import.
    pub is_tables: bool,
    /// Whether the options that name columns and describe text apply.
    pub takes_options: bool,
}

impl Format {
    const fn fixed(
        name: &'static str,
        files: &'static str,
        recognises: fn(&Files) -> bool,
        import: fn(&Files, &Job) -> Result<()>,
    ) -> Self {
        Self { name, files, recognises, import, is_tables: false, takes_options: false }
    }
}

/// The first that recognises the files reads them.
pub static FORMATS: [Format; 13] = [
    ogb::FORMAT,
    dgl::FORMAT,
    planetoid::FORMAT,
    tu::FORMAT,
    geom_gcn::FORMAT,
    linqs::FORMAT,
    dyglib::FORMAT,
    jodie::FORMAT,
    tables::PAIR,
    triples::FORMAT,
    matrix_market::FORMAT,
    numpy::FORMAT,
    tables::EDGE_LIST,
];

/// The name of each relation, given as source type, name and target type. A name that is shared gets its types.
fn relation_names(relations: &[[String; 3]]) -> Vec<String> {
    let mut uses = std::collections::BTreeMap::<&str, usize>::new();
    relations.iter().for_each(|relation| *uses.entry(&relation[1]).or_default() += 1);
    let name = |relation: &[String; 3]| {
        if uses[&*relation[1]] > 1 { relation.join("___") } else { relation[1].clone() }
    };
    relations.iter().map(name).collect()
}
