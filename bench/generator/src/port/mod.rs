//! Where the generator's frames come and go.

mod memif;
mod udp;
mod unix;
mod xdp;

use oche_wire::ethernet::{self, Mac};
use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv::Sink;

pub use self::memif::Memif;
pub use self::udp::Udp;
pub use self::unix::Unix;
pub use self::xdp::Xdp;

/// The most frames that are received at once.
pub const BURST: usize = 64;

/// A frame that can write itself anywhere.
pub trait Emit {
    /// Its length.
    fn size(&self) -> usize;
    /// Writes it.
    fn put(&self, sink: &mut impl Sink);

    /// Its bytes.
    fn to_vec(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.size());
        self.put(&mut bytes);
        bytes
    }
}

/// A way to send and receive frames: Ethernet ones, or on a socket bare link packets.
pub trait Port {
    /// Its own Ethernet address, unless it is a socket.
    fn address(&self) -> Option<Mac>;
    /// The largest link packet that it carries.
    fn mtu(&self) -> usize;
    /// Adds what has arrived to an empty burst.
    fn receive(&mut self, burst: &mut Burst);
    /// Whether it has room to send a burst.
    fn is_ready(&mut self) -> bool;
    /// Queues a frame until [`Self::flush`], and says whether it could.
    fn send(&mut self, frame: &impl Emit) -> bool;
    /// Sends what is queued.
    fn flush(&mut self);
}

/// Copies of received frames, one after another, so that they stay in the nearest cache.
pub struct Burst {
    bytes: Box<[u8]>,
    /// Where each starts, and where the last ends.
    bounds: [usize; BURST + 1],
    count: usize,
}

impl Default for Burst {
    fn default() -> Self {
        let bytes = vec![0; BURST * Self::LONGEST].into();
        Self { bytes, bounds: [0; BURST + 1], count: 0 }
    }
}

impl Burst {
    const LONGEST: usize = ethernet::HEADER + 4 + MAX_FRAME;

    /// Has `fill` write one more frame. One too long for NDN is kept as an empty one.
    ///
    /// # Panics
    /// If it holds [`BURST`] frames.
    #[inline(always)]
    pub fn push(&mut self, size: usize, fill: impl FnOnce(&mut [u8])) {
        let mut end = self.bounds[self.count];
        if size <= Self::LONGEST {
            fill(&mut self.bytes[end..][..size]);
            end += size;
        }
        self.count += 1;
        self.bounds[self.count] = end;
    }

    /// Replaces its frames with a port's next ones, and returns how many those are.
    #[inline(always)]
    pub(crate) fn refill(&mut self, port: &mut impl Port) -> usize {
        self.count = 0;
        port.receive(self);
        self.count
    }

    #[inline(always)]
    pub(crate) fn frames(&self) -> impl Iterator<Item = &[u8]> {
        self.bounds[..=self.count].windows(2).map(|bounds| &self.bytes[bounds[0]..bounds[1]])
    }
}

/// Any kind of real port.
pub enum Any {
    /// Shared memory.
    Memif(Box<Memif>),
    /// A network interface.
    Xdp(Box<Xdp>),
    /// A forwarder's Unix socket.
    Unix(Box<Unix>),
    /// A kernel UDP socket.
    Udp(Box<Udp>),
}

macro_rules! each_kind {
    ($any:expr, $port:ident => $call:expr) => {
        match $any {
            Any::Memif($port) => $call,
            Any::Xdp($port) => $call,
            Any::Unix($port) => $call,
            Any::Udp($port) => $call,
        }
    };
}

impl Any {
    /// `memif`, `unix`, `udp`, or the mode of AF_XDP: `zero-copy` or `copy`.
    pub fn mode(&self) -> &'static str {
        match self {
            Self::Memif(_) => "memif",
            Self::Xdp(port) => port.mode(),
            Self::Unix(_) => "unix",
            Self::Udp(_) => "udp",
        }
    }
}

impl Port for Any {
    fn address(&self) -> Option<Mac> {
        each_kind!(self, port => port.address())
    }

    fn mtu(&self) -> usize {
        each_kind!(self, port => port.mtu())
    }

    #[inline(always)]
    fn receive(&mut self, burst: &mut Burst) {
        each_kind!(self, port => port.receive(burst));
    }

    #[inline(always)]
    fn is_ready(&mut self) -> bool {
        each_kind!(self, port => port.is_ready())
    }

    #[inline(always)]
    fn send(&mut self, frame: &impl Emit) -> bool {
        each_kind!(self, port => port.send(frame))
    }

    #[inline(always)]
    fn flush(&mut self) {
        each_kind!(self, port => port.flush());
    }
}
