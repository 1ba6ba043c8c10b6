//! `gnnc init`.

use std::path::PathBuf;

use gnnc::Session;
use gnnc::tools::{self, InitOptions};

use crate::cli::console;
use crate::cli::failure::Result;

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write into [default: the working directory]
    dir: Option<PathBuf>,
    /// Tables, an edge list or anything that `data import` reads, to fit the spec to. Left out, the spec generates its data
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
}

pub fn run(session: &Session, args: &Args) -> Result {
    let mut options = InitOptions::default();
    options.data.clone_from(&args.data);
    let spec = tools::init(session, args.dir.clone().unwrap_or_default(), &options)?;
    console::status(&format!("wrote {}\nnext: gnnc run {}", spec.display(), console::shell_word(&spec)));
    Ok(())
}
