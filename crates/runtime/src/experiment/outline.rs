//! Explains a spec from cached statistics of its data, so that trying another model loads nothing.

use std::sync::atomic::Ordering;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{Metric, Partition, Sampler, Spec, Task};
use gnnc_planner::{ColumnsRead, Explanation, Statistics, columns_read, columns_read_on};
use gnnc_store::Cacheable;
use gnnc_store::quantize::ErrorTolerance;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::notes::with_warnings;
use super::{DataWarnings, Experiment, MeasuredStatistics};
use crate::context::Context;
use crate::error::Result;

/// A plan's explanation and compression estimate, which `explain` shows.
pub struct Outline {
    pub explanation: Explanation,
    pub compression: Option<ErrorTolerance>,
}

/// All that planning needs from the data, so that a spec can be explained without loading it.
#[derive(Serialize, Deserialize)]
struct CachedStatistics {
    /// The resolved values of the keys whose defaults depend on the data.
    resolved: (Task, Option<Sampler>, Option<Partition>, Option<Metric>),
    columns: ColumnsRead,
    statistics: Statistics,
    survey_results: MeasuredStatistics,
    notes: Vec<String>,
    warnings: DataWarnings,
    /// The compression estimate, with the number of hops that it was computed for.
    compression: Option<(usize, Option<ErrorTolerance>)>,
}

impl Cacheable for CachedStatistics {
    const KIND: &'static str = "statistics";
    const VERSION: u32 = 3;

    fn encode(&self) -> Vec<u8> {
        json!(self).to_string().into()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        serde_json::from_slice(bytes).ok()
    }
}

impl Outline {
    /// Whether the spec's statistics can be cached. They cannot if the way the data is held depends on the model.
    pub fn can_be_cached(spec: &Spec) -> bool {
        let on_disk = spec.run.memory.is_some() || spec.cache.disk.is_some() || spec.buffer().is_some();
        !on_disk && spec.cache.quantize.is_none() && spec.train.init_from.is_none() && spec.sweep.is_none()
    }

    /// The outline of a spec that [can be cached](Self::can_be_cached), and its [`Experiment::warnings`]. `files` must
    /// change with the bytes of its data.
    pub fn new(
        document: Document,
        context: &Context,
        files: &str,
        with_compression: bool,
    ) -> Result<(Self, Vec<String>)> {
        let keys = keys_of_data(&document.spec);
        let key = [env!("CARGO_PKG_VERSION"), files, &keys].map(str::as_bytes);
        let earlier: Option<CachedStatistics> = context.cache.get(&key);
        if let Some(outline) = earlier.as_ref().and_then(|it| it.explain(document.clone(), with_compression))
        {
            return Ok(outline);
        }

        let experiment = Experiment::for_ranks(document.clone(), context, 1)?;
        let (spec, plan) = (&experiment.spec, &experiment.first().plan);
        let compression = with_compression.then(|| experiment.compression_estimate());
        let columns = columns_of(&document, &plan.statistics);
        let known =
            earlier.filter(|it| it.columns == columns).map(|it| it.survey_results).unwrap_or_default();
        let cached = CachedStatistics {
            resolved: (spec.task.clone(), spec.sampler.clone(), spec.partition.clone(), spec.train.monitor),
            columns,
            statistics: plan.statistics.clone(),
            survey_results: experiment.survey_results.or(&known),
            notes: experiment.notes_on_plan(),
            warnings: experiment.data_warnings.clone(),
            compression: compression.map(|estimate| (plan.model_hops, estimate)),
        };
        context.cache.put(&key, &cached);
        let outline = Self { explanation: experiment.explain(false), compression: compression.flatten() };
        Ok((outline, experiment.warnings))
    }
}

impl CachedStatistics {
    /// Plans from the cache. None if the model needs a statistic that is missing, or has an error that loading will
    /// report.
    fn explain(&self, mut document: Document, with_compression: bool) -> Option<(Outline, Vec<String>)> {
        if columns_of(&document, &self.statistics) != self.columns {
            return None;
        }
        let spec = &mut document.spec;
        (spec.task, spec.sampler, spec.partition, spec.train.monitor) = self.resolved.clone();
        let plan = gnnc_planner::compile(&document, &self.statistics, &self.survey_results).ok()?;
        let compression = match with_compression {
            true => self.compression.filter(|&(hops, _)| hops == plan.model_hops)?.1,
            false => None,
        };
        let warnings = self.warnings.with_those_of(&document, &plan);
        let explanation = Explanation::new(&plan, with_warnings(self.notes.clone(), &warnings), false);
        let outline = Outline { explanation, compression };
        (!self.survey_results.is_incomplete.load(Ordering::Relaxed)).then_some((outline, warnings))
    }
}

/// The columns that loading keeps for a model.
fn columns_of(document: &Document, statistics: &Statistics) -> ColumnsRead {
    let guessed = columns_read(document, None, ColumnsRead::default());
    columns_read_on(document, statistics.widths, statistics.types.as_ref(), guessed)
}

/// The spec without the keys that only the planner reads.
fn keys_of_data(spec: &Spec) -> String {
    let mut spec =
        Spec { model: Vec::new(), layers: Default::default(), run: Default::default(), ..spec.clone() };
    (spec.imports, spec.plan.disable, spec.plan.force, spec.expect) = Default::default();
    json!(spec).to_string()
}
