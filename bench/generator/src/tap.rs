//! A host's end of some links, over AF_XDP, on which tests send any bytes.

use anyhow::Result;
use oche_formats::config;
use oche_forward::Drops;
use oche_forward::adjacency::Adjacency;
use oche_forward::adjacency::signal::Keys;
use oche_port::pool::FrameCache;
use oche_port::xdp::{self, Attachment, Interface, Opened};
use oche_wire::ethernet::{self, Mac};
use oche_wire::lp::Plane;
use oche_wire::tlv::Sink;

use crate::greeting::Greeting;

/// Interfaces on which to send and receive link packets, queue by queue.
pub struct Tap {
    ports: Vec<Opened>,
    frames: FrameCache,
    drops: Drops,
    /// By port.
    destinations: Vec<Mac>,
}

impl Tap {
    /// Opens interfaces of this thread's namespace, with the engine's default settings. They stop
    /// receiving when the attachment is dropped.
    pub fn open(interfaces: &[String]) -> Result<(Self, Attachment)> {
        let interfaces: Vec<_> =
            interfaces.iter().map(|name| Interface::find(name)).collect::<Result<_, _>>()?;
        let mut options = xdp::Options::new(&config::Engine::default(), 2 * FrameCache::CAPACITY);
        // Only as many queues as there are workers are sure to send, and a tap sends on any.
        options.workers = interfaces.iter().map(|each| each.queues as usize).max().unwrap_or(1);
        let (ports, pool, attachment) = xdp::open(&interfaces, options)?;
        let tap = Self {
            destinations: vec![Mac::NDN_GROUP; ports.len()],
            ports,
            frames: FrameCache::new(pool),
            drops: Drops::default(),
        };
        Ok((tap, attachment))
    }

    /// Exchanges hellos with the router on a port, as this instance, and from then on addresses it
    /// directly. Returns the tap's end of the adjacency.
    pub fn greet(
        &mut self,
        port: usize,
        plane: Plane,
        instance: u64,
        keys: Keys,
    ) -> Result<Adjacency> {
        let mut greeting = Greeting::new(self.ports[port].interface.mac, plane, instance, keys)?;
        while !greeting.wait()? {
            self.receive(port, |_, frame| {
                if let Some(header) = ethernet::Header::parse(frame) {
                    greeting.hear(&frame[ethernet::HEADER..], header.source);
                }
            });
            if let Some(hello) = greeting.hello() {
                self.send(port, 0, |sink| sink.put(&hello));
            }
            self.flush();
        }
        if let Some(neighbor) = greeting.neighbor() {
            self.destinations[port] = neighbor.address;
        }
        Ok(greeting.adjacency)
    }

    /// Queues the link packet that `write` makes, until [`Self::flush`].
    #[inline]
    pub fn send(&mut self, port: usize, queue: usize, write: impl FnOnce(&mut &mut [u8])) {
        let Some(mut frame) = self.frames.take() else { return };
        let (destination, port) = (self.destinations[port], &mut self.ports[port]);
        let mut sink = frame.buffer();
        let (source, ethertype) = (port.interface.mac, ethernet::ETHERTYPE);
        ethernet::Header { destination, source, vlan: None, ethertype }.put(&mut sink);
        write(&mut sink);
        let unused = sink.len();
        frame.set_length(frame.capacity() - unused);
        port.sockets[queue].send(frame, &mut self.frames, &self.drops);
    }

    /// Shows a burst from each of a port's queues to `see`, as the queue and the Ethernet frame.
    pub fn receive(&mut self, port: usize, mut see: impl FnMut(usize, &[u8])) {
        for (queue, socket) in self.ports[port].sockets.iter_mut().enumerate() {
            socket.receive(&mut self.frames, &self.drops, |frame, frames| {
                see(queue, frame.bytes());
                frames.release(frame);
            });
        }
    }

    /// Sends what is queued, and gives the kernel new frames to receive into.
    pub fn flush(&mut self) {
        for socket in self.ports.iter_mut().flat_map(|port| &mut port.sockets) {
            socket.flush(&mut self.frames, &self.drops);
        }
    }
}
