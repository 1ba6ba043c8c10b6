//! Writes a first spec, for generated data or for the user's tables.

mod columns;
mod dataset;
mod encodings;
mod guess;
mod labels;
mod series;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::{Error, Message, Result, Session, Spec};
use guess::DraftSpec;

const SPEC: &str = "experiment.yaml";
const SCHEMA: &str = "gnnc.schema.json";

/// The settings of [`init`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InitOptions {
    /// The tables, or anything that [`import`](super::import) reads, to fit the spec to.
    /// By default the spec generates its data.
    pub data: Option<PathBuf>,
}

/// Writes `experiment.yaml` and its schema into `folder`, and gives the spec's path. Each guess is a note.
///
/// If the guesses do not compile, the spec stays for the user to edit, and the error says why.
pub fn init(session: &Session, folder: impl AsRef<Path>, options: &InitOptions) -> Result<PathBuf> {
    let dir = folder.as_ref();
    let (spec, schema) = (dir.join(SPEC), dir.join(SCHEMA));
    if spec.symlink_metadata().is_ok() {
        return Err(Error::data(format!("{} already exists, and is never overwritten", spec.display())));
    }
    let mut draft = match &options.data {
        None => DraftSpec::generated(),
        Some(data) => session.on_own_threads(|| draft_for(session, data, dir))?,
    };
    fs::create_dir_all(dir).map_err(Error::at(dir))?;
    match create(&schema, &format!("{:#}\n", Spec::json_schema())) {
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
            session.send(Message::Note(&format!(
                "{} is kept as it is; `gnnc schema` prints the current one",
                schema.display()
            )));
        }
        written => written.map_err(Error::at(&schema))?,
    }
    let text = |draft: &DraftSpec| format!("# yaml-language-server: $schema={SCHEMA}\n{}", draft.spec());
    create(&spec, &text(&draft)).map_err(Error::at(&spec))?;
    let mut tried = if options.data.is_some() { try_out(session, &spec) } else { Ok(Default::default()) };
    // A rare class may have no validation row, and then only the loss is defined.
    if tried.is_err() && draft.monitor.is_some() {
        let first = draft.monitor.replace("loss");
        fs::write(&spec, text(&draft)).map_err(Error::at(&spec))?;
        match try_out(session, &spec) {
            Ok(findings) => tried = Ok(findings),
            Err(_) => draft.monitor = first,
        }
        fs::write(&spec, text(&draft)).map_err(Error::at(&spec))?;
    }
    session.send_notes(&draft.notes());
    let [notes, warnings] = tried.inspect_err(|_| {
        session.send(Message::Status(&format!("wrote {}, which needs an edit:", spec.display())));
    })?;
    session.send_notes(&notes);
    session.send_warnings(&warnings);
    Ok(spec)
}

fn draft_for(session: &Session, data: &Path, dir: &Path) -> Result<DraftSpec> {
    let mut tables = if data.is_file() { data.to_owned() } else { session.data_folder(data)? };
    if gnnc_store::needs_import(&tables) {
        let imported = free_path(dir, "data", "");
        super::import(session, &tables, &imported, &Default::default())?;
        tables = imported;
    }
    let spec_path = |path: &Path| path_from(dir, path);
    // An input that a spec cannot read directly is converted to a new table, which is removed if it goes unused.
    let converted = free_path(dir, "adjacency", ".parquet");
    let series = gnnc_store::recognize_series_converting(&tables, &converted).map_err(Error::from_store);
    if !matches!(series, Ok(Some(_))) {
        _ = fs::remove_file(&converted);
    }
    if let Some(found) = series? {
        return DraftSpec::for_series(&found, &spec_path);
    }
    let joined = free_path(dir, "joined", ".parquet");
    let found = gnnc_store::recognize_joining(&tables, &joined).map_err(Error::from_store);
    found
        .and_then(|found| DraftSpec::for_tables(&found, &spec_path))
        .inspect_err(|_| _ = fs::remove_file(&joined))
}

/// The first unused path of `data`, `data-2` and so on, since the source itself is often in a folder called `data`.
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
fn try_out(session: &Session, spec: &Path) -> Result<[Vec<String>; 2]> {
    let experiment = session.compile(&Spec::from_file(spec))?;
    Ok([experiment.notes(), experiment.warnings().to_vec()])
}

/// The path by which a spec in `dir` names `data`: relative if it is inside, so that they can move together.
fn path_from(dir: &Path, data: &Path) -> Result<String> {
    let data = fs::canonicalize(data).map_err(Error::at(data))?;
    let inside = fs::canonicalize(Path::new(".").join(dir)).ok().and_then(|dir| data.strip_prefix(dir).ok());
    match inside.unwrap_or(&data).to_str() {
        Some("") => Ok(".".into()),
        Some(path) => Ok(path.into()),
        None => {
            Err(Error::data(format!("{} is not valid Unicode, so a spec cannot name it", data.display())))
        }
    }
}
