//! A queue of a memif port.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use oche_memif::{Event, QueuePair, Settings, Writer};
use oche_wire::ethernet::Mac;
use oche_wire::lp::MAX_FRAME;
use oche_wire::tlv::Sink;

use super::{Any, BURST, Burst, Emit, Port};

const CONNECTING_TIME: Duration = Duration::from_secs(10);

/// A queue of a memif port.
pub struct Memif {
    queue: QueuePair,
    address: Mac,
    /// A frame that takes several buffers is made here first.
    scratch: Vec<u8>,
    _port: Arc<oche_memif::Connector>,
}

impl Memif {
    /// Opens a port, and returns a function that waits for its peer and then gives each queue. So
    /// several ports can wait at once, for a peer that connects them in any order.
    pub fn open(settings: Settings) -> Result<impl FnOnce() -> Result<Vec<Any>>> {
        let (socket, (sender, events)) = (settings.socket.display().to_string(), mpsc::channel());
        let report = move |event: Event<'_>| {
            let _ = sender.send(match event {
                Event::Connected(peer) => Ok(peer.receive_queues.min(peer.send_queues)),
                Event::Disconnected(cause) | Event::Failed(cause) => Err(cause.to_string()),
            });
        };
        let (port, queues) = oche_memif::Connector::open(settings, report)
            .map_err(|error| anyhow!("cannot use the memif socket {socket}: {error}"))?;
        let mut address = Mac([2; 6]);
        fastrand::fill(&mut address.0[1..]);
        Ok(move || {
            let (deadline, mut cause) = (Instant::now() + CONNECTING_TIME, "none came".into());
            let count = loop {
                match events.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                    Ok(Ok(count)) => break count,
                    Ok(Err(failure)) => cause = failure,
                    Err(_) => bail!("no memif peer at {socket} in 10 s: {cause}"),
                }
            };
            let port = Arc::new(port);
            let one = |queue| Self { queue, address, scratch: Vec::new(), _port: port.clone() };
            Ok(queues.into_iter().take(count).map(|queue| Any::Memif(one(queue).into())).collect())
        })
    }

    #[inline(never)]
    fn send_in_pieces(&mut self, frame: &impl Emit) -> bool {
        self.scratch.clear();
        frame.put(&mut self.scratch);
        self.queue.send(&self.scratch).is_ok()
    }
}

struct Shared<'a, 'b>(&'a mut Writer<'b>);

impl Sink for Shared<'_, '_> {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        self.0.put(bytes);
    }
}

impl Port for Memif {
    fn address(&self) -> Option<Mac> {
        Some(self.address)
    }

    fn mtu(&self) -> usize {
        MAX_FRAME
    }

    #[inline(always)]
    fn receive(&mut self, burst: &mut Burst) {
        self.queue.receive(
            #[inline(always)]
            |packet| {
                burst.push(
                    packet.size(),
                    #[inline(always)]
                    |bytes| packet.copy_to(bytes),
                )
            },
        );
    }

    #[inline(always)]
    fn is_ready(&mut self) -> bool {
        self.queue.has_room(BURST)
    }

    #[inline(always)]
    fn send(&mut self, frame: &impl Emit) -> bool {
        self.queue.write(
            frame.size(),
            #[inline(always)]
            |writer| frame.put(&mut Shared(writer)),
        ) || self.send_in_pieces(frame)
    }

    #[inline(always)]
    fn flush(&mut self) {
        self.queue.flush();
    }
}
