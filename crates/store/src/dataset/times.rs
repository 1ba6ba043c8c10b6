//! A data set's time schema, and the filling and scaling of its events' features.

use super::load::edges::feature_reader;
use crate::dataset::Dataset;
use crate::error::{Error, Result};
use crate::features::precise::{F64Features, FeatureOrigins};
use crate::features::transforms::{ColumnKind, ColumnTransform};
use crate::features::{Features, TransformSource, Transforms};
use crate::graph::Level;
use crate::time::TimeSchema;

impl Dataset {
    /// How the data set's times were read, for a run to save. `None` for data without times.
    pub fn time_schema(&self) -> Option<TimeSchema> {
        let clock = self.series.as_ref().map(|series| &series.clock);
        Some(TimeSchema {
            are_dates: clock.map(|it| it.are_dates()).or(self.events.as_ref().map(|it| it.are_dates))?,
            cadence: clock.map(|it| it.cadence()),
            event_features: self.event_transforms.clone(),
        })
    }

    /// Encodes, fills and scales the events' features, as fitted on the `training` events.
    pub fn fit_events(&mut self, training: &[u32], encode: &TransformSource) -> Result<()> {
        if let Some(edges) = &self.unfitted_edges {
            return self
                .fit_edge_rows(&Vec::from_iter(training.iter().map(|&event| edges.rows[event as usize])));
        }
        let &TransformSource::Fit { fill, scale, .. } = encode else { return Ok(()) };
        let Some(raw) = self.edge_features.take_if(|_| fill.is_some() || scale.is_some()) else {
            return Ok(());
        };
        let columns = Transforms::new(vec![ColumnTransform::new("features", ColumnKind::Numbers(raw.width))]);
        let raw = Features::Dense(raw);
        let fitted = columns.fit(&raw, training, fill, scale).map_err(|_| {
            Error::Invalid("a feature of the events has no value in training to take the mean of".into())
        })?;
        let (fitted, precise) = fitted.refined(&self.stored_events()?, training, fill, scale)?;
        self.transform_events(&raw, &precise, fitted)
    }

    /// Fills and scales the events' features as a trained run did.
    pub(crate) fn follow_events(&mut self, time_schema: &TimeSchema) -> Result<()> {
        let Some(saved) = &time_schema.event_features else { return Ok(()) };
        let Some(raw) = self.edge_features.take() else { return Ok(()) };
        check_event_width(raw.width, saved.columns[0].width())?;
        let precise = saved.read_precise(&self.stored_events()?)?;
        self.transform_events(&Features::Dense(raw), &precise, saved.clone())
    }

    /// The data set with a run's saved scaling of the events' features, or `None` if its own is the same.
    pub(crate) fn with_events_scaled_as(&self, time_schema: Option<&TimeSchema>) -> Result<Option<Self>> {
        let differs = |time_schema: &&TimeSchema| {
            let both = time_schema.event_features.as_ref().zip(self.event_transforms.as_ref());
            both.is_some_and(|(saved, own)| saved != own && (saved.is_precise() || own.is_precise()))
        };
        let Some((time_schema, events)) = time_schema.filter(differs).zip(self.events.as_ref()) else {
            return Ok(None);
        };
        let raw = feature_reader(self.rows(Level::Edges)?.table, true)?.dense(None)?;
        let mut dataset = Self { edge_features: Some(raw.select(&events.rows)), ..self.clone() };
        dataset.follow_events(time_schema)?;
        Ok(Some(dataset))
    }

    fn stored_events(&self) -> Result<FeatureOrigins> {
        let tables = self.sources.iter().filter(|(role, _)| *role == "edges");
        let readers = tables.map(|(_, table)| feature_reader(table, true)).collect::<Result<Vec<_>>>()?;
        Ok(FeatureOrigins::of(&readers, self.events.as_ref().map(|events| &events.rows[..])))
    }

    fn transform_events(
        &mut self,
        raw: &Features,
        precise: &F64Features,
        transforms: Transforms,
    ) -> Result<()> {
        let features = transforms.apply_densely(raw, precise)?;
        (self.edge_features, self.event_transforms) = (Some(features), Some(transforms));
        self.mirror_events();
        Ok(())
    }

    /// In a stream, a scored pair's features are those of its event.
    pub(crate) fn mirror_events(&mut self) {
        if self.events.is_some() && self.pair_features.is_some() {
            self.pair_features.clone_from(&self.edge_features);
        }
    }

    /// Makes `pair_features` those of `events`, for a task that scores only these.
    pub fn score_only(&mut self, events: &[u32]) {
        if self.pair_features.is_some() {
            self.pair_features = self.edge_features.as_ref().map(|features| features.select(events));
        }
    }
}

pub(crate) fn check_event_width(found: usize, trained: usize) -> Result<()> {
    if found == trained {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "the events have {found} feature columns, but the model was trained on {trained}"
    )))
}
