//! `gnnc run`.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::{fs, io};

use gnnc::{Error, FitOptions, Session};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::cli::failure::{Failure, Result};
use crate::cli::launch::RankRole;
use crate::cli::spec_args::SpecArgs;
use crate::cli::{console, progress};

const RUNS: &str = "runs";
/// A spec's name is cut to this length, which leaves room for the number in any file system's longest name.
const MAX_STEM_CHARACTERS: usize = 50;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    spec: SpecArgs,
    /// The run folder, which must be new or empty [default: runs/<spec>-<number>]
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Go on from the last checkpoint in the run folder, or in the spec's latest. Without one, start afresh
    #[arg(long)]
    resume: bool,
    /// Print result.json in place of the summary
    #[arg(long)]
    json: bool,
    /// Also show the stages' and the slowest kernels' times on standard error; with --json, every kernel's
    #[arg(long)]
    profile: bool,
    /// Show no progress, notes or warnings
    #[arg(short, long)]
    quiet: bool,
}

pub fn run(session: Session, role: RankRole, args: &Args) -> Result {
    let stop = Arc::new(AtomicBool::new(false));
    let (session, spec) = (session.with_cancel_token(stop.clone().into()), args.spec.to_spec());
    if role == RankRole::OtherRank {
        let experiment = session.compile(&spec)?;
        set_on_signals(&stop)?;
        return Ok(experiment.fit(FitOptions::new()).map(drop)?);
    }
    let numbered = NumberedFolders::of(&args.spec.path);
    let known =
        args.out.clone().or_else(|| numbered.latest().filter(|_| args.resume).map(|it| numbered.path(it)));
    let into_folder = |path: &Path| FitOptions::new().with_folder(path).with_resume(args.resume);
    known.as_deref().map(|path| into_folder(path).check()).transpose()?;
    let experiment = session.compile(&spec)?;
    if !args.quiet {
        experiment.notes().iter().for_each(|note| console::note(note));
    }
    // Until now there was nothing to save, so a signal ended the process at once.
    set_on_signals(&stop)?;
    let path = known.map_or_else(|| numbered.claim_next(), Ok)?;
    let options = into_folder(&path).on_progress(progress::callback(args.quiet));
    let run = experiment.fit(options).map_err(|error| match error {
        Error::Cancelled | Error::Run { is_resumable: true, .. } => Failure::Run(format!(
            "{error}\n       `--resume --out {}` goes on from the last checkpoint",
            console::shell_word(&path)
        )),
        error => error.into(),
    })?;
    if args.json {
        console::print_json(&run.to_json())
    } else {
        console::print(&console::printable(&run.to_string()))
    }?;
    if args.profile {
        let profile = if args.json { experiment.full_profile(&run) } else { experiment.profile(&run) };
        console::status(&format!("\n{}", profile.trim_end()));
    }
    match run.missed_expectations() {
        [] => Ok(()),
        missed => Err(Failure::Run(missed.join("\n       "))),
    }
}

/// Makes Ctrl-C and SIGTERM set `stop`. A second Ctrl-C does not wait for the checkpoint.
fn set_on_signals(stop: &Arc<AtomicBool>) -> Result {
    flag::register_conditional_default(SIGINT, stop.clone())
        .and_then(|_| flag::register(SIGINT, stop.clone()))
        .and_then(|_| flag::register(SIGTERM, stop.clone()))
        .map(drop)
        .map_err(|cause| Failure::Run(format!("cannot watch for signals: {cause}")))
}

/// The folders `runs/<stem>-<number>` of one spec.
struct NumberedFolders(String);

impl NumberedFolders {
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

    /// Makes the next free folder. Making it claims it against other processes.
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
