//! The `gnnc` command line. It knows how to ask for work and how to show it, and not how it is done.

mod commands;
mod console;
mod failure;
mod launch;
mod lock;
mod overwrite;
mod place;
mod progress;
mod report;
mod source;
mod summary;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::commands::{cache, check, compile, completions, data, doctor, explain, init, predict, run};

/// A compiler for graph neural network experiments: one YAML spec in, a checked and repeatable run out.
#[derive(Parser)]
#[command(
    version,
    after_help = "Start with `gnnc init`, then `gnnc run experiment.yaml`.\n\n\
                  Exit status: 0 done; 1 the run, an `expect` or a `verify` failed; \
                  2 the spec, the data or the call is wrong."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write experiment.yaml, a spec that runs
    Init(init::Args),
    /// Report a spec's mistakes, without loading its data
    Check(check::Args),
    /// Print the JSON Schema of specs
    Schema,
    /// Show the plan: each pass's decision, the kernels, and the estimated work and memory
    Explain(explain::Args),
    /// Save the plan, which `run` and `explain` accept
    Compile(compile::Args),
    /// Compile a spec, train its model and save the results
    Run(run::Args),
    /// Run a spec, and record its inputs and its result in a lock file beside it
    Lock(commands::lock::Specs),
    /// Repeat a locked run, and say what has moved
    Verify(commands::lock::VerifyArgs),
    /// Apply a trained model: predictions, forecasts, embeddings or new links
    Predict(predict::Args),
    /// Show how much of a run's score rests on each band of the graph's frequencies
    Spectrum(commands::spectrum::Args),
    /// Write one HTML page that shows and compares runs
    Report(commands::report::Args),
    /// Import, download, make and inspect data sets
    #[command(subcommand)]
    Data(data::Command),
    /// Show or free the disk that derived files take
    #[command(subcommand)]
    Cache(cache::Command),
    /// Show what this machine can run, and check each device against the reference
    Doctor(doctor::Args),
    /// Print the script that completes commands and flags in a shell
    Completions(completions::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Init(args) => init::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Schema => console::print_json(&gnnc_dsl::schema()),
        Command::Explain(args) => explain::run(&args),
        Command::Compile(args) => compile::run(&args),
        Command::Run(args) => return launch::together(|| run::run(&args)),
        Command::Lock(args) => return launch::together(|| commands::lock::lock(&args)),
        Command::Verify(args) => return launch::together(|| commands::lock::verify(&args)),
        Command::Predict(args) => predict::run(&args),
        Command::Spectrum(args) => commands::spectrum::run(&args),
        Command::Report(args) => commands::report::run(&args),
        Command::Data(command) => data::run(&command),
        Command::Cache(command) => cache::run(&command),
        Command::Doctor(args) => doctor::run(&args),
        Command::Completions(args) => completions::run(&args),
    };
    launch::alone(outcome)
}
