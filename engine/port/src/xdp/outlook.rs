//! What an interface can be expected to grant, what stands in the way, and how to remove that.
//! The engine's log and `oche doctor` both speak from here, so they agree.

use std::fmt;
use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::Path;

use nix::net::if_::if_nametoindex;
use oche_bpf::{Refusal, Support};

use super::Interface;
use super::drivers::{Driver, ONE_PAGE, THREE_KIB};
use super::ioctl::Ioctl;
use super::kernel::{Kernel, Version};
use super::links::Link;
use super::plan::full_queues;
use crate::error::{Error, failed};

/// The first kernel that reports a driver's XDP features.
const REPORTS_FEATURES: Version = (6, 3);
/// The offloads that merge frames: the kernel's name, and ethtool's.
const MERGING: [(&str, &str); 2] = [("rx-lro", "lro"), ("rx-gro-hw", "rx-gro-hw")];
/// Bits of a virtio device: those of the host's offloads, that which lets a guest switch them
/// off, and that of DMA through the platform.
const VIRTIO_OFFLOADS: u64 = 1 << 1 | 0xf << 7;
const VIRTIO_SWITCHES: u64 = 1 << 2;
const VIRTIO_PLATFORM: u64 = 1 << 33;

/// Something that keeps an interface from a faster mode.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Obstacle {
    /// Which of doctor's checks it belongs to.
    pub check: &'static str,
    /// What it is.
    pub cause: String,
    /// A shell command that removes it, for root.
    pub fix: Option<String>,
}

impl Obstacle {
    pub(super) fn of_driver(cause: impl Into<String>) -> Self {
        Self { check: "driver", cause: cause.into(), fix: None }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.cause)?;
        self.fix.iter().try_for_each(|fix| write!(out, " (stop the router, and run `{fix}`)"))
    }
}

/// An interface, with the rest of what decides its mode.
#[derive(Clone, Debug, Default)]
pub struct Outlook {
    /// The interface.
    pub interface: Interface,
    /// The kernel.
    pub kernel: Kernel,
    /// What the kernel says of its XDP.
    pub support: Support,
    /// The same of a bond, VLAN interface or other device above it that has a program.
    pub upper: Support,
    /// The offloads that are on, as the kernel names them.
    pub features: Vec<String>,
    /// Whether RSS hashes UDP's source port, over IPv4 and over IPv6, if the driver says.
    pub hashes_udp_ports: [Option<bool>; 2],
    /// How many virtual functions it has.
    pub virtual_functions: u32,
    /// The feature bits of a virtio device.
    pub virtio: Option<u64>,
}

impl Outlook {
    /// Asks, which needs no privileges.
    pub fn of(interface: &Interface) -> Result<Self, Error> {
        let cannot = || failed(format!("ask about `{}`", interface.name));
        let socket = UnixDatagram::unbound().map_err(cannot())?;
        let (ask, device) = (Ioctl(&socket, &interface.name), interface.device.as_deref());
        let upper = Link::get(interface.index).map_err(cannot())?.upper_device();
        let vlans = interface.vlans().into_iter().flat_map(|(_, name)| if_nametoindex(&name[..]));
        let mut uppers = vlans.chain(upper).flat_map(Support::of);
        let functions = device.and_then(|at| fs::read_to_string(at.join("sriov_numvfs")).ok());
        Ok(Self {
            interface: interface.clone(),
            kernel: Kernel::running(),
            support: Support::of(interface.index).map_err(cannot())?,
            upper: uppers.find(|upper| upper.program.is_some()).unwrap_or_default(),
            features: ask.features(),
            hashes_udp_ports: ask.hashes_udp_ports(),
            virtual_functions: functions.and_then(|text| text.trim().parse().ok()).unwrap_or(0),
            virtio: device.and_then(virtio_features),
        })
    }

    /// Whether the driver has native XDP, if that can be known without trying.
    pub fn has_native(&self) -> Option<bool> {
        self.claims(self.support.has_native(), self.driver().native_since)
    }

    /// Whether it has zero-copy, likewise.
    pub fn has_zero_copy(&self) -> Option<bool> {
        self.claims(self.support.has_zero_copy(), self.driver().zero_copy_since)
    }

