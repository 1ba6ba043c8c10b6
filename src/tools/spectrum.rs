//! Measures how much of a model's score rests on each band of the graph's frequencies.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use gnnc_runtime::{Bands, Checksums};
use serde_json::{Value, json};

use crate::{Error, Model, Result, Session, format};

const FILE: &str = "spectrum.json";

/// How [`spectrum`] cuts the frequencies into bands.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpectrumOptions {
    /// How many of the lowest frequencies to tell apart, 256 by default. The rest are one band.
    pub frequencies: NonZeroUsize,
    /// How many bands the lowest frequencies are cut into, 8 by default.
    pub bands: NonZeroUsize,
    /// A second model on the same data. Each band is also scored with this model's band in its place.
    pub swap: Option<Model>,
}

impl Default for SpectrumOptions {
    fn default() -> Self {
        let [frequencies, bands] = [256, 8].map(|count| NonZeroUsize::new(count).expect("neither is 0"));
        Self { frequencies, bands, swap: None }
    }
}

/// Each band's share of a model's outputs, and the test score without that band.
pub struct Spectrum {
    inner: gnnc_runtime::Spectrum,
    file: Option<PathBuf>,
}

/// Analyses a model that predicts for nodes.
///
/// If the model has a run folder, the result is saved there as `spectrum.json`, which [`report`](super::report) draws.
pub fn spectrum(session: &Session, model: &Model, options: &SpectrumOptions) -> Result<Spectrum> {
    let request = |model: &Model| Ok(model.request(model.spec.parse(&session.with_own_overrides(&[]))?));
    let (own, other) = (request(model)?, options.swap.as_ref().map(request).transpose()?);
    let mut tables = options.swap.as_ref().map(|other| other.tables.clone()).unwrap_or_default();
    tables.extend(model.tables.clone());
    let bands = Bands { frequencies: options.frequencies.get(), count: options.bands.get() };
    let inner = gnnc_runtime::Spectrum::new(own, other, bands, &session.context(&tables)?)
        .map_err(Error::from_runtime)?;
    if let Some(folder) = &model.folder {
        super::write_atomically(folder.join(FILE), format!("{:#}\n", json!(inner)).as_bytes())?;
        Checksums::read(folder).and_then(|sums| sums.include(FILE)).map_err(Error::from_runtime)?;
    }
    Ok(Spectrum { inner, file: model.folder.as_ref().map(|folder| folder.join(FILE)) })
}

impl Spectrum {
    /// The `spectrum.json` that was written, if the model has a run folder.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// The result as `spectrum.json` holds it.
    pub fn to_json(&self) -> Value {
        json!(self.inner)
    }
}

impl fmt::Display for Spectrum {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let gnnc_runtime::Spectrum { metric, score, bands, .. } = &self.inner;
        writeln!(f, "test {metric} is {} with every band", format::score(*score))?;
        let mut row = |cells: [String; 5]| {
            write!(f, "\n{}", cells.map(|cell| format!("{cell:<16}")).concat().trim_end())
        };
        let swapped = if bands.iter().any(|band| band.swapped.is_some()) { "swapped" } else { "" };
        row(["frequencies", "eigenvalues", "energy", "removed", swapped].map(String::from))?;
        bands.iter().try_for_each(|band| {
            let ([first, last], [low, high]) =
                (band.frequencies, band.eigenvalues.map(|value| value.max(0.0)));
            row([
                format!("{first} to {last}"),
                format!("{low:.3} to {high:.3}"),
                format!("{:.1}%", 100.0 * band.energy),
                format::score(band.removed),
                band.swapped.map_or(String::new(), format::score),
            ])
        })
    }
}

impl fmt::Debug for Spectrum {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Spectrum({})", self.to_json())
    }
}
