//! `gnnc data get` and `dataset.name`, against a mirror that the test serves on the loopback interface.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::{fs, thread};

use rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::support::{GCN, Outcome, Sandbox};

/// Answers each request, given as its path and its `Range`, with the bytes of a response.
struct Mirror {
    address: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Mirror {
    fn serve(answer: impl Fn(usize, &str) -> Vec<u8> + Send + 'static) -> Self {
        Self::serve_with(None, answer)
    }

    /// With `tls` it speaks HTTPS. As an HTTP or a SOCKS proxy, it tunnels to itself.
    fn serve_with(
        tls: Option<Arc<ServerConfig>>,
        answer: impl Fn(usize, &str) -> Vec<u8> + Send + 'static,
    ) -> Self {
        let (listener, scheme) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), if tls.is_some() { "https" } else { "http" });
        let mirror = Self {
            address: format!("{scheme}://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = mirror.requests.clone();
        let respond = move |mut socket: TcpStream| -> io::Result<()> {
            let tunnel = open_tunnel(&mut socket)?;
            let mut stream: Box<dyn Stream> = match &tls {
                Some(config) => {
                    Box::new(StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket))
                }
                None => Box::new(socket),
            };
            let head = read_head(&mut stream)?;
            let path = head.split(' ').nth(1).unwrap();
            let range =
                head.lines().find_map(|line| Some(line.to_lowercase().strip_prefix("range:")?.to_owned()));
            let mut requests = requests.lock().unwrap();
            requests.push(format!("{tunnel}{path}{}", range.unwrap_or_default()));
            stream.write_all(&answer(requests.len(), path))?;
            stream.flush()
        };
        // A client that refuses the certificate or the head leaves without reading the rest.
        thread::spawn(move || listener.incoming().flatten().for_each(|socket| _ = respond(socket)));
        mirror
    }

    fn as_proxy(&self, scheme: &str) -> String {
        format!("{scheme}://{}", self.address.split_once("://").unwrap().1)
    }

    fn gnnc(&self, sandbox: &Sandbox, args: &[&str], variables: &[(&str, &str)]) -> Outcome {
        let mut command = sandbox.command(args);
        for name in ["ALL_PROXY", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY", "SSL_CERT_FILE", "SSL_CERT_DIR"] {
            command.env_remove(name).env_remove(name.to_lowercase());
        }
        Outcome::of(
            command
                .env("GNNC_MIRROR", &self.address)
                .env_remove("GNNC_OFFLINE")
                .envs(variables.iter().copied()),
        )
    }

    fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}

trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

fn read_head(stream: &mut impl Read) -> io::Result<String> {
    let (mut head, mut byte) = (Vec::new(), [0]);
    while !head.ends_with(b"\r\n\r\n") {
        stream.read_exact(&mut byte)?;
        head.extend(byte);
    }
    Ok(String::from_utf8(head).unwrap())
}

/// Accepts a client that opens a tunnel, and says which kind it is.
fn open_tunnel(socket: &mut TcpStream) -> io::Result<&'static str> {
    let mut first = [0; 2];
    socket.peek(&mut first)?;
    match first {
        [b'C', _] => {
            read_head(socket).and_then(|_| socket.write_all(b"HTTP/1.1 200 OK\r\n\r\n")).map(|()| "proxied ")
        }
        // RFC 1928: no authentication, and then a request for an IPv4 address.
        [5, methods] => {
            socket.read_exact(&mut vec![0; 2 + usize::from(methods)])?;
            socket.write_all(&[5, 0])?;
            socket.read_exact(&mut [0; 10])?;
            socket.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).map(|()| "socks ")
        }
        _ => Ok(""),
    }
}

/// A mirror of the stand-in over HTTPS, whose certificate is in the sandbox's `authority/own.pem`.
fn secure_mirror(sandbox: &Sandbox) -> Mirror {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_string()]).unwrap();
    sandbox.write("authority/own.pem", &own.cert.pem());
    #[allow(deprecated, reason = "the client uses the same provider")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let key = rustls::pki_types::PrivatePkcs8KeyDer::from(own.signing_key.serialize_der());
    let config = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let config = config.with_no_client_auth().with_single_cert(vec![own.cert.der().clone()], key.into());
    Mirror::serve_with(Some(Arc::new(config.unwrap())), |_, _| response("200 OK", &stand_in()))
}

