//! Says what differs between a locked outcome and a new one.

use gnnc_dsl::spec::Metric;
use gnnc_runtime::Metrics;

use super::file::{LOSS_HASH_DIGITS, LockedOutcome, LockedRun};

/// Whether a locked run has repeated.
#[derive(Clone, Debug)]
#[must_use]
pub struct Verdict {
    is_same: bool,
    findings: Vec<String>,
}

impl Verdict {
    pub(super) fn same(what: String) -> Self {
        Self { is_same: true, findings: vec![what] }
    }

    pub(super) fn changed(causes: Vec<String>) -> Self {
        Self { is_same: false, findings: causes }
    }

    /// Whether the run has repeated.
    pub fn is_same(&self) -> bool {
        self.is_same
    }

    /// Sentences that say what was found alike, or else each key, file, pass, epoch and metric that differs.
    pub fn findings(&self) -> &[String] {
        &self.findings
    }
}

impl LockedOutcome {
    pub fn compare(&self, locked: &Self, tolerance: f64) -> Verdict {
        let setting = |outcome: &Self| format!("gnnc {} on {}", outcome.gnnc, outcome.arithmetic);
        let (before, now) = (setting(locked), setting(self));
        let same_bits = (&self.digest, &self.points) == (&locked.digest, &locked.points);
        let tolerance = if before == now { 0.0 } else { tolerance };
        let mut moved = moved_metrics(&locked.metrics, &self.metrics, tolerance);
        match (same_bits, moved.is_empty()) {
            (true, true) => return Verdict::same(format!("the same bits, digest {}", self.digest)),
            (false, true) if before != now => {
                return Verdict::same(format!(
                    "metrics within {tolerance}; locked by {before}, and run by {now}"
                ));
            }
            _ => {}
        }

        let mut causes = Vec::new();
        if before != now {
            causes.push(format!("it was locked by {before}, and run by {now}"));
        }
        if self.data.hash != locked.data.hash {
            causes.push("the same files load as other data".into());
        }
        for (name, &fires) in &self.passes {
            if locked.passes.get(name).copied().unwrap_or(false) != fires {
                causes.push(format!(
                    "the pass `{name}` {}",
                    if fires { "now fires" } else { "no longer fires" }
                ));
            }
        }
        if self.plan_hash != locked.plan_hash {
            causes.push("the plan has other operators".into());
        }
        if before == now {
            let point = self.points.iter().zip(&locked.points).position(|(now, before)| now != before);
            causes.extend(point.map(|point| format!("point {point} of the sweep is the first to differ")));
            causes
                .extend(self.runs.iter().zip(&locked.runs).find_map(|(now, before)| now.divergence(before)));
            if self.digest != locked.digest {
                causes.push(format!("the digest was {}, and is {}", locked.digest, self.digest));
            }
        }
        causes.append(&mut moved);
        Verdict::changed(causes)
    }
}

impl LockedRun {
    /// Says where this run first departs from the locked one, if it does.
    fn divergence(&self, before: &Self) -> Option<String> {
        let [now, locked] = [self, before].map(|run| run.epochs.as_bytes().chunks(LOSS_HASH_DIGITS));
        let (lengths, run) = ([now.len(), locked.len()], format!("seed {} on `{}`", self.seed, self.split));
        Some(match now.zip(locked).position(|(now, locked)| now != locked) {
            Some(at) => format!("{run} first diverges in epoch {}", at + 1),
            None if lengths[0] != lengths[1] => {
                format!("{run} ran {} epochs, and now runs {}", lengths[1], lengths[0])
            }
            None if self.digest != before.digest => format!("{run} has the same losses, but other weights"),
            None => return None,
        })
    }
}

/// A fraction may move by `tolerance`, and an error by that share of itself. A loss swings with the best epoch,
/// so it is compared only where bits are.
fn moved_metrics(before: &Metrics, now: &Metrics, tolerance: f64) -> Vec<String> {
    let mut moved = Vec::new();
    for (part, before, now) in [("val", &before.val, &now.val), ("test", &before.test, &now.test)] {
        for (name, &before) in
            before.iter().filter(|(name, _)| tolerance == 0.0 || *name != Metric::Loss.name())
        {
            let is_fraction = Metric::ALL.iter().any(|it| it.name() == name && it.higher_is_better());
            let allowed = if is_fraction { tolerance } else { tolerance * before.abs() };
            match now.get(name) {
                Some(now) if (now - before).abs() <= allowed => {}
                Some(now) => moved.push(format!("`{part}.{name}` was {before}, and is {now}")),
                None => moved.push(format!("`{part}.{name}` was {before}, and is undefined")),
            }
        }
    }
    moved
}
