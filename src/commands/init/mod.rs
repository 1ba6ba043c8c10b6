//! `gnnc init`.

mod columns;
mod dataset;
mod guess;
mod labels;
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
    let mut draft = match &args.data {
        None => Draft::generated(),
        Some(data) => fit(data, &dir)?,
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
    let text = |draft: &Draft| format!("# yaml-language-server: $schema={SCHEMA}\n{}", draft.spec());
    create(&spec, &text(&draft)).map_err(Failure::at(&spec))?;
    let mut tried = if args.data.is_some() { try_out(&spec) } else { Ok(Default::default()) };
    // A rare class may have no validation row, and then only the loss is defined.
    if tried.is_err() && draft.monitor.is_some() {
        let first = draft.monitor.replace("loss");
        fs::write(&spec, text(&draft)).map_err(Failure::at(&spec))?;
        match try_out(&spec) {
            Ok(findings) => tried = Ok(findings),
            Err(_) => draft.monitor = first,
        }
        fs::write(&spec, text(&draft)).map_err(Failure::at(&spec))?;
    }
    draft.sentences().iter().for_each(|sentence| console::note(sentence));
    let [notes, warnings] =
        tried.inspect_err(|_| console::status(&format!("wrote {}, which needs an edit:", spec.display())))?;
    notes.iter().for_each(|note| console::note(note));
    warnings.iter().for_each(|warning| console::warning(warning));
    console::status(&format!("wrote {}\nnext: gnnc run {}", spec.display(), console::shell_word(&spec)));
    Ok(())
}

fn fit(data: &Path, dir: &Path) -> Result<Draft> {
    let mut tables = if data.is_file() { data.to_owned() } else { folder_of(data)? };
    if gnnc_store::needs_import(&tables) {
        let imported = free_path(dir, "data", "");
        import(&tables, &imported, &Default::default())?;
        tables = imported;
    }
    let naming = |path: &Path| path_from(dir, path);
    // What a spec cannot name as it is gets a table of its own, which goes again if it turns out to have no use.
    let converted = free_path(dir, "adjacency", ".parquet");
    let series = gnnc_store::recognize_series_converting(&tables, &converted);
    if !matches!(series, Ok(Some(_))) {
        _ = fs::remove_file(&converted);
    }
    if let Some(found) = series? {
        return Draft::of_series(&found, &naming);
    }
    let joined = free_path(dir, "joined", ".parquet");
    let found = gnnc_store::recognize_joining(&tables, &joined).map_err(Failure::from);
    found.and_then(|found| Draft::fitted(&found, &naming)).inspect_err(|_| _ = fs::remove_file(&joined))
}

/// `data`, else `data-2` and so on, since the source itself is often in a folder of that name.
fn free_path(dir: &Path, stem: &str, extension: &str) -> PathBuf {
    let is_empty = |path: &Path| path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    let (mut path, mut number) = (dir.join(format!("{stem}{extension}")), 1);
    while path.symlink_metadata().is_ok() && !is_empty(&path) {
        number += 1;
        path = dir.join(format!("{stem}-{number}{extension}"));
    }
    path
}

fn create(path: &Path, text: &str) -> io::Result<()> {
    File::create_new(path)?.write_all(text.as_bytes())
}

/// Compiling shows whether the guesses fit together. Gives the notes and the warnings that a run would print.
fn try_out(spec: &Path) -> Result<[Vec<String>; 2]> {
    let document = gnnc_dsl::load_with(spec, &[], &gnnc_planner::check)?;
    let experiment = Experiment::compile(document, &Environment::from_env()?)?;
    Ok([experiment.notes(), experiment.warnings().to_vec()])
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
