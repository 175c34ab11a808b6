//! Opening interfaces, each in the fastest mode that carries its frames whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use oche_bpf::{Mode, Program};
use oche_wire::ethernet::Mac;
use oche_wire::lp::MAX_FRAME;

use super::attach::{Attached, attach};
use super::bind::{Bound, SharedUmem, bind, copy_mode};
use super::drivers::Driver;
use super::outlook::{Obstacle, Outlook};
use super::plan::{BindMode, Plan, SMALL_CHUNK, largest_mtu};
use super::umem::HEADROOM;
use super::{Interface, Options, PacketSocket, Socket};
use crate::error::{Error, refused};
use crate::pool::Pool;

/// What the kernel and the driver granted a port.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    /// Whether XDP runs in its driver.
    pub is_native: bool,
    /// Whether its queues are driven by the threads that poll them.
    pub is_busy_polled: bool,
    /// Whether it uses the shared UMEM, and that is on huge pages.
    pub has_huge_pages: bool,
    /// How many of its queues use the shared UMEM.
    pub shared_queues: usize,
    /// The largest MTU that its sockets can follow.
    pub largest: usize,
    /// The MTU over which its driver would keep the program, and lose frames.
    pub unguarded_mtu: Option<usize>,
    binding: BindMode,
}

impl Traits {
    /// `zero-copy` or `copy`.
    pub fn mode(self) -> &'static str {
        if self.binding.is_zero_copy { "zero-copy" } else { "copy" }
    }

    /// `native` or `generic`.
    pub fn xdp(self) -> &'static str {
        if self.is_native { "native" } else { "generic" }
    }

    /// Why a port that was opened on an interface must be opened again, now that it has changed.
    pub fn outgrown(self, then: &Interface, now: &Interface) -> Option<&'static str> {
        let BindMode { is_zero_copy, is_multi_buffer } = self.binding;
        // In copy mode with large chunks, the program passes larger frames on by itself.
        let takes_any = is_multi_buffer || !is_zero_copy && then.mtu > largest_mtu(SMALL_CHUNK);
        // A socket keeps polling the queue that it first saw, and mlx5 makes new ones at each change.
        let is_polled = is_zero_copy && self.is_busy_polled;
        let is_over_driver = self.unguarded_mtu.is_some_and(|most| now.mtu > most);
        Some(if is_over_driver || now.mtu > self.largest && !takes_any {
            "its MTU is over what its buffers hold"
        } else if self.is_native
            && !now.is_up
            && (is_polled || Driver::named(&now.driver).loses_sockets)
        {
            "it is down, which its driver's sockets may not survive"
        } else if self.is_native && now.is_stacked {
            "it has been given a lower device"
        } else if is_zero_copy && now.receive_ring > then.receive_ring {
            "its NIC's ring has grown"
        } else if is_polled && (now.mtu, now.queues) != (then.mtu, then.queues) {
            "its driver may have replaced the queues that were polled"
        } else {
            return None;
        })
    }
}

/// An interface under AF_XDP.
pub struct Opened {
    /// The interface. Its `send_queues` are those of the sockets that can send.
    pub interface: Interface,
    /// The most that it sends after an Ethernet header.
    pub mtu: usize,
    /// What it was granted.
    pub traits: Traits,
    /// What kept it from a faster mode.
    pub obstacles: Vec<Obstacle>,
    /// A socket for each receive queue.
    pub sockets: Vec<Socket>,
}

/// Keeps one interface's program attached, and its NIC in NDN's multicast group.
pub struct Hold {
    /// The program.
    pub program: Program,
    _member: PacketSocket,
}

/// Keeps the XDP programs attached until it is dropped.
#[derive(Default)]
pub struct Attachment(pub Vec<Hold>);

