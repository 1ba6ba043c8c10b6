//! `gnnc check`.

use gnnc::{Diagnostic, Diagnostics, Session};
use serde_json::json;

use crate::cli::console;
use crate::cli::failure::{Failure, Result};
use crate::cli::spec_args::SpecArgs;

/// The format version of `--format json`.
const VERSION: u32 = 1;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    spec: SpecArgs,
    /// How to show the mistakes. JSON goes to standard output
    #[arg(long, value_enum, default_value_t = OutputFormat::Text)]
    format: OutputFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum OutputFormat {
    Text,
    Json,
}

pub fn run(session: &Session, Args { spec, format }: &Args) -> Result {
    let (outcome, name) =
        (session.check(&spec.to_spec()).map_err(Failure::from), spec.path.display().to_string());
    match format {
        OutputFormat::Text => {
            outcome?.to_vec().iter().for_each(|warning| console::warning(&warning.to_string()));
            console::print(&console::printable(&format!("{name} has no mistakes")))
        }
        OutputFormat::Json => print_json(outcome, &name),
    }
}

fn print_json(outcome: Result<Diagnostics>, name: &str) -> Result {
    let warnings = outcome.as_ref().map_or(Vec::new(), Diagnostics::to_vec);
    let mut mistakes = match outcome {
        Ok(_) => Vec::new(),
        Err(Failure::Spec(mistakes)) => mistakes.to_vec(),
        Err(Failure::Input(message)) => {
            let mut mistake = Diagnostic::default();
            mistake.message = message;
            vec![mistake]
        }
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
