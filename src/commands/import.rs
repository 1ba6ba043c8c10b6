//! `gnnc data import`.

use std::path::{Path, PathBuf};

use gnnc_dsl::spec::ByteSize;
use gnnc_store::{DecimalMark, Delimiter, ImportOptions, Manifest, TextOptions};

use crate::console;
use crate::failure::Result;

const TABLES: &str = "Edge lists and tables (what is left out is guessed)";

#[derive(clap::Args)]
pub struct Args {
    /// A file, a folder, or a .zip or .tar.gz of either
    source: PathBuf,
    /// The folder to write, which must be new or empty
    out: PathBuf,
    #[command(flatten)]
    memory: Memory,
    /// What the edges' rows stand for [default: the format's convention]
    #[arg(long, value_enum)]
    direction: Option<Direction>,
    /// Print the manifest as JSON
    #[arg(long)]
    json: bool,
    /// The column of the nodes' ids
    #[arg(long, value_name = "COLUMN", help_heading = TABLES)]
    id: Option<String>,
    /// The column of the edges' sources
    #[arg(long, value_name = "COLUMN", requires = "dst", help_heading = TABLES)]
    src: Option<String>,
    /// The column of the edges' targets
    #[arg(long, value_name = "COLUMN", requires = "src", help_heading = TABLES)]
    dst: Option<String>,
    /// Whether a row names the columns
    #[arg(long, help_heading = TABLES)]
    header: Option<bool>,
    /// One character, `tab` or `whitespace`
    #[arg(long, value_parser = delimiter, help_heading = TABLES)]
    delimiter: Option<Delimiter>,
    /// Whether `"` encloses cells
    #[arg(long, help_heading = TABLES)]
    quotes: Option<bool>,
    /// Whether the last row holds totals, and is skipped
    #[arg(long, help_heading = TABLES)]
    totals: Option<bool>,
    /// The decimal mark
    #[arg(long, value_enum, help_heading = TABLES)]
    decimal: Option<Decimal>,
    /// A label such as `windows-1251`
    #[arg(long, help_heading = TABLES)]
    encoding: Option<String>,
    /// The sheet of a workbook that holds the edges
    #[arg(long, help_heading = TABLES)]
    sheet: Option<String>,
}

#[derive(clap::Args)]
pub struct Memory {
    /// The most memory to use, as in `512MiB` [default: 2GiB]
    #[arg(long, value_name = "SIZE")]
    memory: Option<ByteSize>,
}

impl Memory {
    pub fn bytes(&self) -> u64 {
        self.memory.map_or(ImportOptions::default().memory, |size| size.0)
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Direction {
    /// Each row is one directed edge
    Stored,
    /// Each row is an edge and its reverse; repeats and self loops are kept
    Mirrored,
    /// Each pair of nodes is joined once in each direction; self loops are dropped
    Undirected,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Decimal {
    Point,
    Comma,
}

fn delimiter(text: &str) -> std::result::Result<Delimiter, &'static str> {
    match text.as_bytes() {
        b"tab" => Ok(Delimiter::Byte(b'\t')),
        b"whitespace" | b" " => Ok(Delimiter::Whitespace),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(Delimiter::Byte(byte)),
        _ => Err("expected `tab`, `whitespace`, or one ASCII character that is no quote or line break"),
    }
}

pub fn run(args: &Args) -> Result {
    let options = ImportOptions {
        memory: args.memory.bytes(),
        direction: args.direction.map(|direction| match direction {
            Direction::Stored => gnnc_store::Direction::Stored,
            Direction::Mirrored => gnnc_store::Direction::Mirrored,
            Direction::Undirected => gnnc_store::Direction::Undirected,
        }),
        id: args.id.clone(),
        ends: args.src.clone().zip(args.dst.clone()).map(Into::into),
        text: TextOptions {
            header: args.header,
            totals: args.totals,
            delimiter: args.delimiter,
            literal_quotes: args.quotes == Some(false),
            decimal: args.decimal.map(|mark| match mark {
                Decimal::Point => DecimalMark::Point,
                Decimal::Comma => DecimalMark::Comma,
            }),
            encoding: args.encoding.clone(),
            sheet: args.sheet.clone(),
            ..Default::default()
        },
    };
    let manifest = import(&args.source, &args.out, &options)?;
    if args.json { console::print_json(&manifest) } else { Ok(()) }
}

/// Imports, and says what was done.
pub fn import(source: &Path, out: &Path, options: &ImportOptions) -> Result<Manifest> {
    let manifest = gnnc_store::import(source, out, options)?;
    manifest.notes.iter().for_each(|note| console::note(note));
    let order = ["graphs", "nodes", "edges", "negatives", "candidates"];
    let rows: Vec<_> =
        order.iter().filter_map(|&table| Some(format!("{} {table}", manifest.rows.get(table)?))).collect();
    console::status(&format!(
        "wrote {} from the format `{}`: {}",
        out.display(),
        manifest.format,
        rows.join(", ")
    ));
    Ok(manifest)
}
