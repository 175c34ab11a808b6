//! The ioctls that ask about an interface, ethtool's among them. They follow the calling thread's
//! network namespace, which `/sys` does not, and only those that change a setting need privileges.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use libc::__c_anonymous_ifr_ifru as Argument;
use oche_wire::ethernet::Mac;

/// An ethtool command, and room for the answer to any of those below.
type Words = [u32; 2048];

const GDRVINFO: u32 = 0x03;
const GLINK: u32 = 0x0a;
const GRINGPARAM: u32 = 0x10;
const GSTRINGS: u32 = 0x1b;
const GFLAGS: u32 = 0x25;
const SFLAGS: u32 = 0x26;
const GRXFH: u32 = 0x29;
const GFEATURES: u32 = 0x3a;
const GCHANNELS: u32 = 0x3c;

const FLAG_RXVLAN: u32 = 1 << 8;
const FEATURE_NAMES: u32 = 4;
/// Features come in blocks of 32, and each name takes eight words.
const MOST_BLOCKS: u32 = 7;
const UDP_FLOWS: [u32; 2] = [2, 6];
const HASH_SOURCE_PORT: u32 = 1 << 6;

/// How many queues of each kind an interface has, or can have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Channels {
    /// Those that only receive.
    pub receive: u32,
    /// Those that only send.
    pub send: u32,
    /// Those that do both.
    pub combined: u32,
}

impl Channels {
    /// All that receive.
    pub fn receiving(self) -> u32 {
        self.combined + self.receive
    }
}

/// A socket to ask through, and the interface to ask about.
#[derive(Clone, Copy)]
pub(super) struct Ioctl<'a>(pub &'a UnixDatagram, pub &'a str);

impl Ioctl<'_> {
    pub fn index(self) -> io::Result<u32> {
        let answer = self.call(libc::SIOCGIFINDEX, None)?;
        // SAFETY: here and below, the call filled in the member of the union that is read.
        Ok(unsafe { answer.ifr_ifru.ifru_ifindex } as u32)
    }

    /// Its address, if it carries Ethernet frames.
    pub fn mac(self) -> io::Result<Option<Mac>> {
        let answer = self.call(libc::SIOCGIFHWADDR, None)?;
        // SAFETY: as above.
        let address = unsafe { answer.ifr_ifru.ifru_hwaddr };
        let is_ethernet = [libc::ARPHRD_ETHER, libc::ARPHRD_LOOPBACK].contains(&address.sa_family);
        Ok(is_ethernet.then(|| Mac(std::array::from_fn(|at| address.sa_data[at] as u8))))
    }

    pub fn mtu(self) -> io::Result<usize> {
        let answer = self.call(libc::SIOCGIFMTU, None)?;
        // SAFETY: as above.
        Ok(unsafe { answer.ifr_ifru.ifru_mtu } as usize)
    }

    pub fn set_mtu(self, mtu: usize) -> io::Result<()> {
        self.call_with(libc::SIOCSIFMTU, Argument { ifru_mtu: mtu as i32 }).map(drop)
    }

    /// Whether it has one of the `IFF` flags.
    pub fn has_flag(self, flag: i32) -> bool {
        // SAFETY: as above.
        let flags = |answer: libc::ifreq| i32::from(unsafe { answer.ifr_ifru.ifru_flags });
        self.call(libc::SIOCGIFFLAGS, None).is_ok_and(|answer| flags(answer) & flag != 0)
    }

    pub fn has_carrier(self) -> bool {
        self.ethtool(GLINK, 0).map_or_else(|_| self.has_flag(libc::IFF_RUNNING), |it| it[1] != 0)
    }

    /// The name of its driver, and its address on its bus.
    pub fn driver(self) -> [String; 2] {
        let words = self.ethtool(GDRVINFO, 0).unwrap_or([0; _]);
        [&words[1..9], &words[25..33]].map(text)
    }

    /// The most channels that it can have, and those that it has.
    pub fn channels(self) -> Option<[Channels; 2]> {
        let words = self.ethtool(GCHANNELS, 0).ok()?;
        let at = |at: usize| Channels {
            receive: words[at],
            send: words[at + 1],
            combined: words[at + 3],
        };
        Some([at(1), at(5)]).filter(|[_, present]| present.receiving() > 0)
    }

    /// The descriptors in each of the NIC's own receive rings.
    pub fn receive_ring(self) -> Option<u32> {
        self.ethtool(GRINGPARAM, 0).ok().map(|words| words[5])
    }

    /// The offloads that are on, as the kernel names them.
    pub fn features(self) -> Vec<String> {
        let Ok(states) = self.ethtool(GFEATURES, MOST_BLOCKS) else { return Vec::new() };
        // The kernel writes all the names, whatever room it is told of.
        let names = (states[1] <= MOST_BLOCKS).then(|| self.ethtool(GSTRINGS, FEATURE_NAMES));
        let Some(Ok(names)) = names else { return Vec::new() };
        // Each block's third word has those that are active.
        let is_on = |bit: &usize| states[4 + 4 * (bit / 32)] >> (bit % 32) & 1 == 1;
        (0..names[2] as usize).filter(is_on).map(|bit| text(&names[3 + 8 * bit..][..8])).collect()
    }

    /// Whether RSS hashes UDP's source port, over IPv4 and over IPv6.
    pub fn hashes_udp_ports(self) -> [Option<bool>; 2] {
        UDP_FLOWS.map(|flow| {
            let words = self.ethtool(GRXFH, flow).ok()?;
            Some((words[2] | words[3]) & HASH_SOURCE_PORT != 0)
        })
    }

    /// Stops the NIC from taking VLAN tags off, and returns whether it had been doing so.
    pub fn keep_vlan_tags(self) -> io::Result<bool> {
        let flags = self.ethtool(GFLAGS, 0)?[1];
        let strips = flags & FLAG_RXVLAN != 0;
        if strips {
            self.ethtool(SFLAGS, flags & !FLAG_RXVLAN)?;
        }
        Ok(strips)
    }

    fn ethtool(self, command: u32, value: u32) -> io::Result<Words> {
        let mut words = [0; _];
        (words[0], words[1]) = (command, value);
        self.call(libc::SIOCETHTOOL, Some(&mut words)).map(|_| words)
    }

    fn call(self, call: libc::c_ulong, data: Option<&mut Words>) -> io::Result<libc::ifreq> {
        let ifru_data = data.map_or(std::ptr::null_mut(), |data| std::ptr::from_mut(data).cast());
        self.call_with(call, Argument { ifru_data })
    }

    fn call_with(self, call: libc::c_ulong, ifr_ifru: Argument) -> io::Result<libc::ifreq> {
        let Self(socket, name) = self;
        let mut request = libc::ifreq { ifr_name: [0; libc::IFNAMSIZ], ifr_ifru };
        for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
            *to = from as libc::c_char;
        }
        // SAFETY: these calls write only to `request`, and within the words that it may point to.
        nix::Error::result(unsafe { libc::ioctl(socket.as_raw_fd(), call, &raw mut request) })?;
        Ok(request)
    }
}

/// A C string.
fn text(words: &[u32]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_ne_bytes()).take_while(|&byte| byte != 0);
    String::from_utf8_lossy(&Vec::from_iter(bytes)).into_owned()
}
