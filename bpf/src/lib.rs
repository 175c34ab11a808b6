//! The XDP program of oche, and its loader.
//!
//! This crate is internal to oche, and its API is not stable.

mod maps;

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use libbpf_rs::{
    Link, MapCore, MapFlags, MapHandle, Object, ObjectBuilder, ProgramMut, Xdp, XdpFlags,
};

pub use crate::maps::{Flows, Signals};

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
        for mut map in open.maps_mut().filter(|map| map.name() == "sockets") {
            map.set_max_entries(queues).map_err(os_error)?;
        }
        Ok(Self { link: None, object: open.load().map_err(os_error)? })
    }

    /// Sends a queue's NDN frames to this AF_XDP socket.
    pub fn set_socket(&self, queue: u32, socket: BorrowedFd<'_>) -> io::Result<()> {
        let map = self.map("sockets")?;
        map.update(&queue.to_ne_bytes(), &socket.as_raw_fd().to_ne_bytes(), MapFlags::ANY)
            .map_err(os_error)
    }

    /// The UDP flows that it takes, of which there are none at first.
    pub fn flows(&self) -> io::Result<Flows> {
        self.map("flows").map(Flows)
    }

    /// From now on, signalling goes to the result and not to the sockets.
    pub fn divert_signals(&self) -> io::Result<Signals> {
        Signals::open(self.map("signals")?, self.map("diversion")?).map_err(os_error)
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

    fn map(&self, name: &str) -> io::Result<MapHandle> {
        let map = self.object.maps().find(|map| map.name() == name).expect("the object has it");
        MapHandle::try_from(&map).map_err(os_error)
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
    use oche_wire::ethernet::{ETHERTYPE, Header, Mac};
    use oche_wire::ip::{self, Flow};

    use super::*;

    const PASS: u32 = 2;

    fn load() -> Program {
        Program::load(4).expect("this test loads an XDP program, so it needs root")
    }

    /// No socket is bound here, so a frame that is kept from the kernel is dropped.
    fn keeps(program: &Program, frame: &[u8]) -> bool {
        let input = ProgramInput { data_in: Some(frame), ..ProgramInput::default() };
        program.program().test_run(input).unwrap().return_value != PASS
    }

    fn frame(vlan: Option<u16>, ethertype: u16, payload: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        Header { destination: Mac([2; 6]), source: Mac([4; 6]), vlan, ethertype }.put(&mut bytes);
        [&bytes, payload].concat()
    }

    fn flow(source: &str, destination: &str) -> Flow {
        Flow { source: source.parse().unwrap(), destination: destination.parse().unwrap() }
    }

    fn datagram(flow: Flow, vlan: Option<u16>, payload: &[u8]) -> Vec<u8> {
        let mut bytes = frame(vlan, ip::ethertype(flow.source.ip()), &[]);
        flow.put(&mut bytes, payload.len(), ip::sum(payload));
        [&bytes, payload].concat()
    }

    #[test]
    fn ndn_frames_are_kept_from_the_kernel_with_or_without_a_tag() {
        let program = load();
        for vlan in [None, Some(7)] {
            for ethertype in [0x0800, 0x0806, 0x86dd, 0x2486, ETHERTYPE] {
                let is_kept = keeps(&program, &frame(vlan, ethertype, &[0; 60]));
                assert_eq!(is_kept, ethertype == ETHERTYPE);
            }
        }
    }

    #[test]
    fn only_whole_datagrams_of_a_face_are_kept() {
        let program = load();
        let (four, flows) = (flow("192.0.2.1:1", "192.0.2.2:2"), program.flows().unwrap());
        flows.add(four, None).unwrap();
        flows.add(flow("[2001:db8::1]:0", "[2001:db8::2]:2"), Some(7)).unwrap();
        for (flow, vlan, expected) in [
            (four, None, true),
            (four, Some(0), false),
            (flow("192.0.2.1:9", "192.0.2.2:2"), None, false),
            (flow("192.0.2.1:1", "192.0.2.9:2"), None, false),
            (flow("[2001:db8::1]:9", "[2001:db8::2]:2"), Some(7), true),
            (flow("[2001:db8::1]:9", "[2001:db8::2]:9"), Some(7), false),
            (flow("[2001:db8::9]:9", "[2001:db8::2]:2"), Some(7), false),
        ] {
            assert_eq!(keeps(&program, &datagram(flow, vlan, b"x")), expected, "{flow:?}");
        }
        let mut first_fragment = datagram(four, None, b"x");
        first_fragment[20] = 0x20;
        assert!(!keeps(&program, &first_fragment));
        flows.remove(four, None).unwrap();
        assert!(!keeps(&program, &datagram(four, None, b"x")));
    }

    #[test]
    fn signalling_goes_to_its_own_ring_which_counts_what_it_loses() {
        let (program, udp) = (load(), flow("192.0.2.1:1", "192.0.2.2:2"));
        program.flows().unwrap().add(udp, None).unwrap();
        let short = frame(Some(7), ETHERTYPE, b"\x06\x12\x07\x10\x08\x08localhop\x08\x04oche");
        let long = datagram(udp, None, b"\x06\xfd\x01\x00\x07\x10\x08\x08localhop\x08\x04oche");
        let other = frame(None, ETHERTYPE, b"\x06\x12\x07\x10\x08\x08localhop\x08\x04nlsr");
        assert!(keeps(&program, &short));
        let mut signals = program.divert_signals().unwrap();
        assert!([&short, &other, &long].iter().all(|frame| keeps(&program, frame)));
        assert_eq!(Vec::from_iter(signals.take(9)), [&short[..], &long]);

        assert!((0..1000).all(|_| keeps(&program, &short)));
        let (kept, lost) = (signals.take(1000).count() as u64, signals.newly_lost());
        assert!(lost > 0 && kept + lost == 1000 && signals.newly_lost() == 0);
    }
}