    /// The kernel's word, or where that says nothing, what is known of the driver.
    fn claims(&self, is_reported: bool, since: Option<Version>) -> Option<bool> {
        let (driver, version) = (self.driver(), self.kernel.version());
        let is_silent =
            self.support.features == 0 && (version < REPORTS_FEATURES || driver.hides_features);
        match is_silent {
            true => driver.native_since.map(|_| since.is_some_and(|since| since <= version)),
            false => Some(is_reported),
        }
    }

    /// Why native XDP must not be tried: the driver might take the program, and lose its frames.
    pub fn bars_native(&self) -> Option<Obstacle> {
        let cause = if self.interface.is_stacked {
            "its frames come through other devices, and only generic XDP brings those to its sockets"
                .into()
        } else if self.has_native() == Some(false) {
            self.lacks("native XDP", self.driver().native_since)
        } else {
            return None;
        };
        Some(Obstacle::of_driver(cause))
    }

    /// Whether the driver is known to gain native XDP in a later kernel.
    pub fn awaits_kernel(&self) -> bool {
        self.driver().native_since > Some(self.kernel.version())
    }

    /// The settings for which the driver is known to refuse native XDP.
    pub fn against_native(&self) -> Vec<Obstacle> {
        let (driver, Interface { driver: name, mtu, queues, .. }) =
            (self.driver(), &self.interface);
        let (mut found, word) = (Vec::new(), self.interface.quoted());
        let mut add = |check, cause, fix| found.push(Obstacle { check, cause, fix });
        let most = self.most_native_queues();
        if *queues > most {
            let cause =
                format!("{name} has native XDP only with up to {most} queues, not {queues}");
            add("queues", cause, Some(self.set_queues(most)));
        }
        if *mtu > self.most_native_mtu() {
            let cause =
                format!("{name} has native XDP only up to an MTU of {}, not {mtu}", driver.mtu);
            add("mtu", cause, Some(self.set_mtu(driver.mtu)));
        }
        let merging = MERGING.iter().filter(|(name, _)| self.features.iter().any(|on| on == name));
        let switches = Vec::from_iter(merging.map(|(_, switch)| format!("{switch} off")));
        if driver.refuses_lro && !switches.is_empty() {
            let cause = format!("{name} has no native XDP while the NIC merges frames (LRO)");
            add(
                "offloads",
                cause,
                Some(format!("ethtool --features {word} {}", switches.join(" "))),
            );
        }
        if driver.refuses_sriov && self.virtual_functions > 0 {
            let cause = format!("{name} has no native XDP while it has virtual functions");
            let file = self.interface.device.as_ref().map(|at| at.join("sriov_numvfs"));
            add("offloads", cause, file.map(|file| format!("sh -c 'echo 0 >{}'", file.display())));
        }
        if self
            .virtio
            .is_some_and(|bits| bits & VIRTIO_OFFLOADS != 0 && bits & VIRTIO_SWITCHES == 0)
        {
            let cause = "the hypervisor has offloads on that a guest cannot switch off; \
                         give the device `ctrl_guest_offloads=on`";
            add("offloads", cause.into(), None);
        }
        found
    }

    /// Why a driver has refused native XDP: by its known rules, or else by its own words.
    pub(super) fn explain(&self, refusal: &Refusal) -> Vec<Obstacle> {
        let known = self.against_native();
        if !known.is_empty() {
            return known;
        }
        let Interface { driver, mtu, channels, .. } = &self.interface;
        let (words, word) = (refusal.to_string().to_lowercase(), self.interface.quoted());
        let says =
            |any: &[&str]| words.split(|c: char| !c.is_alphabetic()).any(|it| any.contains(&it));
        let fix = if words.contains("peer tx queues") {
            let count = channels.map_or(1, |[_, present]| present.receiving());
            Some(format!("ethtool --set-channels PEER tx {count}"))
        } else if words.contains("peer mtu") {
            Some("ip link set dev PEER mtu 1500".into())
        } else if says(&["lro", "gro"]) {
            Some(format!("ethtool --features {word} lro off rx-gro-hw off"))
        } else if says(&["queues", "rings", "channels"]) {
            Some(self.set_queues((self.interface.queues / 2).max(1)))
        } else {
            (*mtu > 1500 && self.has_native().is_some()).then(|| self.set_mtu(1500))
        };
        vec![Obstacle {
            fix,
            ..Obstacle::of_driver(format!("{driver} refused native XDP: {refusal}"))
        }]
    }

