//! `gnnc spectrum`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use gnnc::Session;
use gnnc::tools::{self, SpectrumOptions};

use crate::cli::console;
use crate::cli::failure::Result;

#[derive(clap::Args)]
pub struct Args {
    /// A run with predictions for nodes
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// Also score each band with this run's in its place
    #[arg(long, value_name = "RUN")]
    swap: Option<PathBuf>,
    /// How many of the lowest frequencies to tell apart. The rest are one band
    #[arg(long, default_value = "256", value_name = "N")]
    frequencies: NonZeroUsize,
    /// The bands to cut those into
    #[arg(long, default_value = "8", value_name = "N")]
    bands: NonZeroUsize,
    /// Print spectrum.json in place of the table
    #[arg(long)]
    json: bool,
}

pub fn run(session: &Session, args: &Args) -> Result {
    let (model, mut options) = (session.load(&args.run)?, SpectrumOptions::default());
    options.swap = args.swap.as_ref().map(|other| session.load(other)).transpose()?;
    (options.frequencies, options.bands) = (args.frequencies, args.bands);
    let spectrum = tools::spectrum(session, &model, &options)?;
    if let Some(path) = spectrum.file() {
        console::status(&format!("wrote {}, which `gnnc report` draws", path.display()));
    }
    if args.json { console::print_json(&spectrum.to_json()) } else { console::print(&spectrum.to_string()) }
}
