//! Queues of an interface that is opened while the engine runs.
//!
//! The kernel shares a UMEM only through its first socket, which may have gone with its interface,
//! and a UMEM cannot grow. So each such queue has a UMEM of its own, and frames are copied in and
//! out of the common pool.
#![allow(unsafe_code)]

use std::io::Write;
use std::num::NonZeroU32;
use std::os::fd::BorrowedFd;

use oche_bpf::{Mode, Program};
use oche_forward::{BURST, DropReason, Drops, Frame};
use oche_wire::ethernet::MIN_FRAME;
use oche_wire::lp::MAX_FRAME;
use xsk_rs::config::{BindFlags, FrameSize, QueueSize, UmemConfig};
use xsk_rs::{FrameDesc, Umem};

use super::socket::{CONTINUES, Rings};
use super::umem::HEADROOM;
use super::{Interface, Traits, largest_in, load_program, os_error, refused};
use crate::Error;
use crate::pool::Cache;

const CHUNK: usize = 4096;

/// Binds every queue of an interface, and attaches a program to it.
pub(crate) fn open_late(
    interface: &Interface,
    ring_size: u32,
) -> Result<(Vec<LateSocket>, Traits, Program), Error> {
    let mut program = load_program(interface)?;
    let bind_all = |flags| -> std::io::Result<Vec<_>> {
        let flags = flags | BindFlags::XDP_COPY | BindFlags::XDP_USE_NEED_WAKEUP;
        (0..interface.queues)
            .map(|queue| LateSocket::bind(interface, queue, ring_size, flags))
            .collect()
    };
    let mut open = || {
        let (sockets, largest) = match bind_all(BindFlags::XDP_USE_SG) {
            Ok(sockets) => (sockets, MAX_FRAME),
            Err(_) => (bind_all(BindFlags::empty())?, largest_in(CHUNK)),
        };
        (0..)
            .zip(&sockets)
            .try_for_each(|(queue, socket)| program.set_socket(queue, socket.fd()))?;
        Ok((sockets, largest, program.attach(interface.index)?))
    };
    let (sockets, largest, mode) = open().map_err(refused(format!("open `{}`", interface.name)))?;
    let traits = Traits {
        is_native: mode == Mode::Native,
        is_zero_copy: false,
        is_busy_polled: false,
        has_huge_pages: false,
        largest,
    };
    Ok((sockets, traits, program))
}

/// Half of its chunks circle through the fill and receive rings, and half through the other two.
pub(crate) struct LateSocket {
    rings: Rings,
    umem: Umem,
    ring_size: usize,
    /// Chunks to send from.
    free: Vec<FrameDesc>,
    /// The pieces so far of a frame that takes several chunks.
    partial: Vec<u8>,
    scratch: [FrameDesc; BURST],
}

impl LateSocket {
    fn bind(
        interface: &Interface,
        queue: u32,
        ring_size: u32,
        flags: BindFlags,
    ) -> std::io::Result<Self> {
        let size = QueueSize::new(ring_size).expect("the ring size is a power of two");
        let config = UmemConfig::builder()
            .frame_size(FrameSize::new(CHUNK as u32).expect("a chunk is at least 2,048 bytes"))
            .fill_queue_size(size)
            .comp_queue_size(size)
            .build()
            .expect("there is no extra headroom");
        let count = NonZeroU32::new(2 * ring_size).expect("a ring is not empty");
        let (umem, mut free) = Umem::new(config, count, false).map_err(|error| os_error(&error))?;
        let mut rings = Rings::bind(&umem, &interface.name, queue, size, flags)?;
        // SAFETY: these chunks are this UMEM's, and are taken out of `free`.
        unsafe { rings.fill.produce(&free.split_off(ring_size as usize)) };
        let (partial, scratch) = (Vec::with_capacity(2 * MAX_FRAME), [FrameDesc::default(); BURST]);
        Ok(Self { rings, umem, ring_size: ring_size as usize, free, partial, scratch })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        self.rings.fd()
    }

    /// Takes up to a burst of chunks, and returns how many.
    #[inline(never)]
    pub fn receive(
        &mut self,
        frames: &mut Cache,
        drops: &Drops,
        take: &mut dyn FnMut(Frame),
    ) -> usize {
        // SAFETY: the descriptors are only written to.
        let count = unsafe { self.rings.receive.consume(&mut self.scratch) };
        for descriptor in &self.scratch[..count] {
            // SAFETY: the receive ring has just returned it, and it is not refilled until below.
            let mut bytes = unsafe { self.umem.data(descriptor) }.contents();
            if descriptor.has_more_frames() || !self.partial.is_empty() {
                self.partial.extend(bytes);
                bytes = &self.partial;
            }
            if !descriptor.has_more_frames() {
                match frames.allocate(bytes.len()) {
                    Some(mut frame) => {
                        frame.fill(bytes);
                        take(frame);
                    }
                    None if bytes.len() > MAX_FRAME => drops.count(DropReason::TooLarge),
                    None => drops.count(DropReason::OutOfBuffers),
                }
                self.partial.clear();
            }
        }
        // SAFETY: they have been read, and the fill ring has room for every chunk that it circles.
        unsafe { self.rings.fill.produce(&self.scratch[..count]) };
        count
    }

    /// Queues a copy of an Ethernet frame, until [`Self::flush`].
    #[inline(never)]
    pub fn send(&mut self, bytes: &[u8], drops: &Drops) {
        let pieces = bytes.chunks(CHUNK - HEADROOM);
        let Some(first) = self.free.len().checked_sub(pieces.len()) else {
            return drops.count(DropReason::SendQueueFull);
        };
        let (last, padding) = (pieces.len() - 1, &[0; MIN_FRAME][bytes.len().min(MIN_FRAME)..]);
        for ((index, piece), descriptor) in pieces.enumerate().zip(&mut self.free[first..]) {
            descriptor.set_options(if index < last { CONTINUES } else { 0 });
            // SAFETY: a chunk in `free` is this UMEM's, and the kernel does not have it.
            let mut chunk = unsafe { self.umem.data_mut(descriptor) };
            let _ =
                chunk.cursor().write_all(piece).and_then(|()| chunk.cursor().write_all(padding));
        }
        // SAFETY: they leave `free` at once, and the send ring has room for all that it ever holds.
        unsafe { self.rings.send.produce(&self.free[first..]) };
        self.free.truncate(first);
    }

    /// Sends what is queued. Returns whether some is left.
    pub fn flush(&mut self, drops: &Drops) -> bool {
        if self.free.len() < self.ring_size {
            self.rings.kick(self.ring_size as u32, false, false, drops);
            // SAFETY: the descriptors are only written to.
            while let count @ 1.. = unsafe { self.rings.completion.consume(&mut self.scratch) } {
                self.free.extend(&self.scratch[..count]);
            }
        }
        self.free.len() < self.ring_size
    }

    pub fn is_congested(&self) -> bool {
        self.free.len() < self.ring_size / 2
    }
}
