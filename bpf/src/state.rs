//! The program's `struct state`. It is mapped into memory, because before Linux 5.19 a thread
//! without capabilities may not make any BPF call.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use libbpf_rs::{MapCore, MapHandle};
use memmap2::{MmapOptions, MmapRaw};
use oche_wire::ethernet::Mac;

#[repr(C)]
struct Fields {
    ifindex: AtomicU64,
    takes_all_ndn: AtomicU64,
    diverts_signals: AtomicU64,
    one_buffer: AtomicU64,
    no_socket: AtomicU64,
    too_large: AtomicU64,
    diverted: AtomicU64,
    signals_lost: AtomicU64,
    own: AtomicU64,
    neighbors: [AtomicU64; 4096],
}

/// The frames that a program has answered `XDP_DROP` to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// They came on a queue, or through a lower device, that had no socket.
    pub no_socket: u64,
    /// They were too large for a socket, and their own ring had no room.
    pub too_large: u64,
    /// They were signalling, and its ring had no room.
    pub signals_lost: u64,
    /// They were copied to a ring, and so are no loss.
    pub diverted: u64,
}

/// A program's settings and counters, which any thread may use.
pub struct State(MmapRaw);

impl State {
    pub(crate) fn map(map: &MapHandle, ifindex: u32) -> io::Result<Self> {
        assert_eq!(map.value_size() as usize, size_of::<Fields>(), "the program has other fields");
        let memory = MmapOptions::new().len(size_of::<Fields>()).map_raw(map.as_fd().as_raw_fd());
        let state = Self(memory?);
        state.fields().ifindex.store(ifindex.into(), Relaxed);
        Ok(state)
    }

    fn fields(&self) -> &Fields {
        // SAFETY: the mapping is aligned to a page and as long as the fields, which are all atomics.
        unsafe { &*self.0.as_ptr().cast() }
    }

    /// Has the program take every NDN frame over Ethernet, whatever its filter says.
    pub fn take_all_ndn(&self) {
        self.fields().takes_all_ndn.store(1, Relaxed);
    }

    /// Tells it that its sockets take only frames of one buffer, which has this many bytes.
    pub fn limit_frames(&self, bytes: usize) {
        self.fields().one_buffer.store(bytes as u64, Relaxed);
    }

    pub(crate) fn divert_signals(&self) {
        self.fields().diverts_signals.store(1, Relaxed);
    }

    /// Has it take every NDN frame that a neighbour on a VLAN sends to this interface's address.
    pub fn set_neighbor(&self, vlan: Option<u16>, own: Mac, neighbor: Mac) {
        let word = |Mac([a, b, c, d, e, f])| u64::from_ne_bytes([a, b, c, d, e, f, 1, 1]);
        self.fields().own.store(word(own), Relaxed);
        self.fields().neighbors[vlan_key(vlan) as usize].store(word(neighbor), Relaxed);
    }

    pub(crate) fn clear_neighbor(&self, vlan: Option<u16>) {
        self.fields().neighbors[vlan_key(vlan) as usize].store(0, Relaxed);
    }

    /// Its counts so far.
    pub fn counts(&self) -> Counts {
        let Fields { no_socket, too_large, diverted, signals_lost, .. } = self.fields();
        let [no_socket, too_large, diverted, signals_lost] =
            [no_socket, too_large, diverted, signals_lost].map(|count| count.load(Relaxed));
        Counts { no_socket, too_large, diverted, signals_lost }
    }
}

/// A VLAN as the program writes it.
pub(crate) fn vlan_key(vlan: Option<u16>) -> u32 {
    vlan.map_or(0, u32::from)
}
