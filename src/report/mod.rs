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

use std::path::PathBuf;

use crate::failure::Result;
use html::{Element, Html, el};
use run::Run;
use study::Study;
use words::counted;

/// How every report begins, and so how an earlier one is known.
pub const OPENING: &str = "<!doctype html><html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"generator\" content=\"gnnc report\">";
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// An anchor, a title and the content.
type Section = (&'static str, &'static str, Html);

pub fn page(folders: &[PathBuf]) -> Result<String> {
    let study = Study::read(folders)?;
    let (title, mut sections) = match (&study.runs[..], &study.sweep) {
        ([run], _) => (run.name.clone(), of_one(&study, run)),
        (runs, Some(sweep)) => (format!("{sweep}: {}", counted(runs.len() as u64, "point")), of_many(&study)),
        (runs, None) => (counted(runs.len() as u64, "run"), of_many(&study)),
    };
    sections.retain(|(_, _, content)| !content.is_empty());
    let links = sections.iter().map(|(id, name, _)| el("a").attr("href", format_args!("#{id}")).child(*name));
    let navigation = el("nav").child(el("b").child("gnnc")).children(links);
    let sections = sections
        .into_iter()
        .map(|(id, name, content)| el("section").attr("id", id).child(el("h2").child(name)).child(content));
    let footer = el("footer").child(concat!("Written by gnnc ", env!("CARGO_PKG_VERSION")));
    let main = el("main").child(header(&study, &title)).children(sections).child(footer);
    let (title, body): (Html, Html) = (title.into(), [navigation, main].into_iter().collect());
    Ok(format!(
        "{OPENING}\n<meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title} · gnnc</title>\n<link rel=\"icon\" href=\"data:,\">\n<style>\n{STYLE}</style></head>\n\
         <body>\n{body}\n<script type=\"module\">\n{SCRIPT}</script></body></html>\n"
    ))
}

fn of_one(study: &Study, run: &Run) -> Vec<Section> {
    let stages = Some(stages::of_run(run)).filter(|html| !html.is_empty());
    vec![
        ("curves", "Learning curves", curves::section(study)),
        ("results", "Results", details::results(run)),
        ("stages", "Time and memory", stages.map(|html| el("div.panel").child(html)).into()),
        ("plans", "Plan", plans::section(&study.runs)),
        ("spec", "Spec", details::spec(run).into()),
    ]
}

fn of_many(study: &Study) -> Vec<Section> {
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

fn header(study: &Study, title: &str) -> Element {
    let (first, is_alone) = (&study.runs[0], study.runs.len() == 1);
    let subject = study.shares_data().then(|| el("p").child(details::subject(first)));
    let tiles = match &study.ranked_by {
        _ if is_alone => details::tiles(first, first.outcome.monitor.as_deref()),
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