/// Opens interfaces of the calling thread's network namespace. The pool's frames lie in a UMEM that
/// they share as far as they can, and that is never freed.
pub fn open(
    interfaces: &[Interface],
    options: Options,
) -> Result<(Vec<Opened>, Arc<Pool>, Attachment), Error> {
    if interfaces.is_empty() {
        return Ok((Vec::new(), Pool::on_heap(options.spare_frames), Attachment::default()));
    }
    let mut order = Vec::from_iter(interfaces.iter().enumerate());
    order.sort_by_cached_key(|(_, interface)| interface.below().len());
    let all =
        order.into_iter().map(|(port, interface)| Ok((port, Opening::new(interface, options)?)));
    let mut all = Vec::from_iter(all.collect::<Result<BTreeMap<_, _>, Error>>()?.into_values());
    let wishes = Vec::from_iter(all.iter().map(|each| (each.interface(), each.binding)));
    let plan = Plan::new(&wishes, options);
    let mut umem = SharedUmem::new(&plan, options)?;
    // A UMEM takes the mode of its first socket, so every try at zero-copy comes before any copy.
    for is_zero_copy in [true, false] {
        for (opening, &queues) in all.iter_mut().zip(&plan.queues) {
            if opening.binding.is_zero_copy == is_zero_copy {
                opening.bind(Some((&mut umem, queues)), options)?;
            }
        }
    }
    let opened = all.into_iter().map(|opening| opening.finish(umem.has_huge_pages, options));
    let (ports, holds) = opened.collect::<Result<_, _>>()?;
    Ok((ports, umem.pool(), Attachment(holds)))
}

/// Opens an interface while the engine runs. The kernel shares a UMEM only through its first
/// socket, which may have gone, and a UMEM cannot grow. So each of these queues has its own.
pub fn open_private_umem(interface: &Interface, options: Options) -> Result<(Opened, Hold), Error> {
    let mut opening = Opening::new(interface, options)?;
    while opening.bound.sockets.is_empty() {
        opening.bind(None, options)?;
    }
    opening.finish(false, options)
}

/// Binds the queues that an open interface has gained, from `first` on, and says what slows them.
pub fn add_queues(
    interface: &Interface,
    first: u32,
    traits: Traits,
    program: &Program,
    options: Options,
) -> Result<(Vec<Socket>, Vec<Obstacle>), Error> {
    // Their chunks must be no smaller than those of the others, though the MTU may now be.
    let interface = Interface { mtu: interface.mtu.max(traits.largest), ..interface.clone() };
    let queues = first..interface.queues;
    let Bound { mut sockets, obstacles, .. } =
        bind(&Outlook::of(&interface)?, queues, traits.binding, None, options)?;
    if traits.is_busy_polled {
        prefer_busy_polling(&interface, &mut sockets)?;
    }
    connect(&interface, program, first, &sockets)?;
    Ok((sockets, obstacles))
}

/// The bytes that opening an interface would lock, in the mode that it can be expected to grant.
pub fn locked_memory(outlook: &Outlook, options: Options) -> usize {
    let is_native = outlook.bars_native().is_none() && outlook.against_native().is_empty();
    let wishes = [(&outlook.interface, wish(outlook, is_native, options).0)];
    Plan::new(&wishes, options).memory(&wishes, options)[0]
}

/// The binding to try first, and why that is not zero-copy.
fn wish(outlook: &Outlook, is_native: bool, options: Options) -> (BindMode, Option<Obstacle>) {
    if !is_native || !options.zero_copy {
        return (copy_mode(outlook), None);
    }
    // Few drivers have multi-buffer in zero-copy mode, so there it is asked for only at need.
    let is_multi_buffer = outlook.interface.mtu > outlook.most_zero_copy_mtu();
    match outlook.bars_zero_copy() {
        None => (BindMode { is_zero_copy: true, is_multi_buffer }, None),
        bar => (copy_mode(outlook), bar),
    }
}

/// An interface on its way to being a port.
struct Opening {
    bound: Bound,
    attached: Attached,
    binding: BindMode,
}

