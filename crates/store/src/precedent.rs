//! What a run learns of its times and its events' features, and reads later data by.

use serde::{Deserialize, Serialize};

use crate::clock::Cadence;
use crate::load::edges::feature_reader;
use crate::load::precise::{Precise, Stored};
use crate::transforms::{Column, Holds};
use crate::{Dataset, Encode, Error, Features, Level, Result, Transforms};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Precedent {
    pub(crate) are_dates: bool,
    /// Of a series.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) cadence: Option<Cadence>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) event_features: Option<Transforms>,
}

impl Precedent {
    /// Whether a saved one can be used, or was edited into nonsense.
    pub fn is_sound(&self) -> bool {
        self.event_features.iter().all(|it| it.check().is_ok() && it.columns.len() == 1)
            && match self.cadence {
                Some(Cadence::Fixed(step)) => step > 0.0,
                Some(Cadence::Months { count, .. }) => count > 0,
                _ => true,
            }
    }

    pub(crate) fn fills_events(&self) -> bool {
        self.event_features.iter().flat_map(|it| &it.columns).any(|column| !column.fill.is_empty())
    }
}

impl Dataset {
    /// None for data without times.
    pub fn precedent(&self) -> Option<Precedent> {
        let clock = self.series.as_ref().map(|series| &series.clock);
        Some(Precedent {
            are_dates: clock.map(|it| it.are_dates()).or(self.events.as_ref().map(|it| it.are_dates))?,
            cadence: clock.map(|it| it.cadence()),
            event_features: self.event_transforms.clone(),
        })
    }

    /// Fills and scales the events' features, as fitted on the `training` events.
    pub fn fit_events(&mut self, training: &[u32], encode: &Encode) -> Result<()> {
        let &Encode::Fit { fill, scale, .. } = encode else { return Ok(()) };
        let Some(raw) = self.edge_features.take_if(|_| fill.is_some() || scale.is_some()) else {
            return Ok(());
        };
        let columns = Transforms::new(vec![Column::new("features", Holds::Numbers(raw.width))]);
        let raw = Features::Dense(raw);
        let fitted = columns.fit(&raw, training, fill, scale).map_err(|_| {
            Error::Invalid("a feature of the events has no value in training to take the mean of".into())
        })?;
        let (fitted, precise) = fitted.refined(&self.stored_events()?, training, fill, scale)?;
        self.transform_events(&raw, &precise, fitted)
    }

    /// The same as a run did it.
    pub(crate) fn follow_events(&mut self, precedent: &Precedent) -> Result<()> {
        let Some(saved) = &precedent.event_features else { return Ok(()) };
        let Some(raw) = self.edge_features.take() else { return Ok(()) };
        check_event_width(raw.width, saved.columns[0].width())?;
        let precise = saved.read_precise(&self.stored_events()?)?;
        self.transform_events(&Features::Dense(raw), &precise, saved.clone())
    }

    /// The events' part of `scaled_as`.
    pub(crate) fn with_events_scaled_as(&self, precedent: Option<&Precedent>) -> Result<Option<Self>> {
        let differs = |precedent: &&Precedent| {
            let both = precedent.event_features.as_ref().zip(self.event_transforms.as_ref());
            both.is_some_and(|(saved, own)| saved != own && (saved.is_precise() || own.is_precise()))
        };
        let Some((precedent, events)) = precedent.filter(differs).zip(self.events.as_ref()) else {
            return Ok(None);
        };
        let raw = feature_reader(self.rows(Level::Edges)?.table, true)?.dense(None)?;
        let mut dataset = Self { edge_features: Some(raw.select(&events.rows)), ..self.clone() };
        dataset.follow_events(precedent)?;
        Ok(Some(dataset))
    }

    fn stored_events(&self) -> Result<Stored> {
        let tables = self.sources.iter().filter(|(role, _)| *role == "edges");
        let readers = tables.map(|(_, table)| feature_reader(table, true)).collect::<Result<Vec<_>>>()?;
        Ok(Stored::of(&readers, self.events.as_ref().map(|events| &events.rows[..])))
    }

    fn transform_events(&mut self, raw: &Features, precise: &Precise, transforms: Transforms) -> Result<()> {
        let features = transforms.apply_densely(raw, precise)?;
        (self.edge_features, self.event_transforms) = (Some(features), Some(transforms));
        Ok(())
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
