//! AF_XDP ports: a socket on every receive queue of some interfaces, all on one UMEM.

mod interface;
mod joiner;
mod late;
mod packet;
mod socket;
mod umem;

use std::io;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use oche_bpf::{Mode, Program};
use oche_wire::ethernet::{self, Mac};
use oche_wire::lp::MAX_FRAME;
use xsk_rs::config::{BindFlags, FrameSize, QueueSize, UmemConfig};
use xsk_rs::{FrameDesc, Umem};

pub use self::interface::Interface;
pub(crate) use self::late::{LateSocket, open_late};
pub use self::packet::PacketSocket;
use self::socket::Rings;
pub use self::socket::{Socket, kernel_drops};
use self::umem::{HEADROOM, Region};
use crate::Error;
use crate::error::failed;
use crate::pool::{Cache, Pool};

/// The kernel releases a dead process's program and queues a little after it has gone.
const RELEASE_TIME: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(10);
/// Some drivers keep this much at the end of a chunk.
const TAILROOM: usize = 256;
const HUGE_PAGE: usize = 2 << 20;

/// How to open ports.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Descriptors in each receive and send ring: a power of two.
    pub ring_size: u32,
    /// Whether to ask for zero-copy.
    pub zero_copy: bool,
    /// Whether to prefer busy polling. By default, on an interface that defers its interrupts.
    pub busy_poll: Option<bool>,
    /// Frames beyond those that the rings can hold.
    pub spare_frames: usize,
}

impl Options {
    /// As a configuration says.
    pub fn new(engine: &oche_formats::config::Engine, spare_frames: usize) -> Self {
        let &oche_formats::config::Engine { ring_size, zero_copy, busy_poll, .. } = engine;
        Self { ring_size, zero_copy, busy_poll, spare_frames }
    }
}

/// What the kernel and the driver granted a port.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    /// Whether XDP runs in its driver.
    pub is_native: bool,
    /// Whether the NIC reads and writes the UMEM itself.
    pub is_zero_copy: bool,
    /// Whether its queues are driven by the threads that poll them.
    pub is_busy_polled: bool,
    /// Whether the UMEM is on huge pages.
    pub has_huge_pages: bool,
    /// The largest MTU that its sockets can follow.
    pub largest: usize,
}

impl Traits {
    /// `zero-copy` or `copy`.
    pub fn mode(self) -> &'static str {
        if self.is_zero_copy { "zero-copy" } else { "copy" }
    }
}

/// An interface under AF_XDP.
pub struct Port {
    /// The interface.
    pub interface: Interface,
    /// The most that it sends after an Ethernet header.
    pub mtu: usize,
    /// What it was granted.
    pub traits: Traits,
    /// A socket for each receive queue.
    pub sockets: Vec<Socket>,
}

/// Keeps the XDP programs attached until it is dropped.
#[derive(Default)]
pub struct Attachment(Vec<(Program, PacketSocket)>);

impl Attachment {
    /// By port.
    pub(crate) fn into_programs(self) -> impl Iterator<Item = Program> {
        self.0.into_iter().map(|(program, _)| program)
    }
}

/// Opens interfaces of the calling thread's network namespace. The UMEM, and with it the first
/// interface's first queue, stays taken until the process ends.
pub fn open(
    interfaces: &[Interface],
    options: Options,
) -> Result<(Vec<Port>, Arc<Pool>, Attachment), Error> {
    if interfaces.is_empty() {
        return Ok((Vec::new(), Pool::on_heap(options.spare_frames), Attachment::default()));
    }
    let programs: Vec<_> = interfaces.iter().map(load_program).collect::<Result<_, _>>()?;
    let all_fit = |chunk| interfaces.iter().all(|each| each.mtu <= largest_in(chunk));
    let chunk = if all_fit(2048) { 2048 } else { 4096 };
    // Not every driver has multi-buffer in zero-copy mode, so there it is asked for only at need.
    let mut flags = BindFlags::XDP_USE_NEED_WAKEUP;
    flags.insert(if options.zero_copy { BindFlags::XDP_ZEROCOPY } else { BindFlags::XDP_COPY });
    flags.set(BindFlags::XDP_USE_SG, !options.zero_copy || !all_fit(chunk));

    let Bound { umem, descriptors, rings, has_huge_pages } =
        bind_patiently(interfaces, options, chunk, &mut flags)?;
    let largest = if flags.contains(BindFlags::XDP_USE_SG) { MAX_FRAME } else { largest_in(chunk) };
    if interfaces.iter().any(|each| each.mtu > largest) && largest < MAX_FRAME {
        log::warn!("frames over {largest} bytes need Linux 6.6; lower the MTU at both ends");
    }
    let (region, frames) = Region::leak(umem, descriptors, chunk);
    let pool = Pool::new(frames);
    let mut cache = Cache::new(pool.clone());
    let (mut ports, mut attachment) = (Vec::new(), Attachment::default());
    for ((interface, rings), mut program) in interfaces.iter().zip(rings).zip(programs) {
        let mut sockets: Vec<_> = rings
            .into_iter()
            .map(|rings| Socket::new(rings, region, options.ring_size, &mut cache))
            .collect();
        let is_busy_polled = options.busy_poll.unwrap_or_else(|| defers_interrupts(interface));
        if is_busy_polled {
            let action = format!("prefer busy polling on `{}` (`busy_poll`)", interface.name);
            sockets
                .iter_mut()
                .try_for_each(Socket::prefer_busy_polling)
                .map_err(refused(action))?;
        }
        let mut attach = || {
            (0..)
                .zip(&sockets)
                .try_for_each(|(queue, socket)| program.set_socket(queue, socket.fd()))?;
            let member = interface.packet_socket()?;
            member.join(Mac::NDN_GROUP)?;
            Ok((member, program.attach(interface.index)?))
        };
        let (group, mode) =
            attach().map_err(refused(format!("attach XDP to `{}`", interface.name)))?;
        attachment.0.push((program, group));
        ports.push(Port {
            interface: interface.clone(),
            mtu: interface.mtu.min(largest),
            traits: Traits {
                is_native: mode == Mode::Native,
                is_zero_copy: sockets.iter().all(Socket::is_zero_copy),
                is_busy_polled,
                has_huge_pages,
                largest,
            },
            sockets,
        });
    }
    Ok((ports, pool, attachment))
}

