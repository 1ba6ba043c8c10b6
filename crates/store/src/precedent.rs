//! What a run learns of its times and its events' features, and reads later data by.

use serde::{Deserialize, Serialize};

use crate::clock::Cadence;
use crate::transforms::{Column, Holds};
use crate::{Dataset, Encode, Error, Features, Result, Transforms};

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
        self.transform_events(&raw, fitted)
    }

    /// The same as a run did it.
    pub(crate) fn follow_events(&mut self, precedent: &Precedent) -> Result<()> {
        let Some(saved) = &precedent.event_features else { return Ok(()) };
        let Some(raw) = self.edge_features.take() else { return Ok(()) };
        check_event_width(raw.width, saved.columns[0].width())?;
        self.transform_events(&Features::Dense(raw), saved.clone())
    }

    fn transform_events(&mut self, raw: &Features, transforms: Transforms) -> Result<()> {
        let features = transforms.apply_densely(raw)?;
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
