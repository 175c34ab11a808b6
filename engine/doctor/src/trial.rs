//! Asking the driver itself.

use oche_port::xdp;

use crate::Finding;
use crate::Status::Problem;
use crate::finding::{findings, ok, remove};
use crate::survey::Nic;

/// The program has no face, so it takes no frame from the host meanwhile.
pub(crate) fn attach(nic: &Nic) -> Vec<Finding> {
    let interface = &nic.outlook.interface;
    let verdicts = match xdp::open(std::slice::from_ref(interface), nic.options) {
        Ok((mut ports, ..)) => {
            let xdp::Opened { traits, obstacles, sockets, .. } = ports.remove(0);
            let (mode, xdp, queues) = (traits.mode(), traits.xdp(), sockets.len());
            let granted = ok(format!("granted {mode} mode and {xdp} XDP; queues: {queues}"));
            [granted].into_iter().chain(obstacles.into_iter().map(remove)).collect()
        }
        Err(error) => vec![(Problem, error.to_string(), None)],
    };
    findings(Some(&interface.name), verdicts.into_iter().map(|verdict| ("attach", verdict)))
}
