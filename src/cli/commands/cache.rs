//! `gnnc cache`.

use gnnc::{Session, format, tools};

use crate::cli::console;
use crate::cli::failure::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show where the cache is, and the disk that each kind of file takes
    Info {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove the derived files, which a run makes again if it needs them. Downloaded data sets stay
    Clean,
}

pub fn run(session: &Session, command: &Command) -> Result {
    match command {
        Command::Info { json: true } => console::print_json(&tools::cache_usage(session)?.to_json()),
        Command::Info { json: false } => {
            console::print(&console::printable(&tools::cache_usage(session)?.to_string()))
        }
        Command::Clean => {
            let removed = tools::clean_cache(session)?;
            let (bytes, files) = (format::bytes(removed.derived_bytes()), removed.derived_files());
            console::status(&format!("freed {bytes} in {files} file{}", if files == 1 { "" } else { "s" }));
            Ok(())
        }
    }
}
