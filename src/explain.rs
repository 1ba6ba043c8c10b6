//! Shows and saves a spec's plan, without training.

use std::fs;
use std::num::NonZeroUsize;
use std::path::Path;

use gnnc_runtime::{CudaSource, Outline, PlanFile};
use serde_json::{Value, json};

use crate::lock::LockedInputs;
use crate::overwrite::InputFiles;
use crate::spec::CheckedSpec;
use crate::{Error, Result, Session, Spec};

/// What an [`Explanation`] covers beyond the plan for one process.
#[derive(Clone, Debug, Default)]
pub struct ExplainOptions {
    kernels: bool,
    compression_estimate: bool,
    ranks: Option<NonZeroUsize>,
}

impl ExplainOptions {
    /// Options for the plan alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets whether to list each kernel's instructions and its CUDA source.
    #[must_use]
    pub fn with_kernels(self, kernels: bool) -> Self {
        Self { kernels, ..self }
    }

    /// Sets whether the JSON estimates how far the features can be quantised, which takes a pass over the graph.
    #[must_use]
    pub fn with_compression_estimate(self, compression_estimate: bool) -> Self {
        Self { compression_estimate, ..self }
    }

    /// Plans for this many MPI ranks, and estimates each one's memory and traffic. Nothing is launched.
    #[must_use]
    pub fn with_ranks(self, ranks: NonZeroUsize) -> Self {
        Self { ranks: Some(ranks), ..self }
    }
}

/// A spec's plan: each pass's decision, the kernels, and the estimated work and memory.
pub struct Explanation {
    outline: Outline,
    warnings: Vec<String>,
    cuda: Option<CudaSource>,
}

impl Session {
    /// Plans a spec, and opens no device. The data's statistics are cached, so the next model on it loads nothing.
    ///
    /// ```
    /// use gnnc::{ExplainOptions, Session, Spec};
    ///
    /// let session = Session::new().without_cache();
    /// let plan = session.explain(&Spec::from_file("examples/quickstart.yaml"), &ExplainOptions::new())?;
    /// assert!(plan.to_json()["model"]["parameters"].as_u64() > Some(0));
    /// # Ok::<(), gnnc::Error>(())
    /// ```
    pub fn explain(&self, spec: &Spec, options: &ExplainOptions) -> Result<Explanation> {
        let (spec, ranks) = (self.read_spec(spec)?, options.ranks.map_or(1, usize::from));
        if !options.kernels
            && ranks == 1
            && let Some((outline, warnings)) = self.outline_from_cache(&spec, options.compression_estimate)?
        {
            return Ok(Explanation { outline, warnings, cuda: None });
        }
        let experiment = self.plan_only(spec, ranks)?;
        let compression = options.compression_estimate.then(|| experiment.compression_estimate()).flatten();
        let cuda =
            options.kernels.then(|| experiment.cuda_source()).transpose().map_err(Error::from_runtime)?;
        let outline = Outline { explanation: experiment.explain(options.kernels), compression };
        Ok(Explanation { outline, warnings: experiment.warnings().to_vec(), cuda })
    }

    /// Plans from cached statistics, and makes them if they are missing. Gives `None` for a spec that cannot use them.
    fn outline_from_cache(
        &self,
        spec: &CheckedSpec,
        with_compression: bool,
    ) -> Result<Option<(Outline, Vec<String>)>> {
        // The statistics are cached by the files' hashes, which say nothing of tables in memory.
        if !Outline::can_be_cached(&spec.document.spec)
            || spec.saved_plan.is_some()
            || !spec.tables.is_empty()
        {
            return Ok(None);
        }
        self.fetch_named_data(&spec.document)?;
        // An unreadable file is left for loading to report, since its message is clearer.
        let Ok(inputs) = LockedInputs::of(spec) else { return Ok(None) };
        let context = self.context(&spec.tables)?;
        let outline = Outline::new(spec.document.clone(), &context, &inputs.fingerprint(), with_compression);
        outline.map(Some).map_err(Error::from_runtime)
    }

    /// Saves the spec's plan, pinned to its data, for [`Spec::from_file`] to read. Only an earlier plan is replaced.
    pub fn save_plan(&self, spec: &Spec, path: impl AsRef<Path>) -> Result {
        let path = path.as_ref();
        PlanFile::check_target(path).map_err(Error::from_runtime)?;
        InputFiles::default().check_output(path)?;
        let experiment = self.plan_only(self.read_spec(spec)?, 1)?;
        self.send_warnings(experiment.warnings());
        path.parent().map(fs::create_dir_all).transpose().map_err(Error::at(path))?;
        crate::tools::write_atomically(path, PlanFile::of(&experiment).to_json().as_bytes())
    }
}

impl Explanation {
    /// The reasons to doubt the result that are known before training.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The plan as text for a person, with the warnings.
    pub fn to_text(&self) -> String {
        let mut text = self.outline.explanation.to_text();
        if let Some(CudaSource { prelude, stages }) = &self.cuda {
            text += &format!("\nCUDA source\n\n{prelude}");
            text.extend(
                stages.iter().map(|stage| format!("\n// ==== {} ====\n{}", stage.name, stage.kernels)),
            );
        }
        text
    }

    /// The plan as `gnnc explain --format json` prints it.
    pub fn to_json(&self) -> Value {
        let mut value = self.outline.explanation.to_json();
        value["compression_estimate"] = json!(self.outline.compression);
        if let Some(cuda) = &self.cuda {
            value["cuda"] = json!(cuda);
        }
        value
    }

    /// The graph of the plan's stages and kernels, for Graphviz.
    pub fn to_dot(&self) -> String {
        self.outline.explanation.to_dot()
    }

    /// The graph of the plan's stages and kernels, as a picture that needs no other file.
    pub fn to_svg(&self) -> String {
        self.outline.explanation.to_svg()
    }
}

impl std::fmt::Debug for Explanation {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Explanation").field("warnings", &self.warnings).finish_non_exhaustive()
    }
}
