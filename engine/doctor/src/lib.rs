//! What this host and its NICs can do for oche, and how to mend what they cannot.
//!
//! It only reads. `survey` gathers facts, and `advice` turns them into findings.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod advice;
mod survey;

use oche_engine::xdp::Interface;
use serde::Serialize;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// Nothing to do.
    Ok,
    /// It works, and could be faster.
    Advice,
    /// Some kinds of face will not work.
    Warning,
    /// AF_XDP will not work here at all.
    Problem,
}

/// The result of one check.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// Which check.
    pub check: &'static str,
    /// The interface, unless it is about the host.
    pub interface: Option<String>,
    /// How much it matters.
    pub status: Status,
    /// What was found.
    pub finding: String,
    /// A shell command that mends it.
    pub fix: Option<String>,
}

/// Checks the host and one interface, or else every Ethernet interface that is up or is hardware.
pub fn examine(interface: Option<&str>) -> Result<Vec<Finding>, oche_engine::Error> {
    let interfaces = match interface {
        Some(name) => vec![Interface::find(name)?],
        None => survey::ethernet_interfaces(),
    };
    let host = survey::Host::read();
    let nics = interfaces.iter().flat_map(|each| advice::on_nic(&survey::Nic::read(each), &host));
    Ok(advice::on_host(&host).into_iter().chain(nics).collect())
}