/// Busy polling keeps interrupts away only where the operator has let the kernel defer them.
fn defers_interrupts(interface: &Interface) -> bool {
    ["napi_defer_hard_irqs", "gro_flush_timeout"].iter().all(|setting| {
        let path = format!("/sys/class/net/{}/{setting}", interface.name);
        std::fs::read_to_string(path).is_ok_and(|value| value.trim() != "0")
    })
}

/// The largest MTU whose frames fit one chunk.
fn largest_in(chunk: usize) -> usize {
    chunk - HEADROOM - TAILROOM - ethernet::Header::size(Some(1))
}

/// Loads the program for an interface that has none.
fn load_program(interface: &Interface) -> Result<Program, Error> {
    let program =
        Program::load(interface.queues).map_err(refused("load the XDP program".into()))?;
    let deadline = Instant::now() + RELEASE_TIME;
    while let Some((id, mode)) =
        program.attached_to(interface.index).map_err(failed("query XDP"))?
    {
        if Instant::now() > deadline {
            let hook = if mode == Mode::Native { "xdp" } else { "xdpgeneric" };
            return Err(Error::Occupied { interface: interface.name.clone(), id, hook });
        }
        sleep(RETRY);
    }
    Ok(program)
}

struct Bound {
    umem: Umem,
    descriptors: Vec<FrameDesc>,
    rings: Vec<Vec<Rings>>,
    has_huge_pages: bool,
}

fn bind_patiently(
    interfaces: &[Interface],
    options: Options,
    chunk: usize,
    flags: &mut BindFlags,
) -> Result<Bound, Error> {
    let mut deadline = Instant::now() + RELEASE_TIME;
    loop {
        match bind(interfaces, options, chunk, *flags) {
            Err(Error::QueueBusy(..)) if Instant::now() < deadline => sleep(RETRY),
            // All sockets of a UMEM take the mode of its first, so one driver without zero-copy
            // puts every port in copy mode.
            Err(Error::Io(..)) if !flags.contains(BindFlags::XDP_COPY) => {
                flags.remove(BindFlags::XDP_ZEROCOPY);
                flags.insert(BindFlags::XDP_COPY | BindFlags::XDP_USE_SG);
                deadline = Instant::now() + RELEASE_TIME;
            }
            Err(Error::Io(..)) if flags.contains(BindFlags::XDP_USE_SG) => {
                flags.remove(BindFlags::XDP_USE_SG);
            }
            outcome => return outcome,
        }
    }
}

fn bind(
    interfaces: &[Interface],
    options: Options,
    chunk: usize,
    flags: BindFlags,
) -> Result<Bound, Error> {
    let size = |count| QueueSize::new(count).expect("the ring size is a power of two");
    let queues: u32 = interfaces.iter().map(|interface| interface.queues).sum();
    // A socket holds up to two rings' worth for receiving, and one for sending.
    let frames = 3 * queues * options.ring_size + options.spare_frames as u32;
    let frames = frames.next_multiple_of((HUGE_PAGE / chunk) as u32);
    let config = UmemConfig::builder()
        .frame_size(FrameSize::new(chunk as u32).expect("a chunk is at least 2,048 bytes"))
        .fill_queue_size(size(2 * options.ring_size))
        .comp_queue_size(size(2 * options.ring_size))
        .build()
        .expect("there is no extra headroom");
    let count = NonZeroU32::new(frames).expect("there is a queue");
    let on_huge_pages = Umem::new(config, count, true);
    let has_huge_pages = on_huge_pages.is_ok();
    let (umem, descriptors) =
        on_huge_pages.or_else(|_| Umem::new(config, count, false)).map_err(|error| {
            let error = os_error(&error);
            match error.raw_os_error() {
                Some(libc::ENOBUFS) => Error::Memlock((frames as usize * chunk).div_ceil(1 << 20)),
                _ => refused("make packet buffers".into())(error),
            }
        })?;
    let bind_queue = |interface: &Interface, queue| {
        let name = &interface.name;
        Rings::bind(&umem, name, queue, size(options.ring_size), flags).map_err(|error| match error
            .kind()
        {
            io::ErrorKind::ResourceBusy => Error::QueueBusy(name.clone(), queue),
            _ => refused(format!("bind queue {queue} of `{name}`"))(error),
        })
    };
    let bind_all =
        |each: &Interface| (0..each.queues).map(|queue| bind_queue(each, queue)).collect();
    let rings = interfaces.iter().map(bind_all).collect::<Result<_, _>>()?;
    Ok(Bound { umem, descriptors, rings, has_huge_pages })
}

/// Like [`failed`], for the calls that need privileges.
fn refused(action: String) -> impl FnOnce(io::Error) -> Error {
    move |error| match error.kind() {
        io::ErrorKind::PermissionDenied => Error::Privileges,
        _ => Error::Io(action, error),
    }
}

/// The system's error inside one of xsk-rs.
fn os_error(error: &dyn std::error::Error) -> io::Error {
    let code = error.source().and_then(|source| source.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or_else(|| io::Error::other(error.to_string()), io::Error::from_raw_os_error)
}
