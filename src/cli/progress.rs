//! Shows a run's warnings and its progress: a bar on a terminal, and a few plain lines elsewhere.

use gnnc::format::score;
use gnnc::{Progress, Scores};
use indicatif::{ProgressBar, ProgressStyle};

use super::console;

/// How many epochs a single run prints when there is no terminal for a bar.
const PLAIN_LINES: u32 = 5;

/// A progress callback that prints, unless `quiet` is set. Its bar goes when it is dropped.
pub fn callback(quiet: bool) -> impl FnMut(Progress) {
    let mut printer = (!quiet).then(ProgressPrinter::new);
    move |progress| printer.iter_mut().for_each(|printer| printer.show(progress))
}

struct ProgressPrinter {
    bar: ProgressBar,
    /// The name of the current run, if there are several.
    run: Option<String>,
    epochs: u32,
}

impl ProgressPrinter {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{prefix}[{bar:24}] {eta:>3} left  {wide_msg}");
        let style = style.expect("the template is valid").progress_chars("=> ");
        Self { bar: ProgressBar::no_length().with_style(style), run: None, epochs: 0 }
    }

    fn show(&mut self, progress: Progress) {
        match progress {
            Progress::Warning(text) => {
                self.bar.finish_and_clear();
                console::warning(text);
            }
            Progress::RunStarted { run, runs, seed, split, epochs, batches, resumed_from_epoch, .. } => {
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
            Progress::SweepRound { points, runs, until_epoch, .. } => {
                let goal = until_epoch.map_or("their end".into(), |epoch| format!("epoch {epoch}"));
                self.bar.suspend(|| console::status(&format!("taking points to {goal}: {points}")));
                self.bar.set_length(runs as u64);
                self.bar.reset();
            }
            Progress::Step | Progress::SweepRunDone => self.bar.inc(1),
            Progress::Epoch { epoch, loss, val, .. } => {
                let epochs = self.epochs;
                let line = || format!("epoch {epoch}/{epochs}  loss {}{}", score(loss), listed("val", val));
                if !self.bar.is_hidden() {
                    self.bar.set_message(line());
                } else if self.run.is_none()
                    && (epoch == epochs || epoch.is_multiple_of(epochs.div_ceil(PLAIN_LINES)))
                {
                    console::status(&line());
                }
            }
            Progress::RunFinished { best_epoch, test, .. } => {
                let Some(run) = &self.run else { return };
                let line = format!("{run}  best epoch {best_epoch}{}", listed("test", test));
                self.bar.suspend(|| console::status(&line));
            }
            _ => {}
        }
    }
}

impl Drop for ProgressPrinter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Lists scores as in `  val: accuracy 0.8120, loss 0.6931`, and is empty if there are none.
fn listed(set: &str, scores: &Scores) -> String {
    let scores: Vec<_> = scores.iter().map(|(name, &value)| format!("{name} {}", score(value))).collect();
    if scores.is_empty() { String::new() } else { format!("  {set}: {}", scores.join(", ")) }
}
