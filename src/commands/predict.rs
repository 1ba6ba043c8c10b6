//! `gnnc predict`.

use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use gnnc_runtime::{Environment, Prediction, Product, Request};

use crate::console;
use crate::failure::{Failure, Result};
use crate::overwrite::Sources;
use crate::place::Place;

#[derive(clap::Args)]
pub struct Args {
    /// A run folder, or one of its `run-N` folders
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// Other data, laid out as the training data was. It needs no labels [default: the training data]
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
    /// A .parquet or .csv file, which must not be an input [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write probabilities in place of raw outputs
    #[arg(long, group = "product")]
    probabilities: bool,
    /// Write the rows that the last layer reads
    #[arg(long, group = "product")]
    embeddings: bool,
    /// With --embeddings: take them after this many entries of `model`
    #[arg(long, requires = "embeddings", value_name = "N")]
    layers: Option<usize>,
    /// Write each node's K best links: those that the graph lacks or, over time, its likeliest partners
    #[arg(long, group = "product", value_name = "K")]
    top: Option<NonZeroUsize>,
    /// With --top: only from this node, as ID or TYPE:ID. May be repeated
    #[arg(long, requires = "top", value_name = "ID", allow_hyphen_values = true)]
    from: Vec<String>,
    /// With --top: links of this type of edge, or between the node types A:B. May be repeated [default: those that the run predicted]
    #[arg(long = "type", requires = "top", value_name = "TYPE", allow_hyphen_values = true)]
    types: Vec<String>,
    /// For a forecast: write one from every window of the data, beside what happened
    #[arg(long, group = "product")]
    backtest: bool,
    /// Write the edges that the model has learned
    #[arg(long, group = "product")]
    graph: bool,
    /// For a whole-graph forecast: make it for this time. May be repeated
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, conflicts_with_all = ["backtest", "graph", "embeddings"])]
    at: Vec<String>,
    /// Replace a value of the run's spec, as in `--set run.threads=1`
    #[arg(long = "set", value_name = "KEY.PATH=VALUE")]
    overrides: Vec<String>,
}

pub fn run(args: &Args) -> Result {
    let as_parquet = args.out.as_deref().map(is_parquet).transpose()?;
    let Place { root, folder, number, data_hash } = Place::find(&args.run)?;
    let load = |overrides| gnnc_dsl::load_with(&root.join("spec.yaml"), overrides, &gnnc_planner::check);
    let (mut document, mut sources) = (load(&args.overrides)?, Sources::default());
    sources.add_spec(&document.spec);
    if let Some(path) = &args.data {
        document.spec.dataset.move_to(path);
        sources.add_spec(&document.spec);
    }
    if let Some(out) = &args.out {
        // The training data stays an input when `--set` points elsewhere.
        load(&[]).iter().for_each(|original| sources.add_spec(&original.spec));
        sources.check_output(out)?;
    }
    let product = match args.top {
        Some(top) => {
            Product::Links { top: top.get(), from: (!args.from.is_empty()).then(|| args.from.clone()) }
        }
        None if args.embeddings => Product::Embeddings { layers: args.layers },
        None if args.backtest => Product::Backtest,
        None if args.graph => Product::Graph,
        None if args.probabilities => Product::Probabilities,
        None => Product::Predictions,
    };
    let is_moved = args.data.is_some() || args.overrides.iter().any(|text| text.starts_with("dataset"));
    let request = Request {
        document,
        folder: &folder,
        number,
        data_hash: (!is_moved).then_some(&data_hash),
        product,
        times: &args.at,
    };
    let Prediction { sheet, notes } =
        gnnc_runtime::predict_links_of(&args.types, request, &Environment::from_env()?)?;
    notes.iter().for_each(|note| console::note(note));
    let written = match &args.out {
        Some(path) if as_parquet == Some(true) => sheet.write_parquet(path),
        Some(path) => sheet.write_csv(path),
        None => {
            let failure = sheet
                .print_csv(io::stdout().lock())
                .err()
                .filter(|error| error.kind() != io::ErrorKind::BrokenPipe);
            return failure
                .map_or(Ok(()), |error| Err(Failure::Run(format!("cannot write the output: {error}"))));
        }
    };
    Ok(written?)
}

fn is_parquet(path: &Path) -> Result<bool> {
    match path.extension().and_then(|extension| extension.to_str()).map(str::to_lowercase).as_deref() {
        Some("parquet") => Ok(true),
        Some("csv") => Ok(false),
        _ => Err(Failure::Input(format!("{} must end in .parquet or .csv", path.display()))),
    }
}
