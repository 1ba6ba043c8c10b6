//! `gnnc compile`.

use std::path::PathBuf;

use gnnc::Session;

use crate::cli::console;
use crate::cli::failure::Result;
use crate::cli::spec_args::SpecArgs;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    spec: SpecArgs,
    /// Where to save the plan. An earlier plan is replaced, unless it is a run's
    #[arg(short, long, value_name = "FILE", default_value = "plan.json")]
    out: PathBuf,
}

pub fn run(session: &Session, Args { spec, out }: &Args) -> Result {
    session.save_plan(&spec.to_spec(), out)?;
    console::status(&format!("wrote {}", out.display()));
    Ok(())
}
