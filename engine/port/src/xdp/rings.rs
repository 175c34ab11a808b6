//! The four rings of a bound socket, and waking the kernel to serve them.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::io;
use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;
use nix::sys::socket::sockopt::SndBufForce;
use nix::sys::socket::{MsgFlags, recv, send, setsockopt};
use oche_forward::{BURST, DropReason, Drops};
use xsk_rs::config::{BindFlags, FrameSize, LibxdpFlags, QueueSize, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, TxQueue, Umem};

use super::backoff::Backoff;
use super::plan::BindMode;

/// `XDP_PKT_CONTD`: the frame goes on in the next descriptor.
pub(super) const CONTINUES: u32 = 1;
/// The frames that one call sends in copy mode, in Linux 5.10. Later it is 32.
const SMALLEST_BATCH: u32 = 16;
/// About what a full frame takes in the kernel.
const COPIED_FRAME: usize = 2048;
/// Any time above zero turns busy polling on. Our calls never wait, so each polls once.
const BUSY_POLL_US: i32 = 20;

/// Makes a UMEM whose sockets have send rings of this size, and at most this stock.
pub(super) fn make_umem(
    frames: u32,
    chunk: usize,
    [ring, stock]: [u32; 2],
    on_huge_pages: bool,
) -> io::Result<(Umem, Vec<FrameDesc>)> {
    let config = UmemConfig::builder()
        .frame_size(FrameSize::new(chunk as u32).expect("a chunk is at least 2,048 bytes"))
        .fill_queue_size(ring_of(stock))
        .comp_queue_size(ring_of(2 * ring))
        .build()
        .expect("there is no extra headroom");
    let frames = NonZeroU32::new(frames).expect("a socket has a stock");
    Umem::new(config, frames, on_huge_pages).map_err(|error| os_error(&error))
}

pub(super) struct Rings {
    pub receive: RxQueue,
    send: TxQueue,
    pub fill: FillQueue,
    pub completion: CompQueue,
    size: u32,
    is_zero_copy: bool,
    is_busy_polled: bool,
    /// The descriptors in the send ring that the driver had not taken at the last kick.
    backlog: u32,
    /// Many drivers always ask to be woken, and most of a NIC's queues are usually empty.
    receive_calls: Backoff,
    send_calls: Backoff,
}

impl Rings {
    /// A socket that is not the first of its UMEM takes the binding of the first.
    pub fn bind(
        umem: &Umem,
        interface: &str,
        queue: u32,
        size: u32,
        binding: BindMode,
    ) -> io::Result<Self> {
        let BindMode { is_zero_copy, is_multi_buffer } = binding;
        let mut flags = BindFlags::XDP_USE_NEED_WAKEUP;
        flags.insert(if is_zero_copy { BindFlags::XDP_ZEROCOPY } else { BindFlags::XDP_COPY });
        flags.set(BindFlags::XDP_USE_SG, is_multi_buffer);
        let config = SocketConfig::builder()
            .rx_queue_size(ring_of(size))
            .tx_queue_size(ring_of(size))
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(flags)
            .build();
        let interface = xsk_rs::config::Interface::new(CString::new(interface)?);
        // SAFETY: the one requirement is on sockets that load libxdp's program, which this inhibits.
        let made = unsafe { xsk_rs::Socket::new(config, umem, &interface, queue) };
        let (send, receive, others) = made.map_err(|error| os_error(&error))?;
        let (fill, completion) = others.ok_or(io::ErrorKind::ResourceBusy)?;
        if !is_zero_copy {
            // A copied frame counts against this until the NIC has sent it, and the usual limit is
            // under a hundred full frames. A process that may not raise it only sends more slowly.
            // SAFETY: `send` keeps the socket open.
            let socket = unsafe { BorrowedFd::borrow_raw(send.fd().as_raw_fd()) };
            let _ = setsockopt(&socket, SndBufForce, &(size as usize * COPIED_FRAME));
        }
        let (is_busy_polled, backlog, receive_calls, send_calls) = Default::default();
        Ok(Self {
            receive,
            send,
            fill,
            completion,
            size,
            is_zero_copy,
            is_busy_polled,
            backlog,
            receive_calls,
            send_calls,
        })
    }

