//! `gnnc data`.

use std::path::{Component, Path, PathBuf};

use gnnc_store::{Generator, TableFormat};

use super::{get, import};
use crate::console;
use crate::failure::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Convert a graph in another format into a data set
    Import(import::Args),
    /// Download a public data set, or list those that can be
    Get(get::Args),
    /// Write a seeded random data set, whose classes show in its edges and its features
    Generate(Generate),
    /// Check a data set, and print its sizes, splits and columns
    Info {
        /// A data set's folder, or its name
        #[arg(value_name = "PATH|NAME")]
        data: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Generate {
    /// The folder to write, which must be new or empty
    out: PathBuf,
    /// Nodes in all
    #[arg(long, default_value_t = Generator::default().nodes)]
    nodes: u32,
    /// Undirected edges to draw; repeats and self loops are dropped [default: five for each node]
    #[arg(long)]
    edges: Option<u64>,
    /// Feature columns
    #[arg(long, default_value_t = Generator::default().features)]
    features: u32,
    /// Classes in the column `label`
    #[arg(long, default_value_t = Generator::default().classes)]
    classes: u32,
    /// Deal the nodes into this many graphs, each with a label of its own
    #[arg(long)]
    graphs: Option<u32>,
    /// Draw the edges anew for each of this many times
    #[arg(long, conflicts_with = "graphs")]
    snapshots: Option<u32>,
    /// The share of edges drawn inside a class
    #[arg(long, default_value_t = Generator::default().homophily)]
    homophily: f64,
    /// The size of a class's mean features, against noise of deviation 1
    #[arg(long, default_value_t = Generator::default().signal)]
    signal: f64,
    /// How degrees are spread
    #[arg(long, value_enum, default_value_t = Degrees::PowerLaw)]
    degrees: Degrees,
    /// The share of rows marked `train`
    #[arg(long, default_value_t = Generator::default().train)]
    train: f64,
    /// The share of rows marked `val`. The rest are `test`
    #[arg(long, default_value_t = Generator::default().val)]
    val: f64,
    /// The generator's seed
    #[arg(long, default_value_t = Generator::default().seed)]
    seed: u64,
    /// The tables' file format
    #[arg(long, value_enum, default_value_t = Format::Parquet)]
    format: Format,
}

/// Spelt as in a spec.
#[derive(Clone, Copy, clap::ValueEnum)]
#[value(rename_all = "snake_case")]
enum Degrees {
    PowerLaw,
    Uniform,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Parquet,
    Arrow,
}

pub fn run(command: &Command) -> Result {
    match command {
        Command::Import(args) => import::run(args),
        Command::Get(args) => get::run(args),
        Command::Generate(args) => generate(args),
        Command::Info { data, json } => {
            let info = gnnc_store::info(&folder_of(data)?)?;
            info.notes.iter().for_each(|note| console::note(note));
            if *json {
                console::print_json(&info)
            } else {
                console::print(&console::printable(&info.to_string()))
            }
        }
    }
}

/// A bare word that is no path here is a data set's name.
pub fn folder_of(data: &Path) -> Result<PathBuf> {
    let is_word = matches!(data.components().collect::<Vec<_>>()[..], [Component::Normal(_)]);
    match data.to_str() {
        Some(name) if is_word && !data.exists() => get::obtain(name),
        _ => Ok(data.into()),
    }
}

fn generate(args: &Generate) -> Result {
    let &Generate {
        nodes,
        edges,
        features,
        classes,
        graphs,
        snapshots,
        homophily,
        signal,
        train,
        val,
        seed,
        ..
    } = args;
    let degrees = match args.degrees {
        Degrees::PowerLaw => gnnc_store::Degrees::PowerLaw,
        Degrees::Uniform => gnnc_store::Degrees::Uniform,
    };
    let format = match args.format {
        Format::Parquet => TableFormat::Parquet,
        Format::Arrow => TableFormat::Arrow,
    };
    Generator {
        nodes,
        edges,
        features,
        classes,
        graphs,
        snapshots,
        homophily,
        signal,
        degrees,
        train,
        val,
        seed,
    }
    .write(&args.out, format)?;
    console::status(&format!("wrote {}", args.out.display()));
    Ok(())
}
