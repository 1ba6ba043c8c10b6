//! Builds the examples of a split, and fits the scaling on its training steps.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, ChronologicalSplit, DrawnSplit, Task};
use gnnc_store::{Dataset, Features, Level, Split};
use serde::{Deserialize, Serialize};

use super::{
    SeriesScaling, SeriesValues, SplitPart, WindowDataset, WindowExample, WindowTask, attack, series,
};
use crate::error::{Error, Result};
use crate::graph::{FeatureStore, GraphStore};
use crate::task::{NamedSplit, SplitData, SplitViews, TaskData};

/// The time gap and the scalings that are fitted on the training steps, and saved for `predict`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FittedStepScaling {
    /// The mean time between consecutive steps.
    pub gap: f64,
    /// Each node's scaling. The list is empty without a series.
    pub scalings: Vec<SeriesScaling>,
}

impl WindowDataset {
    /// Refuses a series whose edges' times all lie before it.
    pub fn check_times(&self, document: &Document, store: &GraphStore) -> Result {
        if store.dataset.series.is_some() && self.graphs.misses_the_steps() {
            let help =
                "give both tables the same kind of time, or drop the edges' times to use them at every step";
            return Err(Error::at(
                document,
                "dataset",
                "no edge has a time among the later steps of the series",
                help,
            ));
        }
        Ok(())
    }

    /// The data for each split, with the split of its examples. `splits` divide the nodes, unless the split is by time.
    pub fn views(&self, SplitData { source, store, method: split, splits }: SplitData) -> Result<SplitViews> {
        let (document, steps) = (source.document, self.clock.len());
        if let spec::Split::Drawn(DrawnSplit::Chronological(ChronologicalSplit { train, val, .. })) = split {
            let [first, second] =
                [*train, train + val].map(|share| (libm::round(share * steps as f64) as usize).min(steps));
            let (data, examples) =
                self.clone().laid_out(document, store, [0..first, first..second, second..steps])?;
            return Ok(vec![(data, ("chronological".into(), examples))]);
        }
        let view = |(name, nodes): &NamedSplit| {
            let mut part_of = vec![None; self.nodes];
            for (part, own) in [
                (SplitPart::Train, &nodes.train),
                (SplitPart::Val, &nodes.val),
                (SplitPart::Test, &nodes.test),
            ] {
                own.iter().for_each(|&node| part_of[node as usize] = Some(part));
            }
            let windows = Self { part_of: Some(part_of), ..self.clone() };
            let (data, examples) = windows.laid_out(document, store, [0..steps, 0..steps, 0..steps])?;
            Ok((data, (name.clone(), examples)))
        };
        splits.iter().map(view).collect()
    }

    /// Builds each part's examples. An example is in the part whose span has all its target steps, and may read earlier
    /// ones.
    fn laid_out(
        mut self,
        document: &Document,
        store: &GraphStore,
        spans: [std::ops::Range<usize>; 3],
    ) -> Result<(TaskData, Split)> {
        let (length, horizon) = (self.shape.length, self.shape.horizon);
        let refuse = |message: String, help| {
            Error::at(document, &format!("task.{}", document.spec.task.name()), message, help)
        };
        if !self.fit_on(&store.dataset, spans[0].end, &[]) {
            return Err(refuse(
                "the training steps have no reading".into(),
                "check `missing`, or train on more steps",
            ));
        }
        let mut parts: [Vec<u32>; 3] = Default::default();
        for ((part, span), rows) in
            [SplitPart::Train, SplitPart::Val, SplitPart::Test].into_iter().zip(&spans).zip(&mut parts)
        {
            let ends = (span.start.max(length) - 1)..span.end.saturating_sub(horizon);
            let examples = ends.map(|end| WindowExample { end, part, moved: None });
            let examples = Vec::from_iter(examples.filter(|example| self.has_targets(example)));
            if examples.is_empty()
                && !span.is_empty()
                && (self.part_of.is_none() || part == SplitPart::Train && horizon > 0)
            {
                let (name, steps) = (format!("{part:?}").to_lowercase(), self.clock.len());
                let message = format!(
                    "`{name}` has {} of the {steps} steps, and nothing to predict with a window of {length} and a horizon of {horizon}",
                    span.len()
                );
                return Err(refuse(
                    message,
                    "shorten the window or the horizon, or change the shares of `split`",
                ));
            }
            rows.extend((self.examples.len() as u32..).take(examples.len()));
            self.examples.extend(examples);
        }
        let ([train, val, test], mut store) = (parts, store.clone());
        store.dataset.fit_edges_until(self.clock.time(spans[0].end.max(1) - 1))?;
        if let Some(dataset) = store.dataset.fitted_on(Level::Nodes, &self.training_nodes())? {
            store.set_dataset(dataset);
        }
        if let Some(attack) =
            document.spec.dataset.attack.as_ref().filter(|attack| attack.feature_noise > 0.0)
        {
            if !self.shape.has_features {
                let help = "remove it";
                return Err(Error::at(
                    document,
                    "dataset.attack.feature_noise",
                    "the nodes have no features",
                    help,
                ));
            }
            // One plan reads the clean and the noisy features, and noise makes them dense, so both are stored dense.
            store.features =
                FeatureStore::Plain(Arc::new(Features::Dense(attack::dense(&store.dataset.features))));
            self.noisy_features =
                Some(FeatureStore::Plain(Arc::new(attack::with_noise(&store.dataset.features, attack))));
        }
        Ok((TaskData::new(store, WindowTask(Arc::new(self))), Split { train, val, test }))
    }

    /// Fits on the first `steps`, keeping each node's `known` scaling. Returns false if those steps have no value.
    pub fn fit_on(&mut self, dataset: &Dataset, steps: usize, known: &[Option<SeriesScaling>]) -> bool {
        self.fit.gap = self.clock.mean_gap(steps);
        let (Some(series), Task::Forecast(task)) = (&dataset.series, &self.task) else { return true };
        let (given, nodes) = (series::given(series, task), self.nodes);
        let origins = series.relative().map_or(Vec::new(), |(origins, _)| origins.to_vec());
        let value_of = |cell: usize| series::absolute(&origins, given[cell], cell % nodes);
        let trained = (0..steps * nodes).filter(|cell| self.takes_part(cell % nodes, SplitPart::Train));
        let of_run = known.iter().flatten().next().copied().filter(|_| !task.per_node);
        let Some(common) = of_run.or_else(|| series::fit(task.scale, trained.map(value_of))) else {
            return false;
        };
        let own = |node: usize| series::fit(task.scale, (node..steps * nodes).step_by(nodes).map(value_of));
        let scaling =
            |node: usize| known.get(node).copied().flatten().or_else(|| task.per_node.then(|| own(node))?);
        self.fit.scalings = (0..nodes).map(|node| scaling(node).unwrap_or(common)).collect();
        self.series_data = Some(Arc::new(SeriesValues::new(given, origins, self.fit.scalings.clone())));
        true
    }
}
