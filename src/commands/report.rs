//! `gnnc report`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::console;
use crate::failure::{Failure, Result};
use crate::report::{self, OPENING};

#[derive(clap::Args)]
pub struct Args {
    /// Run folders, sweeps' folders, or folders that hold them
    #[arg(value_name = "RUN", required = true)]
    runs: Vec<PathBuf>,
    /// The page to write. Only an earlier report is replaced
    #[arg(short, long, value_name = "FILE", default_value = "report.html")]
    out: PathBuf,
}

pub fn run(Args { runs, out }: &Args) -> Result {
    if !may_replace(out).map_err(Failure::at(out))? {
        return Err(Failure::Input(format!(
            "{} exists and is not a report, so it is not replaced",
            out.display()
        )));
    }
    let page = report::page(runs)?;
    out.parent().map(fs::create_dir_all).transpose().map_err(Failure::at(out))?;
    gnnc_runtime::write_whole(out, page.as_bytes())?;
    console::status(&format!("wrote {}", out.display()));
    Ok(())
}

/// An empty file, such as `mktemp` makes, has nothing to lose.
fn may_replace(path: &Path) -> io::Result<bool> {
    match path.symlink_metadata() {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(true),
        Err(cause) => Err(cause),
        Ok(found) if !found.is_file() => Ok(false),
        Ok(_) => {
            let mut start = Vec::new();
            File::open(path)?.take(OPENING.len() as u64).read_to_end(&mut start)?;
            Ok(start.is_empty() || start == OPENING.as_bytes())
        }
    }
}
