//! `gnnc check`.

use gnnc_dsl::diagnostic::LocatedMistake;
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
    let (outcome, name) = (source.check().map(drop), source.path.display().to_string());
    match format {
        Format::Text => {
            outcome.and_then(|()| console::print(&console::printable(&format!("{name} has no mistakes"))))
        }
        Format::Json => print_json(outcome, &name),
    }
}

fn print_json(outcome: Result, name: &str) -> Result {
    let mut mistakes = match outcome {
        Ok(()) => Vec::new(),
        Err(Failure::Spec(mistakes)) => mistakes.located(),
        Err(Failure::Input(message)) => vec![LocatedMistake { message, ..Default::default() }],
        Err(failure) => return Err(failure),
    };
    for mistake in mistakes.iter_mut().filter(|mistake| mistake.location.file.is_empty()) {
        mistake.location.file = name.into();
    }
    console::print_json(&json!({"format": "gnnc-check", "version": VERSION, "mistakes": mistakes}))?;
    match mistakes.len() {
        0 => Ok(()),
        1 => Err(Failure::Input(format!("{name} has 1 mistake"))),
        count => Err(Failure::Input(format!("{name} has {count} mistakes"))),
    }
}
