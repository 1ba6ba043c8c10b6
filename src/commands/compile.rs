//! `gnnc compile`.

use std::path::PathBuf;

use gnnc_runtime::PlanFile;

use crate::console;
use crate::failure::{Failure, Result};
use crate::overwrite::Sources;
use crate::source::Source;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Where to save the plan. An earlier plan is replaced, unless it is a run's
    #[arg(short, long, value_name = "FILE", default_value = "plan.json")]
    out: PathBuf,
}

pub fn run(Args { source, out }: &Args) -> Result {
    PlanFile::check_target(out)?;
    Sources::default().check_output(out)?;
    let experiment = source.inspect(1)?;
    experiment.warnings().iter().for_each(|warning| console::warning(warning));
    let plan = PlanFile::of(&experiment);
    out.parent().map(std::fs::create_dir_all).transpose().map_err(Failure::at(out))?;
    gnnc_runtime::write_whole(out, plan.to_json().as_bytes())?;
    console::status(&format!("wrote {}", out.display()));
    Ok(())
}
