//! Hosts and URLs as names: `https://www.example.com/a` is `/com/example/www/a`.

use std::net::IpAddr;

use anyhow::{Result, bail, ensure};
use oche_tables::NameBuf;
use percent_encoding::percent_decode_str;

/// A URL's host and path. The scheme, user, port, query and fragment name no other place.
pub(super) fn url(text: &str) -> Result<NameBuf> {
    let mut segments = Vec::new();
    for segment in parts(text).1.split('/') {
        let segment: Vec<u8> = percent_decode_str(segment).collect();
        match &segment[..] {
            b"" | b"." => {}
            b".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    Ok(segments.iter().fold(host(text)?, NameBuf::child))
}

/// A URL's host, reversed and in lower case.
pub(super) fn host(text: &str) -> Result<NameBuf> {
    let authority = parts(text).0;
    let host = authority.rsplit_once('@').map_or(authority, |(_, host)| host);
    let is_port = |&(_, port): &(&str, &str)| port.bytes().all(|byte| byte.is_ascii_digit());
    let is_address = |host: &str| host.trim_matches(['[', ']']).parse::<IpAddr>().ok();
    let bare = host.rsplit_once(':').filter(is_port).map_or(host, |(host, _)| host);
    if let Some(address) = is_address(host).or(is_address(bare)) {
        return Ok(NameBuf::default().child(address.to_string()));
    }
    let host = percent_decode_str(bare).decode_utf8_lossy().to_lowercase();
    // IDNA takes these for dots.
    let host = host.replace(['\u{3002}', '\u{ff0e}', '\u{ff61}'], ".");
    let host = host.strip_prefix("*.").unwrap_or(&host);
    let host = host.strip_suffix('.').unwrap_or(host);
    let is_foreign = |&letter: &char| {
        letter.is_whitespace()
            || letter.is_ascii() && !letter.is_alphanumeric() && !"-_.".contains(letter)
    };
    if let Some(letter) = host.chars().find(is_foreign) {
        bail!("a host cannot have {letter:?} in it; if the file has columns, give --name-column");
    }
    ensure!(!host.is_empty(), "there is no name or host");
    ensure!(!host.split('.').any(str::is_empty), "the host has a dot too many");
    ensure!(
        host.parse::<u64>().is_err(),
        "a number is not a host; if the file has columns, give --name-column"
    );
    Ok(host.rsplit('.').fold(NameBuf::default(), NameBuf::child))
}

/// The authority and the path.
fn parts(url: &str) -> (&str, &str) {
    let url = url.split(['?', '#']).next().unwrap_or_default();
    let is_scheme = |&(scheme, _): &(&str, &str)| !scheme.contains('/');
    let rest = url.split_once("://").filter(is_scheme).map_or(url, |(_, rest)| rest);
    rest.split_once('/').unwrap_or((rest, ""))
}
