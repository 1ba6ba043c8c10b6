//! Shows a run's warnings and its progress: a bar on a terminal, and a few plain lines elsewhere.

use gnnc_runtime::{Error, Event, Experiment, Report, RunFolder, Scores};
use indicatif::{ProgressBar, ProgressStyle};

use crate::console;
use crate::summary::figure;

/// The lines that a single run prints without a terminal.
const PLAIN_LINES: u32 = 5;

pub fn run_showing(
    experiment: &Experiment,
    folder: Option<&RunFolder>,
    quiet: bool,
) -> Result<Report, Error> {
    if quiet {
        return experiment.run(folder, &mut |_| {});
    }
    let known = experiment.warnings();
    known.iter().for_each(|warning| console::warning(warning));
    let mut progress = Progress::new();
    let report = experiment.run(folder, &mut |event| progress.show(event))?;
    drop(progress);
    report.warnings.iter().filter(|it| !known.contains(it)).for_each(|warning| console::warning(warning));
    Ok(report)
}

struct Progress {
    bar: ProgressBar,
    /// Which run this is, if there are several.
    run: Option<String>,
    epochs: u32,
}

impl Progress {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{prefix}[{bar:24}] {eta:>3} left  {wide_msg}");
        let style = style.expect("the template is valid").progress_chars("=> ");
        Self { bar: ProgressBar::no_length().with_style(style), run: None, epochs: 0 }
    }

    fn show(&mut self, event: Event) {
        match event {
            Event::Started { run, runs, seed, split, epochs, batches, resumed_from_epoch } => {
                self.run = (runs > 1).then(|| format!("run {}/{runs} ({split}, seed {seed})", run + 1));
                self.epochs = epochs;
                self.bar.set_length(
                    u64::from(epochs.saturating_sub(resumed_from_epoch)).saturating_mul(batches as u64),
                );
                self.bar.set_prefix(if runs > 1 {
                    format!("run {}/{runs} ", run + 1)
                } else {
                    String::new()
                });
                self.bar.set_message("");
                self.bar.reset();
                if resumed_from_epoch > 0 && runs == 1 {
                    self.bar
                        .suspend(|| console::status(&format!("resuming after epoch {resumed_from_epoch}")));
                }
            }
            Event::Round { points, runs, until } => {
                let goal = until.map_or("their end".into(), |epoch| format!("epoch {epoch}"));
                self.bar.suspend(|| console::status(&format!("taking points to {goal}: {points}")));
                self.bar.set_length(runs as u64);
                self.bar.reset();
            }
            Event::Step | Event::Advanced => self.bar.inc(1),
            Event::Epoch(record) => {
                let (epoch, epochs) = (record.epoch, self.epochs);
                let line = || {
                    format!(
                        "epoch {epoch}/{epochs}  loss {}{}",
                        figure(record.loss),
                        listed("val", &record.val)
                    )
                };
                if !self.bar.is_hidden() {
                    self.bar.set_message(line());
                } else if self.run.is_none()
                    && (epoch == epochs || epoch.is_multiple_of(epochs.div_ceil(PLAIN_LINES)))
                {
                    console::status(&line());
                }
            }
            Event::Finished(report) => {
                let Some(run) = &self.run else { return };
                let line = format!(
                    "{run}  best epoch {}{}",
                    report.best_epoch,
                    listed("test", &report.metrics.test)
                );
                self.bar.suspend(|| console::status(&line));
            }
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// `  val accuracy 0.8120  loss 0.6931`, or nothing.
fn listed(set: &str, scores: &Scores) -> String {
    let scores: Vec<_> = scores.iter().map(|(name, &score)| format!("{name} {}", figure(score))).collect();
    if scores.is_empty() { String::new() } else { format!("  {set}: {}", scores.join(", ")) }
}
