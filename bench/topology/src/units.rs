//! Quantities as topology files and the command line spell them.

use std::time::Duration;

use oche_formats::config::MAX_COST;

use crate::quoted;

/// A number times the factor of its unit. The units are in lower case.
fn scaled(text: &str, units: &[(&str, f64)]) -> Option<f64> {
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || "/%".contains(c));
    let unit = text[number.len()..].to_lowercase();
    let factor = units.iter().find(|(known, _)| *known == unit)?.1;
    number.trim().parse::<f64>().ok().map(|number| number * factor).filter(|n| n.is_finite())
}

/// A time such as `10ms`, of at most an hour. A bare number is milliseconds.
pub fn delay(text: &str) -> Result<Duration, String> {
    let units = [("", 1e6), ("ns", 1.0), ("us", 1e3), ("µs", 1e3), ("ms", 1e6), ("s", 1e9)];
    let nanos = scaled(text, &units).filter(|nanos| (0.0..=3.6e12).contains(nanos));
    let wrong = || format!("{} is not a time such as 10ms, of at most an hour", quoted(text));
    nanos.map(|nanos| Duration::from_nanos(nanos.round() as u64)).ok_or_else(wrong)
}

/// Bits a second, from a rate such as `10Mbps`. A bare number is megabits. As in ns-3, a capital
/// `B` means bytes.
pub fn bandwidth(text: &str) -> Result<f64, String> {
    let (stem, bits) = match ["Bps", "B/s"].iter().find_map(|unit| text.strip_suffix(unit)) {
        Some(stem) => (format!("{stem}bps"), 8.0),
        None => (text.replace("b/s", "bps"), 1.0),
    };
    let units = [("", 1e6), ("bps", 1.0), ("kbps", 1e3), ("mbps", 1e6), ("gbps", 1e9)];
    let rate = scaled(&stem, &units).map(|rate| rate * bits).filter(|&rate| rate >= 1e3);
    rate.ok_or_else(|| format!("{} is not a rate such as 10Mbps, of at least 1kbps", quoted(text)))
}

/// A fraction, from `0.01` or `1%`.
pub fn fraction(text: &str) -> Result<f64, String> {
    let fraction = scaled(text, &[("", 1.0), ("%", 0.01)]).filter(|n| (0.0..=1.0).contains(n));
    fraction.ok_or_else(|| format!("{} is not a share from 0% to 100%", quoted(text)))
}

/// An ndnSIM metric.
pub(crate) fn cost(text: &str) -> Result<u16, String> {
    let cost = weight(text).ok().filter(|cost| cost.fract() == 0.0 && *cost <= MAX_COST.into());
    let wrong = || format!("a cost is a whole number from 1 to {MAX_COST}, not {}", quoted(text));
    cost.map(|cost| cost as u16).ok_or_else(wrong)
}

pub(crate) fn queue(text: &str) -> Result<usize, String> {
    let packets = text.strip_suffix('p').unwrap_or(text).parse().ok().filter(|&n| n > 0);
    packets.ok_or_else(|| format!("{} is not a queue's length in packets", quoted(text)))
}

/// A link's weight, as a graph program writes it.
pub(crate) fn weight(text: &str) -> Result<f64, String> {
    if text.ends_with(".000") {
        return Err(format!("{} may mean thousands; write it without the point", quoted(text)));
    }
    let wrong =
        || format!("a cost or a weight is a number above 0, such as 2.5, not {}", quoted(text));
    text.parse().ok().filter(|weight| (1e-9..=1e15).contains(weight)).ok_or_else(wrong)
}