    pub fn fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the queue keeps the socket open for as long as it is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.receive.fd().as_raw_fd()) }
    }

    /// From now on the driver runs inside this socket's system calls, on the caller's core, and its
    /// interrupts stay off while those keep coming.
    pub fn prefer_busy_polling(&mut self) -> io::Result<()> {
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

    /// Takes up to a burst of descriptors, and returns how many. With none, it wakes the driver if
    /// that waits for it.
    #[inline]
    pub fn take(&mut self, into: &mut [FrameDesc; BURST]) -> usize {
        // SAFETY: the descriptors are only written to.
        let count = unsafe { self.receive.consume(into) };
        if count > 0 {
            self.receive_calls.reset();
        } else if (self.is_busy_polled || self.is_zero_copy && self.fill.needs_wakeup())
            && self.receive_calls.is_due()
        {
            let _ = recv(self.fd().as_raw_fd(), &mut [], MsgFlags::MSG_DONTWAIT);
        }
        count
    }

    /// How many of so many descriptors the send ring has room for.
    #[inline]
    pub fn send_room(&mut self, wanted: usize) -> usize {
        wanted.min(self.send.nb_free(wanted as u32) as usize)
    }

    /// Puts descriptors in the send ring, until [`Self::kick`], and returns how many it took.
    ///
    /// # Safety
    /// Their chunks are this UMEM's, and are not used again until the completion ring returns them.
    #[inline]
    pub unsafe fn queue(&mut self, descriptors: &[FrameDesc]) -> usize {
        if !descriptors.is_empty() {
            self.send_calls.reset();
        }
        // SAFETY: it has the same contract.
        unsafe { self.send.produce(descriptors) }
    }

    /// Call it before sleeping, so that the round after that wakes the driver.
    pub fn rest(&mut self) {
        self.receive_calls.skip_wait();
        self.send_calls.skip_wait();
    }

    /// In copy mode one call sends only a batch, so this calls again while the ring drains. Linux
    /// 6.12 and older show no progress until it is empty, and give the same error for a full batch
    /// as for a busy device. So it also makes as many calls as the new frames need, on trust.
    #[inline]
    pub fn kick(&mut self, drops: &Drops) {
        let mut free = self.send.nb_free_exact();
        let mut on_trust = (self.size - free).saturating_sub(self.backlog) / SMALLEST_BATCH;
        let is_due = free < self.size && self.send_calls.is_due();
        while is_due && free < self.size && (self.is_busy_polled || self.send.needs_wakeup()) {
            // xsk-rs would hide EBUSY, by which the kernel says that the device dropped a frame.
            let outcome = send(self.fd().as_raw_fd(), &[], MsgFlags::MSG_DONTWAIT);
            let before = std::mem::replace(&mut free, self.send.nb_free_exact());
            match outcome {
                _ if self.is_zero_copy => break,
                Err(Errno::EBUSY) => drops.count(DropReason::SendQueueFull),
                _ if free != before => {}
                Err(Errno::EAGAIN) if on_trust > 0 => on_trust -= 1,
                _ => break,
            }
        }
        self.backlog = self.size - free;
    }

    /// Whether the device is falling behind the send ring. Frames that it has taken do not count:
    /// it may have sent them long before it says so.
    #[inline]
    pub fn is_congested(&self) -> bool {
        self.backlog > self.size / 2
    }
}

fn ring_of(descriptors: u32) -> QueueSize {
    QueueSize::new(descriptors.next_power_of_two()).expect("it is a power of two")
}

/// The system's error inside one of xsk-rs.
fn os_error(error: &dyn std::error::Error) -> io::Error {
    let code = error.source().and_then(|source| source.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or_else(|| io::Error::other(error.to_string()), io::Error::from_raw_os_error)
}
