//! Lays out the cases of a split, and fits the scaling on its training steps.

use std::sync::Arc;

use gnnc_dsl::Document;
use gnnc_dsl::spec::{self, ChronologicalSplit, DrawnSplit, Task};
use gnnc_store::{Dataset, Features, Level, Split};
use serde::{Deserialize, Serialize};

use super::readings::{self, Readings, Scaling};
use super::{Case, Part, Windows, attack};
use crate::Error;
use crate::data::Data;
use crate::feature_store::FeatureStore;

/// What a run learns of its training steps, and keeps for `predict`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Fit {
    /// The mean time from one to the next.
    pub gap: f64,
    /// Each node's. Empty without a series.
    pub scalings: Vec<Scaling>,
}

impl Windows {
    /// The data for each run of a split, with the split's name and its cases.
    pub fn trials(
        &self,
        document: &Document,
        data: &Data,
        split: &spec::Split,
    ) -> Result<Vec<(Data, String, Split)>, Error> {
        if data.dataset.series.is_some() && self.graphs.misses_the_steps() {
            let help =
                "give both tables the same kind of time, or drop the edges' times to use them at every step";
            return Err(Error::at(
                document,
                "dataset",
                "no edge has a time among the later steps of the series",
                help,
            ));
        }
        let steps = self.clock.len();
        if let spec::Split::Drawn(DrawnSplit::Chronological(ChronologicalSplit { train, val, .. })) = split {
            let [first, second] =
                [*train, train + val].map(|share| (libm::round(share * steps as f64) as usize).min(steps));
            let (data, cases) =
                self.clone().laid_out(document, data, [0..first, first..second, second..steps])?;
            return Ok(vec![(data, "chronological".into(), cases)]);
        }
        let of_nodes = |(name, nodes): (String, Split)| {
            let mut part_of = vec![None; self.nodes];
            for (part, own) in
                [(Part::Train, &nodes.train), (Part::Val, &nodes.val), (Part::Test, &nodes.test)]
            {
                own.iter().for_each(|&node| part_of[node as usize] = Some(part));
            }
            let windows = Self { part_of: Some(part_of), ..self.clone() };
            let (data, cases) = windows.laid_out(document, data, [0..steps, 0..steps, 0..steps])?;
            Ok((data, name, cases))
        };
        data.splits(split)?.into_iter().map(of_nodes).collect()
    }

    /// A case belongs to the part whose span has all the steps that it predicts. It may read earlier ones.
    fn laid_out(
        mut self,
        document: &Document,
        data: &Data,
        spans: [std::ops::Range<usize>; 3],
    ) -> Result<(Data, Split), Error> {
        let (length, horizon) = (self.shape.length, self.shape.horizon);
        let refuse = |message: String, help| {
            Error::at(document, &format!("task.{}", document.spec.task.name()), message, help)
        };
        if !self.fit_on(&data.dataset, spans[0].end, &[]) {
            return Err(refuse(
                "the training steps have no reading".into(),
                "check `missing`, or train on more steps",
            ));
        }
        let mut parts: [Vec<u32>; 3] = Default::default();
        for ((part, span), rows) in
            [Part::Train, Part::Val, Part::Test].into_iter().zip(&spans).zip(&mut parts)
        {
            let ends = (span.start.max(length) - 1)..span.end.saturating_sub(horizon);
            let cases = ends.map(|end| Case { end, part, moved: None });
            let cases = Vec::from_iter(cases.filter(|case| self.has_truths(case)));
            if cases.is_empty()
                && !span.is_empty()
                && (self.part_of.is_none() || part == Part::Train && horizon > 0)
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
            rows.extend((self.cases.len() as u32..).take(cases.len()));
            self.cases.extend(cases);
        }
        let ([train, val, test], mut data) = (parts, data.clone());
        if let Some(dataset) = data.dataset.fitted_on(Level::Nodes, &self.training_nodes())? {
            (data.features, data.dataset) = (FeatureStore::Plain(dataset.features.clone()), dataset);
        }
        if let Some(attack) =
            document.spec.dataset.attack.as_ref().filter(|attack| attack.feature_noise > 0.0)
        {
            if !self.shape.has_features {
                return Err(Error::at(
                    document,
                    "dataset.attack.feature_noise",
                    "the nodes have no features",
                    "remove it",
                ));
            }
            // One plan reads both, and noise leaves nothing sparse.
            data.features =
                FeatureStore::Plain(Arc::new(Features::Dense(attack::dense(&data.dataset.features))));
            self.noisy_features =
                Some(FeatureStore::Plain(Arc::new(attack::with_noise(&data.dataset.features, attack))));
        }
        data.windows = Some(Arc::new(self));
        Ok((data, Split { train, val, test }))
    }

    /// Fits on the first `steps`, but for the nodes that have a `known` scaling. False if those have no reading.
    pub fn fit_on(&mut self, dataset: &Dataset, steps: usize, known: &[Option<Scaling>]) -> bool {
        self.fit.gap = self.clock.mean_gap(steps);
        let (Some(series), Task::Forecast(task)) = (&dataset.series, &self.task) else { return true };
        let (given, nodes) = (readings::given(series, task), self.nodes);
        let origins = series.relative().map_or(Vec::new(), |(origins, _)| origins.to_vec());
        let reading = |cell: usize| readings::absolute(&origins, given[cell], cell % nodes);
        let trained = (0..steps * nodes).filter(|cell| self.takes_part(cell % nodes, Part::Train));
        let of_run = known.iter().flatten().next().copied().filter(|_| !task.per_node);
        let Some(common) = of_run.or_else(|| readings::fit(task.scale, trained.map(reading))) else {
            return false;
        };
        let own = |node: usize| readings::fit(task.scale, (node..steps * nodes).step_by(nodes).map(reading));
        let scaling =
            |node: usize| known.get(node).copied().flatten().or_else(|| task.per_node.then(|| own(node))?);
        self.fit.scalings = (0..nodes).map(|node| scaling(node).unwrap_or(common)).collect();
        self.readings = Some(Arc::new(Readings::new(given, origins, self.fit.scalings.clone())));
        true
    }
}
