//! The time schema that a run saves, and reads later data by.

use serde::{Deserialize, Serialize};

use super::clock::StepInterval;
use crate::features::Transforms;

/// How a run read its times and scaled its events' features. It is saved with the run, because a few later
/// rows may not show whether their times are dates, or which calendar they follow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimeSchema {
    pub(crate) are_dates: bool,
    /// The spacing of a series' steps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) cadence: Option<StepInterval>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) event_features: Option<Transforms>,
}

impl TimeSchema {
    /// Whether a saved schema is valid. It may have been edited.
    pub fn is_sound(&self) -> bool {
        self.event_features.iter().all(|it| it.check().is_ok() && it.columns.len() == 1)
            && match self.cadence {
                Some(StepInterval::Fixed(step)) => step > 0.0,
                Some(StepInterval::Months { count, .. }) => count > 0,
                _ => true,
            }
    }

    pub(crate) fn fills_events(&self) -> bool {
        self.event_features.iter().flat_map(|it| &it.columns).any(|column| !column.fill.is_empty())
    }
}
