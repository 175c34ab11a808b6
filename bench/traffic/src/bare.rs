//! The baseline: a forwarder that moves frames between two AF_XDP ports, and reads none of them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use oche_engine::idle::{Pace, Round, Sleeper};
use oche_forward::Counter;

use crate::Tap;

/// How often it looks, while asleep, whether it should stop.
const WAKE_MS: u64 = 100;

/// What the bare forwarder shares with the thread that measures it.
#[derive(Default)]
pub(crate) struct Bare {
    pub packets: Counter,
    pub busy_ns: Counter,
    pub stop: AtomicBool,
}

impl Bare {
    /// Forwards between a tap's two ports until told to stop. It has the engine's rings, burst
    /// size and way of sleeping, and times itself as a worker does.
    pub fn run(&self, mut tap: Tap, spin: Duration) -> std::io::Result<()> {
        let Tap { ports, frames, drops, .. } = &mut tap;
        let [left, right] = &mut ports[..] else { panic!("the bare forwarder has two ports") };
        let (left, right) = (&mut left.sockets[0], &mut right.sockets[0]);
        let mut sleeper = Sleeper::new([left.fd(), right.fd()])?;
        let mut pace = Pace::new(spin);
        while !self.stop.load(Relaxed) {
            let packets = left.receive(|frame| right.send(frame, frames, drops))
                + right.receive(|frame| left.send(frame, frames, drops));
            let unfinished = left.flush(frames, drops) | right.flush(frames, drops);
            match pace.end_round(packets) {
                Round::Busy(time) => {
                    self.packets.add(packets as u64);
                    self.busy_ns.add(time.as_nanos() as u64);
                }
                Round::Empty => std::hint::spin_loop(),
                Round::Idle => {
                    sleeper.sleep(Some(if unfinished { 1 } else { WAKE_MS }));
                    pace.restart();
                }
            }
        }
        Ok(())
    }
}