impl Opening {
    fn new(interface: &Interface, options: Options) -> Result<Self, Error> {
        let mut attached = attach(interface, options)?;
        let (binding, bar) = wish(&attached.outlook, attached.mode == Mode::Native, options);
        attached.obstacles.extend(bar);
        Ok(Self { bound: Bound::default(), attached, binding })
    }

    fn interface(&self) -> &Interface {
        &self.attached.outlook.interface
    }

    /// If the driver refuses zero-copy, this binds nothing, and the next call binds in copy mode.
    fn bind(
        &mut self,
        shared: Option<(&mut SharedUmem, u32)>,
        options: Options,
    ) -> Result<(), Error> {
        let Attached { outlook, obstacles, .. } = &mut self.attached;
        let Interface { driver, mtu, queues, .. } = &outlook.interface;
        match bind(outlook, 0..*queues, self.binding, shared, options) {
            Ok(bound) => self.bound = bound,
            Err(Error::Io(_, error)) if self.binding.is_zero_copy => {
                let cause = format!("{driver} refused zero-copy: {error}");
                let fix = (*mtu > 1500).then(|| outlook.set_mtu(1500));
                obstacles.push(Obstacle { fix, ..Obstacle::of_driver(cause) });
                self.binding = copy_mode(outlook);
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn finish(self, has_huge_pages: bool, options: Options) -> Result<(Opened, Hold), Error> {
        let Self { bound, attached: Attached { program, outlook, mode, mut obstacles }, binding } =
            self;
        let Bound { mut sockets, shared, chunk, obstacles: of_queues } = bound;
        let chunk = chunk.expect("a queue is bound");
        let largest = match binding {
            BindMode { is_multi_buffer: true, .. } => MAX_FRAME,
            BindMode { is_zero_copy: true, .. } => {
                outlook.most_zero_copy_mtu().min(largest_mtu(chunk))
            }
            _ => largest_mtu(chunk),
        };
        obstacles.extend(of_queues);
        let unguarded_mtu = outlook.unguarded_mtu().filter(|_| mode == Mode::Native);
        let mut interface = outlook.interface;
        interface.send_queues = options.send_queues(&interface);
        let is_busy_polled = match options.busy_poll {
            Some(true) => prefer_busy_polling(&interface, &mut sockets).map(|()| true)?,
            Some(false) => false,
            None => {
                interface.defers_interrupts()
                    && prefer_busy_polling(&interface, &mut sockets).is_ok()
            }
        };
        if !binding.is_multi_buffer {
            program.state().limit_frames(chunk - HEADROOM);
        }
        connect(&interface, &program, 0, &sockets)?;
        if options.takes_all_ndn {
            program.state().take_all_ndn();
        }
        let member = interface.packet_socket().and_then(|it| it.join(Mac::NDN_GROUP).map(|()| it));
        let _member =
            member.map_err(refused(format!("join NDN's group on `{}`", interface.name)))?;
        let traits = Traits {
            is_native: mode == Mode::Native,
            is_busy_polled,
            has_huge_pages: has_huge_pages && shared > 0,
            shared_queues: shared,
            largest,
            unguarded_mtu,
            binding,
        };
        let port =
            Opened { mtu: interface.mtu.min(largest), interface, traits, obstacles, sockets };
        Ok((port, Hold { program, _member }))
    }
}

/// Gives the program the sockets of the queues from `first` on.
fn connect(
    interface: &Interface,
    program: &Program,
    first: u32,
    sockets: &[Socket],
) -> Result<(), Error> {
    let mut all = (first..).zip(sockets);
    all.try_for_each(|(queue, socket)| program.set_socket(queue, socket.fd()))
        .map_err(refused(format!("use the sockets of `{}`", interface.name)))
}

fn prefer_busy_polling(interface: &Interface, sockets: &mut [Socket]) -> Result<(), Error> {
    let action = format!("prefer busy polling on `{}` (`busy_poll`)", interface.name);
    let mut all = sockets.iter_mut();
    all.try_for_each(|socket| socket.rings_mut().prefer_busy_polling()).map_err(refused(action))
}
