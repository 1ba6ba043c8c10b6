//! All output. Results go to standard output and the rest to standard error, and neither can panic.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use gnnc::Diagnostics;
use serde_json::Value;

use super::failure::{Failure, Result};

static IS_MUTED: AtomicBool = AtomicBool::new(false);

/// Silences all output, for the MPI ranks other than the first.
pub fn mute(is_muted: bool) {
    IS_MUTED.store(is_muted, Relaxed);
}

/// Writes a result, with one line break at its end. A reader that has left, as `head` does, is no failure.
pub fn print(text: &str) -> Result {
    if IS_MUTED.load(Relaxed) {
        return Ok(());
    }
    let mut out = io::stdout().lock();
    match writeln!(out, "{}", text.trim_end_matches('\n')).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::Run(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn print_json(value: &Value) -> Result {
    print(&format!("{value:#}"))
}

/// Writes a line of progress to standard error.
pub fn status(text: &str) {
    to_stderr(&printable(text));
}

pub fn note(text: &str) {
    labelled("note", "36", text);
}

pub fn warning(text: &str) {
    labelled("warning", "33", text);
}

pub fn error(text: &str) {
    labelled("error", "31", text);
}

pub fn diagnostics(mistakes: &Diagnostics) {
    to_stderr(&if has_color() { mistakes.to_colored_text() } else { mistakes.to_string() });
}

/// Escapes control characters, since a data set's names and values may hold ones that would command a terminal.
pub fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() && character != '\n' {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// A path as one word of a shell command, so that a hint can be pasted whatever the path holds.
pub fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    // Quotes would not keep a leading dash from being read as a flag.
    let text = if text.starts_with('-') { format!("./{text}") } else { text.into_owned() };
    let is_plain = |character: char| character.is_alphanumeric() || "_-./+,:@%".contains(character);
    if !text.is_empty() && text.chars().all(is_plain) {
        text
    } else if !text.chars().any(char::is_control) {
        format!("'{}'", text.replace('\'', r"'\''"))
    } else {
        let escape = |byte: u8| match byte {
            b' '..=b'~' if !b"'\\!".contains(&byte) => char::from(byte).to_string(),
            _ => format!("\\{byte:03o}"),
        };
        format!("$'{}'", String::from_iter(text.bytes().map(escape)))
    }
}

fn labelled(label: &str, color: &str, text: &str) {
    let label = if has_color() { format!("\x1b[1;{color}m{label}\x1b[0m") } else { label.into() };
    to_stderr(&format!("{label}: {}", printable(text)));
}

fn has_color() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

fn to_stderr(line: &str) {
    if !IS_MUTED.load(Relaxed) {
        // One write keeps the lines of several ranks apart. There is nowhere left to report a failure to.
        let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
    }
}
