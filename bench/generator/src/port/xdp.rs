//! All the queues of a network interface, over AF_XDP.

use std::os::unix::net::UnixDatagram;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use oche_formats::config;
use oche_forward::Drops;
use oche_port::pool::FrameCache;
use oche_port::xdp::{self, Attachment, Interface};
use oche_wire::ethernet::Mac;

use super::{Any, Burst, Emit, Port};

const CARRIER_TIME: Duration = Duration::from_secs(30);

/// All the queues of a network interface.
pub struct Xdp {
    port: xdp::Opened,
    frames: FrameCache,
    drops: Drops,
    /// The queues take turns, a burst each.
    receiving: usize,
    sending: usize,
    has_sent: bool,
    _attachment: Attachment,
}

impl Xdp {
    /// Opens an interface of this thread's namespace, with the engine's default settings.
    pub fn open(interface: &str) -> Result<Any> {
        Self::open_for(interface, None)
    }

    /// The same for a link on a VLAN, whose tags the NIC must then leave on.
    pub fn open_for(interface: &str, vlan: Option<u16>) -> Result<Any> {
        let interface = Interface::find(interface)?;
        if let Some(id) = vlan {
            let (name, command) = (&interface.name, interface.add_vlan(id));
            ensure!(
                !interface.is_stacked,
                "`{name}` hides VLAN tags; run `{command}`, and use that"
            );
            interface.keep_vlan_tags()?;
        }
        let options = xdp::Options::new(&config::Engine::default(), 2 * FrameCache::CAPACITY);
        let (mut ports, pool, _attachment) = xdp::open(&[interface], options)?;
        wait_for_carrier(&ports[0].interface)?;
        Ok(Any::Xdp(Box::new(Self {
            port: ports.remove(0),
            frames: FrameCache::new(pool),
            drops: Drops::default(),
            receiving: 0,
            sending: 0,
            has_sent: false,
            _attachment,
        })))
    }

    pub(super) fn mode(&self) -> &'static str {
        self.port.traits.mode()
    }
}

/// Attaching a program resets many NICs, and their link then takes seconds to return.
fn wait_for_carrier(interface: &Interface) -> Result<()> {
    let (socket, started) = (UnixDatagram::unbound()?, Instant::now());
    while !interface.has_carrier(&socket) {
        let name = &interface.name;
        ensure!(started.elapsed() < CARRIER_TIME, "`{name}` has no carrier; is it up, and cabled?");
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

impl Port for Xdp {
    fn address(&self) -> Option<Mac> {
        Some(self.port.interface.mac)
    }

    fn mtu(&self) -> usize {
        self.port.mtu
    }

    fn receive(&mut self, burst: &mut Burst) {
        for _ in 0..self.port.sockets.len() {
            self.receiving = (self.receiving + 1) % self.port.sockets.len();
            let socket = &mut self.port.sockets[self.receiving];
            let count = socket.receive(&mut self.frames, &self.drops, |frame, frames| {
                burst.push(frame.bytes().len(), |bytes| bytes.copy_from_slice(frame.bytes()));
                frames.release(frame);
            });
            if count > 0 {
                break;
            }
        }
    }

    fn is_ready(&mut self) -> bool {
        !self.port.sockets[self.sending].is_congested()
    }

    fn send(&mut self, emit: &impl Emit) -> bool {
        let Some(mut frame) = self.frames.allocate(emit.size()) else { return false };
        emit.put(&mut frame.buffer());
        frame.set_length(emit.size());
        self.port.sockets[self.sending].send(frame, &mut self.frames, &self.drops);
        self.has_sent = true;
        true
    }

    fn flush(&mut self) {
        for socket in &mut self.port.sockets {
            socket.flush(&mut self.frames, &self.drops);
        }
        if std::mem::take(&mut self.has_sent) {
            let queues = self.port.sockets.len().min(self.port.interface.send_queues as usize);
            self.sending = (self.sending + 1) % queues;
        }
    }
}