    /// Why zero-copy must not be tried, given native XDP.
    pub fn bars_zero_copy(&self) -> Option<Obstacle> {
        let (Interface { driver, mtu, .. }, most) = (&self.interface, self.most_zero_copy_mtu());
        if self.has_zero_copy() == Some(false) {
            return Some(Obstacle::of_driver(
                self.lacks("zero-copy", self.driver().zero_copy_since),
            ));
        }
        if self.virtio.is_some_and(|bits| bits & VIRTIO_PLATFORM == 0) {
            return Some(Obstacle::of_driver(
                "virtio_net has zero-copy only if the hypervisor gives the device `iommu_platform=on`",
            ));
        }
        (*mtu > most && self.support.zero_copy_buffers < 3).then(|| Obstacle {
            check: "mtu",
            cause: format!("zero-copy on {driver} needs an MTU of at most {most}, not {mtu}"),
            fix: Some(self.set_mtu(most)),
        })
    }

    /// The largest MTU at which the driver runs a program, as far as is known.
    fn most_native_mtu(&self) -> usize {
        let driver = self.driver();
        let has_multi_buffer = self.support.has_multi_buffer()
            || driver.multi_buffer_since.is_some_and(|since| since <= self.kernel.version());
        if has_multi_buffer || self.has_native() != Some(true) { usize::MAX } else { driver.mtu }
    }

    /// The same, where the driver leaves it to its user to keep to that.
    pub(super) fn unguarded_mtu(&self) -> Option<usize> {
        Some(self.most_native_mtu())
            .filter(|&most| self.driver().overlooks_mtu && most < usize::MAX)
    }

    /// The largest MTU whose frames the NIC writes whole into one chunk.
    pub(super) fn most_zero_copy_mtu(&self) -> usize {
        if self.driver().rounds_buffers { THREE_KIB } else { ONE_PAGE }
    }

    /// The most queues with which the driver takes a program.
    pub fn most_native_queues(&self) -> u32 {
        let most = self.interface.channels.filter(|_| self.driver().takes_half);
        most.map_or(u32::MAX, |[most, _]| (most.combined.max(most.send) / 2).max(1))
    }

    /// virtio_net adds a queue for each core at an attach if it has that many to spare. This is the
    /// least number with which it has not, unless some of those would be surplus.
    pub fn fewest_unchanged_queues(&self, cores: u32) -> Option<u32> {
        let [most, _] =
            self.interface.channels.filter(|_| self.interface.driver == "virtio_net")?;
        Some(most.combined.saturating_sub(cores) + 1).filter(|&count| count <= full_queues(1))
    }

    /// The command that gives it so many queues. Some drivers count each direction apart.
    pub fn set_queues(&self, count: u32) -> String {
        let word = self.interface.quoted();
        match self.interface.channels {
            Some([_, present]) if present.combined == 0 => {
                format!("ethtool --set-channels {word} rx {count} tx {count}")
            }
            _ => format!("ethtool --set-channels {word} combined {count}"),
        }
    }

    /// The command that gives it an MTU.
    pub fn set_mtu(&self, mtu: usize) -> String {
        format!("ip link set dev {} mtu {mtu}", self.interface.quoted())
    }

    fn lacks(&self, what: &str, since: Option<Version>) -> String {
        let name = Some(&self.interface.driver[..]).filter(|name| !name.is_empty());
        let name = name.unwrap_or("its driver");
        match since.filter(|&since| since > self.kernel.version()) {
            Some((major, minor)) => format!("{name} has no {what} before Linux {major}.{minor}"),
            None => format!("{name} has no {what}"),
        }
    }

    fn driver(&self) -> Driver {
        Driver::named(&self.interface.driver)
    }
}

/// The file has a digit for each bit, from the lowest.
fn virtio_features(device: &Path) -> Option<u64> {
    let mut children = fs::read_dir(device).ok()?.flatten();
    let child = children.find(|child| child.file_name().to_string_lossy().starts_with("virtio"))?;
    let digits = fs::read_to_string(child.path().join("features")).ok()?;
    Some(
        digits
            .bytes()
            .take(64)
            .enumerate()
            .map(|(bit, digit)| u64::from(digit == b'1') << bit)
            .sum(),
    )
}
