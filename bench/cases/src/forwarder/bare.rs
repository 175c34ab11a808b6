//! A forwarder that moves frames between two AF_XDP ports, and reads none of them. It has the
//! engine's rings, burst size and way of sleeping, and times itself as a worker does.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Result, bail};
use oche_formats::config;
use oche_forward::{Counter, Drops};
use oche_port::idle::{self, Pace, Round};
use oche_port::pool::FrameCache;
use oche_port::xdp::{self, Attachment, Interface};

use super::Forwarder;

/// How often it looks, while asleep, whether it should stop.
const WAKE_MS: u64 = 100;

#[derive(Default)]
struct Shared {
    busy_ns: Counter,
    stop: AtomicBool,
}

pub(crate) struct Bare {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<Result<()>>>,
    _attachment: Attachment,
}

impl Bare {
    /// Opens two interfaces of this thread's namespace, and forwards between them on a core.
    pub fn start([left, right]: &[String; 2], core: usize) -> Result<Self> {
        let options = xdp::Options::new(&config::Engine::default(), 2 * FrameCache::CAPACITY);
        let interfaces = [Interface::find(left)?, Interface::find(right)?];
        let (mut ports, pool, _attachment) = xdp::open(&interfaces, options)?;
        let sockets = [0, 1].map(|port| ports[port].sockets.remove(0));
        let shared = Arc::new(Shared::default());
        let own = shared.clone();
        let thread = thread::spawn(move || {
            oche_generator::pin(core)?;
            forward(sockets, &mut FrameCache::new(pool), &own);
            Ok(())
        });
        Ok(Self { shared, thread: Some(thread), _attachment })
    }
}

fn forward([mut left, mut right]: [xdp::Socket; 2], frames: &mut FrameCache, shared: &Shared) {
    let drops = &Drops::default();
    let mut pace = Pace::new(Duration::from_micros(config::Engine::default().spin_us.into()));
    while !shared.stop.load(Relaxed) {
        let packets = left.receive(frames, drops, |frame, frames| right.send(frame, frames, drops))
            + right.receive(frames, drops, |frame, frames| left.send(frame, frames, drops));
        let unfinished = left.flush(frames, drops) | right.flush(frames, drops);
        match pace.end_round(packets) {
            Round::Busy(time) => shared.busy_ns.add(time.as_nanos() as u64),
            Round::Empty => std::hint::spin_loop(),
            Round::Idle => {
                let at_most = Duration::from_millis(if unfinished { 1 } else { WAKE_MS });
                idle::sleep([left.fd(), right.fd()], Some(at_most));
                pace.restart();
            }
        }
    }
}

impl Forwarder for Bare {
    fn pid(&self) -> Result<u32> {
        Ok(std::process::id())
    }

    fn busy(&mut self) -> Result<Duration> {
        if let Some(thread) = self.thread.take_if(|thread| thread.is_finished()) {
            thread.join().expect("the bare forwarder does not panic")?;
            bail!("the bare forwarder stopped");
        }
        Ok(Duration::from_nanos(self.shared.busy_ns.get()))
    }
}

impl Drop for Bare {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
