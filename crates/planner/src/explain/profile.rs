//! Prints a run's measured times beside the plan's estimates.

use super::Explanation;
use super::text::{section, table};
use crate::RunPhase;
use crate::words::{clipped, counted, duration, grouped};

const KERNELS_SHOWN: usize = 20;
const MAX_EFFECT_WIDTH: usize = 90;

/// The measured times of one phase's kernels.
#[derive(Clone, Debug)]
pub struct KernelTimes {
    pub phase: RunPhase,
    pub runs: u64,
    /// Each kernel's seconds, summed over all runs.
    pub seconds: Vec<f64>,
}

fn name(phase: RunPhase) -> String {
    format!("{phase:?}").to_lowercase()
}

fn ratio(measured: f64, estimated: f64) -> String {
    if estimated > 0.0 { format!("{:.1}×", measured / estimated) } else { String::new() }
}

impl Explanation {
    /// A table of measured against estimated times. `stages` are the run's host stages, each with its seconds.
    pub fn profile(&self, stages: &[(&str, f64)], phases: &[KernelTimes]) -> String {
        self.profile_of_slowest(KERNELS_SHOWN, stages, phases)
    }

    /// Like [`Self::profile`], with at most `shown` kernels.
    pub fn profile_of_slowest(&self, shown: usize, stages: &[(&str, f64)], phases: &[KernelTimes]) -> String {
        let mut kernels = Vec::new();
        for measured in phases.iter().filter(|measured| measured.runs > 0) {
            let steps =
                self.steps.iter().filter(|step| step.phase == measured.phase && step.kernel.is_some());
            let estimate = |step: &super::StepSummary| step.work.map_or(0.0, |work| work.seconds);
            kernels.extend(
                steps
                    .zip(&measured.seconds)
                    .map(|(step, &total)| (step, measured.runs as f64, total, estimate(step))),
            );
        }
        let of_stage = |&(stage, seconds): &(&str, f64)| {
            // Pairs are scored as a part of the evaluation.
            let is_own = |phase: RunPhase| {
                stage == name(if phase == RunPhase::Decode { RunPhase::Evaluate } else { phase })
            };
            let own = kernels.iter().filter(|kernel| is_own(kernel.0.phase));
            let (busy, estimated) =
                own.fold((0.0, 0.0), |sum, (_, runs, total, each)| (sum.0 + total, sum.1 + runs * each));
            let [busy_text, estimate] =
                [busy, estimated].map(|it| if it > 0.0 { duration(it) } else { String::new() });
            [stage.into(), duration(seconds), busy_text, estimate, ratio(busy, estimated)]
        };
        let head = ["", "in all", "in kernels", "estimated", "ratio"].map(String::from);
        let stages = section("Stages", table("<>>>>", [head].into_iter().chain(stages.iter().map(of_stage))));
        if kernels.is_empty() {
            return format!(
                "{stages}\nSingle kernels are timed only in one process with its tables in memory, and not on the reference.\n"
            );
        }

        kernels.sort_by(|a, b| b.2.total_cmp(&a.2));
        let all: f64 = kernels.iter().map(|kernel| kernel.2).sum();
        let rows = kernels.iter().take(shown).map(|&(step, runs, total, estimated)| {
            [
                format!("{} {}", name(step.phase), step.name),
                format!("{:.1}%", 100.0 * total / all.max(f64::MIN_POSITIVE)),
                grouped(runs as usize),
                duration(total / runs),
                duration(estimated),
                ratio(total / runs, estimated),
                format!("{}: {}", step.place(), clipped(&step.effect(), MAX_EFFECT_WIDTH)),
            ]
        });
        let head = ["", "share", "runs", "each", "estimated", "ratio", ""].map(String::from);
        let title = format!("The slowest of {}", counted(kernels.len(), "kernel"));
        format!("{stages}\n{}", section(&title, table("<>>>>><", [head].into_iter().chain(rows))))
    }
}
