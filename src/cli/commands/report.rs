//! `gnnc report`.

use std::path::PathBuf;

use gnnc::{Session, tools};

use crate::cli::console;
use crate::cli::failure::Result;

#[derive(clap::Args)]
pub struct Args {
    /// Run folders, sweeps' folders, or folders that hold them
    #[arg(value_name = "RUN", required = true)]
    runs: Vec<PathBuf>,
    /// The page to write. Only an earlier report is replaced
    #[arg(short, long, value_name = "FILE", default_value = "report.html")]
    out: PathBuf,
}

pub fn run(session: &Session, Args { runs, out }: &Args) -> Result {
    tools::report(session, runs, out)?;
    console::status(&format!("wrote {}", out.display()));
    Ok(())
}
