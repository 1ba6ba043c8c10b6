//! `gnnc explain`.

use std::io::IsTerminal;
use std::num::NonZeroUsize;

use gnnc::{ExplainOptions, Session};

use crate::cli::console;
use crate::cli::failure::Result;
use crate::cli::spec_args::SpecArgs;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    spec: SpecArgs,
    /// How to show the plan
    #[arg(long, value_enum, default_value_t = OutputFormat::Text)]
    format: OutputFormat,
    /// List each kernel's instructions and, in text and JSON, its CUDA source
    #[arg(long)]
    kernels: bool,
    /// Plan for this many ranks, and estimate each one's memory and traffic. Nothing is launched
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=4096))]
    ranks: u16,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum OutputFormat {
    Text,
    Json,
    Dot,
    Svg,
}

pub fn run(session: &Session, args: &Args) -> Result {
    let options = ExplainOptions::new()
        .with_kernels(args.kernels)
        .with_compression_estimate(matches!(args.format, OutputFormat::Json))
        .with_ranks(NonZeroUsize::new(args.ranks.into()).expect("the flag's range starts at 1"));
    let explanation = session.explain(&args.spec.to_spec(), &options)?;
    // The text ends with the warnings, which a terminal need not show twice.
    if !(matches!(args.format, OutputFormat::Text) && std::io::stdout().is_terminal()) {
        explanation.warnings().iter().for_each(|warning| console::warning(warning));
    }
    match args.format {
        OutputFormat::Text => console::print(&explanation.to_text()),
        OutputFormat::Dot => console::print(&explanation.to_dot()),
        OutputFormat::Svg => console::print(&explanation.to_svg()),
        OutputFormat::Json => console::print_json(&explanation.to_json()),
    }
}
