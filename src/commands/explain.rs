//! `gnnc explain`.

use std::io::IsTerminal;

use gnnc_runtime::{CudaSource, Outline};
use serde_json::json;

use crate::console;
use crate::failure::Result;
use crate::source::Source;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// How to show the plan
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// List each kernel's instructions and, in text and JSON, its CUDA source
    #[arg(long)]
    kernels: bool,
    /// Plan for this many ranks, and estimate each one's memory and traffic. Nothing is launched
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=4096))]
    ranks: u16,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Dot,
    Svg,
}

pub fn run(args: &Args) -> Result {
    let is_json = matches!(args.format, Format::Json);
    let cached = if args.kernels || args.ranks > 1 { None } else { args.source.outline(is_json)? };
    let (Outline { explanation, compression }, warnings, cuda) = match cached {
        Some((outline, warnings)) => (outline, warnings, None),
        None => {
            let experiment = args.source.inspect(args.ranks.into())?;
            let compression = is_json.then(|| experiment.compression_estimate()).flatten();
            let cuda = args.kernels.then(|| experiment.cuda_source()).transpose()?;
            (
                Outline { explanation: experiment.explain(args.kernels), compression },
                experiment.warnings().to_vec(),
                cuda,
            )
        }
    };
    // The text ends with the warnings, which a terminal need not show twice.
    if !(matches!(args.format, Format::Text) && std::io::stdout().is_terminal()) {
        warnings.iter().for_each(|warning| console::warning(warning));
    }
    match args.format {
        Format::Text => console::print(&(explanation.to_text() + &cuda.map(cuda_text).unwrap_or_default())),
        Format::Dot => console::print(&explanation.to_dot()),
        Format::Svg => console::print(&explanation.to_svg()),
        Format::Json => {
            let mut value = explanation.to_json();
            value["compression_estimate"] = json!(compression);
            if let Some(cuda) = cuda {
                value["cuda"] = json!(cuda);
            }
            console::print_json(&value)
        }
    }
}

fn cuda_text(CudaSource { prelude, stages }: CudaSource) -> String {
    let stages = stages.iter().map(|stage| format!("\n// ==== {} ====\n{}", stage.name, stage.kernels));
    format!("\nCUDA source\n\n{prelude}{}", stages.collect::<String>())
}
