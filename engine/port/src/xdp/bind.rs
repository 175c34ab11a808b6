//! Binding a socket to every queue of an interface.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::outlook::{Obstacle, Outlook};
use super::plan::{BindMode, Plan, Sizes, full_queues};
use super::private_umem::PrivateSocket;
use super::rings::{Rings, make_umem};
use super::shared_umem::{FirstSocket, SharedSocket};
use super::socket::{Memory, Socket};
use super::umem::Chunks;
use super::{Interface, Options};
use crate::error::{Error, refused};
use crate::pool::{FrameCache, Pool};

/// The kernel releases a closed socket's queue later, and one queue at a time. A zero-copy driver
/// restarts each as it does so.
const RELEASE_TIME: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(10);

/// The UMEM that the pool's small frames lie in. It lasts as long as the process.
pub(super) struct SharedUmem {
    chunks: &'static Chunks,
    frames: FrameCache,
    pub has_huge_pages: bool,
    /// That of its first socket, once it has one.
    binding: Option<BindMode>,
}

impl SharedUmem {
    pub fn new(plan: &Plan, options: Options) -> Result<Self, Error> {
        let make = |huge| make_umem(plan.frames, plan.chunk, [options.ring_size, plan.stock], huge);
        let on_huge_pages = make(true);
        let has_huge_pages = on_huge_pages.is_ok();
        let (umem, descriptors) = on_huge_pages.or_else(|_| make(false)).map_err(unmade)?;
        let (chunks, frames) = Chunks::leak(umem, descriptors, plan.chunk);
        Ok(Self {
            chunks,
            frames: FrameCache::new(Pool::new(frames)),
            has_huge_pages,
            binding: None,
        })
    }

    pub fn pool(&self) -> Arc<Pool> {
        self.frames.pool().clone()
    }
}

/// The sockets of some queues.
#[derive(Default)]
pub(super) struct Bound {
    pub sockets: Vec<Socket>,
    /// How many of them are on the shared UMEM.
    pub shared: usize,
    /// The smallest of their chunks.
    pub chunk: Option<usize>,
    /// Why some are slower than the interface's first.
    pub obstacles: Vec<Obstacle>,
}

/// The binding of copy mode. Multi-buffer costs it nothing, and lets the MTU grow.
pub(super) fn copy_mode(outlook: &Outlook) -> BindMode {
    BindMode { is_zero_copy: false, is_multi_buffer: outlook.kernel.has_multi_buffer }
}

/// Binds these queues. `shared` is the shared UMEM, and how many queues it was made for.
pub(super) fn bind(
    outlook: &Outlook,
    queues: Range<u32>,
    mut binding: BindMode,
    mut shared: Option<(&mut SharedUmem, u32)>,
    options: Options,
) -> Result<Bound, Error> {
    let (interface, mut bound) = (&outlook.interface, Bound::default());
    let deadline = Instant::now() + RELEASE_TIME;
    let (mut queue, full) = (queues.start, full_queues(options.workers));
    while queue < queues.end {
        if queue >= binding.queues_of(interface) {
            let (driver, added) = (&interface.driver, interface.xdp_queues);
            let cause = format!("{driver} has added {added} queues for XDP, and those only copy");
            let fix = outlook.fewest_unchanged_queues(added).map(|count| outlook.set_queues(count));
            bound.obstacles.push(Obstacle { check: "queues", cause, fix });
            binding = copy_mode(outlook);
        }
        if queue >= full {
            binding = copy_mode(outlook);
        }
        let sizes = Sizes::of(interface, queue, binding, options);
        let umem = shared.as_mut().filter(|(umem, count)| {
            queue < *count && umem.binding.is_none_or(|first| first == binding)
        });
        let umem = umem.map(|(umem, _)| &mut **umem);
        let chunk = umem.as_ref().map_or(sizes.chunk, |umem| umem.chunks.chunk());
        match bind_one(interface, queue, binding, sizes, umem, deadline) {
            Ok(memory) => {
                bound.shared += usize::from(matches!(memory, Memory::Shared(_)));
                bound.chunk = Some(bound.chunk.map_or(chunk, |least| least.min(chunk)));
                bound.sockets.push(Socket(memory));
                queue += 1;
            }
            // Some drivers keep their later queues for other uses.
            Err(Error::Io(_, error)) if queue > 0 && binding.is_zero_copy => {
                let cause = format!(
                    "{} refused zero-copy from queue {queue} on: {error}",
                    interface.driver
                );
                let fix = Some(outlook.set_queues(queue));
                bound.obstacles.push(Obstacle { check: "queues", cause, fix });
                binding = copy_mode(outlook);
            }
            // A driver with no channels does not say how many of its queues are in use.
            Err(Error::Io(_, error))
                if queue > 0
                    && interface.channels.is_none()
                    && error.kind() == io::ErrorKind::InvalidInput =>
            {
                break;
            }
            Err(error) => return Err(error),
        }
    }
    if queue > full && interface.channels.is_some() {
        let cause = format!("only {full} of its {queue} queues are served at full speed");
        let fix = Some(outlook.set_queues(options.workers as u32));
        bound.obstacles.push(Obstacle { check: "queues", cause, fix });
    }
    Ok(bound)
}

fn bind_one(
    interface: &Interface,
    queue: u32,
    binding: BindMode,
    sizes: Sizes,
    shared: Option<&mut SharedUmem>,
    deadline: Instant,
) -> Result<Memory, Error> {
    let name = &interface.name;
    let bind_to = |umem| loop {
        match Rings::bind(umem, name, queue, sizes.ring, binding) {
            Ok(rings) => return Ok(rings),
            Err(error) if error.kind() != io::ErrorKind::ResourceBusy => {
                return Err(refused(format!("bind queue {queue} of `{name}`"))(error));
            }
            Err(_) if Instant::now() > deadline => {
                return Err(Error::QueueBusy(name.clone(), queue));
            }
            Err(_) => sleep(RETRY),
        }
    };
    if let Some(shared) = shared {
        let rings = bind_to(shared.chunks.umem())?;
        let is_first = shared.binding.replace(binding).is_none();
        let first = is_first.then(|| FirstSocket::new(&rings)).transpose();
        let first = first.map_err(refused("open a socket".into()))?;
        let socket = SharedSocket::new(rings, first, shared.chunks, sizes, &mut shared.frames);
        return Ok(Memory::Shared(socket));
    }
    let (umem, chunks) =
        make_umem(sizes.frames(), sizes.chunk, [sizes.ring, sizes.stock], false).map_err(unmade)?;
    let rings = bind_to(&umem)?;
    Ok(Memory::Private(PrivateSocket::new(rings, umem, chunks, sizes)))
}

fn unmade(error: io::Error) -> Error {
    match error.raw_os_error() {
        Some(libc::ENOBUFS) => Error::Memlock,
        _ => refused("make packet buffers".into())(error),
    }
}
