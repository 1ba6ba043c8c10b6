//! A spec as the caller gives it, and the reading and checking of it.

use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use gnnc_dsl::Document;
use gnnc_runtime::PlanFile;

use crate::tables::{BoundTables, NamedTables};
use crate::{Diagnostics, Error, Result, Session};

/// What diagnostics call a spec that was given as text.
const TEXT_NAME: &str = "spec";

/// An experiment's YAML, with any overrides and any tables in memory. Nothing is read until a session uses it.
///
/// ```
/// use std::sync::Arc;
///
/// use gnnc::arrow_array::{ArrayRef, Int64Array, RecordBatch};
/// use gnnc::{Session, Spec};
///
/// let column = |values: [i64; 3]| Arc::new(Int64Array::from_iter_values(values)) as ArrayRef;
/// let edges = RecordBatch::try_from_iter([("src", column([0, 1, 2])), ("dst", column([1, 2, 0]))])?;
///
/// let spec = Spec::from_yaml("{dataset: {edges: follows}, task: link_prediction, model: [embedding: 8, dot]}")
///     .with_table("follows", [edges])
///     .with_override("train.epochs=5");
/// Session::new().check(&spec)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Spec {
    source: SpecSource,
    overrides: Vec<String>,
    tables: NamedTables,
}

#[derive(Clone, Debug)]
pub(crate) enum SpecSource {
    File(PathBuf),
    /// YAML whose relative paths start from `folder`.
    Text {
        yaml: String,
        folder: PathBuf,
    },
}

/// A spec that has been read, and has no mistakes that show without its data.
pub(crate) struct CheckedSpec {
    pub document: Document,
    pub tables: BoundTables,
    pub source: SpecSource,
    /// The plan that held the spec, if the file was one that `gnnc compile` saved.
    pub saved_plan: Option<PlanFile>,
}

impl Spec {
    /// The spec in a YAML file or in [a saved plan](Session::save_plan). Its paths start from the file's folder.
    pub fn from_file(path: impl Into<PathBuf>) -> Self {
        Self::new(SpecSource::File(path.into()))
    }

    /// The spec in YAML or JSON text. Its paths start from the working directory.
    pub fn from_yaml(text: impl Into<String>) -> Self {
        Self::from_yaml_in(text, ".")
    }

    /// The spec in YAML or JSON text. Its paths start from `folder`.
    pub fn from_yaml_in(text: impl Into<String>, folder: impl AsRef<Path>) -> Self {
        Self::new(SpecSource::Text { yaml: text.into(), folder: absolute(folder.as_ref()) })
    }

    fn new(source: SpecSource) -> Self {
        Self { source, overrides: Vec::new(), tables: NamedTables::default() }
    }

    /// Replaces a value as `--set` does, as in `train.epochs=50`. The value is YAML, and overrides apply in order.
    #[must_use]
    pub fn with_override(mut self, assignment: impl Into<String>) -> Self {
        self.overrides.push(assignment.into());
        self
    }

    /// Reads a table from `batches`, and not from a file, wherever the spec gives `name` as a table's path.
    ///
    /// The result is the one that the same table gives as a Parquet file. A name that the spec lacks is an error.
    #[must_use]
    pub fn with_table(
        mut self,
        name: impl Into<String>,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Self {
        self.tables.insert(name.into(), batches.into_iter().collect());
        self
    }

    /// The JSON Schema of specs, which `gnnc schema` prints.
    pub fn json_schema() -> serde_json::Value {
        serde_json::json!(gnnc_dsl::schema())
    }
}

impl SpecSource {
    pub fn file(&self) -> Option<&Path> {
        if let Self::File(path) = self { Some(path) } else { None }
    }

    /// The absolute folder that the spec's relative paths start from.
    pub fn folder(&self) -> PathBuf {
        match self {
            Self::File(path) => {
                let path = absolute(path);
                path.parent().unwrap_or(&path).into()
            }
            Self::Text { folder, .. } => folder.clone(),
        }
    }

    pub fn parse(&self, overrides: &[String]) -> Result<Document> {
        match self {
            Self::File(path) => {
                gnnc_dsl::load_with(path, overrides, &gnnc_planner::check).map_err(Error::from_dsl)
            }
            Self::Text { yaml, folder } => parse_text(TEXT_NAME, yaml, folder, overrides),
        }
    }
}

fn parse_text(name: &str, yaml: &str, folder: &Path, overrides: &[String]) -> Result<Document> {
    gnnc_dsl::parse_with(name, yaml, folder, overrides, &gnnc_planner::check).map_err(Error::from_dsl)
}

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.into())
}

impl Session {
    /// Checks a spec without loading its data, and gives its warnings. Its mistakes are an [`Error::Spec`].
    pub fn check(&self, spec: &Spec) -> Result<Diagnostics> {
        let document = self.read_spec(spec)?.document;
        Ok(Diagnostics(document.report(gnnc_planner::warnings(&document, None))))
    }

    pub(crate) fn read_spec(&self, Spec { source, overrides, tables }: &Spec) -> Result<CheckedSpec> {
        let saved_plan = source.file().map_or(Ok(None), PlanFile::read).map_err(Error::from_runtime)?;
        let (overrides, folder) = (self.with_own_overrides(overrides), source.folder());
        let document = match source.file().zip(saved_plan.as_ref()) {
            Some((path, plan)) => {
                parse_text(&format!("the spec in {}", path.display()), &plan.spec_text(), &folder, &overrides)
            }
            None => source.parse(&overrides),
        }?;
        let tables = tables.bind(&document, &folder)?;
        Ok(CheckedSpec { document, tables, source: source.clone(), saved_plan })
    }

    /// Appends the session's settings to a caller's overrides, so that they are checked as any key is.
    pub(crate) fn with_own_overrides(&self, overrides: &[String]) -> Vec<String> {
        let threads = self.threads.map(|threads| format!("run.threads={threads}"));
        overrides.iter().cloned().chain(threads).collect()
    }
}

/// The spec of each point of the document's sweep, and then its own.
pub(crate) fn specs_of(document: &Document) -> impl Iterator<Item = &gnnc_dsl::spec::Spec> {
    document.points.iter().map(|point| &point.document.spec).chain([&document.spec])
}
