//! Reads the proxy and the trusted certificates from the environment.

use std::env;
use std::path::PathBuf;

use ureq::tls::{Certificate, RootCerts};
use ureq::{Proxy, ProxyProtocol};

/// Reads an environment variable by its lower-case name, which curl prefers, or else by its upper-case name.
/// An empty variable counts as unset.
fn variable(name: &str) -> Option<String> {
    let names = [name.to_lowercase(), name.into()].into_iter();
    names.filter_map(|name| Some(env::var(name).ok()?.trim().to_owned())).find(|value| !value.is_empty())
}

/// The proxy that the environment sets. The scheme's own comes first; among the others, an HTTP proxy comes
/// before a SOCKS one.
pub(super) fn proxy(is_secure: bool) -> Result<Option<Proxy>, String> {
    let [own, other] = if is_secure { ["HTTPS_PROXY", "HTTP_PROXY"] } else { ["HTTP_PROXY", "HTTPS_PROXY"] };
    let named = Vec::from_iter(
        [own, "ALL_PROXY", other].into_iter().filter_map(|name| Some((name, variable(name)?))),
    );
    let usable = named.iter().filter_map(|(name, address)| Some((*name, Proxy::new(address).ok()?)));
    let is_socks = |proxy: &Proxy| !matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https);
    match (usable.min_by_key(|(name, proxy)| *name != own && is_socks(proxy)), named.first()) {
        (Some((name, proxy)), _) => with_exceptions(&proxy).map(Some).map_err(|_| unreadable(name)),
        (None, Some((name, _))) => Err(unreadable(name)),
        (None, None) => Ok(None),
    }
}

/// The message for a variable that cannot be used. Its value is left out, since it may hold a password.
fn unreadable(name: &str) -> String {
    format!("{name} is not the address of a proxy, such as `http://proxy:3128`")
}

fn with_exceptions(proxy: &Proxy) -> Result<Proxy, ureq::Error> {
    let mut builder = Proxy::builder(proxy.protocol()).host(proxy.host()).port(proxy.port());
    if let Some(username) = proxy.username() {
        builder = builder.username(username);
    }
    if let Some(password) = proxy.password() {
        builder = builder.password(password);
    }
    let exceptions = variable("NO_PROXY").unwrap_or_default();
    for host in exceptions.split(',').map(str::trim).filter(|host| !host.is_empty()) {
        // A host that bypasses the proxy also exempts its subdomains.
        builder = builder.no_proxy(host).no_proxy(&format!(".{host}"));
    }
    builder.build()
}

/// The trusted root certificates: Mozilla's, plus those of `SSL_CERT_FILE` and `SSL_CERT_DIR` or else of the
/// system.
pub(super) fn trusted_roots() -> Result<RootCerts, String> {
    if let Some(file) = env::var_os("SSL_CERT_FILE").filter(|file| !file.is_empty()).map(PathBuf::from) {
        let named = rustls_native_certs::load_certs_from_paths(Some(&file), None);
        if named.certs.is_empty() {
            let cause =
                named.errors.first().map_or("it holds no PEM certificate".into(), ToString::to_string);
            return Err(format!("SSL_CERT_FILE names {}: {cause}", file.display()));
        }
    }
    let local = rustls_native_certs::load_native_certs().certs;
    let all = local.iter().chain(webpki_root_certs::TLS_SERVER_ROOT_CERTS);
    Ok(all.map(|root| Certificate::from_der(root).to_owned()).into())
}
