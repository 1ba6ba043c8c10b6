//! Fetches a file over HTTP or HTTPS, through the proxy that the environment names.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ureq::Agent;
use ureq::tls::TlsConfig;

use super::network;
use crate::error::{Error, Result};

/// The most attempts in a row that get no further than an earlier one.
const ATTEMPTS: u32 = 4;
/// The pause before the first retry, which doubles after each attempt.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(30);
/// The most bytes of a download: several times the largest file of the catalogue.
const MAX_BYTES: u64 = 16 << 30;

/// A report of progress while a data set is downloaded and imported.
pub enum Event<'a> {
    Started { base: &'a str },
    Received { file: &'a str, bytes: u64, total: Option<u64> },
    Retrying { file: &'a str, problem: &'a str },
    Importing,
}

/// An HTTP client that retries and resumes downloads.
pub struct HttpClient(Agent);

/// Why an attempt at a download failed.
enum DownloadFailure {
    /// A temporary fault, which is worth another attempt.
    Passing(String),
    Lasting(String),
    Disk(io::Error),
}

impl HttpClient {
    /// A client for the files under the address `base`.
    pub fn new(base: &str) -> Result<Self> {
        #[expect(
            deprecated,
            reason = "public files need no post-quantum secrecy, and ring is far lighter to build"
        )]
        let crypto = Arc::new(rustls::crypto::ring::default_provider());
        let roots = network::trusted_roots().map_err(Error::Invalid)?;
        let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crypto).root_certs(roots);
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(network::proxy(base.starts_with("https:")).map_err(Error::Invalid)?)
            .user_agent(concat!("gnnc/", env!("CARGO_PKG_VERSION")))
            .timeout_connect(Some(PATIENCE))
            .timeout_per_read(Some(PATIENCE))
            .timeout_per_write(Some(PATIENCE));
        Ok(Self(config.build().new_agent()))
    }

    pub fn download(&self, address: &str, path: &Path, show: &mut dyn FnMut(Event)) -> Result<()> {
        let name = address.rsplit('/').next().unwrap_or(address);
        let mut file = File::create_new(path).map_err(Error::io(path))?;
        let (mut furthest, mut fruitless) = (0, 0);
        let problem = loop {
            let problem = match self.attempt(address, &mut file, &mut |bytes, total| {
                show(Event::Received { file: name, bytes, total })
            }) {
                Ok(()) => return Ok(()),
                Err(DownloadFailure::Disk(cause)) => return Err(Error::io(path)(cause)),
                Err(DownloadFailure::Lasting(problem)) => break problem,
                Err(DownloadFailure::Passing(problem)) => problem,
            };
            let reached = file.stream_position().map_err(Error::io(path))?;
            fruitless = if reached > furthest { 0 } else { fruitless + 1 };
            furthest = furthest.max(reached);
            if fruitless == ATTEMPTS {
                break format!("{problem}, in {ATTEMPTS} attempts");
            }
            show(Event::Retrying { file: name, problem: &problem });
            if fruitless > 0 {
                std::thread::sleep(FIRST_PAUSE * (1 << (fruitless - 1)));
            }
        };
        Err(Error::Download { address: address.into(), problem })
    }

    /// Makes one request. The download resumes at the end of `file`, if the server supports that.
    fn attempt(
        &self,
        address: &str,
        file: &mut File,
        show: &mut dyn FnMut(u64, Option<u64>),
    ) -> Result<(), DownloadFailure> {
        let mut bytes = file.stream_position().map_err(DownloadFailure::Disk)?;
        // A redirect must not lead from HTTPS to plain HTTP.
        let mut request = self.0.get(address).config().https_only(address.starts_with("https:")).build();
        if bytes > 0 {
            request = request.header("Range", format!("bytes={bytes}-"));
        }
        let mut response = request.call().map_err(classify)?;
        let range = response.headers().get("Content-Range").and_then(|range| range.to_str().ok());
        let mut whole_length = None;
        match response.status().as_u16() {
            // A server may send less of the rest than was asked for.
            206 if range.is_some_and(|range| range.starts_with(&format!("bytes {bytes}-"))) => {
                whole_length = range.and_then(|range| range.rsplit('/').next()?.parse::<u64>().ok());
            }
            200 => {
                file.set_len(0).and_then(|()| file.rewind()).map_err(DownloadFailure::Disk)?;
                bytes = 0;
            }
            status => {
                return Err(DownloadFailure::Lasting(format!(
                    "the server answered {status}, and not with the file"
                )));
            }
        }
        let total =
            whole_length.or(response.body().content_length().map(|length| length.saturating_add(bytes)));
        let (mut body, mut buffer) = (response.body_mut().as_reader(), vec![0; 1 << 16]);
        loop {
            if total.unwrap_or(bytes) > MAX_BYTES {
                return Err(DownloadFailure::Lasting(format!(
                    "a download may be at most {} GiB",
                    MAX_BYTES >> 30
                )));
            }
            show(bytes, total);
            match body.read(&mut buffer).map_err(|cause| DownloadFailure::Passing(cause.to_string()))? {
                0 if total.is_some_and(|total| bytes < total) => {
                    return Err(DownloadFailure::Passing("the server sent only a part of the file".into()));
                }
                0 => return Ok(()),
                read => {
                    file.write_all(&buffer[..read]).map_err(DownloadFailure::Disk)?;
                    bytes += read as u64;
                }
            }
        }
    }
}

fn classify(error: ureq::Error) -> DownloadFailure {
    use ureq::Error::{ConnectionFailed, HostNotFound, Io, Protocol, StatusCode, Timeout};
    let is_untrusted = |cause: &rustls::Error| matches!(cause, rustls::Error::InvalidCertificate(_));
    let distrusts = match &error {
        Io(cause) => cause.get_ref().and_then(|cause| cause.downcast_ref()).is_some_and(is_untrusted),
        ureq::Error::Rustls(cause) => is_untrusted(cause),
        _ => false,
    };
    match error {
        _ if distrusts => DownloadFailure::Lasting(format!(
            "{error}; to trust another authority, add it to the system's certificates or name it in SSL_CERT_FILE"
        )),
        StatusCode(status @ (408 | 429 | 500..)) => {
            DownloadFailure::Passing(format!("the server answered {status}"))
        }
        StatusCode(status) => DownloadFailure::Lasting(format!("the server answered {status}")),
        Io(_) | Timeout(_) | HostNotFound | ConnectionFailed | Protocol(_) => {
            DownloadFailure::Passing(error.to_string())
        }
        other => DownloadFailure::Lasting(other.to_string()),
    }
}
