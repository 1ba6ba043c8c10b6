//! Converts graphs in other formats into data sets.

use std::path::Path;

use gnnc_store::TextOptions;
use serde_json::{Value, json};

use crate::{Error, Message, Result, Session};

/// How [`import`] reads its source. Whatever is `None` is guessed from the files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ImportOptions {
    /// The most memory to use, in bytes. The default is 2 GiB.
    pub memory: u64,
    /// What the edges' rows stand for. The default is the format's own convention.
    pub direction: Option<Direction>,
    /// The column of the nodes' ids in a table.
    pub id_column: Option<String>,
    /// The columns of the edges' sources and targets in a table.
    pub edge_columns: Option<[String; 2]>,
    /// Whether a text table's first row names the columns.
    pub header: Option<bool>,
    /// What separates a text table's cells.
    pub delimiter: Option<Delimiter>,
    /// Whether `"` encloses cells. If false, it is read as any other character.
    pub quotes: Option<bool>,
    /// Whether a text table's last row holds totals, and is skipped.
    pub totals: Option<bool>,
    /// The decimal mark of a text table's numbers.
    pub decimal: Option<DecimalMark>,
    /// The text's encoding, as a label such as `windows-1251`.
    pub encoding: Option<String>,
    /// The sheet of a workbook that holds the edges.
    pub sheet: Option<String>,
}

/// What the rows of an imported edge list stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// Each row is one directed edge.
    Stored,
    /// Each row is an edge and its reverse. Repeats and self loops are kept.
    Mirrored,
    /// Each pair of nodes is joined once in each direction. Self loops are dropped.
    Undirected,
}

/// What separates the cells of a text table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delimiter {
    /// One ASCII character that is no quote or line break.
    Byte(u8),
    /// Any run of spaces and tabs.
    Whitespace,
}

/// The character before a number's decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// A point, as in `1.5`.
    Point,
    /// A comma, as in `1,5`.
    Comma,
}

impl Default for ImportOptions {
    fn default() -> Self {
        Self {
            memory: gnnc_store::ImportOptions::default().memory,
            direction: None,
            id_column: None,
            edge_columns: None,
            header: None,
            delimiter: None,
            quotes: None,
            totals: None,
            decimal: None,
            encoding: None,
            sheet: None,
        }
    }
}

impl ImportOptions {
    fn to_store(&self) -> gnnc_store::ImportOptions {
        gnnc_store::ImportOptions {
            memory: self.memory,
            direction: self.direction.map(|direction| match direction {
                Direction::Stored => gnnc_store::EdgeDirection::Stored,
                Direction::Mirrored => gnnc_store::EdgeDirection::Mirrored,
                Direction::Undirected => gnnc_store::EdgeDirection::Undirected,
            }),
            id: self.id_column.clone(),
            ends: self.edge_columns.clone(),
            text: TextOptions {
                header: self.header,
                totals: self.totals,
                delimiter: self.delimiter.map(|delimiter| match delimiter {
                    Delimiter::Byte(byte) => gnnc_store::Delimiter::Byte(byte),
                    Delimiter::Whitespace => gnnc_store::Delimiter::Whitespace,
                }),
                literal_quotes: self.quotes == Some(false),
                decimal: self.decimal.map(|mark| match mark {
                    DecimalMark::Point => gnnc_store::DecimalMark::Point,
                    DecimalMark::Comma => gnnc_store::DecimalMark::Comma,
                }),
                encoding: self.encoding.clone(),
                sheet: self.sheet.clone(),
                ..Default::default()
            },
        }
    }
}

/// The record of an import: the source's format, each table's rows, and what was guessed or left out.
#[derive(Clone, Debug)]
pub struct Manifest(gnnc_store::ImportManifest);

impl Manifest {
    /// The record as the data set's `manifest.json` holds it.
    pub fn to_json(&self) -> Value {
        json!(self.0)
    }
}

/// Converts a file, a folder, or a `.zip` or `.tar.gz` of either, into a data set in a new or empty `folder`.
pub fn import(
    session: &Session,
    source: impl AsRef<Path>,
    folder: impl AsRef<Path>,
    options: &ImportOptions,
) -> Result<Manifest> {
    if let Some(Delimiter::Byte(b'"' | b'\r' | b'\n' | 128..)) = options.delimiter {
        return Err(Error::data("a delimiter must be an ASCII character that is no quote or line break"));
    }
    let (source, folder, options) = (source.as_ref(), folder.as_ref(), options.to_store());
    let manifest =
        session.on_own_threads(|| gnnc_store::import(source, folder, &options).map_err(Error::from_store))?;
    session.send_notes(&manifest.notes);
    let order = ["graphs", "nodes", "edges", "negatives", "candidates"];
    let rows: Vec<_> =
        order.iter().filter_map(|&table| Some(format!("{} {table}", manifest.rows.get(table)?))).collect();
    let (folder, format, rows) = (folder.display(), manifest.format, rows.join(", "));
    session.send(Message::Status(&format!("wrote {folder} from the format `{format}`: {rows}")));
    Ok(Manifest(manifest))
}
