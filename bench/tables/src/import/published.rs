//! Lists of hosts that are published for other purposes: hosts files, adblock rules and public suffixes.

use std::net::IpAddr;

use anyhow::Result;
use oche_tables::route_file::split;

use super::{Import, web};

/// What a hosts file says of its own machine.
fn is_own(host: &str) -> bool {
    ["localhost", "localhost.localdomain", "local", "broadcasthost"].contains(&host)
        || host.starts_with("ip6-")
        || is_address(host)
}

fn is_address(word: &str) -> bool {
    word.split('%').next().is_some_and(|address| address.parse::<IpAddr>().is_ok())
}

/// An address can also be a name, and the word after it its hop. A hop has no dot.
pub(super) fn is_hosts_file(line: &str) -> bool {
    let (address, rest) = split(line);
    let is_host = |word: &str| !is_address(word) && (word.contains('.') || is_own(word));
    is_address(address) && rest.split_whitespace().any(is_host)
}

pub(super) fn read_hosts_file(import: &mut Import<'_>) -> Result<()> {
    while import.lines.advance()? {
        let line = import.lines.lossy().into_owned();
        let (address, hosts) = split(line.trim());
        if !is_address(address) || hosts.is_empty() {
            import.take(Err(anyhow::anyhow!("a hosts file has an address, and then hosts")))?;
            continue;
        }
        for host in hosts.split_whitespace() {
            match is_own(host) {
                true => import.skip(format_args!("{host:?} names the machine itself")),
                false => take_host(import, host)?,
            }
        }
    }
    Ok(())
}

pub(super) fn is_adblock(line: &str) -> bool {
    line.to_lowercase().starts_with("[adblock") || line.starts_with('!') || line.starts_with("||")
}

/// Only a rule such as `||ads.example^` or `||ads.example` blocks a whole host.
pub(super) fn read_adblock(import: &mut Import<'_>) -> Result<()> {
    while import.lines.advance_any()? {
        let line = import.lines.lossy().trim().to_owned();
        let rule = line.strip_prefix("||").and_then(|rule| rule.split('$').next());
        let host = rule.and_then(|rule| {
            let is_bare = rule.contains('.') && !rule.ends_with('.') && !rule.contains(['^', '|']);
            rule.trim_end_matches('|').strip_suffix('^').or(is_bare.then_some(rule))
        });
        match host.filter(|host| !host.contains(['/', '*']) && web::host(host).is_ok()) {
            Some(host) => take_host(import, host)?,
            None if line.is_empty() || line.starts_with(['!', '[']) || line.starts_with("# ") => {}
            None => import.skip("the rule does not block a whole host"),
        }
    }
    Ok(())
}

pub(super) fn is_suffixes(line: &str) -> bool {
    line == "//" || line.starts_with("// ")
}

/// A wildcard stands for its parent, and an exception for itself.
pub(super) fn read_suffixes(import: &mut Import<'_>) -> Result<()> {
    while import.lines.advance()? {
        let line = import.lines.lossy().trim().to_owned();
        if !line.starts_with("//") {
            take_host(import, split(&line).0.trim_start_matches('!'))?;
        }
    }
    Ok(())
}

fn take_host(import: &mut Import<'_>, host: &str) -> Result<()> {
    let name = import.checked(host).and_then(web::host);
    import.take(name.map(|name| (name, None)))
}
