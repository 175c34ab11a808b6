//! Following interfaces as they change, go and come.

use std::sync::Arc;

use oche_forward::Millis;
use oche_port::Queue;
use oche_port::xdp::{self, Hold, Interface, Nic, Obstacle, Opened};

use super::state::{Held, Host};
use super::vlan;
use crate::error::{Error, failed};
use crate::face::Place;
use crate::shared::inbox::ProgramRings;
use crate::shared::port::{Backend, Port};

/// An interface that could not be opened is left alone for this long, because each try may reset it.
const RETRY: Millis = 10_000;

impl Host {
    /// The port of an interface, whether or not that is there at present.
    pub(super) fn port_of(&self, interface: &str) -> Option<usize> {
        let is_it =
            |port: &Port| matches!(port.backend, Backend::Xdp(_)) && port.place.name == interface;
        self.wiring.ports.iter().position(is_it)
    }

    /// Makes an open interface a port, the one that it was before if it has been one.
    pub fn adopt(&mut self, opened: Opened, hold: Hold) -> Result<(), Error> {
        let cannot = || failed(format!("use `{}`", opened.interface.name));
        let (nic, program) = (Nic::new(&opened, &hold).map_err(cannot())?, &hold.program);
        let rings =
            [program.divert_signals().map_err(cannot())?, program.jumbos().map_err(cannot())?];
        let filter = program.filter().map_err(cannot())?;
        let Opened {
            interface: Interface { name, index, mac, send_queues, .. }, mtu, sockets, ..
        } = opened;
        log_granted(&nic, sockets.len());
        let port = self.port_of(&name).unwrap_or_else(|| self.vacant_port());
        let Port { place, backend, .. } = &mut self.wiring.ports[port];
        *place = Place { port, name, interface: index, mac, mtu };
        (*backend, self.held[port]) = (Backend::Xdp(Some(nic.into())), Held::Nic(hold));
        self.hand_out(
            port,
            0,
            sockets.into_iter().map(Queue::from).collect(),
            send_queues as usize,
        );
        self.carrier.steer(port, Some(filter));
        self.router.signalling.tell(ProgramRings { port, signals_and_jumbos: Some(rings) });
        Ok(())
    }

    /// Opens an interface. The kernel refuses that while a device above it has a program, so the
    /// ports of those close until the next look. A port that has it under a former name closes too.
    pub(super) fn attach(&mut self, interface: Interface) -> Result<(), Error> {
        let is_in_the_way = |Interface { name, index, .. }: &Interface| {
            *index == interface.index && !Interface::find(name).is_ok_and(|it| it.index == *index)
        };
        for port in 0..self.wiring.ports.len() {
            if let Some(nic) = self.wiring.ports[port].nic()
                && (is_in_the_way(&nic.interface)
                    || nic.interface.below().contains(&interface.index))
            {
                self.detach(port, nic.clone());
                self.carrier.hurry();
            }
        }
        vlan::keep_tags(&self.config.faces, &interface)?;
        let (opened, hold) = xdp::open_private_umem(&interface, self.options)?;
        self.adopt(opened, hold)
    }

