//! `gnnc data get`.

use gnnc::Session;
use gnnc::tools::{self, FetchOptions};

use super::import::MemoryArgs;
use crate::cli::console;
use crate::cli::failure::Result;

#[derive(clap::Args)]
pub struct Args {
    /// The data set, whose folder is printed. Left out, the catalogue is listed
    name: Option<String>,
    #[command(flatten)]
    memory: MemoryArgs,
    /// List the catalogue as JSON, with addresses, credit and checksums
    #[arg(long, conflicts_with = "name")]
    json: bool,
}

pub fn run(session: &Session, args: &Args) -> Result {
    let mut options = FetchOptions::default();
    options.memory = args.memory.bytes();
    match &args.name {
        Some(name) => console::print(&tools::fetch(session, name, &options)?.display().to_string()),
        None if args.json => console::print_json(&tools::catalogue().to_json()),
        None => console::print(&tools::catalogue().to_string()),
    }
}
