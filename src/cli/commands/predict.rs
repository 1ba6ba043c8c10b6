//! `gnnc predict`.

use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use gnnc::{Output, PredictOptions, Session};

use crate::cli::console;
use crate::cli::failure::{Failure, Result};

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

impl Args {
    fn to_options(&self) -> PredictOptions {
        let output = match self.top {
            Some(top) => Output::TopLinks(top),
            None if self.embeddings => self.layers.map_or(Output::Embeddings, Output::EmbeddingsAfter),
            None if self.backtest => Output::Backtest,
            None if self.graph => Output::LearnedGraph,
            None if self.probabilities => Output::Probabilities,
            None => Output::Predictions,
        };
        let options = PredictOptions::new()
            .with_output(output)
            .with_source_nodes(self.from.iter().filter(|_| self.top.is_some()))
            .with_link_types(&self.types)
            .with_times(&self.at);
        let options = self.overrides.iter().fold(options, PredictOptions::with_override);
        self.data.iter().fold(options, PredictOptions::with_data)
    }
}

pub fn run(session: &Session, args: &Args) -> Result {
    let as_parquet = args.out.as_deref().map(is_parquet).transpose()?;
    let (model, options) = (session.load(&args.run)?, args.to_options());
    if let Some(out) = &args.out {
        options.check_output_file(&model, out)?;
    }
    let mut predictor = session.predictor(&model, &options)?;
    let predictions = predictor.predict()?;
    predictor.notes().iter().for_each(|note| console::note(note));
    // Writing needs memory of its own, and nothing more is predicted.
    drop(predictor);
    match &args.out {
        Some(path) if as_parquet == Some(true) => Ok(predictions.write_parquet(path)?),
        Some(path) => Ok(predictions.write_csv(path)?),
        None => match predictions.write_csv_to(io::stdout().lock()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::Run(format!("cannot write the output: {error}")))
            }
            _ => Ok(()),
        },
    }
}

fn is_parquet(path: &Path) -> Result<bool> {
    match path.extension().and_then(|extension| extension.to_str()).map(str::to_lowercase).as_deref() {
        Some("parquet") => Ok(true),
        Some("csv") => Ok(false),
        _ => Err(Failure::Input(format!("{} must end in .parquet or .csv", path.display()))),
    }
}
