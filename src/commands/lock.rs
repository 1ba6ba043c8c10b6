//! `gnnc lock` and `gnnc verify`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use gnnc_dsl::Document;
use gnnc_runtime::{Report, World};

use crate::commands::get;
use crate::failure::{Failure, Result};
use crate::lock::junit::{self, Case};
use crate::lock::{Inputs, Lock, Outcome, Verdict};
use crate::progress::run_showing;
use crate::source::Source;
use crate::{console, launch};

const DEFAULT_TOLERANCE: f64 = 0.01;

#[derive(clap::Args)]
pub struct Specs {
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
    specs: Specs,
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

impl Specs {
    fn source(&self, path: &Path) -> Source {
        Source { path: path.into(), overrides: self.overrides.clone() }
    }

    fn run(&self, source: &Source, document: Document) -> Result<(Outcome, Report)> {
        let experiment = source.compile_document(document)?;
        let report = run_showing(&experiment, None, self.quiet)?;
        Ok((Outcome::of(&experiment, &report), report))
    }
}

fn read_inputs(source: &Source) -> Result<(Document, Inputs)> {
    let document = source.check()?;
    get::obtain_for(&document)?;
    let inputs = Inputs::of(&document, &source.path)?;
    Ok((document, inputs))
}

pub fn lock(specs: &Specs) -> Result {
    specs.paths.iter().try_for_each(|spec| Lock::check_target(&Lock::beside(spec)))?;
    let mut missed = Vec::new();
    for spec in &specs.paths {
        let (source, path) = (specs.source(spec), Lock::beside(spec));
        let (document, inputs) = read_inputs(&source)?;
        let (outcome, report) = specs.run(&source, document)?;
        let tolerance = specs.tolerance.or_else(|| Some(Lock::read(&path).ok()?.tolerance));
        if launch::speaks() {
            Lock::new(inputs, outcome, tolerance.unwrap_or(DEFAULT_TOLERANCE)).write(&path)?;
        }
        console::print(&console::printable(&format!("wrote {}: digest {}", path.display(), report.digest)))?;
        missed.extend(report.missed.iter().map(|miss| format!("{}: {miss}", spec.display())));
    }
    if missed.is_empty() { Ok(()) } else { Err(Failure::Run(missed.join("\n       "))) }
}

pub fn verify(args: &VerifyArgs) -> Result {
    args.junit.as_deref().map(junit::check_target).transpose()?;
    let mut cases = Vec::new();
    for path in &args.specs.paths {
        let (started, spec) = (Instant::now(), path.display().to_string());
        let verdict = match verdict_on(path, args) {
            Ok(verdict) => Ok(verdict),
            // Other ranks may still be at work on this spec.
            Err(failure) if World::joined().is_some() => return Err(failure),
            Err(Failure::Run(cause)) => Ok(Verdict::Moved(vec![cause])),
            Err(failure) => {
                failure.show();
                Err(failure.to_string())
            }
        };
        console::print(&console::printable(&match &verdict {
            Ok(Verdict::Same(what)) => format!("ok      {spec}: {what}"),
            Ok(Verdict::Moved(causes)) => {
                format!("FAILED  {spec}\n          {}", causes.join("\n          "))
            }
            Err(_) => format!("ERROR   {spec}"),
        }))?;
        cases.push(Case { spec, seconds: started.elapsed().as_secs_f64(), verdict });
    }
    if let Some(path) = args.junit.as_ref().filter(|_| launch::speaks()) {
        path.parent().map(std::fs::create_dir_all).transpose().map_err(Failure::at(path))?;
        gnnc_runtime::write_whole(path, junit::to_xml(&cases).as_bytes())?;
    }
    let errors = cases.iter().filter(|case| case.verdict.is_err()).count();
    let moved = cases.iter().filter(|case| matches!(case.verdict, Ok(Verdict::Moved(_)))).count();
    match (errors, moved, cases.len()) {
        (0, 0, _) => Ok(()),
        (0, _, all) => {
            Err(Failure::Run(format!("{moved} of {all} did not repeat; `gnnc lock` accepts a change")))
        }
        (_, _, all) => Err(Failure::Input(format!("{errors} of {all} could not be verified"))),
    }
}

/// A run on other inputs would say nothing more, so it is not made.
fn verdict_on(spec: &Path, args: &VerifyArgs) -> Result<Verdict> {
    let source = args.specs.source(spec);
    let (document, inputs) = read_inputs(&source)?;
    let lock = Lock::read(&Lock::beside(spec))?;
    match inputs.changes_since(&lock.inputs) {
        changes if !changes.is_empty() => Ok(Verdict::Moved(changes)),
        _ if args.quick => Ok(Verdict::Same("the same spec and files; not run".into())),
        _ => {
            let (outcome, report) = args.specs.run(&source, document)?;
            Ok(match outcome.judge(&lock.outcome, args.specs.tolerance.unwrap_or(lock.tolerance)) {
                Verdict::Same(_) if !report.missed.is_empty() => Verdict::Moved(report.missed),
                verdict => verdict,
            })
        }
    }
}
