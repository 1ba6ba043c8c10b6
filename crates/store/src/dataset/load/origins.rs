//! Stores a series as offsets from a per-node origin, when `f32` would round away the changes in its
//! readings.

use crate::error::Result;

/// A node's readings are stored as offsets if rounding to `f32` moves one by more than this share of their
/// spread.
const TOLERANCE: f64 = 1e-4;
/// The number of steps that a node's median and spread are estimated from.
const SAMPLE: usize = 1024;

/// A series held as offsets from a number near each node's readings.
#[derive(Clone, Debug)]
pub(super) struct RelativeSeries {
    /// The number that each node's readings are relative to. It is 0 where 32 bits hold them well.
    pub origins: Vec<f64>,
    pub values: Vec<f32>,
}

/// Returns the median and the interquartile range. Unlike the mean, they are robust to a few placeholders for
/// missing readings, such as 0.
fn median_and_spread(mut sample: Vec<f64>) -> Option<(f64, f64)> {
    sample.retain(|value| !value.is_nan());
    sample.sort_unstable_by(f64::total_cmp);
    let at = |quarters: usize| sample.get(sample.len().saturating_sub(1) * quarters / 4).copied();
    Some((at(2)?, at(3)? - at(1)?))
}

impl RelativeSeries {
    /// Converts the series to offsets if some node needs that precision. `values` has a row for each step.
    /// `read` visits the step, node and 64-bit value of the readings of at least the nodes that it is given.
    pub fn of(
        values: &[f32],
        nodes: usize,
        read: impl FnOnce(&[usize], &mut dyn FnMut(usize, usize, f64)) -> Result<()>,
    ) -> Result<Option<Self>> {
        let steps = values.len() / nodes;
        let sampled = (0..steps).step_by(steps.div_ceil(SAMPLE).max(1));
        let is_at_risk = |&node: &usize| {
            let sample = sampled.clone().map(|step| f64::from(values[step * nodes + node])).collect();
            median_and_spread(sample)
                .is_some_and(|(median, spread)| median.abs() * f64::from(f32::EPSILON) > TOLERANCE * spread)
        };
        let at_risk = Vec::from_iter((0..nodes).filter(is_at_risk));
        if at_risk.is_empty() {
            return Ok(None);
        }
        let mut precise = vec![Vec::new(); nodes];
        read(&at_risk, &mut |step, node, reading| {
            if !reading.is_nan() && at_risk.binary_search(&node).is_ok() {
                precise[node].push((step, reading));
            }
        })?;
        let mut relative = None;
        for (node, readings) in precise.iter().enumerate() {
            let own = || readings.iter().map(|&(_, reading)| reading);
            let Some((median, spread)) = median_and_spread(own().collect()) else { continue };
            let largest =
                |size: &dyn Fn(f64) -> f64| own().map(|reading| size(reading).abs()).fold(0.0, f64::max);
            // Constant readings have no spread, so their rounding error is measured against 1.
            let spread = [spread, largest(&|reading| reading - median)]
                .into_iter()
                .find(|&it| it > 0.0)
                .unwrap_or(1.0);
            if largest(&|reading| reading - f64::from(reading as f32)) > TOLERANCE * spread {
                let relative = relative
                    .get_or_insert_with(|| Self { origins: vec![0.0; nodes], values: values.to_vec() });
                relative.origins[node] = median;
                for &(step, reading) in readings {
                    relative.values[step * nodes + node] =
                        ((reading - median) as f32).clamp(f32::MIN, f32::MAX);
                }
            }
        }
        Ok(relative)
    }
}
