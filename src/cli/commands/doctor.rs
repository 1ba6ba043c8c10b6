//! `gnnc doctor`.

use gnnc::Session;
use gnnc::tools::{self, DoctorOptions};

use crate::cli::console;
use crate::cli::failure::{Failure, Result};

#[derive(clap::Args)]
pub struct Args {
    /// Also time three models on each CUDA device and on the CPU, on a generated graph [default: 200000 nodes]
    #[arg(long, value_name = "NODES", num_args = 0..=1, default_missing_value = "200000")]
    #[arg(value_parser = clap::value_parser!(u32).range(64..=100_000_000))]
    benchmark: Option<u32>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(session: &Session, args: &Args) -> Result {
    let mut options = DoctorOptions::default();
    options.benchmark_nodes = args.benchmark;
    let diagnosis = tools::doctor(session, &options)?;
    if args.json {
        console::print_json(&diagnosis.to_json())
    } else {
        console::print(&console::printable(&diagnosis.to_string()))
    }?;
    match diagnosis.failed_devices().first() {
        Some(name) => Err(Failure::Run(format!("{name} failed its check"))),
        None if args.benchmark.is_some() && diagnosis.cuda_devices().is_empty() => {
            Err(Failure::Run("there is no CUDA device to time".into()))
        }
        None => Ok(()),
    }
}
