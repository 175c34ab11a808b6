//! The engine's main thread. It alone changes ports and configured faces, and it alone keeps the
//! privileges for that. It reads nothing from the network.

mod carrier;
mod faces;
mod memif;
mod ports;
mod reload;
mod state;
pub(crate) mod vlan;

use std::io;
use std::os::fd::AsFd;
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;
use nix::sys::signalfd::SignalFd;

pub(crate) use self::reload::{find_interfaces, read_keys};
pub(crate) use self::state::Host;
use crate::shared::inbox::Errand;
use crate::signalling;

/// The engine has drained when nothing is pending and no packet has come for this long.
const QUIET: Duration = Duration::from_millis(20);
/// A relay cannot know which of its Interests are unanswered, so it waits this many of those.
const RELAY_STEPS: usize = 20;
/// Either waits at most this many.
const DRAIN_STEPS: usize = 75;

impl Host {
    /// Runs until SIGINT or SIGTERM.
    pub fn run(&mut self, signals: &SignalFd) -> io::Result<()> {
        let mailbox = &self.router.host;
        loop {
            let (fds, period) =
                ([signals.as_fd(), self.carrier.fd()], self.carrier.period(&self.wiring));
            mailbox.waker.sleep(|| !mailbox.messages.is_empty(), fds, period);
            while let Some(signal) = signals.read_signal()? {
                if signal.ssi_signo != Signal::SIGHUP as u32 {
                    self.drain();
                    return Ok(());
                }
                let _ = self.reload();
            }
            while let Some(errand) = mailbox.messages.pop() {
                match errand {
                    Errand::Reload(asker) => _ = asker.send(self.reload()),
                    Errand::Resolved(named, address) => {
                        log::info!("{named} is at {address}");
                        self.addresses.insert(named, address);
                        self.remake(|io| io.named.is_some());
                        self.carrier.hurry();
                    }
                    Errand::Look => {}
                }
            }
            self.look();
        }
    }

    /// Follows carrier, and from time to time all else that the kernel says of the interfaces.
    pub fn look(&mut self) {
        let refresh = self.carrier.is_refresh_due(&self.wiring);
        // Carrier first, because opening an interface takes a while.
        self.carrier.look(&self.wiring, refresh);
        if refresh && self.follow_interfaces() {
            self.carrier.look(&self.wiring, true);
        }
    }

    fn has_relayed(&self) -> bool {
        self.wiring.configured.iter().any(|io| io.face.labels() > 0)
    }

    /// Lets what is in flight arrive, and then tells each neighbour that the link is down.
    fn drain(&self) {
        let router = self.router;
        let wanted = if self.has_relayed() { RELAY_STEPS } else { 1 };
        let (mut packets, mut quiet) = (router.packets(), 0);
        for _ in 0..DRAIN_STEPS {
            sleep(QUIET);
            let before = std::mem::replace(&mut packets, router.packets());
            quiet = if before == packets { quiet + 1 } else { 0 };
            if quiet >= wanted && router.forwarding.pending() == 0 {
                break;
            }
        }
        let leaving = self.wiring.configured.iter().filter(|io| io.peering.is_some());
        leaving.for_each(|io| signalling::say_goodbye(router, io, &router.host.drops));
        // Workers send on sockets and memif.
        sleep(QUIET);
    }
}
