//! How much memory the sockets get.
//!
//! For every socket, the kernel keeps a record of every chunk of its UMEM. One UMEM for all queues
//! would so cost the square of their number. Hence there are three kinds of queue:
//!
//! | Queue | UMEM | Mode |
//! |---|---|---|
//! | One of an interface's first, while the budget lasts | The shared one | The interface's |
//! | One of its first, otherwise | Its own, at the cost of a copy | The interface's |
//! | A surplus one | A small one of its own | Copy mode, and only to receive |

use oche_formats::config::Engine;
use oche_forward::BURST;
use oche_wire::ethernet;

use super::Interface;
use super::umem::HEADROOM;

pub(super) const SMALL_CHUNK: usize = 2048;
pub(super) const LARGE_CHUNK: usize = 4096;
/// Some drivers keep this much at the end of a chunk.
const TAILROOM: usize = 256;
const HUGE_PAGE: usize = 2 << 20;
/// An interface has this many queues that are not surplus, or one for each worker if that is more.
const FULL_QUEUES: u32 = 8;
/// The largest ring of a surplus queue.
const SURPLUS_RING: u32 = 512;
/// The kernel's record of a chunk, as measured, and what it may spend on them for each full queue
/// that an interface can have.
const RECORD: usize = 141;
const BUDGET: usize = 32 << 20;

/// How to open ports.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Descriptors in each receive and send ring: a power of two.
    pub ring_size: u32,
    /// Whether to ask for native XDP.
    pub native_xdp: bool,
    /// Whether to ask for zero-copy.
    pub zero_copy: bool,
    /// Whether to prefer busy polling. By default, on an interface that defers its interrupts.
    pub busy_poll: Option<bool>,
    /// Frames beyond those that the rings can hold.
    pub spare_frames: usize,
    /// How many threads share each interface's queues.
    pub workers: usize,
    /// Whether every NDN frame over Ethernet is taken, as by a tool that has no faces.
    pub takes_all_ndn: bool,
}

impl Options {
    /// As a configuration says, for a tool that has one thread.
    pub fn new(engine: &Engine, spare_frames: usize) -> Self {
        let &Engine { ring_size, native_xdp, zero_copy, busy_poll, .. } = engine;
        let (workers, takes_all_ndn) = (1, true);
        Self { ring_size, native_xdp, zero_copy, busy_poll, spare_frames, workers, takes_all_ndn }
    }

    /// How many of an interface's queues send. A surplus one does not.
    pub fn send_queues(self, interface: &Interface) -> u32 {
        interface.send_queues.min(full_queues(self.workers))
    }
}

/// The largest MTU whose frames fit one chunk.
pub(super) fn largest_mtu(chunk: usize) -> usize {
    chunk - HEADROOM - TAILROOM - ethernet::Header::size(Some(1))
}

/// How many of an interface's queues are not surplus, with so many workers.
pub fn full_queues(workers: usize) -> u32 {
    FULL_QUEUES.max(workers as u32)
}

/// The mode that a socket is bound in. All sockets of a UMEM have one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct BindMode {
    pub is_zero_copy: bool,
    pub is_multi_buffer: bool,
}

impl BindMode {
    /// How many of an interface's queues may be bound so. Once the program has gone, virtio_net cannot
    /// take a zero-copy socket off a queue that came with it, and crashes at the next attach.
    pub fn queues_of(self, interface: &Interface) -> u32 {
        interface.queues - if self.is_zero_copy { interface.xdp_queues } else { 0 }
    }
}

/// The sizes of one socket, in descriptors.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizes {
    pub chunk: usize,
    /// Of the receive ring, and of the send ring.
    pub ring: u32,
    /// The chunks that it keeps with the kernel, to receive into.
    pub stock: u32,
    /// The chunks that it needs to send from.
    pub sending: u32,
}

impl Sizes {
    pub fn of(interface: &Interface, queue: u32, binding: BindMode, options: Options) -> Self {
        match queue < full_queues(options.workers) {
            true => Self::full(interface, binding, options),
            false => Self::surplus(interface, options),
        }
    }

    fn full(interface: &Interface, binding: BindMode, options: Options) -> Self {
        let ring = options.ring_size;
        // A zero-copy driver first fills a ring of its own. If that were left short, it would ask
        // to be woken in every round.
        let ahead = match binding.is_zero_copy {
            true => interface.receive_ring.unwrap_or(ring).max(2 * BURST as u32),
            false => 2 * BURST as u32,
        };
        // Small chunks leave a frame 1,792 bytes, which several drivers round down to 1,024.
        let is_small = !binding.is_zero_copy && interface.mtu <= largest_mtu(SMALL_CHUNK);
        let chunk = if is_small { SMALL_CHUNK } else { LARGE_CHUNK };
        Self {
            chunk,
            ring,
            stock: ring + ahead,
            sending: (2 * ring).saturating_sub(ahead).max(ring),
        }
    }

