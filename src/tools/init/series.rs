//! Drafts a forecast for a table of time series.

use gnnc_store::RecognizedSeries;

use super::dataset::{PathWriter, keys_of};
use super::guess::{DraftSpec, quoted};
use crate::Result;

const MAX_WINDOW: usize = 24;
const MAX_HORIZON: usize = 12;
/// The epochs are chosen so that training sees about this many windows in all.
const WINDOWS: usize = 40_000;

impl DraftSpec {
    pub fn for_series(found: &RecognizedSeries, spec_path: PathWriter) -> Result<Self> {
        let (mut text, mut guesses) = (String::from("version: 1\ndataset:\n"), found.guesses.clone());
        let series = found.files.series.iter().map(|file| ("series", file));
        for (key, file) in series.chain(found.files.edges.iter().map(|file| ("edges", file))) {
            let mut keys =
                keys_of(file, if key == "edges" { &["weight", "time", "type"] } else { &[] }, spec_path)?;
            let ignored = Vec::from_iter(
                file.roles.iter().filter(|role| role.0 == "ignore").map(|role| quoted(&role.1)),
            );
            keys.extend((!ignored.is_empty()).then(|| format!("ignore: [{}]", ignored.join(", "))));
            text += &format!("  {key}:\n    {}\n", keys.join("\n    "));
        }
        let (window, horizon) =
            ((found.steps / 8).clamp(1, MAX_WINDOW), (found.steps / 30).clamp(1, MAX_HORIZON));
        guesses.push(format!(
            "task: a forecast of the next {horizon} of the {} steps, from the last {window}",
            found.steps
        ));
        guesses.push("split: the first 70% of the steps train, and the next 10% validate".into());
        if found.zeros > 0.0 {
            guesses.push(
                "missing: a 0 is taken for a reading; if it marks a gap, set `task.forecast.missing: 0`"
                    .into(),
            );
        }
        let layer = if found.edges > 0 { "sage" } else { "linear" };
        let epochs = (WINDOWS / found.steps).clamp(5, 200);
        text += &format!(
            "task:\n  forecast: {{window: {window}, horizon: {horizon}}}\nmodel:\n  - from_last:\n      \
             body: [linear: 64, relu, {layer}: 64, relu]\n\
             train:\n  epochs: {epochs}\n  optimizer: {{adam: {{lr: 0.002}}}}\n  seed: 0\n"
        );
        Ok(Self { text, guesses, monitor: None })
    }
}
