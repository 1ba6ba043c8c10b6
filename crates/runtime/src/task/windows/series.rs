//! A series as the model reads it: scaled, and with missing values filled forward.

use gnnc_dsl::spec::{Forecast, SeriesScale};
use gnnc_store::Series;

/// The shift that is subtracted from a series value, and the divisor that it is then divided by.
pub type SeriesScaling = [f64; 2];

pub struct SeriesValues {
    nodes: usize,
    /// The origin that each node's values are relative to, which keeps their precision. It is usually empty.
    origins: Vec<f64>,
    /// The values in the data's units, minus the node's origin, with NaN where one is missing.
    given: Vec<f32>,
    /// The values with gaps filled forward. Before a node's first value, it has the shift of its scaling.
    latest: Vec<f32>,
    scalings: Vec<SeriesScaling>,
}

/// The series with NaN for the values that `missing` marks. It is relative to its origins, if it has any.
pub fn given(series: &Series, task: &Forecast) -> Vec<f32> {
    let missing = task.missing.map(|value| value as f32);
    let held = series.relative().map_or(&series.values[..], |(_, values)| values);
    series
        .values
        .iter()
        .zip(held)
        .map(|(&value, &held)| if Some(value) == missing { f32::NAN } else { held })
        .collect()
}

/// Adds a node's origin back to a stored value.
pub fn absolute(origins: &[f64], held: f32, node: usize) -> f64 {
    origins.get(node).map_or(held.into(), |origin| origin + f64::from(held))
}

/// Fits a scaling, or gives None if every value is missing. A constant series is only shifted.
pub fn fit(scale: SeriesScale, values: impl Iterator<Item = f64> + Clone) -> Option<SeriesScaling> {
    let values = values.filter(|value| !value.is_nan());
    let (low, high) =
        values.clone().map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    let count = values.clone().count() as f64;
    Some(match scale {
        SeriesScale::None => [0.0, 1.0],
        _ if low == high => [low, 1.0],
        SeriesScale::MinMax => [low, high - low],
        SeriesScale::Standard => {
            let mean = values.clone().sum::<f64>() / count;
            [mean, (values.map(|value| (value - mean) * (value - mean)).sum::<f64>() / count).sqrt()]
        }
    })
}

impl SeriesValues {
    pub fn new(given: Vec<f32>, origins: Vec<f64>, mut scalings: Vec<SeriesScaling>) -> Self {
        scalings.iter_mut().zip(&origins).for_each(|([shift, _], origin)| *shift -= origin);
        let (nodes, mut latest) = (scalings.len(), given.clone());
        for cell in (0..latest.len()).filter(|&cell| given[cell].is_nan()) {
            latest[cell] =
                cell.checked_sub(nodes).map_or(scalings[cell % nodes][0] as f32, |before| latest[before]);
        }
        Self { nodes, origins, given, latest, scalings }
    }

    pub fn are_relative(&self) -> bool {
        !self.origins.is_empty()
    }

    pub fn absolute(&self, value: f32, node: usize) -> f64 {
        absolute(&self.origins, value, node)
    }

    /// A node's value at a step. None if it is missing, or past the last step.
    pub fn given(&self, step: usize, node: usize) -> Option<f32> {
        self.given.get(step * self.nodes + node).copied().filter(|value| !value.is_nan())
    }

    pub fn latest(&self, step: usize, node: usize) -> f32 {
        self.latest[step * self.nodes + node]
    }

    pub fn scaled(&self, value: f32, node: usize) -> f32 {
        let [shift, size] = self.scalings[node];
        ((f64::from(value) - shift) / size) as f32
    }

    pub fn unscaled(&self, value: f32, node: usize) -> f32 {
        let [shift, size] = self.scalings[node];
        (f64::from(value) * size + shift) as f32
    }
}
