//! The program's maps, which other threads than its loader use.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc::{Receiver, channel};

use libbpf_rs::{MapCore, MapFlags, MapHandle, RingBuffer, RingBufferBuilder};
use oche_wire::ip::{self, Flow};

use crate::os_error;

/// The only key of a map that has one entry.
const ONLY: &[u8] = &[0; 4];

/// The UDP datagrams that are kept from the kernel. A source port of zero stands for any.
pub struct Flows(pub(crate) MapHandle);

impl Flows {
    /// Starts taking the datagrams that arrive with this tag.
    pub fn add(&self, flow: Flow, vlan: Option<u16>) -> io::Result<()> {
        self.0.update(&key(flow, vlan), &[1], MapFlags::ANY).map_err(os_error)
    }

    /// Leaves them to the kernel again.
    pub fn remove(&self, flow: Flow, vlan: Option<u16>) -> io::Result<()> {
        self.0.delete(&key(flow, vlan)).map_err(os_error)
    }
}

/// The program's `struct flow`.
fn key(Flow { source, destination }: Flow, vlan: Option<u16>) -> Vec<u8> {
    let addresses = [source, destination].map(|end: SocketAddr| ip::widen(end.ip()).octets());
    let ports = [source, destination].map(|end| end.port().to_be_bytes());
    let vlan = vlan.map_or(0, |id| u32::from(id) + 1).to_ne_bytes();
    [addresses.as_flattened(), ports.as_flattened(), &vlan].concat()
}

/// The signalling frames of one interface.
pub struct Signals {
    map: MapHandle,
    state: MapHandle,
    ring: RingBuffer<'static>,
    frames: Receiver<Vec<u8>>,
    lost: u64,
}

impl Signals {
    pub(crate) fn open(map: MapHandle, state: MapHandle) -> libbpf_rs::Result<Self> {
        let (sender, frames) = channel();
        let mut builder = RingBufferBuilder::new();
        builder.add(&map, move |record| {
            if let Some((&length, frame)) = record.split_first_chunk() {
                let length = frame.len().min(u32::from_ne_bytes(length) as usize);
                let _ = sender.send(frame[..length].to_vec());
            }
            0
        })?;
        let ring = builder.build()?;
        state.update(ONLY, [1u64, 0].map(u64::to_ne_bytes).as_flattened(), MapFlags::ANY)?;
        Ok(Self { map, state, ring, frames, lost: 0 })
    }

    /// Readable while there are frames.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.map.as_fd()
    }

    /// Takes up to this many frames.
    pub fn take(&mut self, most: usize) -> impl Iterator<Item = Vec<u8>> {
        self.ring.consume_raw_n(most);
        self.frames.try_iter()
    }

    /// How many frames have found the ring full since this was last called.
    pub fn newly_lost(&mut self) -> u64 {
        let state = self.state.lookup(ONLY, MapFlags::ANY).ok().flatten().unwrap_or_default();
        let lost = state.last_chunk().map_or(self.lost, |&bytes| u64::from_ne_bytes(bytes));
        lost - std::mem::replace(&mut self.lost, lost)
    }
}
