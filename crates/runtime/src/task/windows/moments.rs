//! The forecast metrics that compare errors with the series' own variation (Lai et al. 2018).

use gnnc_dsl::spec::Metric;

/// Running moments of each node's forecasts and targets.
pub struct ForecastMoments {
    nodes: Vec<PairMoments>,
    all: PairMoments,
    squared_error: f64,
}

/// Welford's means and sums of products of deviations, which keep their precision far from zero.
#[derive(Clone, Copy, Default)]
struct PairMoments {
    count: f64,
    means: [f64; 2],
    squares: [f64; 2],
    product: f64,
}

impl PairMoments {
    fn add(&mut self, pair: [f64; 2]) {
        self.count += 1.0;
        let before = [0, 1].map(|side| pair[side] - self.means[side]);
        for side in 0..2 {
            self.means[side] += before[side] / self.count;
            self.squares[side] += before[side] * (pair[side] - self.means[side]);
        }
        self.product += before[0] * (pair[1] - self.means[1]);
    }
}

impl ForecastMoments {
    pub const METRICS: [Metric; 2] = [Metric::Rse, Metric::Corr];

    pub fn new(nodes: usize) -> Self {
        Self { nodes: vec![PairMoments::default(); nodes], all: PairMoments::default(), squared_error: 0.0 }
    }

    pub fn add(&mut self, node: usize, forecast: f64, target: f64) {
        self.nodes[node].add([forecast, target]);
        self.all.add([forecast, target]);
        self.squared_error += (forecast - target) * (forecast - target);
    }

    /// None if the targets do not vary. A node whose forecasts are constant has the correlation 0.
    pub fn score(&self, metric: Metric) -> Option<f64> {
        let score = if metric == Metric::Rse {
            libm::sqrt(self.squared_error / self.all.squares[1])
        } else {
            let varying = || self.nodes.iter().filter(|node| node.squares[1] > 0.0);
            let pearson = |node: &PairMoments| match node.squares[0] == 0.0 {
                true => 0.0,
                false => node.product / libm::sqrt(node.squares[0] * node.squares[1]),
            };
            varying().map(pearson).sum::<f64>() / varying().count() as f64
        };
        score.is_finite().then_some(score)
    }
}
