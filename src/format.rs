//! Numbers as gnnc writes and reads them, for a front end that should look like the command line.

use gnnc_dsl::spec::ByteSize;

use crate::{Error, Result};

/// A score or a loss with four decimals, unless that would hide the number or make it long.
///
/// ```
/// assert_eq!([0.8, 0.00002].map(gnnc::format::score), ["0.8000", "2.00e-5"]);
/// ```
pub fn score(number: f64) -> String {
    if number == 0.0 || (1e-3..1e6).contains(&number.abs()) {
        format!("{number:.4}")
    } else {
        format!("{number:.2e}")
    }
}

/// A size that is rounded for people, as in `1.5 GiB`.
pub fn bytes(count: u64) -> String {
    ByteSize(count).to_string()
}

/// Reads a size as a spec writes one, as in `512MiB` or `2 GB`.
pub fn parse_bytes(text: &str) -> Result<u64> {
    text.parse().map(|ByteSize(count)| count).map_err(Error::data)
}

pub(crate) fn duration(seconds: f64) -> String {
    let (amount, unit) = match seconds {
        120.0.. => (seconds / 60.0, "min"),
        1.0.. => (seconds, "s"),
        1e-3.. => (seconds * 1e3, "ms"),
        _ => (seconds * 1e6, "µs"),
    };
    format!("{amount:.*} {unit}", usize::from(amount < 100.0))
}
