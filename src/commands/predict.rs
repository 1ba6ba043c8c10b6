//! `gnnc predict`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::{fs, io};

use gnnc_runtime::{Environment, Prediction, Product, Request};
use serde_json::Value;

use crate::console;
use crate::failure::{Failure, Result};

#[derive(clap::Args)]
pub struct Args {
    /// A run folder, or one of its `run-N` folders
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// Other data, laid out as the training data was. It needs no labels [default: the training data]
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
    /// A .parquet or .csv file [default: CSV on standard output]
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
    /// Write each node's K best links that the graph lacks
    #[arg(long, group = "product", value_name = "K")]
    top: Option<NonZeroUsize>,
    /// With --top: only from this node, as ID or TYPE:ID. May be repeated
    #[arg(long, requires = "top", value_name = "ID", allow_hyphen_values = true)]
    from: Vec<String>,
    /// Replace a value of the run's spec, as in `--set run.threads=1`
    #[arg(long = "set", value_name = "KEY.PATH=VALUE")]
    overrides: Vec<String>,
}

pub fn run(args: &Args) -> Result {
    let as_parquet = args.out.as_deref().map(is_parquet).transpose()?;
    let Place { root, folder, number, data_hash } = Place::find(&args.run)?;
    let mut document = gnnc_dsl::load_with(&root.join("spec.yaml"), &args.overrides, &gnnc_planner::check)?;
    if let Some(path) = &args.data {
        document.spec.dataset.move_to(path);
    }
    let product = match args.top {
        Some(top) => {
            Product::Links { top: top.get(), from: (!args.from.is_empty()).then(|| args.from.clone()) }
        }
        None if args.embeddings => Product::Embeddings { layers: args.layers },
        None if args.probabilities => Product::Probabilities,
        None => Product::Predictions,
    };
    let is_moved = args.data.is_some() || args.overrides.iter().any(|text| text.starts_with("dataset"));
    let request =
        Request { document, folder: &folder, number, data_hash: (!is_moved).then_some(&data_hash), product };
    let Prediction { sheet, notes } = gnnc_runtime::predict(request, &Environment::from_env()?)?;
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

/// Where one trained model lies.
struct Place {
    root: PathBuf,
    folder: PathBuf,
    number: usize,
    data_hash: String,
}

impl Place {
    fn find(run: &Path) -> Result<Self> {
        let run = fs::canonicalize(run).map_err(Failure::at(run))?;
        let own_number = run.file_name().and_then(|name| name.to_str()?.strip_prefix("run-")?.parse().ok());
        let (root, number) = match (own_number, run.parent()) {
            (Some(number), Some(parent)) if !run.join("spec.yaml").exists() => (parent.to_path_buf(), number),
            _ => (run.clone(), 0),
        };
        let path = root.join("result.json");
        let result = fs::read(&path).ok().and_then(|text| serde_json::from_slice::<Value>(&text).ok());
        let Some((result, hash)) =
            result.as_ref().and_then(|result| Some((result, result["data"]["hash"].as_str()?)))
        else {
            return Err(Failure::Input(format!(
                "{} is not a finished run: it has no readable result.json",
                root.display()
            )));
        };
        if let Some(best) = result["sweep"]["best"].as_u64() {
            console::note(&format!("this folder holds a sweep; using its best point, point-{best}"));
            return Self::find(&root.join(format!("point-{best}")));
        }
        let runs = result["runs"].as_array().map(Vec::len);
        if let Some(runs) = runs.filter(|_| root == run) {
            console::note(&format!("this folder holds {runs} runs; using run-0"));
        }
        let folder = if runs.is_some() { root.join(format!("run-{number}")) } else { root.clone() };
        Ok(Self { root, folder, number, data_hash: hash.into() })
    }
}
