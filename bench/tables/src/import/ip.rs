//! IP prefixes as names, with a component for each bit: `160.0.0.0/3` is `/ipv4/1/0/1`.

use std::cmp::Reverse;
use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use oche_tables::route_file::{Collector, RouteFile};
use oche_tables::{Name, NameBuf};

/// Whether text is meant as an address and a length.
pub(super) fn is_prefix(text: &str) -> bool {
    let is_address = |text: &str| text.parse::<IpAddr>().is_ok();
    text.split_once('/')
        .is_some_and(|(address, length)| is_address(address) && length.parse::<u32>().is_ok())
}

/// An address with no length stands for itself.
pub(super) fn name(text: &str) -> Result<NameBuf> {
    let (address, length) =
        text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
    let (family, bits, width) =
        match address.parse().context("this is not an IP prefix, such as 192.0.2.0/24")? {
            IpAddr::V4(address) => ("ipv4", u128::from(address.to_bits()) << 96, 32),
            IpAddr::V6(address) => ("ipv6", address.to_bits(), 128),
        };
    let length =
        length.map_or(Some(width), |length| length.parse().ok().filter(|&length| length <= width));
    let length: u32 =
        length.with_context(|| format!("the prefix's length must be from 0 to {width}"))?;
    ensure!(
        bits.unbounded_shl(length) == 0,
        "the address has bits set after its first {length}; clear them"
    );
    let bit = |name: NameBuf, at| name.child([b'0' + (bits >> (127 - at) & 1) as u8]);
    Ok((0..length).fold(NameBuf::default().child(family), bit))
}

/// Joins each `width` bits into a component, so that 8 gives `/ipv4/192/0/2`. A prefix that ends
/// within a component becomes all those that it covers and that no longer prefix takes.
pub(super) fn widen(file: RouteFile, width: u8) -> RouteFile {
    if width == 1 {
        return file;
    }
    let lists: Vec<_> = file.hop_lists().iter().map(|list| list.join(",")).collect();
    let mut routes: Vec<_> = file.iter().collect();
    routes.sort_by_key(|route| Reverse(route.prefix.as_bytes().len()));
    let mut wide = Collector::default();
    for route in routes {
        for name in
            expansions(route.prefix, width.into()).unwrap_or_else(|| vec![route.prefix.to_buf()])
        {
            // The only possible error is that a longer prefix came first.
            let _ = wide.add(name.as_name(), &lists[route.hops], route.line);
        }
    }
    wide.finish()
}

/// None, unless the name is an IP prefix's.
fn expansions(name: Name<'_>, width: usize) -> Option<Vec<NameBuf>> {
    let mut values = name.components().map(|component| component.value());
    let family = values.next().filter(|&family| family == b"ipv4" || family == b"ipv6")?;
    let bits = values.map(|value| [b"0", b"1"].iter().position(|&bit| bit == value));
    let bits: Vec<usize> = bits.collect::<Option<_>>()?;
    let number = |bits: &[usize]| bits.iter().fold(0, |number, bit| number << 1 | bit);
    let whole = bits.chunks_exact(width);
    let rest = whole.remainder();
    let stem = whole
        .fold(NameBuf::default().child(family), |name, bits| name.child(number(bits).to_string()));
    let free = width - rest.len();
    let child = |low: usize| stem.clone().child((number(rest) << free | low).to_string());
    Some(if rest.is_empty() { vec![stem] } else { (0..1 << free).map(child).collect() })
}
