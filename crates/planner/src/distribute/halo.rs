//! Decides which halo rows and columns are sent in each epoch. The runtime and the forecast both use this.

use gnnc_dsl::spec::{AnnealingCurve, CompressionAnnealing, HaloExchange, Staleness};

use crate::PassDecision;

/// The compression ratio of an annealed halo in `epoch`, which counts from 0.
fn ratio(
    CompressionAnnealing { from, to, slope, curve }: CompressionAnnealing,
    epoch: u32,
    epochs: u32,
) -> f64 {
    let done = (slope * f64::from(epoch) / f64::from(epochs.max(1))).min(1.0);
    match curve {
        AnnealingCurve::Linear => from + done * (to - from),
        AnnealingCurve::Exponential => from * libm::pow(to / from, done),
    }
}

/// The number of a halo row's columns that are sent, in the forward and the backward pass. `epoch` counts
/// from 0.
pub fn kept_columns(policy: HaloExchange, width: usize, epoch: u32, epochs: u32) -> usize {
    let ratio = match policy {
        HaloExchange::Exact | HaloExchange::Stale(_) => 1.0,
        HaloExchange::None => return 0,
        HaloExchange::Compress(ratio) => ratio,
        HaloExchange::Anneal(anneal) => ratio(anneal, epoch, epochs),
    };
    ((width as f64 / ratio).round() as usize).clamp(1, width)
}

/// Whether a rank sends fresh halo rows in `epoch`, or `None` if that depends on the rows. In epoch 0 every rank sends.
pub fn sends_fresh_rows(rule: Staleness, rank: usize, epoch: u32) -> Option<bool> {
    let is_turn =
        |offset: usize, age: u32| (u64::from(epoch) + offset as u64).is_multiple_of(u64::from(age) + 1);
    match rule {
        _ if epoch == 0 => Some(true),
        Staleness::Fixed(age) => Some(is_turn(0, age)),
        Staleness::Adaptive(age) => Some(is_turn(rank, age)),
        Staleness::Variation(_) => None,
    }
}

pub(crate) fn approximation(policy: HaloExchange) -> Option<PassDecision> {
    let (name, reason) = match policy {
        HaloExchange::Exact => return None,
        HaloExchange::None => ("no_halo", "neighbours on other ranks send zeros in training".into()),
        HaloExchange::Stale(Staleness::Fixed(age) | Staleness::Adaptive(age)) => {
            ("stale_halo", format!("other ranks' rows are up to {age} epochs old"))
        }
        HaloExchange::Stale(Staleness::Variation(share)) => (
            "stale_halo",
            format!("other ranks' rows are used until they have moved by {share} of their length"),
        ),
        HaloExchange::Compress(ratio) => {
            ("compressed_halo", format!("other ranks send one value in {ratio}"))
        }
        HaloExchange::Anneal(CompressionAnnealing { from, to, .. }) => (
            "compressed_halo",
            format!("other ranks send one value in {from} at first, and one in {to} at last"),
        ),
    };
    Some(PassDecision::approximate(name, reason))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_schedules_have_the_published_ratios_and_volumes() {
        let default = [0, 100, 200, 299]
            .map(|epoch| (ratio(CompressionAnnealing::default(), epoch, 300) * 10.0).round() / 10.0);
        assert_eq!(default, [128.0, 64.6, 1.2, 1.2]);
        for (slope, to, volume) in [(1.5, 1.2, 0.301), (1.2, 1.1, 0.181), (1.1, 1.0, 0.124)] {
            let anneal = CompressionAnnealing { slope, to, ..CompressionAnnealing::default() };
            let mean = (0..300).map(|epoch| 1.0 / ratio(anneal, epoch, 300)).sum::<f64>() / 300.0;
            assert!((mean - volume).abs() < 1e-3, "{mean}");
        }
        let halving =
            CompressionAnnealing { from: 16.0, to: 1.0, slope: 1.0, curve: AnnealingCurve::Exponential };
        assert_eq!(
            [0, 1, 2, 3].map(|epoch| kept_columns(HaloExchange::Anneal(halving), 16, epoch, 4)),
            [1, 2, 4, 8]
        );
        assert_eq!(kept_columns(HaloExchange::Compress(128.0), 50, 0, 1), 1);
    }

    #[test]
    fn no_rows_outlive_their_bound() {
        let sends = |rule, rank| {
            (0..10).filter(|&it| sends_fresh_rows(rule, rank, it) == Some(true)).collect::<Vec<_>>()
        };
        assert_eq!(sends(Staleness::Fixed(2), 1), [0, 3, 6, 9]);
        assert_eq!(sends(Staleness::Adaptive(2), 1), [0, 2, 5, 8]);
        assert_eq!(sends(Staleness::Adaptive(2), 2), [0, 1, 4, 7]);
        assert_eq!(sends(Staleness::Fixed(0), 3).len(), 10);
    }
}