fn response(status: &str, body: &[u8]) -> Vec<u8> {
    [
        format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len())
            .as_bytes(),
        body,
    ]
    .concat()
}

/// A graph to stand in for a set of which the catalogue knows no checksum and no size.
fn stand_in() -> Vec<u8> {
    fs::read(crate::support::repository("tests/fixtures/import/stand-in.zip")).unwrap()
}

const ARXIV: &str = "/snap.stanford.edu/ogb/data/nodeproppred/arxiv.zip";

#[test]
fn a_download_is_retried_resumed_credited_and_kept() {
    let (body, sandbox) = (stand_in(), Sandbox::with_spec(GCN));
    let length = body.len();
    let mirror = Mirror::serve(move |request, _| match request {
        1 => response("503 Busy", b""),
        2 => response("200 OK", &body).split_last_chunk::<100>().unwrap().0.into(),
        _ => {
            let range = format!("Content-Range: bytes {}-{}/{length}", length - 100, length - 1);
            response(&format!("206 Partial Content\r\n{range}"), &body[length - 100..])
        }
    });
    let named = ["spec.yaml", "--set", "dataset={name: ogbn-arxiv}"];
    mirror.gnnc(&sandbox, &[&["check"], &named[..]].concat(), &[]).succeeds();
    assert!(mirror.requests().is_empty());
    let run = mirror.gnnc(&sandbox, &[&["run"], &named[..]].concat(), &[]);
    run.succeeds().says(&["Hu et al. 2020", "licence: ODC-BY", "answered 503; trying again"]);
    assert_eq!(mirror.requests(), [ARXIV, ARXIV, &format!("{ARXIV} bytes={}-", length - 100)]);
    let folder = sandbox.gnnc(&["data", "get", "ogbn-arxiv"]).succeeds().stdout;
    assert_eq!(PathBuf::from(folder.trim()), sandbox.path(".cache/data/ogbn-arxiv"));
    assert_eq!(sandbox.list(".cache/data"), ["ogbn-arxiv"]);
}

const GET: [&str; 3] = ["data", "get", "ogbn-arxiv"];

#[test]
fn a_download_goes_on_while_attempts_make_progress() {
    let body = stand_in();
    let (length, part) = (body.len(), body.len().div_ceil(9));
    let in_parts = Mirror::serve(move |request, _| {
        let (start, end) = ((request - 1) * part, length.min(request * part));
        match request {
            1 => {
                response("200 OK", &body).split_at(response("200 OK", &body).len() - (length - end)).0.into()
            }
            _ => response(
                &format!("206 Partial\r\nContent-Range: bytes {start}-{}/{length}", end - 1),
                &body[start..end],
            ),
        }
    });
    in_parts.gnnc(&Sandbox::new(), &GET, &[]).succeeds();
    assert_eq!(in_parts.requests().len(), 9);

    // This server starts again each time, and breaks at the same byte.
    let stuck =
        Mirror::serve(|_, _| response("200 OK", &stand_in()).split_last_chunk::<100>().unwrap().0.into());
    stuck.gnnc(&Sandbox::new(), &GET, &[]).exits(1).says(&["in 4 attempts"]);
    assert_eq!(stuck.requests().len(), 5);
}

#[test]
fn a_private_authority_is_trusted_only_when_named() {
    let home = Sandbox::new();
    let mirror = secure_mirror(&home);
    let [folder, file, missing] =
        ["authority", "authority/own.pem", "none.pem"].map(|it| home.path(it).display().to_string());
    let get = |variables: &[(&str, &str)]| mirror.gnnc(&Sandbox::new(), &GET, variables);
    let untrusted = get(&[]);
    let untrusted = untrusted.exits(1).says(&["certificate", "SSL_CERT_FILE"]);
    assert!(!untrusted.stderr.contains("trying again") && mirror.requests().is_empty());
    get(&[("SSL_CERT_FILE", &missing)]).refuses(&["SSL_CERT_FILE names", "none.pem"]);
    get(&[("SSL_CERT_FILE", &file)]).succeeds();
    get(&[("SSL_CERT_DIR", &folder)]).succeeds();
    assert_eq!(mirror.requests(), [ARXIV, ARXIV]);
}

