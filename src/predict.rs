//! Applies a trained model, to its training data or to other tables.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use arrow_array::RecordBatch;
use gnnc_runtime::OutputKind;
use gnnc_store::OutputTable;

use crate::overwrite::InputFiles;
use crate::tables::NamedTables;
use crate::{Error, Model, Result, Session};

/// What a [`Predictor`] computes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Each row's raw output and the prediction that it makes, or a forecast.
    #[default]
    Predictions,
    /// Each row's class probabilities and its prediction.
    Probabilities,
    /// The vectors that the model's last layer with parameters, or its decoder, reads.
    Embeddings,
    /// The vectors after this many entries of the spec's `model`.
    EmbeddingsAfter(usize),
    /// This many links for each node: the best that the graph lacks or, over time, its likeliest partners.
    TopLinks(NonZeroUsize),
    /// A forecast from every window of the data, beside what happened.
    Backtest,
    /// The edges that the model has learned.
    LearnedGraph,
}

/// Which data a [`Predictor`] reads, and what it computes. By default it predicts on the training data.
#[derive(Clone, Debug, Default)]
pub struct PredictOptions {
    output: Output,
    data: Option<PathBuf>,
    tables: NamedTables,
    overrides: Vec<String>,
    source_nodes: Vec<String>,
    link_types: Vec<String>,
    times: Vec<String>,
}

impl PredictOptions {
    /// Options for [`Output::Predictions`] on the training data.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses what to compute.
    #[must_use]
    pub fn with_output(self, output: Output) -> Self {
        Self { output, ..self }
    }

    /// Reads other files: a folder laid out as the training data was, or one table. They need no labels.
    #[must_use]
    pub fn with_data(self, path: impl Into<PathBuf>) -> Self {
        Self { data: Some(path.into()), ..self }
    }

    /// Reads `batches` in place of the table whose path was `name` in the run's spec. They need no labels.
    ///
    /// A run folder holds no tables. So a model that was trained from memory, and then loaded, needs them all again.
    #[must_use]
    pub fn with_table(
        mut self,
        name: impl Into<String>,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Self {
        self.tables.insert(name.into(), batches.into_iter().collect());
        self
    }

    /// Replaces a value of the run's spec, as in `run.device=cpu`.
    #[must_use]
    pub fn with_override(mut self, assignment: impl Into<String>) -> Self {
        self.overrides.push(assignment.into());
        self
    }

    /// Limits [`Output::TopLinks`] to links from these nodes, each as `ID` or `TYPE:ID`.
    #[must_use]
    pub fn with_source_nodes(self, ids: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { source_nodes: ids.into_iter().map(Into::into).collect(), ..self }
    }

    /// Makes [`Output::TopLinks`] suggest these edge types, or pairs of node types as `A:B`, and not the run's own.
    #[must_use]
    pub fn with_link_types(self, types: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { link_types: types.into_iter().map(Into::into).collect(), ..self }
    }

    /// Makes a whole-graph forecast for these times, each written as the data writes its own.
    #[must_use]
    pub fn with_times(self, times: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { times: times.into_iter().map(Into::into).collect(), ..self }
    }

    /// Refuses to let predictions of `model` be saved as `path` if that is an input or a run's file, or would be
    /// read as an input next time.
    pub fn check_output_file(&self, model: &Model, path: impl AsRef<Path>) -> Result {
        let (mut spec, mut inputs) = (model.spec.parse(&self.overrides)?.spec, InputFiles::default());
        inputs.add_spec(&spec);
        if let Some(data) = &self.data {
            spec.dataset.move_to(data);
            inputs.add_spec(&spec);
        }
        // The training data stays an input when an override points elsewhere.
        model.spec.parse(&[]).iter().for_each(|original| inputs.add_spec(&original.spec));
        inputs.check_output(path.as_ref())
    }

    fn reads_other_data(&self) -> bool {
        self.data.is_some()
            || !self.tables.is_empty()
            || self.overrides.iter().any(|it| it.starts_with("dataset"))
    }

    fn output_kind(&self) -> Result<OutputKind> {
        let kind = match self.output {
            Output::TopLinks(top) => {
                let from = (!self.source_nodes.is_empty()).then(|| self.source_nodes.clone());
                return Ok(OutputKind::Links { top: top.get(), from });
            }
            Output::Predictions => OutputKind::Predictions,
            Output::Probabilities => OutputKind::Probabilities,
            Output::Embeddings => OutputKind::Embeddings { layers: None },
            Output::EmbeddingsAfter(layers) => OutputKind::Embeddings { layers: Some(layers) },
            Output::Backtest => OutputKind::Backtest,
            Output::LearnedGraph => OutputKind::Graph,
        };
        if !self.source_nodes.is_empty() {
            return Err(Error::data("source nodes apply only to `Output::TopLinks`"));
        }
        if !self.times.is_empty() && !matches!(kind, OutputKind::Predictions | OutputKind::Probabilities) {
            return Err(Error::data(format!("times do not apply to `Output::{:?}`", self.output)));
        }
        Ok(kind)
    }
}

/// A model with its data loaded, its plan compiled and its weights on the device.
pub struct Predictor(gnnc_runtime::Predictor);

impl Session {
    /// Loads the data that `options` names, and plans `model` for it. Each prediction after that only computes.
    ///
    /// ```
    /// use gnnc::{FitOptions, Output, PredictOptions, Session, Spec};
    ///
    /// let (session, folder) = (Session::new().without_cache(), tempfile::tempdir()?);
    /// let spec = Spec::from_file("examples/quickstart.yaml").with_override("train.epochs=3");
    /// session.fit(&spec, FitOptions::new().with_folder(folder.path()))?;
    ///
    /// let model = session.load(folder.path())?;
    /// let mut predictor = session.predictor(&model, &PredictOptions::new().with_output(Output::Embeddings))?;
    /// assert!(predictor.predict()?.to_batches()?[0].column_by_name("embedding").is_some());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn predictor(&self, model: &Model, options: &PredictOptions) -> Result<Predictor> {
        let mut document = model.spec.parse(&self.with_own_overrides(&options.overrides))?;
        if let Some(data) = &options.data {
            document.spec.dataset.move_to(data);
        }
        let mut tables = model.tables.clone();
        tables.extend(options.tables.bind(&document, &model.spec.folder())?);

