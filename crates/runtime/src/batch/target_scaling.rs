//! Scales regression targets for the loss, and brings the model's outputs back to the data's units.

use gnnc_dsl::spec::TargetScale;
use gnnc_store::{LabelValues, Labels};
use serde::{Deserialize, Serialize};

/// The loss reads each target column as `(value - shift) / divisor`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TargetScaling {
    shift: Vec<f64>,
    divisor: Vec<f64>,
}

impl TargetScaling {
    /// Fits on the training rows. None if `scale` leaves the targets as they are.
    pub fn fit(scale: TargetScale, labels: &Labels, train: &[u32]) -> Option<Self> {
        let LabelValues::Numbers { width, values } = &labels.values else {
            return None;
        };
        let fit_column = |column: usize| {
            let targets = || train.iter().map(|&row| f64::from(values[row as usize * width + column]));
            let (min, max) = (targets().fold(f64::MAX, f64::min), targets().fold(f64::MIN, f64::max));
            match scale {
                TargetScale::None => None,
                _ if train.is_empty() => Some((0.0, 1.0)),
                // A constant has no spread to divide by, so it is only shifted.
                _ if min == max => Some((min, 1.0)),
                TargetScale::MinMax => Some((min, max - min)),
                TargetScale::Standard => {
                    let mean = targets().sum::<f64>() / train.len() as f64;
                    let squares: f64 = targets().map(|target| (target - mean) * (target - mean)).sum();
                    Some((mean, libm::sqrt(squares / train.len() as f64)))
                }
            }
        };
        let (shift, divisor) = (0..*width).map(fit_column).collect::<Option<_>>()?;
        Some(Self { shift, divisor })
    }

    /// Whether a saved scaling is valid for a model with `width` outputs.
    pub fn is_sound(&self, width: usize) -> bool {
        self.shift.len() == width && self.divisor.len() == width && self.divisor.iter().all(|&it| it > 0.0)
    }

    pub fn scaled(&self, column: usize, value: f32) -> f32 {
        ((f64::from(value) - self.shift[column]) / self.divisor[column]) as f32
    }

    /// Puts whole rows of outputs in the data's units.
    pub fn unscale(&self, outputs: &mut [f32]) {
        for (output, (shift, divisor)) in outputs.iter_mut().zip(self.shift.iter().zip(&self.divisor).cycle())
        {
            *output = (f64::from(*output) * divisor + shift) as f32;
        }
    }
}
