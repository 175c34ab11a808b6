//! One AF_XDP socket and its four rings, behind a safe interface.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv, send};
use oche_forward::{BURST, DropReason, Drops, Frame};
use oche_wire::ethernet::MIN_FRAME;
use xsk_rs::config::{BindFlags, LibxdpFlags, QueueSize, SocketConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, TxQueue, Umem};

use super::joiner::Joiner;
use super::umem::Region;
use crate::pool::Cache;
use crate::sockopt;

/// `XDP_PKT_CONTD`: the frame goes on in the next descriptor.
pub(super) const CONTINUES: u32 = 1;
/// Any time above zero turns busy polling on. Our calls never wait, so each polls once.
const BUSY_POLL_US: i32 = 20;

/// A socket that is bound but has no frames yet.
pub(super) struct Rings {
    pub receive: RxQueue,
    pub send: TxQueue,
    pub fill: FillQueue,
    pub completion: CompQueue,
}

impl Rings {
    pub fn bind(
        umem: &Umem,
        interface: &str,
        queue: u32,
        size: QueueSize,
        flags: BindFlags,
    ) -> io::Result<Self> {
        let config = SocketConfig::builder()
            .rx_queue_size(size)
            .tx_queue_size(size)
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(flags)
            .build();
        let interface = xsk_rs::config::Interface::new(CString::new(interface)?);
        // SAFETY: the one requirement is on sockets that load libxdp's program, which this inhibits.
        let made = unsafe { xsk_rs::Socket::new(config, umem, &interface, queue) };
        let (send, receive, others) = made.map_err(|error| super::os_error(&error))?;
        let (fill, completion) = others.ok_or(io::ErrorKind::ResourceBusy)?;
        Ok(Self { receive, send, fill, completion })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the queue keeps the socket open for as long as it is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.receive.fd().as_raw_fd()) }
    }

    /// In copy mode one call sends only 32 frames, so this calls again while the ring drains.
    #[inline]
    pub fn kick(&mut self, size: u32, is_zero_copy: bool, is_busy_polled: bool, drops: &Drops) {
        let mut free = self.send.nb_free_exact();
        while free < size && (is_busy_polled || self.send.needs_wakeup()) {
            // xsk-rs would hide EBUSY, by which the kernel says that the device dropped a frame.
            let outcome = send(self.fd().as_raw_fd(), &[], MsgFlags::MSG_DONTWAIT);
            let before = std::mem::replace(&mut free, self.send.nb_free_exact());
            if is_zero_copy || free == before {
                break;
            }
            if outcome == Err(Errno::EBUSY) {
                drops.count(DropReason::SendQueueFull);
            }
        }
    }
}

/// One queue of one interface. It belongs to one thread.
pub struct Socket {
    rings: Rings,
    region: &'static Region,
    ring_size: u32,
    is_zero_copy: bool,
    is_busy_polled: bool,
    /// How many frames the fill ring is short of.
    owed: usize,
    /// How many it should have.
    stock: usize,
    /// Frames that the send ring has taken, and the completion ring has not returned.
    in_flight: usize,
    staged: Vec<Frame>,
    joiner: Joiner,
    scratch: [FrameDesc; BURST],
}

impl Socket {
    /// The rings must have been bound to the region's UMEM.
    pub(super) fn new(
        rings: Rings,
        region: &'static Region,
        ring_size: u32,
        frames: &mut Cache,
    ) -> Self {
        let [flags] = sockopt::array::<u32, 1>(rings.fd(), libc::SOL_XDP, libc::XDP_OPTIONS);
        let is_zero_copy = flags & libc::XDP_OPTIONS_ZEROCOPY != 0;
        // A zero-copy driver takes frames ahead of time, for a ring of its own.
        let spare = if is_zero_copy { ring_size as usize } else { 2 * BURST };
        let mut socket = Self {
            rings,
            region,
            ring_size,
            is_zero_copy,
            is_busy_polled: false,
            owed: ring_size as usize + spare,
            stock: ring_size as usize + spare,
            in_flight: 0,
            staged: Vec::with_capacity(BURST),
            joiner: Joiner::new(frames.pool().clone()),
            scratch: [FrameDesc::default(); BURST],
        };
        socket.refill(frames);
        socket
    }