        let mut request = model.request(document);
        request.data_hash.take_if(|_| options.reads_other_data());
        request.output = options.output_kind()?;
        request.times.clone_from(&options.times);
        request.link_types.clone_from(&options.link_types);
        let context = self.context(&tables)?;
        gnnc_runtime::Predictor::new(request, &context).map(Predictor).map_err(Error::from_runtime)
    }
}

impl Predictor {
    /// What the user should know of the data, such as categories that training never saw.
    pub fn notes(&self) -> &[String] {
        self.0.notes()
    }

    /// Runs the model.
    pub fn predict(&mut self) -> Result<Predictions> {
        self.0.predict().map(Predictions).map_err(Error::from_runtime)
    }
}

/// The table that a [`Predictor`] gives, with the columns that `gnnc predict` writes.
pub struct Predictions(OutputTable);

impl Predictions {
    /// The whole table in memory. The `write` methods hold only a part of it at a time.
    pub fn to_batches(&self) -> Result<Vec<RecordBatch>> {
        self.0.to_batches().map_err(Error::from_store)
    }

    /// Writes a Parquet file, which appears whole or not at all, and replaces any file at `path`.
    pub fn write_parquet(&self, path: impl AsRef<Path>) -> Result {
        self.0.write_parquet(path.as_ref()).map_err(Error::from_store)
    }

    /// Writes a CSV file, which appears whole or not at all, and replaces any file at `path`.
    pub fn write_csv(&self, path: impl AsRef<Path>) -> Result {
        self.0.write_csv(path.as_ref()).map_err(Error::from_store)
    }

    /// Writes CSV to a stream. In CSV, a list becomes a column for each of its items.
    pub fn write_csv_to(&self, stream: impl io::Write) -> io::Result<()> {
        self.0.print_csv(stream)
    }
}

impl fmt::Debug for Predictor {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Predictor").finish_non_exhaustive()
    }
}

impl fmt::Debug for Predictions {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Predictions").finish_non_exhaustive()
    }
}
