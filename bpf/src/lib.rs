//! The XDP program of oche, and its loader.
//!
//! This crate is internal to oche, and its API is not stable.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use libbpf_rs::{Link, MapCore, MapFlags, Object, ObjectBuilder, ProgramMut, Xdp, XdpFlags};

static OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/redirect.o"));

/// Where in the kernel a program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// In the driver.
    Native,
    /// After the kernel has built a socket buffer, which is slower.
    Generic,
}

/// The program, for one interface. It is attached through a BPF link, so it leaves the interface
/// when this is dropped or the process dies.
pub struct Program {
    link: Option<Link>,
    object: Object,
}

impl Program {
    /// Loads it for an interface with this many receive queues.
    pub fn load(queues: u32) -> io::Result<Self> {
        // libbpf would print its own guess at the cause of a failure, ahead of ours.
        libbpf_rs::set_print(None);
        // The ELF parser wants the bytes aligned, which a heap copy is.
        let bytes = OBJECT.to_vec();
        let mut open = ObjectBuilder::default().open_memory(&bytes).map_err(os_error)?;
        open.maps_mut().try_for_each(|mut map| map.set_max_entries(queues)).map_err(os_error)?;
        Ok(Self { link: None, object: open.load().map_err(os_error)? })
    }

    /// Sends a queue's NDN frames to this AF_XDP socket.
    pub fn set_socket(&self, queue: u32, socket: BorrowedFd<'_>) -> io::Result<()> {
        let map = self.object.maps().next().expect("the object has one map");
        map.update(&queue.to_ne_bytes(), &socket.as_raw_fd().to_ne_bytes(), MapFlags::ANY)
            .map_err(os_error)
    }

    /// The id of the XDP program that an interface has, if any, and how it runs.
    pub fn attached_to(&self, ifindex: u32) -> io::Result<Option<(u32, Mode)>> {
        let program = self.program();
        let found = Xdp::new(program.as_fd()).query(ifindex as i32, XdpFlags::NONE);
        let found = found.map_err(os_error)?;
        Ok(match (found.drv_prog_id.max(found.hw_prog_id), found.skb_prog_id) {
            (0, 0) => None,
            (0, id) => Some((id, Mode::Generic)),
            (id, _) => Some((id, Mode::Native)),
        })
    }

    /// Attaches it, in the driver if that supports XDP.
    pub fn attach(&mut self, ifindex: u32) -> io::Result<Mode> {
        let link = self.program().attach_xdp(ifindex as i32).map_err(os_error)?;
        self.link = Some(link);
        Ok(self.attached_to(ifindex)?.map_or(Mode::Generic, |(_, mode)| mode))
    }

    fn program(&self) -> ProgramMut<'_> {
        self.object.progs_mut().next().expect("the object has one program")
    }
}

/// Keeps what callers need in order to give advice.
fn os_error(error: libbpf_rs::Error) -> io::Error {
    let kind = match error.kind() {
        libbpf_rs::ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("{error:#}"))
}

#[cfg(test)]
mod tests {
    use libbpf_rs::ProgramInput;

    use super::*;

    const DROP: u32 = 1;
    const PASS: u32 = 2;

    #[test]
    fn only_ndn_frames_are_kept_from_the_kernel() {
        let program = Program::load(4).expect("this test loads an XDP program, so it needs root");
        let verdict = |ethertype: u16| {
            let frame = [&[2; 12][..], &ethertype.to_be_bytes(), &[0; 46]].concat();
            let input = ProgramInput { data_in: Some(&frame), ..ProgramInput::default() };
            program.program().test_run(input).unwrap().return_value
        };
        for other in [0x0800, 0x0806, 0x86dd, 0x2486] {
            assert_eq!(verdict(other), PASS);
        }
        // No socket is bound here, so the redirect falls back to a drop.
        assert_eq!(verdict(0x8624), DROP);
    }
}