#[test]
fn the_proxy_of_the_scheme_wins_over_a_socks_one() {
    let home = Sandbox::new();
    let mirror = secure_mirror(&home);
    let authority = home.path("authority/own.pem").display().to_string();
    let (http, socks) = (mirror.as_proxy("http"), mirror.as_proxy("socks5"));
    let get = |variables: &[(&str, &str)]| {
        mirror.gnnc(&Sandbox::new(), &GET, &[variables, &[("SSL_CERT_FILE", &authority)]].concat())
    };
    get(&[("ALL_PROXY", &socks), ("HTTPS_PROXY", &http)]).succeeds();
    get(&[("all_proxy", &socks)]).succeeds();
    get(&[("https_proxy", &http), ("NO_PROXY", "localhost, 127.0.0.1")]).succeeds();
    assert_eq!(mirror.requests(), [&format!("proxied {ARXIV}"), &format!("socks {ARXIV}"), ARXIV]);
    let unreadable = get(&[("HTTPS_PROXY", "gopher://ada:secret@127.0.0.1")]);
    let unreadable = unreadable.refuses(&["HTTPS_PROXY is not the address of a proxy"]);
    assert!(!unreadable.stderr.contains("secret"));
}

#[test]
fn a_wrong_download_is_refused_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let mirror = Mirror::serve(|_, path| match path.rsplit('/').next().unwrap() {
        "ml_enron.csv" => response("200 OK", b",u,i,ts,label,idx\n0,1,2,0.0,0,1\n"),
        "products.zip" => response("200 OK", &stand_in()),
        "mag.zip" => response("200 OK", b"<html>Sign in</html>"),
        _ => response("404 Not Found", b""),
    });
    let get =
        |name: &str, variables: &[(&str, &str)]| mirror.gnnc(&sandbox, &["data", "get", name], variables);
    get("cora", &[("GNNC_OFFLINE", "1")]).refuses(&["GNNC_OFFLINE forbids"]);
    get("ogbn-arxv", &[]).refuses(&["did you mean `ogbn-arxiv`?"]);
    assert!(mirror.requests().is_empty());
    get("ogbn-arxiv", &[("ALL_PROXY", &mirror.address)]).exits(1).says(&["cannot download", "answered 404"]);
    assert_eq!(mirror.requests(), [format!("proxied {ARXIV}")]);
    get("enron", &[]).refuses(&["ml_enron.csv: its SHA-256 is"]);
    get("ogbn-products", &[]).refuses(&["it has 4 nodes, and the published set has 2449029"]);
    get("ogbn-mag", &[]).refuses(&["mag.zip: the archive is damaged"]);
    assert!(sandbox.list(".cache/data").is_empty());
    let listing = sandbox.gnnc(&["data", "get"]).succeeds().stdout;
    assert!(listing.lines().any(|line| line.starts_with("cora ") && line.contains("sha256    unverified")));
}

#[test]
#[ignore = "needs GNNC_DATA"]
fn original_files_pass_the_catalogues_checks() {
    let raw = PathBuf::from(std::env::var_os("GNNC_DATA").expect("GNNC_DATA is set")).join("raw");
    let mirror = Mirror::serve(move |_, path| {
        let mut folders = raw.read_dir().unwrap().map(|folder| folder.unwrap().path());
        let file = folders.find_map(|folder| fs::read(folder.join(path.rsplit('/').next()?)).ok());
        response("200 OK", &file.unwrap())
    });
    for name in ["cora", "texas", "uci", "bitcoin-alpha", "slashdot", "enron"] {
        mirror.gnnc(&Sandbox::new(), &["data", "get", name], &[]).succeeds();
    }
}
