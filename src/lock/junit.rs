//! The outcome of `verify` as JUnit XML, which CI services show test by test.

use std::path::Path;

use super::Verdict;
use crate::console::printable;
use crate::failure::{Failure, Result};

const START: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites";

pub struct Case {
    pub spec: String,
    pub seconds: f64,
    /// The error is why there is no verdict.
    pub verdict: std::result::Result<Verdict, String>,
}

/// Only an earlier JUnit file may be replaced.
pub fn check_target(path: &Path) -> Result {
    let is_free = |text: String| text.is_empty() || text.starts_with("<?xml") && text.contains("<testsuite");
    if path.exists() && !(path.is_file() && std::fs::read_to_string(path).is_ok_and(is_free)) {
        return Err(Failure::Input(format!(
            "{} exists and is not JUnit XML, so it is not replaced",
            path.display()
        )));
    }
    Ok(())
}

pub fn to_xml(cases: &[Case]) -> String {
    let failures = cases.iter().filter(|case| matches!(case.verdict, Ok(Verdict::Moved(_)))).count();
    let errors = cases.iter().filter(|case| case.verdict.is_err()).count();
    let seconds: f64 = cases.iter().map(|case| case.seconds).sum();
    let totals = format!(
        "name=\"gnnc verify\" tests=\"{}\" failures=\"{failures}\" errors=\"{errors}\" time=\"{seconds:.3}\"",
        cases.len()
    );
    let problem = |tag: &str, text: &str| {
        let first = text.lines().next().unwrap_or_default().trim();
        format!("<{tag} message=\"{}\">{}</{tag}>", escaped(first), escaped(text))
    };
    let case = |Case { spec, seconds, verdict }: &Case| {
        let body = match verdict {
            Ok(Verdict::Same(what)) => format!("<system-out>{}</system-out>", escaped(what)),
            Ok(Verdict::Moved(causes)) => problem("failure", &causes.join("\n")),
            Err(cause) => problem("error", cause),
        };
        let name = escaped(spec);
        format!(
            "    <testcase classname=\"gnnc verify\" name=\"{name}\" time=\"{seconds:.3}\">{body}</testcase>\n"
        )
    };
    let cases: String = cases.iter().map(case).collect();
    format!("{START} {totals}>\n  <testsuite {totals}>\n{cases}  </testsuite>\n</testsuites>\n")
}

/// XML has no way to write most control characters, nor U+FFFE and U+FFFF.
fn escaped(text: &str) -> String {
    let text = printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
