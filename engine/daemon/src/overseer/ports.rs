//! Following interfaces as they change, go and come.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;

use oche_bpf::Program;

use super::Overseer;
use crate::configured::Place;
use crate::egress::OwnQueue;
use crate::error::{Error, failed};
use crate::router::{Driver, Nic, Port, Ports, lock};
use crate::socket::Socket;
use crate::wire::Sorter;
use crate::xdp::{self, Interface};

impl Overseer {
    /// Has the other threads use a port's program.
    pub(super) fn adopt(&mut self, port: usize, program: Program) -> io::Result<()> {
        self.watch.steer(port, Some(program.flows()?));
        self.router.rings.push((port, Some(program.divert_signals()?)));
        self.router.signal_bell.ring();
        self.programs[port] = Some(program);
        Ok(())
    }

    /// Brings ports and their faces into line with their interfaces. Returns whether any changed.
    pub(super) fn follow_interfaces(&mut self) -> bool {
        let before = self.places.clone();
        let mut complaints = Vec::new();
        for place in before.iter().filter(|place| place.memif.is_none()) {
            complaints.extend(self.follow(place).err().map(|error| error.to_string()));
        }
        let has_changed = self.places != before;
        if has_changed {
            for face in self.config.faces.clone() {
                let link = self.plan(&face);
                let outcome = link.and_then(|link| link.map_or(Ok(()), |link| self.swap_in(link)));
                outcome.unwrap_or_else(|error| log::warn!("{error}"));
            }
        }
        for complaint in complaints.iter().filter(|each| !self.complaints.contains(each)) {
            log::warn!("{complaint}");
        }
        self.complaints = complaints;
        has_changed
    }

    fn follow(&mut self, place: &Place) -> Result<(), Error> {
        let found = Interface::find(&place.name);
        let nic = self.router.ports[place.port].nic();
        let is_gone = match &found {
            Ok(interface) => interface.index != place.interface,
            // One that has only been renamed keeps its sockets, for when its name is put back.
            Err(_) => !Interface::exists(place.interface),
        };
        if let Some(nic) = nic.as_ref().filter(|_| is_gone) {
            log::warn!("interface {} has been removed", place.name);
            self.detach(place.port, nic);
        }
        let Ok(interface) = found else { return Ok(()) };
        let Some(nic) = nic.filter(|_| !is_gone) else { return self.attach(place.port, interface) };
        let (name, largest) = (&place.name, nic.traits.largest);
        self.places[place.port] =
            Place { mac: interface.mac, mtu: interface.mtu.min(largest), ..place.clone() };
        if interface.queues != nic.interface.queues {
            return Err(Error::NeedsRestart(format!("the number of queues of {name} has changed")));
        }
        if interface.mtu > largest && largest < oche_wire::lp::MAX_FRAME {
            return Err(Error::NeedsRestart(format!("{name} has an MTU over {largest} now")));
        }
        Ok(())
    }

    /// Opens an interface as an old port, or as the next new one.
    pub(super) fn attach(&mut self, port: usize, interface: Interface) -> Result<(), Error> {
        let router = self.router;
        if port == Ports::CAPACITY {
            return Err(Error::NeedsRestart("too many interfaces have been used".into()));
        }
        let mut faces = self.config.faces.iter();
        if faces.any(|face| face.vlan.is_some() && face.interface.as_ref() == Some(&interface.name))
        {
            interface.keep_vlan_tags()?;
        }
        let (sockets, traits, program) =
            xdp::open_late(&interface, router.config.engine.ring_size)?;
        let sockets: Vec<_> = sockets.into_iter().map(|each| Socket::Late(each.into())).collect();
        let cannot = || failed(format!("use `{}`", interface.name));
        let nic =
            Nic::new(interface.clone(), traits, sockets.iter().map(Socket::fd)).map_err(cannot())?;
        let (queues, shares) =
            OwnQueue::share(port, sockets, interface.send_queues as usize, router.workers.len());
        let (name, mac, mtu) =
            (interface.name.clone(), interface.mac, interface.mtu.min(traits.largest));
        let driver = Driver::Xdp(Mutex::new(Some(Arc::new(nic))));
        router.ports.set(port, Port { name, mac, mtu, queues, congested_rings: 0.into(), driver });
        if port == self.places.len() {
            self.programs.push(None);
            self.places.push(Place::of(port, &router.ports[port]));
            router.change_faces(|faces| faces.sorters.push(Sorter::new(mac)));
        }
        self.places[port] = Place::of(port, &router.ports[port]);
        self.hand_out(port, shares);
        log::info!("{}: copy mode, with buffers of its own until a restart", interface.name);
        self.adopt(port, program).map_err(cannot())
    }

    fn detach(&mut self, port: usize, nic: &Nic) {
        let router = self.router;
        self.watch.steer(port, None);
        router.rings.push((port, None));
        router.signal_bell.ring();
        self.hand_out(port, router.workers.iter().map(|_| Vec::new()).collect());
        if let Driver::Xdp(nic) = &router.ports[port].driver {
            *lock(nic) = None;
        }
        let lost = nic.sockets.iter().flat_map(|socket| xdp::kernel_drops(socket.as_fd()));
        lost.for_each(|(reason, count)| router.main_drops.add(reason, count));
        self.programs[port] = None;
    }

    /// Replaces each worker's queues of a port, and waits until all have taken theirs.
    fn hand_out(&self, port: usize, shares: Vec<Vec<OwnQueue>>) {
        for (worker, share) in self.router.workers.iter().zip(shares) {
            let _ = worker.queues.push((port, share));
            worker.bell.ring();
        }
        while self.router.workers.iter().any(|worker| !worker.queues.is_empty()) {
            sleep(Duration::from_micros(100));
        }
    }
}
