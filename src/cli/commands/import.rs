//! `gnnc data import`.

use std::path::PathBuf;

use gnnc::Session;
use gnnc::tools::{self, DecimalMark, Delimiter, ImportOptions};

use crate::cli::console;
use crate::cli::failure::Result;

const TABLES: &str = "Edge lists and tables (what is left out is guessed)";

#[derive(clap::Args)]
pub struct Args {
    /// A file, a folder, or a .zip or .tar.gz of either
    source: PathBuf,
    /// The folder to write, which must be new or empty
    out: PathBuf,
    #[command(flatten)]
    memory: MemoryArgs,
    /// What the edges' rows stand for [default: the format's convention]
    #[arg(long, value_enum)]
    direction: Option<DirectionArg>,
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
    decimal: Option<DecimalMarkArg>,
    /// A label such as `windows-1251`
    #[arg(long, help_heading = TABLES)]
    encoding: Option<String>,
    /// The sheet of a workbook that holds the edges
    #[arg(long, help_heading = TABLES)]
    sheet: Option<String>,
}

#[derive(clap::Args)]
pub struct MemoryArgs {
    /// The most memory to use, as in `512MiB` [default: 2GiB]
    #[arg(long, value_name = "SIZE", value_parser = gnnc::format::parse_bytes)]
    memory: Option<u64>,
}

impl MemoryArgs {
    pub fn bytes(&self) -> u64 {
        self.memory.unwrap_or(ImportOptions::default().memory)
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DirectionArg {
    /// Each row is one directed edge
    Stored,
    /// Each row is an edge and its reverse; repeats and self loops are kept
    Mirrored,
    /// Each pair of nodes is joined once in each direction; self loops are dropped
    Undirected,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DecimalMarkArg {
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

pub fn run(session: &Session, args: &Args) -> Result {
    let mut options = ImportOptions::default();
    options.memory = args.memory.bytes();
    options.direction = args.direction.map(|direction| match direction {
        DirectionArg::Stored => tools::Direction::Stored,
        DirectionArg::Mirrored => tools::Direction::Mirrored,
        DirectionArg::Undirected => tools::Direction::Undirected,
    });
    options.id_column.clone_from(&args.id);
    options.edge_columns = args.src.clone().zip(args.dst.clone()).map(Into::into);
    options.header = args.header;
    options.delimiter = args.delimiter;
    options.quotes = args.quotes;
    options.totals = args.totals;
    options.decimal = args.decimal.map(|mark| match mark {
        DecimalMarkArg::Point => DecimalMark::Point,
        DecimalMarkArg::Comma => DecimalMark::Comma,
    });
    options.encoding.clone_from(&args.encoding);
    options.sheet.clone_from(&args.sheet);
    let manifest = tools::import(session, &args.source, &args.out, &options)?;
    if args.json { console::print_json(&manifest.to_json()) } else { Ok(()) }
}
