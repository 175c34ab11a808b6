//! The engine's main thread, once all is started. It alone changes ports and configured faces, and
//! it alone keeps the privileges for that. It reads nothing from the network.

mod carrier;
pub(crate) mod memif;
mod ports;
mod reload;
pub(crate) mod vlan;

use std::io;
use std::os::fd::AsFd;
use std::thread::sleep;
use std::time::Duration;

use ahash::HashMap;
use nix::sys::signal::Signal;
use nix::sys::signalfd::SignalFd;
use oche_formats::config::Config;
use oche_forward::Millis;
use oche_forward::adjacency::signal::Keys;

pub(crate) use self::reload::read_keys;
use crate::face::config as configured;
use crate::face::config::Place;
use crate::host::carrier::Carrier;
use crate::shared::Router;
use crate::signalling;
use oche_port::idle::Sleeper;
use oche_port::xdp;

/// The engine has drained when nothing is pending and no packet has come for this long.
const QUIET: Duration = Duration::from_millis(20);
/// It waits for that this many times.
const DRAIN_STEPS: usize = 50;

pub(crate) struct Host {
    router: &'static Router,
    /// The configuration at the start, with the faces of the last reload.
    pub config: Config,
    keys: Keys,
    carrier: Carrier,
    /// By port, as are `holds`.
    places: Vec<Place>,
    holds: Vec<Option<xdp::Hold>>,
    options: xdp::Options,
    /// By index, the interfaces that could not be opened, and when to try again.
    failures: HashMap<u32, Millis>,
    /// What was last logged about an interface, which is not logged again at each try.
    complaints: Vec<String>,
}

impl Host {
    /// Takes a first look at the interfaces, so that faces start in their true state.
    pub fn new(
        router: &'static Router,
        keys: Keys,
        attachment: xdp::Attachment,
        options: xdp::Options,
    ) -> io::Result<Self> {
        let places = configured::places(router.ports.iter());
        let mut host = Self {
            router,
            config: router.config.clone(),
            keys,
            carrier: Carrier::new(router)?,
            holds: places.iter().map(|_| None).collect(),
            options,
            failures: HashMap::default(),
            places,
            complaints: Vec::new(),
        };
        for (port, hold) in attachment.0.into_iter().enumerate() {
            host.adopt(port, hold)?;
        }
        host.carrier.look(true);
        Ok(host)
    }

    /// Runs until SIGINT or SIGTERM.
    pub fn run(&mut self, signals: &SignalFd) -> io::Result<()> {
        let router = self.router;
        let mut sleeper =
            Sleeper::new([router.main_waker.fd(), signals.as_fd(), self.carrier.fd()])?;
        loop {
            if router
                .main_waker
                .sleep(|| router.reloads.is_empty() && sleeper.sleep(self.carrier.period()))
            {
                router.main_waker.silence();
            }
            while let Some(signal) = signals.read_signal()? {
                if signal.ssi_signo != Signal::SIGHUP as u32 {
                    self.drain();
                    return Ok(());
                }
                let _ = self.reload();
            }
            while let Some(asker) = router.reloads.pop() {
                let _ = asker.send(self.reload());
            }
            let refresh = self.carrier.is_refresh_due();
            // Carrier first, because opening an interface takes a while.
            self.carrier.look(refresh);
            if refresh && self.follow_interfaces() {
                self.carrier.look(true);
            }
        }
    }

    /// Lets what is in flight arrive, and then tells each neighbour that the link is down.
    fn drain(&self) {
        let router = self.router;
        let mut packets = router.packets();
        for _ in 0..DRAIN_STEPS {
            sleep(QUIET);
            let before = std::mem::replace(&mut packets, router.packets());
            if before == packets && router.forwarding.pending() == 0 {
                break;
            }
        }
        let faces = router.faces();
        let leaving = faces.links().filter(|link| link.session.is_some());
        leaving.for_each(|link| signalling::say_goodbye(router, link, &router.main_drops));
        // Other threads send on sockets and memif.
        sleep(QUIET);
    }
}
