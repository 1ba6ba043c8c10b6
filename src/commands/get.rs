//! `gnnc data get`, and the downloads that `dataset.name` sets off.

use std::path::PathBuf;

use gnnc_store::ImportOptions;
use gnnc_store::catalogue::{self, Entry, Event};
use indicatif::{ProgressBar, ProgressStyle};

use super::import::Memory;
use crate::console;
use crate::failure::Result;

#[derive(clap::Args)]
pub struct Args {
    /// The data set, whose folder is printed. Left out, the catalogue is listed
    name: Option<String>,
    #[command(flatten)]
    memory: Memory,
    /// List the catalogue as JSON, with addresses, credit and checksums
    #[arg(long, conflicts_with = "name")]
    json: bool,
}

pub fn run(args: &Args) -> Result {
    match &args.name {
        Some(name) => console::print(&obtain_within(name, args.memory.bytes())?.display().to_string()),
        None if args.json => console::print_json(&catalogue::entries()),
        None => console::print(&listing()),
    }
}

/// The folder of the data set called `name`, which is downloaded if it is not here yet.
pub fn obtain(name: &str) -> Result<PathBuf> {
    obtain_within(name, ImportOptions::default().memory)
}

fn obtain_within(name: &str, memory: u64) -> Result<PathBuf> {
    match (gnnc_store::locate(name), catalogue::entry(name)) {
        (Err(_), Some(entry)) => download(entry, memory),
        (found, _) => Ok(found?),
    }
}

fn download(entry: &Entry, memory: u64) -> Result<PathBuf> {
    let style = ProgressStyle::with_template("[{bar:24}] {bytes} {bytes_per_sec}  {wide_msg}");
    let bar =
        ProgressBar::no_length().with_style(style.expect("the template is valid").progress_chars("=> "));
    let folder = entry.get(memory, &mut |event| match event {
        Event::Started { base } => {
            console::status(&format!("downloading {} from {base}", entry.name));
            console::status(&format!("credit: {}\nlicence: {}", entry.credit, entry.licence));
            if entry.sha256.is_empty() {
                console::note("the catalogue has no checksum for this data set");
            }
        }
        Event::Received { file, bytes, total } => {
            total.map_or_else(|| bar.unset_length(), |total| bar.set_length(total));
            bar.set_message(file.to_owned());
            bar.set_position(bytes);
        }
        Event::Retrying { file, problem } => {
            bar.suspend(|| console::note(&format!("{file}: {problem}; trying again")))
        }
        Event::Importing => {
            bar.finish_and_clear();
            console::status(&format!("importing {}", entry.name));
        }
    });
    bar.finish_and_clear();
    Ok(folder?)
}

fn listing() -> String {
    let row = |[name, task, check, state, host]: [&str; 5]| {
        format!("{name:17} {task:21} {check:9} {state:11} {host}\n")
    };
    let mut text = row(["name", "task", "checked", "address", "host"]);
    for entry in catalogue::entries() {
        let check = match (entry.sha256.is_empty(), entry.rows.is_empty()) {
            (false, _) => "sha256",
            (true, false) => "counts",
            (true, true) => "-",
        };
        let state = if entry.verified { "verified" } else { "unverified" };
        text +=
            &row([&entry.name, &entry.task, check, state, entry.base.split('/').nth(2).unwrap_or_default()]);
    }
    text + "\nAn unverified address comes from its publisher's documents or code, and has not been tried."
}

/// Obtains each data set that a spec, or a point of its sweep, names.
pub fn obtain_for(document: &gnnc_dsl::Document) -> Result {
    let documents = document.points.iter().map(|point| &point.document).chain([document]);
    documents.filter_map(|it| it.spec.dataset.name.as_deref()).try_for_each(|name| obtain(name).map(drop))
}
