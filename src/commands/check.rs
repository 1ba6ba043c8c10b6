//! `gnnc check`.

use gnnc_dsl::Document;
use gnnc_dsl::diagnostic::{Diagnostics, LocatedMistake};
use serde_json::json;

use crate::console;
use crate::failure::{Failure, Result};
use crate::source::Source;

/// The version of the JSON form.
const VERSION: u32 = 1;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// How to show the mistakes. JSON goes to standard output
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

pub fn run(Args { source, format }: &Args) -> Result {
    let warnings = |document: Document| document.report(gnnc_planner::warnings(&document, None));
    let (outcome, name) = (source.check().map(warnings), source.path.display().to_string());
    match format {
        Format::Text => {
            let warnings = outcome?;
            for (warning, LocatedMistake { location: at, .. }) in warnings.iter().zip(warnings.located()) {
                console::warning(&format!("{}:{}:{}: {}", at.file, at.line, at.column, warning.sentence()));
            }
            console::print(&console::printable(&format!("{name} has no mistakes")))
        }
        Format::Json => print_json(outcome, &name),
    }
}

fn print_json(outcome: Result<Diagnostics>, name: &str) -> Result {
    let warnings = outcome.as_ref().map_or(Vec::new(), Diagnostics::located);
    let mut mistakes = match outcome {
        Ok(_) => Vec::new(),
        Err(Failure::Spec(mistakes)) => mistakes.located(),
        Err(Failure::Input(message)) => vec![LocatedMistake { message, ..Default::default() }],
        Err(failure) => return Err(failure),
    };
    for mistake in mistakes.iter_mut().filter(|mistake| mistake.location.file.is_empty()) {
        mistake.location.file = name.into();
    }
    let mut found = json!({"format": "gnnc-check", "version": VERSION, "mistakes": mistakes});
    if !warnings.is_empty() {
        found["warnings"] = json!(warnings);
    }
    console::print_json(&found)?;
    match mistakes.len() {
        0 => Ok(()),
        1 => Err(Failure::Input(format!("{name} has 1 mistake"))),
        count => Err(Failure::Input(format!("{name} has {count} mistakes"))),
    }
}
