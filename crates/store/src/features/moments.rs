//! The statistics that filling and scaling are fitted from.

use super::Scale;

/// Welford's running mean and squared deviations, and the range.
#[derive(Clone, Copy)]
pub struct RunningMoments {
    pub count: f64,
    pub mean: f64,
    squares: f64,
    min: f64,
    max: f64,
}

impl RunningMoments {
    pub const EMPTY: Self = Self { count: 0.0, mean: 0.0, squares: 0.0, min: f64::MAX, max: f64::MIN };

    pub fn add(&mut self, value: f64) {
        let step = value - self.mean;
        self.count += 1.0;
        self.mean += step / self.count;
        self.squares += step * (value - self.mean);
        (self.min, self.max) = (self.min.min(value), self.max.max(value));
    }

    /// The shift and the divisor. A constant is only shifted.
    pub fn scaling(&self, scale: Scale) -> (f64, f64) {
        match scale {
            _ if self.min >= self.max => (self.mean, 1.0),
            Scale::Standard => (self.mean, libm::sqrt(self.squares / self.count)),
            Scale::MinMax => (self.min, self.max - self.min),
        }
    }
}
