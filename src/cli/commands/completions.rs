//! `gnnc completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::console;
use crate::cli::failure::Result;

#[derive(clap::Args)]
pub struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(args: &Args) -> Result {
    // The generator panics on a failed write, so it is not given standard output.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::cli::Cli::command(), "gnnc", &mut script);
    console::print(&String::from_utf8_lossy(&script))
}
