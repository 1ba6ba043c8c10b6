//! `gnnc run`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::{fs, io};

use gnnc_runtime::{Error, RunFolder, World};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::failure::{Failure, Result};
use crate::progress::run_showing;
use crate::source::Source;
use crate::summary::summary;
use crate::{console, launch};

const RUNS: &str = "runs";
/// Leaves room for the number in any file system's longest name.
const MAX_STEM_CHARACTERS: usize = 50;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The run folder, which must be new or empty [default: runs/<spec>-<number>]
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Go on from the last checkpoint in the run folder, or in the spec's latest. Without one, start afresh
    #[arg(long)]
    resume: bool,
    /// Print result.json in place of the summary
    #[arg(long)]
    json: bool,
    /// Also show each stage's and each kernel's time beside its estimate, on standard error
    #[arg(long)]
    profile: bool,
    /// Show no progress, notes or warnings
    #[arg(short, long)]
    quiet: bool,
}

pub fn run(args: &Args) -> Result {
    if !launch::speaks() {
        let experiment = args.source.compile()?;
        stop_on_signals()?;
        return Ok(run_showing(&experiment, None, true).map(drop)?);
    }
    let numbered = Numbered::of(&args.source.path);
    let known =
        args.out.clone().or_else(|| numbered.latest().filter(|_| args.resume).map(|it| numbered.path(it)));
    known.as_deref().map(|path| RunFolder::check(path, args.resume)).transpose()?;
    let experiment = args.source.compile()?;
    if !args.quiet {
        experiment.notes().iter().for_each(|note| console::note(note));
    }
    let stop = stop_on_signals()?;
    let path = known.map_or_else(|| numbered.claim_next(), Ok)?;
    let folder = RunFolder::open(&path, args.resume, stop)?;
    let report = run_showing(&experiment, Some(&folder), args.quiet).map_err(|error| match error {
        Error::Stopped | Error::Write { .. } => Failure::Run(format!(
            "{error}\n       `--resume --out {}` goes on from the last checkpoint",
            console::shell_word(&path)
        )),
        error => error.into(),
    })?;
    console::print(&if args.json { report.to_json() } else { console::printable(&summary(&report, &path)) })?;
    if args.profile {
        let stages = Vec::from_iter(report.stages.iter().map(|stage| (stage.name.as_str(), stage.seconds)));
        let shown =
            report.sweep.as_ref().and_then(|sweep| experiment.point(sweep.best)).unwrap_or(&experiment);
        console::status(&format!("\n{}", shown.explain(false).profile(&stages, &report.kernels).trim_end()));
    }
    if report.missed.is_empty() { Ok(()) } else { Err(Failure::Run(report.missed.join("\n       "))) }
}

/// A flag that Ctrl-C and SIGTERM set. A second Ctrl-C does not wait for the checkpoint.
fn stop_on_signals() -> Result<Arc<AtomicBool>> {
    let stop = World::joined().map_or_else(Arc::default, |world| world.stop.clone());
    flag::register_conditional_default(SIGINT, stop.clone())
        .and_then(|_| flag::register(SIGINT, stop.clone()))
        .and_then(|_| flag::register(SIGTERM, stop.clone()))
        .map_err(|cause| Failure::Run(format!("cannot watch for signals: {cause}")))?;
    Ok(stop)
}

/// The folders `runs/<stem>-<number>` of one spec.
struct Numbered(String);

impl Numbered {
    fn of(spec: &Path) -> Self {
        let stem = spec.file_stem().unwrap_or_default().to_string_lossy();
        Self(stem.chars().take(MAX_STEM_CHARACTERS).chain(['-']).collect())
    }

    fn path(&self, number: u64) -> PathBuf {
        Path::new(RUNS).join(format!("{}{number}", self.0))
    }

    fn latest(&self) -> Option<u64> {
        let number_of =
            |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix(&self.0)?.parse::<u32>().ok();
        fs::read_dir(RUNS).ok()?.flatten().filter_map(number_of).max().map(u64::from)
    }

    /// Making the folder claims it against other processes.
    fn claim_next(&self) -> Result<PathBuf> {
        fs::create_dir_all(RUNS).map_err(Failure::at(Path::new(RUNS)))?;
        let mut number = self.latest().unwrap_or(0);
        loop {
            number += 1;
            let path = self.path(number);
            match fs::create_dir(&path) {
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
                made => return made.map_err(Failure::at(&path)).map(|()| path),
            }
        }
    }
}
