//! What lasts as long as one connection.

use std::fs;
use std::io::IoSliceMut;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::OnceLock;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{ReadWriteFlags, preadv2, write};

use crate::Error;
use crate::memory::Region;

/// The other end of a connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// What it calls its program.
    pub program: String,
    /// How many queues, from the first, receive from it.
    pub receive_queues: usize,
    /// How many can send to it.
    pub send_queues: usize,
}

/// What a queue can catch a peer at.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    Index,
    Descriptor,
    Chain,
}

pub(crate) struct Session {
    pub regions: Vec<Region>,
    /// An eventfd for each ring.
    pub interrupts: Vec<OwnedFd>,
    pub fault: OnceLock<Fault>,
}

impl Session {
    #[cold]
    pub fn interrupt(&self, which: usize) {
        let _ = write(&self.interrupts[which], &1u64.to_ne_bytes());
    }

    /// Fails if the peer has broken the rules.
    pub fn check(&self) -> Result<(), Error> {
        let is_jammed = self.unjam();
        Err(Error::Violation(match self.fault.get() {
            _ if self.regions.iter().any(Region::is_lost) => "took its memory away",
            _ if is_jammed => "jammed an interrupt",
            Some(Fault::Index) => "moved a ring's index out of range",
            Some(Fault::Descriptor) => "described a buffer outside its memory",
            Some(Fault::Chain) => "sent a chain of buffers that does not end",
            None => return Ok(()),
        }))
    }

    /// Empties each interrupt whose counter is full, and says whether any was. The peer shares the
    /// descriptor's flags, so a write to a full one could block, and no flag of `write` forbids it.
    pub fn unjam(&self) -> bool {
        let mut fds: Vec<_> =
            self.interrupts.iter().map(|fd| PollFd::new(fd, PollFlags::OUT)).collect();
        if poll(&mut fds, Some(&Timespec::default())).is_err() {
            return false;
        }
        fds.retain(|fd| !fd.revents().contains(PollFlags::OUT));
        for fd in &fds {
            let _ =
                preadv2(fd, &mut [IoSliceMut::new(&mut [0; 8])], u64::MAX, ReadWriteFlags::NOWAIT);
        }
        !fds.is_empty()
    }
}

/// Accepts a peer's descriptor as an interrupt, if it is an eventfd.
pub(crate) fn interrupt(file: OwnedFd) -> Result<OwnedFd, Error> {
    let target = fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
    let is_event = target.as_os_str() == "anon_inode:[eventfd]";
    is_event.then_some(file).ok_or(Error::Violation("sent an interrupt that is not an eventfd"))
}
