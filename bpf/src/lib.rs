//! The XDP program of oche, and its loader.
//!
//! This crate is internal to oche, and its API is not stable.

mod filter;
mod libbpf;
mod ring;
mod state;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use libbpf_rs::{
    MapCore, MapFlags, MapHandle, Object, ObjectBuilder, ProgramMut, ProgramType, Xdp, XdpFlags,
    libbpf_sys,
};

pub use crate::filter::{Filter, Rule, Share};
use crate::libbpf::{listen, os_error};
pub use crate::ring::FrameRing;
pub use crate::state::{Counts, State};

static OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/redirect.o"));

/// The program, and its variant for kernels that have no frames of several buffers.
const WITH_FRAGS: &str = "oche_redirect";
const WITHOUT_FRAGS: &str = "oche_no_frags";
/// A verifier's log ends with its reason, and a line of a router's log is not much longer than this.
const LOG_LINES: usize = 12;
/// The ring of jumbo frames has room for 511 of them, or for none: libbpf rounds up to a page.
const JUMBO_RING: u32 = 8 << 20;
const UNUSED_RING: u32 = 1;

/// Where in the kernel a program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// In the driver.
    Native,
    /// After the kernel has built a socket buffer, which is slower.
    Generic,
}

impl Mode {
    /// What `ip link` calls its hook.
    pub fn hook(self) -> &'static str {
        if self == Self::Native { "xdp" } else { "xdpgeneric" }
    }

    fn flags(self) -> XdpFlags {
        if self == Self::Native { XdpFlags::DRV_MODE } else { XdpFlags::SKB_MODE }
    }
}

/// Why the program did not load.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The verifier refused it. This is the end of its log.
    #[error("the kernel's verifier refused the XDP program, and ended its log with:\n{0}")]
    Verifier(String),
    /// It did not get as far as the verifier.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Why a program was not attached.
#[derive(Debug, thiserror::Error)]
#[error("{}", reason.clone().unwrap_or_else(|| error.to_string()))]
pub struct Refusal {
    /// The system's error.
    pub error: io::Error,
    /// The driver's own words, if it had any.
    pub reason: Option<String>,
}

/// What the kernel says of XDP on an interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Support {
    /// The id of the program that it has, if any, and how that runs.
    pub program: Option<(u32, Mode)>,
    /// Its `NETDEV_XDP_ACT` bits, which Linux reports from 6.3.
    pub features: u64,
    /// How many buffers a frame can take in zero-copy mode, which Linux reports from 6.6.
    pub zero_copy_buffers: u32,
}

impl Support {
    /// Asks, which needs no privileges.
    pub fn of(ifindex: u32) -> io::Result<Self> {
        // A query uses no program, so any descriptor will do.
        let stderr = io::stderr();
        let (found, _) = listen(|| Xdp::new(stderr.as_fd()).query(ifindex as i32, XdpFlags::NONE));
        let found = found.map_err(os_error)?;
        let program = match (found.drv_prog_id.max(found.hw_prog_id), found.skb_prog_id) {
            (0, 0) => None,
            (0, id) => Some((id, Mode::Generic)),
            (id, _) => Some((id, Mode::Native)),
        };
        Ok(Self {
            program,
            features: found.feature_flags,
            zero_copy_buffers: found.xdp_zc_max_segs,
        })
    }

    /// Whether the driver claims native XDP, with redirection.
    pub fn has_native(self) -> bool {
        self.features & 1 << 1 != 0
    }

    /// Whether it claims zero-copy.
    pub fn has_zero_copy(self) -> bool {
        self.features & 1 << 3 != 0
    }

    /// Whether it claims to run a program on frames of several buffers.
    pub fn has_multi_buffer(self) -> bool {
        self.features & 1 << 5 != 0
    }
}

/// The program, for one interface. It is attached through a BPF link, so it leaves the interface
/// when this is dropped or the process dies. At first it takes no frame from the kernel.
pub struct Program {
    link: Option<OwnedFd>,
    object: Object,
    ifindex: u32,
    state: Arc<State>,
}

impl Program {
    /// Loads the variant that this kernel can run, with room for [`Self::jumbos`] or without.
    pub fn load(ifindex: u32, has_jumbos: bool) -> Result<Self, LoadError> {
        let helper = libbpf_sys::BPF_FUNC_xdp_load_bytes;
        let (has_frags, _) = listen(|| ProgramType::Xdp.is_helper_supported(helper));
        Self::load_from(OBJECT, ifindex, has_frags.unwrap_or(true), has_jumbos)
    }

