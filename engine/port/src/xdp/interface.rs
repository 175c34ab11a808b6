//! A network interface, as it was when the kernel was asked.

use std::io;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use oche_wire::ethernet::Mac;

use super::PacketSocket;
use super::ioctl::{Channels, Ioctl};
use super::links::Link;
use crate::error::{Error, failed};

/// The names of the Ethernet interfaces of the calling thread's network namespace, except loopback.
pub fn ethernet_names() -> Vec<String> {
    let (all, socket) = (nix::net::if_::if_nameindex(), UnixDatagram::unbound());
    let names = all.iter().flatten().map(|each| each.name().to_string_lossy().into_owned());
    let is_ethernet = |name: &String| {
        let ask = socket.as_ref().map(|socket| Ioctl(socket, name));
        ask.is_ok_and(|ask| matches!(ask.mac(), Ok(Some(_))) && !ask.has_flag(libc::IFF_LOOPBACK))
    };
    names.filter(is_ethernet).collect()
}

/// An Ethernet interface of the calling thread's network namespace.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its index.
    pub index: u32,
    /// Its address.
    pub mac: Mac,
    /// Whether it has been set up.
    pub is_up: bool,
    /// Its MTU.
    pub mtu: usize,
    /// How many receive queues it has. If it has no channels, it may use fewer.
    pub queues: u32,
    /// How many of those, from the first, can also send.
    pub send_queues: u32,
    /// How many of them, up to the last, came with the XDP program and will go with it.
    pub xdp_queues: u32,
    /// The most channels that it can have, and those that it has, if its driver says.
    pub channels: Option<[Channels; 2]>,
    /// The descriptors in each of the NIC's own receive rings, if its driver says.
    pub receive_ring: Option<u32>,
    /// The name of its driver.
    pub driver: String,
    /// Its folder in `/sys`, if it is a PCI device.
    pub device: Option<PathBuf>,
    /// Whether its frames come through other devices, as a bond's and a bridge's do.
    pub is_stacked: bool,
}

impl Interface {
    /// Looks one up. This needs no privileges.
    pub fn find(name: &str) -> Result<Self, Error> {
        let socket = UnixDatagram::unbound().map_err(failed("open a socket"))?;
        let (ask, cannot) = (Ioctl(&socket, name), || failed(format!("ask about `{name}`")));
        let index = match ask.index() {
            _ if name.len() >= libc::IFNAMSIZ => return Err(unknown(name)),
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => return Err(unknown(name)),
            index => index.map_err(cannot())?,
        };
        let mac = ask.mac().map_err(cannot())?.ok_or_else(|| Error::NotEthernet(name.into()))?;
        let ([driver, address], channels) = (ask.driver(), ask.channels());
        let is_bond = driver == "bonding";
        let [queues, send_queues] = match channels {
            Some([_, present]) => [present.receiving(), (present.combined + present.send).max(1)],
            None => {
                // A socket on a send queue that is not in use would silently send nothing.
                let [receive, send] = Link::get(index).map_err(cannot())?.queues();
                [receive, if is_bond { send } else { 1 }]
            }
        };
        let device = PathBuf::from("/sys/bus/pci/devices").join(&address);
        Ok(Self {
            name: name.into(),
            index,
            mac,
            is_up: ask.has_flag(libc::IFF_UP),
            mtu: ask.mtu().map_err(cannot())?,
            queues,
            send_queues,
            xdp_queues: 0,
            channels,
            receive_ring: ask.receive_ring(),
            driver,
            device: (address.contains(':') && device.exists()).then_some(device),
            is_stacked: is_bond || !Link::lower_devices(index).map_err(cannot())?.is_empty(),
        })
    }

    /// Whether the kernel says that no interface has this index. Failing to ask proves nothing.
    pub fn is_gone(index: u32) -> bool {
        nix::net::if_::if_nameindex().is_ok_and(|all| all.iter().all(|each| each.index() != index))
    }

    /// Its root queueing discipline, if that shapes, delays or drops by a rule of the operator's.
    pub fn shaper(&self) -> Option<String> {
        let defaults = ["noop", "noqueue", "mq", "pfifo_fast", "pfifo", "fq", "fq_codel"];
        Link::get(self.index).ok()?.qdisc().filter(|kind| !defaults.contains(&kind.as_str()))
    }

