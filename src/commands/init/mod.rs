//! `gnnc init`.

mod columns;
mod dataset;
mod guess;
mod series;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use gnnc_runtime::{Environment, Experiment};

use super::data::folder_of;
use super::import::import;
use crate::console;
use crate::failure::{Failure, Result};
use guess::Draft;

const SPEC: &str = "experiment.yaml";
const SCHEMA: &str = "gnnc.schema.json";
const IMPORTED: &str = "data";

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write into [default: the working directory]
    dir: Option<PathBuf>,
    /// Tables, an edge list or anything that `data import` reads, to fit the spec to. Left out, the spec generates its data
    #[arg(long, value_name = "PATH")]
    data: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result {
    let dir = args.dir.clone().unwrap_or_default();
    let (spec, schema) = (dir.join(SPEC), dir.join(SCHEMA));
    if spec.symlink_metadata().is_ok() {
        return Err(Failure::Input(format!("{} already exists, and is never overwritten", spec.display())));
    }
    let draft = match &args.data {
        None => Draft::generated(),
        Some(data) => {
            let mut tables = if data.is_file() { data.clone() } else { folder_of(data)? };
            if gnnc_store::needs_import(&tables) {
                import(&std::mem::replace(&mut tables, dir.join(IMPORTED)), &tables, &Default::default())?;
            }
            let naming = |path: &Path| path_from(&dir, path);
            match gnnc_store::recognize_series(&tables)? {
                Some(found) => Draft::of_series(&found, &naming)?,
                None => Draft::fitted(&gnnc_store::recognize(&tables)?, &naming)?,
            }
        }
    };
    fs::create_dir_all(&dir).map_err(Failure::at(&dir))?;
    match create(&schema, &format!("{:#}\n", gnnc_dsl::schema())) {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
            console::note(&format!(
                "{} is kept as it is; `gnnc schema` prints the current one",
                schema.display()
            ));
        }
        written => written.map_err(Failure::at(&schema))?,
    }
    let text = format!("# yaml-language-server: $schema={SCHEMA}\n{}", draft.text);
    create(&spec, &text).map_err(Failure::at(&spec))?;
    draft.guesses.iter().for_each(|guess| console::note(guess));

    if args.data.is_some() {
        try_out(&spec)
            .inspect_err(|_| console::status(&format!("wrote {}, which needs an edit:", spec.display())))?;
    }
    console::status(&format!("wrote {0}\nnext: gnnc run {0}", spec.display()));
    Ok(())
}

fn create(path: &Path, text: &str) -> io::Result<()> {
    File::create_new(path)?.write_all(text.as_bytes())
}

/// Compiling shows whether the guesses fit together.
fn try_out(spec: &Path) -> Result {
    Experiment::compile(gnnc_dsl::load_with(spec, &[], &gnnc_planner::check)?, &Environment::from_env()?)?;
    Ok(())
}

/// Relative if the data lies inside `dir`, so that the two can move together.
fn path_from(dir: &Path, data: &Path) -> Result<String> {
    let data = fs::canonicalize(data).map_err(Failure::at(data))?;
    let inside = fs::canonicalize(Path::new(".").join(dir)).ok().and_then(|dir| data.strip_prefix(dir).ok());
    match inside.unwrap_or(&data).to_str() {
        Some("") => Ok(".".into()),
        Some(path) => Ok(path.into()),
        None => {
            Err(Failure::Input(format!("{} is not valid Unicode, so a spec cannot name it", data.display())))
        }
    }
}
