//! What this host and its NICs can do for oche, and how to mend what they cannot.
//!
//! `survey` gathers facts, and `host` and `nic` turn them into findings. Only `trial` touches an
//! interface.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod finding;
mod host;
mod nic;
mod survey;
#[cfg(test)]
mod tests;
mod trial;

use oche_port::Error;
use oche_port::xdp::Interface;

pub use crate::finding::{Finding, Status};
use crate::survey::{Host, Nic};

/// Checks the host and one interface, or else every Ethernet interface that is up or is hardware.
/// It loads the XDP program, and attaches it to nothing.
pub fn examine(interface: Option<&str>) -> Result<Vec<Finding>, Error> {
    let nics = match interface {
        Some(name) => vec![Nic::read(&Interface::find(name)?)?],
        None => survey::ethernet_interfaces().iter().flat_map(Nic::read).collect(),
    };
    let mut findings = judge(&Host::read(), &nics);
    let is_ready = |nic: &Nic| {
        let name = Some(&nic.outlook.interface.name);
        !findings.iter().any(|it| it.interface.as_ref() == name && it.status == Status::Problem)
    };
    if nics.iter().any(is_ready) {
        // A router can run on the others.
        let of_nics = findings.iter_mut().filter(|finding| finding.interface.is_some());
        of_nics.for_each(|finding| finding.status = finding.status.min(Status::Warning));
    }
    Ok(findings)
}

/// Opens an interface as a router would, closes it, and says what it was granted.
pub fn try_attaching(interface: &str) -> Result<Vec<Finding>, Error> {
    Ok(trial::attach(&Nic::read(&Interface::find(interface)?)?))
}

fn judge(host: &Host, nics: &[Nic]) -> Vec<Finding> {
    let buffers = nics.iter().map(|nic| nic.buffers).max();
    let of_nics = nics.iter().flat_map(|each| nic::judge(each, host));
    host::judge(host, buffers).into_iter().chain(of_nics).collect()
}