    /// Opens a packet socket on it.
    pub fn packet_socket(&self) -> io::Result<PacketSocket> {
        PacketSocket::open(self.index)
    }

    /// Its name as one word of a shell's, which would act on some characters that a name may hold.
    pub fn quoted(&self) -> String {
        shlex::try_quote(&self.name).unwrap_or_default().into_owned()
    }

    /// Whether it still exists, is up, and has carrier at this moment. Any socket serves to ask.
    pub fn has_carrier(&self, socket: &UnixDatagram) -> bool {
        self.if_present(socket).is_some_and(Ioctl::has_carrier)
    }

    /// Why it has none, in words for one of its faces.
    pub fn why_no_carrier(&self, socket: &UnixDatagram) -> &'static str {
        match self.if_present(socket) {
            None => "its interface has been renamed or removed",
            Some(ask) if !ask.has_flag(libc::IFF_UP) => "its interface is down",
            Some(_) => "its interface has no carrier",
        }
    }

    /// A way to ask about it, unless another interface has taken its name.
    fn if_present<'a>(&'a self, socket: &'a UnixDatagram) -> Option<Ioctl<'a>> {
        Some(Ioctl(socket, &self.name)).filter(|ask| ask.index().is_ok_and(|it| it == self.index))
    }

    /// Whether the NIC drops the frames of VLANs that the kernel does not know.
    pub fn filters_vlans(&self) -> bool {
        let features = UnixDatagram::unbound().map(|socket| Ioctl(&socket, &self.name).features());
        features.is_ok_and(|all| all.iter().any(|on| on == "rx-vlan-filter"))
    }

    /// The command that has the kernel make an interface for a VLAN on it.
    pub fn add_vlan(&self, id: u16) -> String {
        format!("ip link add link {} name vlan{id} up type vlan id {id}", self.quoted())
    }

    /// How many receive queues its driver says that it has at this moment.
    pub fn present_queues(&self, socket: &UnixDatagram) -> Option<u32> {
        Ioctl(socket, &self.name).channels().map(|[_, present]| present.receiving())
    }

    /// Busy polling keeps interrupts away only where the operator has let the kernel defer them.
    pub fn defers_interrupts(&self) -> bool {
        ["napi_defer_hard_irqs", "gro_flush_timeout"].iter().all(|setting| {
            let path = format!("/sys/class/net/{}/{setting}", self.name);
            std::fs::read_to_string(path).is_ok_and(|value| value.trim() != "0")
        })
    }

    /// The indexes of all the devices that it rests on. None of those can be given an XDP program
    /// while it has one.
    pub fn below(&self) -> Vec<u32> {
        Link::all_below(self.index)
    }

    /// The id and name of each of the kernel's VLAN interfaces on it.
    pub fn vlans(&self) -> Vec<(u16, String)> {
        Link::vlans(self.index).unwrap_or_default()
    }

    /// Runs `work` with an MTU of at most this, and then puts the MTU back.
    pub fn with_mtu_within(&self, most: usize, work: impl FnOnce()) {
        let Ok(socket) = UnixDatagram::unbound() else { return work() };
        let ask = self.if_present(&socket);
        let mtu = ask.and_then(|ask| Some((ask, ask.mtu().ok()?)));
        let lowered = mtu.filter(|&(ask, mtu)| mtu > most && ask.set_mtu(most).is_ok());
        work();
        if let Some(Err(error)) = lowered.map(|(ask, mtu)| ask.set_mtu(mtu)) {
            log::error!("cannot put the MTU of {} back: {error}", self.name);
        }
    }

    /// Stops the NIC from taking VLAN tags off, and returns whether it had been doing so.
    pub fn keep_vlan_tags(&self) -> Result<bool, Error> {
        let outcome =
            UnixDatagram::unbound().and_then(|socket| Ioctl(&socket, &self.name).keep_vlan_tags());
        outcome.map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => Error::Privileges,
            _ => Error::VlanOffload(self.name.clone(), error),
        })
    }
}

fn unknown(name: &str) -> Error {
    let all = nix::net::if_::if_nameindex();
    let names = all.iter().flatten().map(|each| each.name().to_string_lossy().into_owned());
    Error::NoInterface { name: name.into(), known: names.collect::<Vec<_>>().join(", ") }
}
