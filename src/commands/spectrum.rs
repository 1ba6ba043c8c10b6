//! `gnnc spectrum`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use gnnc_runtime::{Bands, Checksums, Environment, Product, Request, Spectrum};

use crate::console;
use crate::failure::Result;
use crate::place::Place;
use crate::summary::figure;

#[derive(clap::Args)]
pub struct Args {
    /// A run with predictions for nodes
    #[arg(value_name = "RUN")]
    run: PathBuf,
    /// Also score each band with this run's in its place
    #[arg(long, value_name = "RUN")]
    swap: Option<PathBuf>,
    /// How many of the lowest frequencies to tell apart. The rest are one band
    #[arg(long, default_value = "256", value_name = "N")]
    frequencies: NonZeroUsize,
    /// The bands to cut those into
    #[arg(long, default_value = "8", value_name = "N")]
    bands: NonZeroUsize,
    /// Print spectrum.json in place of the table
    #[arg(long)]
    json: bool,
}

fn request(place: &Place) -> Result<Request<'_>> {
    Ok(Request {
        document: gnnc_dsl::load_with(&place.root.join("spec.yaml"), &[], &gnnc_planner::check)?,
        folder: &place.folder,
        number: place.number,
        data_hash: Some(&place.data_hash),
        product: Product::Predictions,
        times: &[],
    })
}

pub fn run(args: &Args) -> Result {
    let (own, other) = (Place::find(&args.run)?, args.swap.as_deref().map(Place::find).transpose()?);
    let bands = Bands { frequencies: args.frequencies.get(), count: args.bands.get() };
    let spectrum = gnnc_runtime::spectrum(
        request(&own)?,
        other.as_ref().map(request).transpose()?,
        bands,
        &Environment::from_env()?,
    )?;
    let (json, path) = (serde_json::json!(spectrum), own.folder.join("spectrum.json"));
    gnnc_runtime::write_whole(&path, format!("{json:#}\n").as_bytes())?;
    Checksums::read(&own.folder)?.include("spectrum.json")?;
    console::status(&format!("wrote {}, which `gnnc report` draws", path.display()));
    if args.json { console::print_json(&json) } else { console::print(&table(&spectrum)) }
}

fn table(Spectrum { metric, score, bands, .. }: &Spectrum) -> String {
    let line =
        |cells: [String; 5]| format!("{}\n", cells.map(|cell| format!("{cell:<16}")).concat().trim_end());
    let swapped = if bands.iter().any(|band| band.swapped.is_some()) { "swapped" } else { "" };
    let rows = bands.iter().map(|band| {
        let ([first, last], [low, high]) = (band.frequencies, band.eigenvalues.map(|value| value.max(0.0)));
        let [energy, removed] = [format!("{:.1}%", 100.0 * band.energy), figure(band.removed)];
        line([
            format!("{first} to {last}"),
            format!("{low:.3} to {high:.3}"),
            energy,
            removed,
            band.swapped.map_or(String::new(), figure),
        ])
    });
    let head = line(["frequencies", "eigenvalues", "energy", "removed", swapped].map(String::from));
    format!("test {metric} is {} with every band\n\n{head}{}", figure(*score), rows.collect::<String>())
}
