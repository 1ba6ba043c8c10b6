//! `gnnc cache`.

use gnnc_dsl::spec::ByteSize;
use gnnc_store::{CacheUse, DerivedCache};
use serde_json::json;

use crate::console;
use crate::failure::{Failure, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show where the cache is, and the disk that each kind of file takes
    Info {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove the derived files, which a run makes again if it needs them. Downloaded data sets stay
    Clean,
}

pub fn run(command: &Command) -> Result {
    let cache = DerivedCache::from_env();
    let root =
        cache.root().ok_or_else(|| Failure::Input("there is no cache folder; set GNNC_CACHE".into()))?;
    let Command::Info { json } = command else {
        let removed = total("", &cache.clean()?);
        console::status(&format!("freed {} in {}", ByteSize(removed.bytes), files(&removed)));
        return Ok(());
    };
    let (derived, downloaded) = cache.contents()?;
    let all = total("derived, in all", &derived);
    if *json {
        let (path, downloaded_bytes) = (root.to_string_lossy(), downloaded.map_or(0, |sets| sets.bytes));
        return console::print_json(
            &json!({"path": path, "derived": derived, "derived_bytes": all.bytes, "downloaded_bytes": downloaded_bytes}),
        );
    }
    let downloaded = downloaded.map(|sets| CacheUse { kind: "downloaded data".into(), ..sets });
    let line = |kind: &CacheUse| {
        format!("  {:<18}{:>10}  {}\n", kind.kind, ByteSize(kind.bytes).to_string(), files(kind))
    };
    let lines: String = derived.iter().chain([&all]).chain(&downloaded).map(line).collect();
    console::print(&console::printable(&format!("{}\n{lines}", root.display())))
}

fn total(kind: &str, kinds: &[CacheUse]) -> CacheUse {
    let (files, bytes) = (kinds.iter().map(|it| it.files).sum(), kinds.iter().map(|it| it.bytes).sum());
    CacheUse { kind: kind.into(), files, bytes }
}

fn files(kind: &CacheUse) -> String {
    format!("{} file{}", kind.files, if kind.files == 1 { "" } else { "s" })
}
