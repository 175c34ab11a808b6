//! The frames that were lost before a worker could see them: by the NIC, the program or a socket.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::Arc;

use oche_bpf::{Counts, State};
use oche_forward::DropReason;
use rustix::net::sockopt::xdp_statistics;

use super::Interface;
use super::drivers::Driver;
use super::links::{Dropped, Link};

/// Reads the counts of one port.
pub struct Losses {
    index: u32,
    /// Present under native XDP. In generic mode the driver is done with a frame before the program runs.
    driver: Option<Driver>,
    program: Arc<State>,
    /// A copy of each queue's socket.
    sockets: Vec<OwnedFd>,
    /// The interface's counts when they were last read, and what they have grown by in all.
    last: Dropped,
    grown: Dropped,
    /// The most that has been reported of `grown.dropped`.
    reported: u64,
}

impl Losses {
    /// Counts from now on.
    pub fn new(interface: &Interface, is_native: bool, program: Arc<State>) -> Self {
        Self {
            index: interface.index,
            driver: is_native.then(|| Driver::named(&interface.driver)),
            program,
            sockets: Vec::new(),
            last: dropped_by(interface.index).unwrap_or_default(),
            grown: Dropped::default(),
            reported: 0,
        }
    }

    /// Adds the socket of the next queue.
    pub fn add(&mut self, socket: BorrowedFd<'_>) -> io::Result<()> {
        self.sockets.push(socket.try_clone_to_owned()?);
        Ok(())
    }

    /// How often a queue's driver has found no buffer to receive into.
    pub fn fill_ring_empty(&self, queue: usize) -> u64 {
        let counts = self.sockets.get(queue).and_then(|socket| xdp_statistics(socket).ok());
        counts.and_then(|counts| counts.rx_fill_ring_empty_descs).unwrap_or(0)
    }

    /// The counts so far, none of which ever falls.
    pub fn read(&mut self) -> [(DropReason, u64); 6] {
        // First, so that a frame which it counts is in the other counts too if it belongs there.
        if let Some(now) = dropped_by(self.index) {
            // Some drivers start again from zero when they reset the NIC.
            let last = std::mem::replace(&mut self.last, now);
            self.grown.missed += now.missed.saturating_sub(last.missed);
            self.grown.dropped += now.dropped.saturating_sub(last.dropped);
            self.grown.damaged += now.damaged.saturating_sub(last.damaged);
        }
        let Counts { no_socket, too_large, signals_lost, diverted } = self.program.counts();
        let (mut no_buffer, mut ring_full) = (0, 0);
        for counts in self.sockets.iter().filter_map(|socket| xdp_statistics(socket).ok()) {
            no_buffer += counts.rx_dropped;
            ring_full += counts.rx_ring_full.unwrap_or(0);
        }
        let counted_twice = self.driver.map_or(0, |driver| {
            u64::from(driver.counts_xdp_drops) * (no_socket + too_large + signals_lost + diverted)
                + u64::from(driver.counts_socket_drops) * (no_buffer + ring_full)
        });
        self.reported = self.reported.max(self.grown.dropped.saturating_sub(counted_twice));
        [
            (DropReason::ReceiveQueueFull, ring_full + signals_lost),
            (DropReason::NoReceiveBuffer, no_buffer + too_large),
            (DropReason::NoSocket, no_socket),
            (DropReason::InterfaceMissed, self.grown.missed),
            (DropReason::InterfaceDropped, self.reported),
            (DropReason::InterfaceErrors, self.grown.damaged),
        ]
    }
}

fn dropped_by(index: u32) -> Option<Dropped> {
    Link::get(index).ok()?.dropped()
}