    /// Brings ports and their faces into line with their interfaces. Returns whether any changed.
    pub(super) fn follow_interfaces(&mut self) -> bool {
        let places = |host: &Self| {
            let ports =
                host.wiring.ports.iter().filter(|port| matches!(port.backend, Backend::Xdp(_)));
            Vec::from_iter(ports.map(|port| port.place.clone()))
        };
        let (before, mut has_changed, mut complaints) = (places(self), false, Vec::new());
        for place in &before {
            match self.follow(place) {
                Ok(was_opened) => has_changed |= was_opened,
                Err(error) => complaints.push(error.to_string()),
            }
        }
        if places(self) != before {
            has_changed = true;
            self.remake(|io| io.encap.is_some());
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
        if let Some(nic) = self.wiring.ports[port].nic().cloned() {
            match &found {
                Ok(interface) if interface.index == place.interface => {
                    let Some(why) = nic.traits.outgrown(&nic.interface, interface) else {
                        let (mac, mtu) = (interface.mac, interface.mtu.min(nic.traits.largest));
                        self.wiring.ports[port].place = Place { mac, mtu, ..place.clone() };
                        return self.add_queues(port, &nic, interface).map(|()| false);
                    };
                    log::warn!("closing {name} to open it again, because {why}");
                }
                // One that could not be asked about keeps its sockets. So does one that has been
                // renamed, for when its name is put back.
                Err(_) if !Interface::is_gone(place.interface) => return Ok(false),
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
        let outcome = self.attach(interface).map(|()| true);
        outcome.inspect_err(|_| _ = self.failures.insert(index, self.router.now() + RETRY))
    }

    /// Serves the queues that an open interface has gained.
    fn add_queues(&mut self, port: usize, nic: &Nic, interface: &Interface) -> Result<(), Error> {
        let (first, name) = (self.wiring.ports[port].queues.len(), &interface.name);
        let Held::Nic(hold) = &self.held[port] else { return Ok(()) };
        if interface.queues as usize <= first || self.failures.contains_key(&interface.index) {
            return Ok(());
        }
        let outcome =
            xdp::add_queues(interface, first as u32, nic.traits, &hold.program, self.options);
        let (sockets, obstacles) = match outcome {
            Ok(added) if !added.0.is_empty() => added,
            outcome => {
                self.failures.insert(interface.index, self.router.now() + RETRY);
                return Ok(outcome.map(drop)?);
            }
        };
        let watched = sockets.iter().try_for_each(|socket| nic.losses.lock().add(socket.fd()));
        log::info!("{name} has gained queues, and now has {}", first + sockets.len());
        log_obstacles(name, &obstacles);
        let send_queues = self.options.send_queues(interface) as usize;
        self.hand_out(port, first, sockets.into_iter().map(Queue::from).collect(), send_queues);
        watched.map_err(failed(format!("count the drops of `{name}`")))
    }

    fn detach(&mut self, port: usize, nic: Arc<Nic>) {
        let router = self.router;
        self.carrier.steer(port, None);
        router.signalling.tell(ProgramRings { port, signals_and_jumbos: None });
        // Before Linux 6.3, virtio_net will not even give up a program while its MTU is too large.
        let most = nic.traits.unguarded_mtu.unwrap_or(usize::MAX);
        nic.interface.with_mtu_within(most, || self.held[port] = Held::Nothing);
        self.failures.remove(&nic.interface.index);
        self.wiring.ports[port].backend = Backend::Xdp(None);
        self.carrier.look(&self.wiring, false);
        self.hand_out(port, 0, Vec::new(), 0);
        let losses = nic.losses.lock().read();
        losses.into_iter().for_each(|(reason, count)| router.host.drops.add(reason, count));
    }
}

/// Logs what an interface was granted, and what kept it from more.
fn log_granted(
    Nic { interface: interface @ Interface { name, .. }, traits, obstacles, .. }: &Nic,
    queues: usize,
) {
    let polling = if traits.is_busy_polled { ", busy polling" } else { "" };
    let pages = if traits.has_huge_pages { ", huge pages" } else { "" };
    let private = match queues - traits.shared_queues {
        0 => String::new(),
        count => format!(", {count} with buffers of their own"),
    };
    let (mode, xdp) = (traits.mode(), traits.xdp());
    log::info!("{name}: {mode} mode, {xdp} XDP{polling}{pages}, queues: {queues}{private}");
    if let Some(kind) = interface.shaper() {
        log::warn!("AF_XDP passes {name}'s qdisc {kind} by, so it has no effect on these faces");
    }
    log_obstacles(name, obstacles);
}

fn log_obstacles(name: &str, obstacles: &[Obstacle]) {
    for obstacle in obstacles {
        let level = if obstacle.fix.is_some() { log::Level::Warn } else { log::Level::Info };
        log::log!(level, "{name} is no faster, because {obstacle}");
    }
}