    fn surplus(interface: &Interface, options: Options) -> Self {
        let copy = BindMode { is_zero_copy: false, is_multi_buffer: false };
        let options = Options { ring_size: options.ring_size.min(SURPLUS_RING), ..options };
        Self { sending: 0, ..Self::full(interface, copy, options) }
    }

    pub fn frames(self) -> u32 {
        self.stock + self.sending
    }
}

/// The shared UMEM.
#[derive(Debug)]
pub(super) struct Plan {
    pub chunk: usize,
    pub frames: u32,
    /// The largest stock of its sockets.
    pub stock: u32,
    /// By interface, how many queues use it, from the first.
    pub queues: Vec<u32>,
}

impl Plan {
    /// It serves the interfaces that are bound like the first zero-copy one, or like the first.
    pub fn new(wishes: &[(&Interface, BindMode)], options: Options) -> Self {
        let bindings = || wishes.iter().map(|&(_, binding)| binding);
        let leader = bindings().find(|binding| binding.is_zero_copy).or(bindings().next());
        let (frames, queues) = (options.spare_frames as u32, vec![0; wishes.len()]);
        let mut plan = Self { chunk: SMALL_CHUNK, frames, stock: 0, queues };
        let (full, mut sockets) = (full_queues(options.workers), 0);
        // The first queues come first, because those take all NDN over Ethernet.
        for (queue, port) in
            (0..full).flat_map(|queue| (0..wishes.len()).map(move |it| (queue, it)))
        {
            let (interface, binding) = wishes[port];
            if queue >= binding.queues_of(interface) || Some(binding) != leader {
                continue;
            }
            let sizes = Sizes::full(interface, binding, options);
            let records = (sockets + 1) * (plan.frames + sizes.frames()) as usize;
            if sockets > 0 && records * RECORD > full as usize * BUDGET {
                break;
            }
            (sockets, plan.queues[port]) = (sockets + 1, queue + 1);
            (plan.chunk, plan.stock) = (plan.chunk.max(sizes.chunk), plan.stock.max(sizes.stock));
            plan.frames += sizes.frames();
        }
        plan.frames = plan.frames.next_multiple_of((HUGE_PAGE / plan.chunk) as u32);
        plan
    }

    /// The bytes of all UMEMs, which are locked, and those of the kernel's records.
    pub fn memory(&self, wishes: &[(&Interface, BindMode)], options: Options) -> [usize; 2] {
        let sockets = self.queues.iter().sum::<u32>() as usize;
        let (mut locked, mut records) =
            (self.frames as usize * self.chunk, self.frames as usize * sockets);
        for (&(interface, binding), &shared) in wishes.iter().zip(&self.queues) {
            for queue in shared..interface.queues {
                let sizes = Sizes::of(interface, queue, binding, options);
                locked += sizes.frames() as usize * sizes.chunk;
                records += sizes.frames() as usize;
            }
        }
        [locked, records * RECORD]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ZERO_COPY: BindMode = BindMode { is_zero_copy: true, is_multi_buffer: false };
    const COPY: BindMode = BindMode { is_zero_copy: false, is_multi_buffer: true };

    /// As ice starts on a large server.
    fn nic(queues: u32) -> Interface {
        Interface { queues, mtu: 1500, receive_ring: Some(2048), ..Interface::default() }
    }

    fn options(ports: usize) -> Options {
        crate::budget::port_options(&Engine::default(), 8, ports, 0)
    }

    fn mebibytes(ports: usize, queues: u32) -> usize {
        let nic = nic(queues);
        let wishes = vec![(&nic, ZERO_COPY); ports];
        Plan::new(&wishes, options(ports)).memory(&wishes, options(ports)).iter().sum::<usize>()
            >> 20
    }

    #[test]
    fn memory_grows_no_faster_than_the_queues_or_the_ports() {
        assert!(mebibytes(2, 64) < 1024, "{}", mebibytes(2, 64));
        for count in [8, 16, 32, 64] {
            assert!(mebibytes(2, 2 * count) < 2 * mebibytes(2, count));
            assert!(mebibytes(count as usize, 8) < 2 * mebibytes(count as usize / 2, 8));
        }
    }

    #[test]
    fn zero_copy_ports_get_the_shared_umem_and_a_stock_that_fills_the_nics_ring() {
        let (wide, narrow) = (nic(64), nic(2));
        let plan =
            Plan::new(&[(&wide, COPY), (&wide, ZERO_COPY), (&narrow, ZERO_COPY)], options(3));
        assert_eq!(
            (plan.queues, plan.chunk, plan.stock),
            (vec![0, 8, 2], LARGE_CHUNK, 1024 + 2048)
        );
        assert_eq!(Plan::new(&[(&wide, ZERO_COPY); 2], options(2)).queues, [8, 8]);
        assert_eq!(Plan::new(&[(&wide, COPY)], options(1)).chunk, SMALL_CHUNK);
    }
}
