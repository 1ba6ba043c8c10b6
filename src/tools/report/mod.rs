//! Run folders as one HTML page, which needs no other file. Its script only sorts, filters and highlights.

mod breakdown;
mod chart;
mod comparison;
mod curves;
mod details;
mod files;
mod history;
mod html;
mod keys;
mod plans;
mod records;
mod run;
mod signals;
mod stages;
mod study;
mod words;

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::{Error, Result, Session};
use html::{Html, HtmlElement, el};
use run::ReportedRun;
use study::ReportedRuns;
use words::counted;

/// The first bytes of every report, by which an earlier one is recognised.
const OPENING: &str = "<!doctype html><html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"generator\" content=\"gnnc report\">";
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// A section of the page: its anchor, its title and its content.
type PageSection = (&'static str, &'static str, Html);

/// Writes one HTML page that shows and compares runs. Only an earlier report is replaced.
///
/// Each of `runs` is a run folder, a sweep's folder, or a folder that holds them.
pub fn report(session: &Session, runs: &[PathBuf], file: impl AsRef<Path>) -> Result {
    let file = file.as_ref();
    if runs.is_empty() {
        return Err(Error::data("a report needs at least one run"));
    }
    if !may_replace(file).map_err(Error::at(file))? {
        return Err(Error::data(format!(
            "{} exists and is not a report, so it is not replaced",
            file.display()
        )));
    }
    let page = session.on_own_threads(|| Ok(page(&ReportedRuns::read(session, runs)?)))?;
    file.parent().map(fs::create_dir_all).transpose().map_err(Error::at(file))?;
    super::write_atomically(file, page.as_bytes())
}

/// Whether `path` is free or holds a report. An empty file, such as `mktemp` makes, has nothing to lose.
fn may_replace(path: &Path) -> io::Result<bool> {
    match path.symlink_metadata() {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(true),
        Err(cause) => Err(cause),
        Ok(found) if !found.is_file() => Ok(false),
        Ok(_) => {
            let mut start = Vec::new();
            File::open(path)?.take(OPENING.len() as u64).read_to_end(&mut start)?;
            Ok(start.is_empty() || start == OPENING.as_bytes())
        }
    }
}

fn page(study: &ReportedRuns) -> String {
    let (title, mut sections) = match (&study.runs[..], &study.sweep) {
        ([run], _) => (run.name.clone(), single_run_sections(study, run)),
        (runs, Some(sweep)) => {
            (format!("{sweep}: {}", counted(runs.len() as u64, "point")), comparison_sections(study))
        }
        (runs, None) => (counted(runs.len() as u64, "run"), comparison_sections(study)),
    };
    sections.retain(|(_, _, content)| !content.is_empty());
    let links = sections.iter().map(|(id, name, _)| el("a").attr("href", format_args!("#{id}")).child(*name));
    let navigation = el("nav").child(el("b").child("gnnc")).children(links);
    let sections = sections
        .into_iter()
        .map(|(id, name, content)| el("section").attr("id", id).child(el("h2").child(name)).child(content));
    let footer = el("footer").child(concat!("Written by gnnc ", env!("CARGO_PKG_VERSION")));
    let main = el("main").child(header(study, &title)).children(sections).child(footer);
    let (title, body): (Html, Html) = (title.into(), [navigation, main].into_iter().collect());
    format!(
        "{OPENING}\n<meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title} · gnnc</title>\n<link rel=\"icon\" href=\"data:,\">\n<style>\n{STYLE}</style></head>\n\
         <body>\n{body}\n<script type=\"module\">\n{SCRIPT}</script></body></html>\n"
    )
}

fn single_run_sections(study: &ReportedRuns, run: &ReportedRun) -> Vec<PageSection> {
    let stages = Some(stages::of_run(run)).filter(|html| !html.is_empty());
    vec![
        ("curves", "Learning curves", curves::section(study)),
        ("results", "Results", details::results(run)),
        ("stages", "Time and memory", stages.map(|html| el("div.panel").child(html)).into()),
        ("plans", "Plan", plans::section(&study.runs)),
        ("spec", "Spec", details::spec(run).into()),
    ]
}

fn comparison_sections(study: &ReportedRuns) -> Vec<PageSection> {
    let keys = keys::differing(study);
    vec![
        ("comparison", "Comparison", comparison::section(study, &keys)),
        ("curves", "Learning curves", curves::section(study)),
        ("keys", "Keys that differ", keys::section(study, &keys)),
        ("stages", "Time and memory", stages::of_all(&study.runs)),
        ("runs", "Each run", study.runs.iter().map(details::folded).collect()),
        ("plans", "Plans", plans::section(&study.runs)),
    ]
}

fn header(study: &ReportedRuns, title: &str) -> HtmlElement {
    let (first, is_alone) = (&study.runs[0], study.runs.len() == 1);
    let subject = study.shares_data().then(|| el("p").child(details::subject(first)));
    let tiles = match &study.ranked_by {
        _ if is_alone => details::tiles(first, first.result.monitor.as_deref()),
        Some(metric) => {
            let best = details::tile("best on validation", first.mark(first.link()));
            [best].into_iter().chain(details::tiles(first, Some(metric))).collect()
        }
        None => Vec::new(),
    };
    el("header")
        .child(el("h1").child(title).child(is_alone.then(|| first.badges())))
        .child(subject)
        .child((!tiles.is_empty()).then(|| el("dl.tiles").children(tiles)))
}
