//! A series as the model reads it: scaled, and with its gaps bridged from the past.

use gnnc_dsl::spec::{Forecast, SeriesScale};
use gnnc_store::Series;

/// What is subtracted from a reading, and what it is then divided by.
pub type Scaling = [f64; 2];

pub struct Readings {
    nodes: usize,
    /// In the data's units, with NaN for a gap.
    given: Vec<f32>,
    /// The same with each node's last reading in its gaps. Before its first, it has the shift of its scaling.
    latest: Vec<f32>,
    scalings: Vec<Scaling>,
}

/// The series without the readings that `missing` marks.
pub fn given(series: &Series, task: &Forecast) -> Vec<f32> {
    let missing = task.missing.map(|value| value as f32);
    series.values.iter().map(|&value| if Some(value) == missing { f32::NAN } else { value }).collect()
}

/// None without any reading. A constant is only shifted.
pub fn fit(scale: SeriesScale, values: impl Iterator<Item = f32> + Clone) -> Option<Scaling> {
    let values = values.filter(|value| !value.is_nan()).map(f64::from);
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

impl Readings {
    pub fn new(given: Vec<f32>, scalings: Vec<Scaling>) -> Self {
        let (nodes, mut latest) = (scalings.len(), given.clone());
        for cell in (0..latest.len()).filter(|&cell| given[cell].is_nan()) {
            latest[cell] =
                cell.checked_sub(nodes).map_or(scalings[cell % nodes][0] as f32, |before| latest[before]);
        }
        Self { nodes, given, latest, scalings }
    }

    /// None for a gap, and past the last step.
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
