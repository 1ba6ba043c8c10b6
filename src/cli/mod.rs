//! The `gnnc` command line. It parses arguments, calls the library's public API, and shows the results.
//!
//! It also owns all that affects the whole process: the allocator, the panic hook, signals, and joining MPI.

mod commands;
mod console;
mod failure;
mod junit;
mod launch;
mod messages;
mod progress;
mod spec_args;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use gnnc::{Session, Spec};

use commands::{
    cache, check, compile, completions, data, doctor, explain, init, lock, predict, report, run, spectrum,
};
use launch::on_every_rank;
use messages::MessagePrinter;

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
    Lock(lock::Args),
    /// Repeat a locked run, and say what has moved
    Verify(lock::VerifyArgs),
    /// Apply a trained model: predictions, forecasts, embeddings or new links
    Predict(predict::Args),
    /// Show how much of a run's score rests on each band of the graph's frequencies
    Spectrum(spectrum::Args),
    /// Write one HTML page that shows and compares runs
    Report(report::Args),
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

pub fn main() -> ExitCode {
    gnnc::process::configure();
    let command = Cli::parse().command;
    let printer = MessagePrinter::default();
    let session = Session::new().with_downloads(true).on_message(move |message| printer.show(message));
    let outcome = match command {
        Command::Init(args) => init::run(&session, &args),
        Command::Check(args) => check::run(&session, &args),
        Command::Schema => console::print_json(&Spec::json_schema()),
        Command::Explain(args) => explain::run(&session, &args),
        Command::Compile(args) => compile::run(&session, &args),
        Command::Run(args) => return on_every_rank(session, |session, role| run::run(session, role, &args)),
        Command::Lock(args) => return on_every_rank(session, |session, _| lock::lock(&session, &args)),
        Command::Verify(args) => {
            return on_every_rank(session, |session, role| lock::verify(&session, role, &args));
        }
        Command::Predict(args) => predict::run(&session, &args),
        Command::Spectrum(args) => spectrum::run(&session, &args),
        Command::Report(args) => report::run(&session, &args),
        Command::Data(command) => data::run(&session, &command),
        Command::Cache(command) => cache::run(&session, &command),
        Command::Doctor(args) => doctor::run(&session, &args),
        Command::Completions(args) => completions::run(&args),
    };
    launch::exit_with(outcome)
}
