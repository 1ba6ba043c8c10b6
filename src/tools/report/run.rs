//! One run, as its folder tells it.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value};

use super::breakdown::Breakdown;
use super::files::{self, damaged};
use super::history::History;
use super::html::{Html, HtmlElement, el};
use super::records::{PlanRecord, PointStatus, ResultFile, ScoredSubset, SweepPoint};
use super::words::{ABSENT, figure};
use crate::Result;

/// How many runs get a colour of their own. The rest are drawn in grey.
pub const COLOURS: usize = 8;

#[derive(Default)]
pub struct ReportedRun {
    pub path: PathBuf,
    pub name: String,
    /// The run's place on the page, from 0.
    pub position: usize,
    pub status: PointStatus,
    pub result: ResultFile,
    pub epochs: u64,
    pub spec: Option<Value>,
    pub spec_text: Option<String>,
    /// The keys that a sweep set for this run, with their values.
    pub swept: Map<String, Value>,
    pub plan: Option<PlanRecord>,
    pub picture: Option<String>,
    pub history: History,
    pub breakdown: Option<Breakdown>,
    pub spectrum: Option<gnnc_runtime::Spectrum>,
}

impl ReportedRun {
    pub fn read(folder: &Path) -> Result<Self> {
        let result: Option<ResultFile> = files::json(&folder.join("result.json"))?;
        let status = if result.is_some() { PointStatus::Finished } else { PointStatus::Unfinished };
        let mut run =
            Self { path: folder.into(), status, result: result.unwrap_or_default(), ..Self::default() };
        run.plan = files::json(&folder.join("plan.json"))?;

        let path = folder.join("spec.yaml");
        run.spec_text = files::text(&path)?;
        run.spec = run.spec_text.as_deref().map(|text| parse_spec(text, &path)).transpose()?;
        // The plan has every key with the type that gnnc gave it.
        run.spec = run.plan.as_mut().map(|plan| plan.spec.take()).or(run.spec);

        let path = folder.join("plan.svg");
        run.picture = files::text(&path)?;
        if run.picture.as_ref().is_some_and(|text| !text.trim_end().ends_with("</svg>")) {
            return Err(damaged(&path, "it does not end as an SVG picture does"));
        }

        for part in [folder.to_path_buf()].into_iter().chain(files::numbered(folder, "run-")?) {
            run.history.add_file(&part.join("history.jsonl"), status == PointStatus::Finished)?;
            run.spectrum = run.spectrum.or(files::json(&part.join("spectrum.json"))?);
            match (Breakdown::read(&part.join("breakdown.json"))?, &mut run.breakdown) {
                (Some(next), Some(sum)) => sum.add(next),
                (next @ Some(_), first) => *first = next,
                (None, _) => {}
            }
        }
        let losses = std::mem::take(&mut run.result.losses);
        if run.history.is_empty() {
            run.history.add_losses(&losses);
        }
        run.epochs = (losses.len() as u64).max(run.history.last_epoch().into());
        Ok(run)
    }

    /// A point of the sweep in `sweep`. One that was not trained to the end has no folder.
    pub fn of_point(sweep: &Path, point: SweepPoint, metric: &str) -> Result<Self> {
        let path = sweep.join(format!("point-{}", point.point));
        let mut run = if path.is_dir() { Self::read(&path)? } else { Self { path, ..Self::default() } };
        if run.status == PointStatus::Unfinished {
            let (metrics, std, digest) = (point.metrics.unwrap_or_default(), point.std, point.digest);
            run.result =
                ResultFile { metrics, std, digest, monitor: Some(metric.into()), ..ResultFile::default() };
            run.epochs = point.epochs.into();
        }
        Ok(Self { status: point.status, swept: point.values, ..run })
    }

    pub fn score(&self, subset: ScoredSubset, metric: &str) -> Option<f64> {
        self.result.metrics.get(subset, metric)
    }

    /// The score, and its deviation over seeds and splits.
    pub fn score_text(&self, subset: ScoredSubset, metric: &str) -> Html {
        let Some(score) = self.score(subset, metric) else { return ABSENT.into() };
        let deviation = self.result.std.as_ref().and_then(|all| all.get(subset, metric));
        // With the score's own decimals, so that the two can be read together.
        let is_plain = !figure(score).contains('e');
        let text = |deviation: f64| {
            if is_plain && deviation < 1.0 { format!("{deviation:.4}") } else { figure(deviation) }
        };
        let deviation = deviation.map(|deviation| el("small").child(format!(" ± {}", text(deviation))));
        [Html::from(figure(score)), deviation.into()].into_iter().collect()
    }

    /// The run's peak resident memory, if its system reported one.
    pub fn peak_memory(&self) -> Option<u64> {
        self.result.peak_rss_bytes.filter(|&bytes| bytes > 0)
    }

    /// Gives an element this run's colour, and lets the page's script find it.
    pub fn mark(&self, element: HtmlElement) -> HtmlElement {
        element.class(format_args!("c{}", self.position.min(COLOURS))).attr("data-run", self.position)
    }

    pub fn label(&self) -> HtmlElement {
        el("span.label").child(el("i.swatch")).child(&self.name)
    }

    pub fn link(&self) -> HtmlElement {
        el("a").attr("href", format_args!("#run-{}", self.position)).child(self.label())
    }

    pub fn badges(&self) -> Html {
        let status = match self.status {
            PointStatus::Finished => None,
            PointStatus::Stopped => Some(el("span.badge").child("stopped")),
            PointStatus::Diverged => Some(el("span.badge.bad").child("diverged")),
            PointStatus::Unfinished => Some(el("span.badge.warn").child("unfinished")),
        };
        let ResultFile { missed, approximate, .. } = &self.result;
        let missed = (!missed.is_empty())
            .then(|| el("span.badge.bad").attr("title", missed.join("\n")).child("missed"));
        let approximate = (!approximate.is_empty())
            .then(|| el("span.badge.warn").attr("title", approximate.join(", ")).child("approximate"));
        [status, missed, approximate].into_iter().collect()
    }
}

/// Reads a spec as plain YAML, so that a spec from another version of gnnc can still be compared.
fn parse_spec(text: &str, path: &Path) -> Result<Value> {
    let options = serde_saphyr::options! { strict_booleans: true, with_snippet: false };
    match serde_saphyr::from_str_with_options(text, options).map_err(|cause| damaged(path, cause))? {
        spec @ Value::Object(_) => Ok(spec),
        _ => Err(damaged(path, "it does not hold a mapping")),
    }
}
