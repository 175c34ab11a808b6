//! What the running kernel can do.

use rustix::io::Errno;
use rustix::net::xdp::{SocketAddrXdp, SocketAddrXdpFlags};
use rustix::net::{AddressFamily, SocketType, bind, socket};

/// A kernel's major and minor version.
pub type Version = (u32, u32);

/// The first whose sockets take frames of several buffers.
const MULTI_BUFFER: Version = (6, 6);

/// The running kernel.
#[derive(Clone, Debug, Default)]
pub struct Kernel {
    /// As `uname -r` gives it.
    pub release: String,
    /// Whether it was built with AF_XDP.
    pub has_af_xdp: bool,
    /// Whether its sockets take frames of several buffers.
    pub has_multi_buffer: bool,
}

impl Kernel {
    /// The first that shares a UMEM between interfaces.
    pub const OLDEST: Version = (5, 10);

    /// Asks it. Distributions add features to old versions, so a version counts only where the
    /// process may not try the feature.
    pub fn running() -> Self {
        let release = rustix::system::uname().release().to_string_lossy().into_owned();
        let opened = socket(AddressFamily::XDP, SocketType::RAW, None);
        let has_af_xdp = !matches!(opened, Err(Errno::AFNOSUPPORT));
        let mut kernel = Self { release, has_af_xdp, has_multi_buffer: false };
        // A bind checks its flags before it finds that there is no such interface.
        let nowhere = SocketAddrXdp::new(SocketAddrXdpFlags::XDP_USE_SG, 0, 0);
        kernel.has_multi_buffer = match opened {
            Ok(socket) => bind(socket, &nowhere) != Err(Errno::INVAL),
            Err(_) => kernel.version() >= MULTI_BUFFER,
        };
        kernel
    }

    /// Its version.
    pub fn version(&self) -> Version {
        let numbers = self.release.split(|c: char| !c.is_ascii_digit());
        let mut numbers = numbers.map(|each| each.parse().unwrap_or(0));
        (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
    }
}
