//! A text file that is read whole.

use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};
use crate::import::archive::open_plain;
use crate::import::budget::MemoryReservation;
use crate::import::job::ImportJob;

const HEAD_BYTES: u64 = 1 << 16;
const CHUNK_BYTES: u64 = 1 << 20;

/// A graph file's whole text, decoded.
pub struct GraphFileText {
    pub path: PathBuf,
    /// The text, in which every line ends with LF.
    pub text: String,
    _hold: MemoryReservation,
}

/// Reads the start of a file, to recognise its format. The result is empty if the file cannot be read.
pub fn head(path: &Path) -> String {
    let mut bytes = Vec::new();
    if let Some(file) = path.is_file().then(|| open_plain(path).ok()).flatten() {
        _ = file.take(HEAD_BYTES).read_to_end(&mut bytes);
    }
    with_line_feeds(UTF_8.decode(&bytes).0.into())
}

fn with_line_feeds(text: String) -> String {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

impl GraphFileText {
    pub fn read(path: &Path, job: &ImportJob) -> Result<Self> {
        let (mut file, mut bytes) = (open_plain(path)?, Vec::new());
        let mut hold = job.budget.hold(0, "the file's contents")?;
        loop {
            let read = file.by_ref().take(CHUNK_BYTES).read_to_end(&mut bytes);
            match read.map_err(|cause| Error::file(path, format!("cannot be read: {cause}")))? {
                0 => break,
                read => job.allow_unpacking(path, read as u64)?,
            }
            // Decoding makes a copy.
            hold.resize(2 * bytes.len())?;
        }
        let text = decode(path, &bytes, job)?;
        drop(bytes);
        let text = with_line_feeds(text);
        hold.resize(text.len())?;
        Ok(Self { path: path.into(), text, _hold: hold })
    }

    pub fn error(&self, problem: impl ToString) -> Error {
        Error::file(&self.path, problem)
    }

    /// An error that points at byte `offset` of the text.
    pub fn error_at(&self, offset: usize, problem: String) -> Error {
        let above = &self.text.as_bytes()[..offset.min(self.text.len())];
        self.error_in(memchr::memchr_iter(b'\n', above).count(), problem)
    }

    /// An error that points at `line`, counted from 0.
    pub fn error_in(&self, line: usize, problem: String) -> Error {
        Error::Line { path: self.path.clone(), line: line + 1, problem }
    }
}

/// Decodes text by its byte order mark, the user's setting or an XML declaration; else as UTF-8 or, failing
/// that, Windows-1252.
fn decode(path: &Path, bytes: &[u8], job: &ImportJob) -> Result<String> {
    let unknown = |label: &str| Error::file(path, format!("`{label}` is not a known encoding"));
    let by_label =
        |label: &str| Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| unknown(label));
    let (marked, mark) =
        Encoding::for_bom(bytes).map_or((None, 0), |(encoding, mark)| (Some(encoding), mark));
    let named = job.options.text.encoding.as_deref().map(by_label).transpose()?;
    let top = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    // An XML declaration of UTF-16 is ignored: if it could be read as ASCII, the file is not in UTF-16.
    let declared = declared_encoding(&top).and_then(|label| by_label(label).ok());
    let stated = marked.or(named).or(declared.filter(|&it| it != UTF_16LE && it != UTF_16BE));
    let encoding = stated.unwrap_or(UTF_8);
    if let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]) {
        return Ok(text.into());
    }
    if stated.is_some() {
        return Err(Error::file(path, format!("it is not valid {}; name its `--encoding`", encoding.name())));
    }
    job.note("the text is not UTF-8, and was read as Windows-1252; `--encoding` names another");
    Ok(WINDOWS_1252.decode_without_bom_handling(bytes).0.into())
}

fn declared_encoding(top: &str) -> Option<&str> {
    let declaration = top.strip_prefix("<?xml")?.split_once("?>")?.0;
    declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
}