    fn load_from(
        object: &[u8],
        ifindex: u32,
        has_frags: bool,
        has_jumbos: bool,
    ) -> Result<Self, LoadError> {
        // The ELF parser wants the bytes aligned, which a heap copy is.
        let bytes = object.to_vec();
        let (object, said) = listen(|| {
            let mut open = ObjectBuilder::default().open_memory(&bytes)?;
            for mut program in open.progs_mut() {
                let is_wanted =
                    program.name() == [WITHOUT_FRAGS, WITH_FRAGS][usize::from(has_frags)];
                program.set_autoload(is_wanted);
            }
            for mut ring in open.maps_mut().filter(|map| map.name() == "jumbos") {
                ring.set_max_entries(if has_jumbos { JUMBO_RING } else { UNUSED_RING })?;
            }
            open.load()
        });
        // The verifier refuses with EACCES, so the error alone would blame the user's privileges.
        let object = object.map_err(|error| match libbpf::verifier_log(&said, LOG_LINES) {
            Some(log) => LoadError::Verifier(log),
            None => LoadError::Io(os_error(error)),
        })?;
        let state = Arc::new(State::map(&map(&object, "shared")?, ifindex)?);
        Ok(Self { link: None, object, ifindex, state })
    }

    /// Whether the program that has this id is an oche router's. Telling needs `CAP_SYS_ADMIN`.
    pub fn is_ours(id: u32) -> bool {
        let is_named = |name: &[u8]| [WITH_FRAGS, WITHOUT_FRAGS].map(str::as_bytes).contains(&name);
        let mut all = libbpf_rs::query::ProgInfoIter::default();
        all.any(|program| program.id == id && is_named(program.name.as_bytes()))
    }

    /// Whether this is the variant for frames of several buffers.
    pub fn has_frags(&self) -> bool {
        self.program().name() == WITH_FRAGS
    }

    /// Sends a queue's frames to this AF_XDP socket.
    pub fn set_socket(&self, queue: u32, socket: BorrowedFd<'_>) -> io::Result<()> {
        let map = map(&self.object, "sockets")?;
        map.update(&queue.to_ne_bytes(), &socket.as_raw_fd().to_ne_bytes(), MapFlags::ANY)
            .map_err(os_error)
    }

    /// Its settings and counters.
    pub fn state(&self) -> &Arc<State> {
        &self.state
    }

    /// The frames that it takes. There must be only one of these.
    pub fn filter(&self) -> io::Result<Filter> {
        let maps = [map(&self.object, "flows")?, map(&self.object, "stations")?];
        Ok(Filter::new(maps, self.state.clone()))
    }

    /// From now on, signalling goes to the result and not to the sockets.
    pub fn divert_signals(&self) -> io::Result<FrameRing> {
        let signals = FrameRing::open(map(&self.object, "signals")?).map_err(os_error)?;
        self.state.divert_signals();
        Ok(signals)
    }

    /// The frames that exceed [`State::limit_frames`].
    pub fn jumbos(&self) -> io::Result<FrameRing> {
        FrameRing::open(map(&self.object, "jumbos")?).map_err(os_error)
    }

    /// Attaches it, in this mode and no other.
    pub fn attach(&mut self, mode: Mode) -> Result<(), Refusal> {
        let (program, ifindex) = (self.program(), self.ifindex);
        let link = libbpf::link(program.as_fd(), ifindex, mode.flags()).map_err(|error| {
            // A link is refused with a bare errno. Netlink brings the driver's words too.
            let (xdp, ifindex) = (Xdp::new(program.as_fd()), ifindex as i32);
            let (again, said) =
                listen(|| xdp.attach(ifindex, mode.flags() | XdpFlags::UPDATE_IF_NOEXIST));
            let _ = again.and_then(|()| xdp.detach(ifindex, mode.flags()));
            Refusal { error, reason: libbpf::kernel_message(&said) }
        })?;
        self.link = Some(link);
        Ok(())
    }

    fn program(&self) -> ProgramMut<'_> {
        self.object.progs_mut().find(|program| program.autoload()).expect("one variant is loaded")
    }
}

fn map(object: &Object, name: &str) -> io::Result<MapHandle> {
    let map = object.maps().find(|map| map.name() == name).expect("the object has it");
    MapHandle::try_from(&map).map_err(os_error)
}