    /// From now on the driver runs inside this socket's system calls, on the caller's core, and its
    /// interrupts stay off while those keep coming.
    pub(super) fn prefer_busy_polling(&mut self) -> io::Result<()> {
        for (name, value) in [
            (libc::SO_PREFER_BUSY_POLL, 1),
            (libc::SO_BUSY_POLL, BUSY_POLL_US),
            (libc::SO_BUSY_POLL_BUDGET, BURST as i32),
        ] {
            let (fd, size) = (self.fd().as_raw_fd(), size_of_val(&value) as u32);
            // SAFETY: the pointer and the size are those of `value`, which the kernel only reads.
            Errno::result(unsafe {
                libc::setsockopt(fd, libc::SOL_SOCKET, name, (&raw const value).cast(), size)
            })?;
        }
        self.is_busy_polled = true;
        Ok(())
    }

    /// The descriptor to sleep on.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.rings.fd()
    }

    /// Whether the driver granted zero-copy.
    pub fn is_zero_copy(&self) -> bool {
        self.is_zero_copy
    }

    /// How many frames the kernel has to receive into, and to send.
    #[inline(always)]
    pub(crate) fn lent(&self) -> [usize; 2] {
        [self.stock - self.owed, self.in_flight]
    }

    /// Whether the device is falling behind the send ring.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.in_flight > self.ring_size as usize / 2
    }

    /// Takes up to a burst of chunks, and returns how many. [`Self::flush`] replaces them.
    #[inline(always)]
    pub fn receive(&mut self, mut take: impl FnMut(Frame)) -> usize {
        // SAFETY: the descriptors are only written to.
        let count = unsafe { self.rings.receive.consume(&mut self.scratch) };
        let is_asleep = || self.is_zero_copy && self.rings.fill.needs_wakeup();
        if count == 0 && (self.is_busy_polled || is_asleep()) {
            let _ = recv(self.fd().as_raw_fd(), &mut [], MsgFlags::MSG_DONTWAIT);
        }
        self.scratch[..count].iter().for_each(|descriptor| self.region.prefetch(descriptor));
        for descriptor in &self.scratch[..count] {
            // SAFETY: the receive ring has just returned it.
            let mut frame = unsafe { self.region.reclaim(descriptor) };
            if descriptor.has_more_frames() || self.joiner.is_joining() {
                let Some(whole) = self.joiner.add(frame, descriptor.has_more_frames()) else {
                    continue;
                };
                frame = whole;
            }
            take(frame);
        }
        self.owed += count;
        count
    }

    /// Queues an Ethernet frame. It leaves with a full burst, or at the next [`Self::flush`].
    #[inline(always)]
    pub fn send(&mut self, mut frame: Frame, frames: &mut Cache, drops: &Drops) {
        let length = frame.bytes().len();
        if length < MIN_FRAME {
            // Zeroes, or the padding would leak an earlier packet.
            frame.buffer()[length..MIN_FRAME].fill(0);
            frame.set_length(MIN_FRAME);
        }
        if self.region.holds(&frame) {
            self.staged.push(frame);
        } else {
            self.send_copy(frame.bytes(), frames, drops)
                .unwrap_or_else(|reason| drops.count(reason));
            frames.release(frame);
        }
        if self.staged.len() == BURST {
            self.transmit(frames, drops);
        }
    }

    /// Sends what is queued, collects what has been sent, and refills the fill ring. Returns
    /// whether some of that is left, so that it must be called again soon.
    #[inline]
    pub fn flush(&mut self, frames: &mut Cache, drops: &Drops) -> bool {
        self.refill(frames);
        self.joiner.count_losses(drops);
        if !self.staged.is_empty() || self.in_flight > 0 {
            self.transmit(frames, drops);
        }
        self.in_flight > 0 || self.owed > 0
    }

    fn transmit(&mut self, frames: &mut Cache, drops: &Drops) {
        let room = self.rings.send.nb_free(self.staged.len() as u32) as usize;
        for frame in self.staged.drain(room.min(self.staged.len())..) {
            drops.count(DropReason::SendQueueFull);
            frames.release(frame);
        }
        let descriptors = describe(self.region, self.staged.drain(..), &mut self.scratch);
        // SAFETY: each descriptor came from a frame of this UMEM that was given up for it.
        self.in_flight += unsafe { self.rings.send.produce(descriptors) };
        self.rings.kick(self.ring_size, self.is_zero_copy, self.is_busy_polled, drops);
        while self.in_flight > 0 {
            // SAFETY: the descriptors are only written to.
            let count = unsafe { self.rings.completion.consume(&mut self.scratch) };
            for descriptor in &self.scratch[..count] {
                // SAFETY: the completion ring has just returned it.
                frames.release(unsafe { self.region.reclaim(descriptor) });
            }
            self.in_flight -= count;
            if count < BURST {
                break;
            }
        }
    }

    #[inline]
    fn refill(&mut self, frames: &mut Cache) {
        while self.owed > 0 {
            let wanted = self.owed.min(BURST);
            let room = wanted.min(self.rings.fill.nb_free(wanted as u32) as usize);
            let fresh = std::iter::from_fn(|| frames.take()).take(room);
            let descriptors = describe(self.region, fresh, &mut self.scratch);
            if descriptors.is_empty() {
                break;
            }
            // SAFETY: each descriptor came from a frame of this UMEM that was given up for it.
            self.owed -= unsafe { self.rings.fill.produce(descriptors) };
        }
    }

    /// Sends a frame that is not in the UMEM, in as many chunks as it takes.
    #[inline(never)]
    fn send_copy(
        &mut self,
        mut bytes: &[u8],
        frames: &mut Cache,
        drops: &Drops,
    ) -> Result<(), DropReason> {
        if !self.staged.is_empty() {
            self.transmit(frames, drops);
        }
        let mut outcome = Ok(());
        while !bytes.is_empty() && outcome.is_ok() {
            let piece = frames.take().ok_or(DropReason::OutOfBuffers);
            outcome = piece.map(|mut piece| {
                let (front, rest) = bytes.split_at(bytes.len().min(piece.capacity()));
                piece.fill(front);
                self.staged.push(piece);
                bytes = rest;
            });
        }
        let count = self.staged.len();
        if (self.rings.send.nb_free(count as u32) as usize) < count {
            outcome = Err(DropReason::SendQueueFull);
        }
        if outcome.is_err() {
            self.staged.drain(..).for_each(|piece| frames.release(piece));
            return outcome;
        }
        describe(self.region, self.staged.drain(..), &mut self.scratch);
        self.scratch[..count - 1].iter_mut().for_each(|piece| piece.set_options(CONTINUES));
        // SAFETY: each descriptor came from a frame of this UMEM that was given up for it.
        self.in_flight += unsafe { self.rings.send.produce(&self.scratch[..count]) };
        Ok(())
    }
}

/// Gives up a burst of frames, and returns their descriptors.
#[inline(always)]
fn describe<'a>(
    region: &Region,
    frames: impl Iterator<Item = Frame>,
    scratch: &'a mut [FrameDesc; BURST],
) -> &'a [FrameDesc] {
    let mut count = 0;
    for frame in frames {
        scratch[count] = region.surrender(frame);
        count += 1;
    }
    &scratch[..count]
}

/// The frames that the kernel dropped on their way into a socket.
pub fn kernel_drops(socket: BorrowedFd<'_>) -> [(DropReason, u64); 2] {
    let [no_buffer, _, _, ring_full, _, _] =
        sockopt::array::<u64, 6>(socket, libc::SOL_XDP, libc::XDP_STATISTICS);
    [(DropReason::NoReceiveBuffer, no_buffer), (DropReason::ReceiveQueueFull, ring_full)]
}
