//! Decompresses and decodes a text file to UTF-8.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use super::TextError;
use crate::error::{Error, Result};
use crate::table::formats::{GZIP, first_bytes};

const NAME_IT: &str = "save it as UTF-8, or name its `encoding`, such as `windows-1251` or `shift_jis`";

/// A text file's compression and encoding.
#[derive(Clone, Copy)]
pub struct TextEncoding {
    gzip: bool,
    /// The encoding that a byte order mark or the user gave. Without one, each block is UTF-8 or else
    /// Windows-1252.
    encoding: Option<&'static Encoding>,
}

impl TextEncoding {
    pub fn of(path: &Path, label: Option<&str>) -> Result<Self> {
        let named = label.map(|label| {
            let spellings = [label.to_owned(), label.replace('_', "-"), label.replace(['-', '_'], "")];
            let known =
                spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
            known.ok_or_else(|| Error::file(path, format!("`{label}` is not a known encoding; {NAME_IT}")))
        });
        let raw = Self { gzip: first_bytes(path)?.starts_with(GZIP), encoding: None };
        let mut head = Vec::new();
        raw.open(path)?.take(64).read_to_end(&mut head).map_err(|cause| damaged(path, cause))?;
        let marked = Encoding::for_bom(&head).map(|(encoding, _)| encoding);
        Ok(Self { encoding: marked.or(named.transpose()?).or_else(|| unmarked_utf16(&head)), ..raw })
    }

    /// Whether offsets in the text are offsets in the file.
    pub fn is_seekable(self) -> bool {
        !self.gzip && self.encoding.is_none_or(|encoding| encoding == UTF_8)
    }

    /// The text, decompressed and transcoded. UTF-8 is left for `decode` to check.
    pub fn open(self, path: &Path) -> Result<Box<dyn Read + Send>> {
        let file = File::open(path).map_err(Error::io(path))?;
        let bytes: Box<dyn Read + Send> =
            if self.gzip { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        Ok(match self.encoding.filter(|&encoding| encoding != UTF_8) {
            None => bytes,
            Some(encoding) => Box::new(Transcoder {
                bytes: BufReader::new(bytes),
                decoder: Some(encoding.new_decoder_with_bom_removal()),
                text: io::Cursor::default(),
            }),
        })
    }

    /// Decodes whole lines. On failure the bytes come back, for the fault's place to be found in them.
    pub(super) fn decode(self, bytes: Vec<u8>) -> Result<(String, Charset), (Vec<u8>, TextError)> {
        match String::from_utf8(bytes) {
            Ok(text) if text.is_ascii() => Ok((text, Charset::Ascii)),
            Ok(text) => Ok((text, Charset::Utf8)),
            Err(error) if self.encoding.is_none() && is_western(error.as_bytes()) => {
                Ok((WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into(), Charset::Western))
            }
            Err(error) => {
                let at = error.utf8_error().valid_up_to();
                let problem = format!("the byte {:#04x} is not UTF-8; {NAME_IT}", error.as_bytes()[at]);
                Err((error.into_bytes(), TextError::new(at, problem)))
            }
        }
    }
}

pub fn damaged(path: &Path, cause: io::Error) -> Error {
    Error::file(path, format!("cannot be read: {cause}"))
}

/// Detects UTF-16 without a byte order mark. Names and numbers are mostly ASCII, so every other byte is zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let mostly_zero =
        |from| head.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count() * 3 > head.len();
    match (mostly_zero(0), mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

/// Whether bytes look like Windows-1252. Western text has its accented letters among plain ones; other code
/// pages fill whole words with high bytes, and damaged UTF-8 has sound sequences beside the broken one.
fn is_western(bytes: &[u8]) -> bool {
    const UNASSIGNED: [u8; 5] = [0x81, 0x8d, 0x8f, 0x90, 0x9d];
    let (mut sound, mut broken) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|letter| !letter.is_ascii()).count();
        broken += chunk.invalid().len();
    }
    let runs = || bytes.split(u8::is_ascii).filter(|run| !run.is_empty());
    sound * 16 <= broken
        && runs().filter(|run| run.len() > 3).count() * 16 <= runs().count()
        && !bytes.iter().any(|byte| UNASSIGNED.contains(byte))
}

/// The character set that was detected in a block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Charset {
    Ascii,
    Utf8,
    Western,
}

impl Charset {
    pub fn and(self, other: Self) -> Result<Self, String> {
        match (self, other) {
            (Self::Ascii, one) | (one, Self::Ascii) => Ok(one),
            _ if self == other => Ok(self),
            _ => Err(format!("only some of it is UTF-8; {NAME_IT}")),
        }
    }
}

/// Converts text to UTF-8. It fails on malformed input, where the usual adapters put a replacement character.
struct Transcoder {
    bytes: BufReader<Box<dyn Read + Send>>,
    /// The decoder, or `None` once the input has ended.
    decoder: Option<Decoder>,
    text: io::Cursor<Vec<u8>>,
}

impl Read for Transcoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.text.fill_buf()?.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let input = self.bytes.fill_buf()?;
            let (is_last, mut text) = (input.is_empty(), vec![0; 3 * input.len() + 16]);
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, &mut text, is_last);
            if let DecoderResult::Malformed(..) = result {
                return Err(io::Error::other(format!("it is not valid {}", decoder.encoding().name())));
            }
            self.bytes.consume(read);
            text.truncate(written);
            self.text = io::Cursor::new(text);
            self.decoder.take_if(|_| is_last);
        }
        self.text.read(out)
    }
}
