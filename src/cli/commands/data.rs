//! `gnnc data`.

use std::path::PathBuf;

use gnnc::Session;
use gnnc::tools::{self, DegreeDistribution, GenerateOptions, TableFormat};

use super::{get, import};
use crate::cli::console;
use crate::cli::failure::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Convert a graph in another format into a data set
    Import(import::Args),
    /// Download a public data set, or list those that can be
    Get(get::Args),
    /// Write a seeded random data set, whose classes show in its edges and its features
    Generate(GenerateArgs),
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
pub struct GenerateArgs {
    /// The folder to write, which must be new or empty
    out: PathBuf,
    /// Nodes in all
    #[arg(long, default_value_t = GenerateOptions::default().nodes)]
    nodes: u32,
    /// Undirected edges to draw; repeats and self loops are dropped [default: five for each node]
    #[arg(long)]
    edges: Option<u64>,
    /// Feature columns
    #[arg(long, default_value_t = GenerateOptions::default().features)]
    features: u32,
    /// Classes in the column `label`
    #[arg(long, default_value_t = GenerateOptions::default().classes)]
    classes: u32,
    /// Deal the nodes into this many graphs, each with a label of its own
    #[arg(long)]
    graphs: Option<u32>,
    /// Draw the edges anew for each of this many times
    #[arg(long, conflicts_with = "graphs")]
    snapshots: Option<u32>,
    /// The share of edges drawn inside a class
    #[arg(long, default_value_t = GenerateOptions::default().homophily)]
    homophily: f64,
    /// The size of a class's mean features, against noise of deviation 1
    #[arg(long, default_value_t = GenerateOptions::default().signal)]
    signal: f64,
    /// How degrees are spread
    #[arg(long, value_enum, default_value_t = DegreesArg::PowerLaw)]
    degrees: DegreesArg,
    /// The share of rows marked `train`
    #[arg(long, default_value_t = GenerateOptions::default().train)]
    train: f64,
    /// The share of rows marked `val`. The rest are `test`
    #[arg(long, default_value_t = GenerateOptions::default().val)]
    val: f64,
    /// The generator's seed
    #[arg(long, default_value_t = GenerateOptions::default().seed)]
    seed: u64,
    /// The tables' file format
    #[arg(long, value_enum, default_value_t = TableFormatArg::Parquet)]
    format: TableFormatArg,
}

/// The values of `--degrees`, spelt as in a spec.
#[derive(Clone, Copy, clap::ValueEnum)]
#[value(rename_all = "snake_case")]
enum DegreesArg {
    PowerLaw,
    Uniform,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TableFormatArg {
    Parquet,
    Arrow,
}

pub fn run(session: &Session, command: &Command) -> Result {
    match command {
        Command::Import(args) => import::run(session, args),
        Command::Get(args) => get::run(session, args),
        Command::Generate(args) => generate(session, args),
        Command::Info { data, json } => {
            let info = tools::dataset_info(session, data)?;
            if *json {
                console::print_json(&info.to_json())
            } else {
                console::print(&console::printable(&info.to_string()))
            }
        }
    }
}

fn generate(session: &Session, args: &GenerateArgs) -> Result {
    let mut options = GenerateOptions::default();
    options.nodes = args.nodes;
    options.edges = args.edges;
    options.features = args.features;
    options.classes = args.classes;
    options.graphs = args.graphs;
    options.snapshots = args.snapshots;
    options.homophily = args.homophily;
    options.signal = args.signal;
    options.train = args.train;
    options.val = args.val;
    options.seed = args.seed;
    options.degrees = match args.degrees {
        DegreesArg::PowerLaw => DegreeDistribution::PowerLaw,
        DegreesArg::Uniform => DegreeDistribution::Uniform,
    };
    options.format = match args.format {
        TableFormatArg::Parquet => TableFormat::Parquet,
        TableFormatArg::Arrow => TableFormat::Arrow,
    };
    tools::generate(session, &args.out, &options)?;
    console::status(&format!("wrote {}", args.out.display()));
    Ok(())
}
