//! `gnnc lock` and `gnnc verify`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use gnnc::{LockOptions, Session, Verdict, tools};

use crate::cli::failure::{Failure, Result};
use crate::cli::junit::{self, TestCase, TestOutcome};
use crate::cli::launch::RankRole;
use crate::cli::spec_args::spec_with;
use crate::cli::{console, progress};

#[derive(clap::Args)]
pub struct Args {
    /// YAML specs. The lock of experiment.yaml is experiment.lock
    #[arg(value_name = "SPEC", required = true)]
    paths: Vec<PathBuf>,
    /// Replace a value of each spec, as in `--set run.threads=1`. The value is YAML
    #[arg(long = "set", value_name = "KEY.PATH=VALUE")]
    overrides: Vec<String>,
    /// How far a metric may move on another device or version [default: the lock's, or 0.01]
    #[arg(long, value_name = "SHARE", value_parser = parse_tolerance)]
    tolerance: Option<f64>,
    /// Show no progress
    #[arg(short, long)]
    quiet: bool,
}

#[derive(clap::Args)]
pub struct VerifyArgs {
    #[command(flatten)]
    specs: Args,
    /// Compare the spec and the files alone, and run nothing
    #[arg(long)]
    quick: bool,
    /// Also write the outcome as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
}

fn parse_tolerance(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("expected a number from 0 to 1")
}

/// The lock of `experiment.yaml` is `experiment.lock`.
fn lock_beside(spec: &Path) -> PathBuf {
    spec.with_extension("lock")
}

impl Args {
    fn options_for(&self, spec: &Path) -> LockOptions<'static> {
        let options = LockOptions::new(lock_beside(spec)).on_progress(progress::callback(self.quiet));
        self.tolerance.into_iter().fold(options, LockOptions::with_tolerance)
    }
}

pub fn lock(session: &Session, args: &Args) -> Result {
    args.paths.iter().try_for_each(|spec| LockOptions::new(lock_beside(spec)).check())?;
    let mut missed = Vec::new();
    for spec in &args.paths {
        let locked = session.lock(&spec_with(spec, &args.overrides), args.options_for(spec))?;
        let line = format!("wrote {}: digest {}", lock_beside(spec).display(), locked.digest);
        console::print(&console::printable(&line))?;
        missed.extend(locked.missed_expectations.iter().map(|miss| format!("{}: {miss}", spec.display())));
    }
    if missed.is_empty() { Ok(()) } else { Err(Failure::Run(missed.join("\n       "))) }
}

pub fn verify(session: &Session, role: RankRole, args: &VerifyArgs) -> Result {
    args.junit.as_deref().map(junit::check_target).transpose()?;
    let mut cases = Vec::new();
    for path in &args.specs.paths {
        let (started, spec) = (Instant::now(), path.display().to_string());
        let outcome = match verdict_on(session, path, args) {
            Ok(verdict) if verdict.is_same() => TestOutcome::Passed(verdict.findings().join("; ")),
            Ok(verdict) => TestOutcome::Failed(verdict.findings().to_vec()),
            // Other ranks may still be at work on this spec.
            Err(failure) if role != RankRole::Alone => return Err(failure),
            Err(Failure::Run(cause)) => TestOutcome::Failed(vec![cause]),
            Err(failure) => {
                failure.show();
                TestOutcome::Error(failure.to_string())
            }
        };
        console::print(&console::printable(&match &outcome {
            TestOutcome::Passed(what) => format!("ok      {spec}: {what}"),
            TestOutcome::Failed(causes) => {
                format!("FAILED  {spec}\n          {}", causes.join("\n          "))
            }
            TestOutcome::Error(_) => format!("ERROR   {spec}"),
        }))?;
        cases.push(TestCase { spec, seconds: started.elapsed().as_secs_f64(), outcome });
    }
    if let Some(path) = args.junit.as_ref().filter(|_| role != RankRole::OtherRank) {
        path.parent().map(std::fs::create_dir_all).transpose().map_err(Failure::at(path))?;
        tools::write_atomically(path, junit::to_xml(&cases).as_bytes())?;
    }
    match (junit::failures_and_errors(&cases), cases.len()) {
        ((0, 0), _) => Ok(()),
        ((failures, 0), all) => {
            Err(Failure::Run(format!("{failures} of {all} did not repeat; `gnnc lock` accepts a change")))
        }
        ((_, errors), all) => Err(Failure::Input(format!("{errors} of {all} could not be verified"))),
    }
}

fn verdict_on(session: &Session, path: &Path, args: &VerifyArgs) -> Result<Verdict> {
    let spec = spec_with(path, &args.specs.overrides);
    Ok(if args.quick {
        session.verify_inputs(&spec, lock_beside(path))?
    } else {
        session.verify(&spec, args.specs.options_for(path))?
    })
}
