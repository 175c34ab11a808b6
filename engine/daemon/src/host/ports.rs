//! Following interfaces as they change, go and come.

use std::io;
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;

use oche_forward::Millis;

use super::Host;
use crate::error::{Error, failed};
use crate::face::config::Place;
use crate::face::demux::Demux;
use crate::host::vlan;
use crate::shared::{Driver, Handout, Nic, Port, Ports, ProgramRings, lock};
use crate::show;
use crate::worker::transmit::OwnQueue;
use oche_port::Queue;
use oche_port::xdp::{self, Hold, Interface};

/// An interface that could not be opened is left alone for this long, because each try may reset it.
const RETRY: Millis = 10_000;

impl Host {
    /// Has the other threads use a port's program.
    pub(super) fn adopt(&mut self, port: usize, hold: Hold) -> io::Result<()> {
        let program = &hold.program;
        self.carrier.steer(port, Some(program.filter()?));
        let rings = ProgramRings { signals: program.divert_signals()?, jumbos: program.jumbos()? };
        self.router.rings.push((port, Some(rings)));
        self.router.signal_waker.wake();
        self.holds[port] = Some(hold);
        Ok(())
    }

    /// Brings ports and their faces into line with their interfaces. Returns whether any changed.
    pub(super) fn follow_interfaces(&mut self) -> bool {
        let (before, mut has_changed) = (self.places.clone(), false);
        let mut complaints = Vec::new();
        for place in before.iter().filter(|place| place.memif.is_none()) {
            match self.follow(place) {
                Ok(was_opened) => has_changed |= was_opened,
                Err(error) => complaints.push(error.to_string()),
            }
        }
        if self.places != before {
            has_changed = true;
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

    /// Returns whether it has opened the port anew.
    fn follow(&mut self, place: &Place) -> Result<bool, Error> {
        let (port, name) = (place.port, &place.name);
        let (mut found, now) = (Interface::find(name), self.router.now());
        self.failures.retain(|_, until| *until > now);
        if let Some(nic) = self.router.ports[port].nic() {
            match &found {
                Ok(interface) if interface.index == place.interface => {
                    let Some(why) = nic.traits.outgrown(&nic.interface, interface) else {
                        let mtu = interface.mtu.min(nic.traits.largest);
                        self.places[port] = Place { mac: interface.mac, mtu, ..place.clone() };
                        return self.add_queues(port, &nic, interface).map(|()| false);
                    };
                    log::warn!("closing {name} to open it again, because {why}");
                }
                // One that has only been renamed keeps its sockets, for when its name is put back.
                Err(_) if Interface::exists(place.interface) => return Ok(false),
                _ => log::warn!("interface {name} has been removed"),
            }
            self.detach(port, nic);
            // Without the program it may have fewer queues.
            found = Interface::find(name);
        }
        // It waits until it is up, which is when its driver says most truly what it can do.
        let found = found.ok().filter(|it| it.is_up && !self.failures.contains_key(&it.index));
        let Some(interface) = found else { return Ok(false) };
        let index = interface.index;
        let outcome = self.attach(port, interface).map(|()| true);
        outcome.inspect_err(|_| _ = self.failures.insert(index, self.router.now() + RETRY))
    }

    /// Opens an interface as an old port, or as the next new one. The kernel refuses that while a
    /// device above it has a program, so the ports of those close until the next look.
    pub(super) fn attach(&mut self, port: usize, interface: Interface) -> Result<(), Error> {
        let router = self.router;
        if port == Ports::CAPACITY {
            return Err(Error::NeedsRestart("too many interfaces have been used".into()));
        }
        for (above, nic) in router.ports.iter().map(Port::nic).enumerate() {
            if let Some(nic) = nic.filter(|nic| nic.interface.below().contains(&interface.index)) {
                self.detach(above, nic);
                self.carrier.hurry();
            }
        }
        vlan::keep_tags(&self.config.faces, &interface)?;
        let (opened, hold) = xdp::open_private_umem(&interface, self.options)?;
        let cannot = || failed(format!("use `{}`", interface.name));
        let nic = Nic::new(&opened, &hold).map_err(cannot())?;
        let xdp::Opened {
            interface: Interface { name, mac, send_queues, .. }, mtu, sockets, ..
        } = opened;
        let sockets = sockets.into_iter().map(Queue::from).collect();
        let (queues, shares) =
            OwnQueue::share(port, 0, sockets, send_queues as usize, router.workers.len());
        let driver = Driver::Xdp(Mutex::new(Some(Arc::new(nic))));
        router
            .ports
            .set(port, Port { name, mac, mtu, queues, congested_rings: Arc::default(), driver });
        if port == self.places.len() {
            self.holds.push(None);
            self.places.push(Place::of(port, &router.ports[port]));
            router.change_faces(|faces| faces.demuxes.push(Demux::new(mac)));
        }
        self.places[port] = Place::of(port, &router.ports[port]);
        self.hand_out(port, 0, shares);
        show::log_port(&router.ports[port]);
        self.adopt(port, hold).map_err(cannot())
    }

    /// Serves the queues that an open interface has gained.
    fn add_queues(
        &mut self,
        port: usize,
        nic: &Arc<Nic>,
        interface: &Interface,
    ) -> Result<(), Error> {
        let (router, old) = (self.router, &self.router.ports[port]);
        let (first, workers) = (old.queues.len(), router.workers.len());
        let is_due =
            interface.queues as usize > first && !self.failures.contains_key(&interface.index);
        let Some(hold) = self.holds[port].as_ref().filter(|_| is_due) else { return Ok(()) };
        let outcome =
            xdp::add_queues(interface, first as u32, nic.traits, &hold.program, self.options);
        if !outcome.as_ref().is_ok_and(|(sockets, _)| !sockets.is_empty()) {
            self.failures.insert(interface.index, router.now() + RETRY);
        }
        let (sockets, obstacles) = outcome?;
        if sockets.is_empty() {
            return Ok(());
        }
        let watched = sockets.iter().try_for_each(|socket| lock(&nic.losses).add(socket.fd()));
        let send_queues = interface.send_queues.min(xdp::full_queues(workers)) as usize;
        let sockets = sockets.into_iter().map(Queue::from).collect();
        let (added, shares) = OwnQueue::share(port, first, sockets, send_queues, workers);
        let queues = [&old.queues[..], &added].concat();
        log::info!("{} has gained queues, and now has {}", old.name, queues.len());
        show::log_obstacles(&old.name, &obstacles);
        let (name, congested_rings) = (old.name.clone(), old.congested_rings.clone());
        let driver = Driver::Xdp(Mutex::new(Some(nic.clone())));
        router.ports.set(port, Port { name, queues, congested_rings, driver, ..*old });
        old.release();
        self.hand_out(port, first, shares);
        watched.map_err(failed(format!("count the drops of `{}`", interface.name)))
    }

    fn detach(&mut self, port: usize, nic: Arc<Nic>) {
        let router = self.router;
        self.carrier.steer(port, None);
        router.rings.push((port, None));
        router.signal_waker.wake();
        // Before Linux 6.3, virtio_net will not even give up a program while its MTU is too large.
        let most = nic.traits.unguarded_mtu.unwrap_or(usize::MAX);
        nic.interface.with_mtu_within(most, || self.holds[port] = None);
        self.failures.remove(&nic.interface.index);
        router.ports[port].release();
        lock(&nic.losses)
            .read()
            .into_iter()
            .for_each(|(reason, count)| router.main_drops.add(reason, count));
        self.carrier.look(false);
        self.hand_out(port, 0, router.workers.iter().map(|_| Vec::new()).collect());
    }

    /// Replaces each worker's queues of a port from `first` on, and waits until all have taken theirs.
    fn hand_out(&self, port: usize, first: usize, shares: Vec<Vec<OwnQueue>>) {
        for (worker, queues) in self.router.workers.iter().zip(shares) {
            let _ = worker.queues.push(Handout { port, first, queues });
            worker.waker.wake();
        }
        while self.router.workers.iter().any(|worker| !worker.queues.is_empty()) {
            sleep(Duration::from_micros(100));
        }
    }
}
