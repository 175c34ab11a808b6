//! Virtual time, and what is to happen in it.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use oche_routing::Time;
use oche_wire::FaceId;

pub(crate) enum Event {
    /// An Interest, Data or Nack reaches a router.
    Packet(u32, FaceId, Box<[u8]>),
    /// A routing payload does.
    Signal(u32, FaceId, Box<[u8]>),
    /// A router's control process runs.
    Control(usize),
    /// Its forwarder's timers do.
    Timers(usize),
    /// The ends of a link notice what has become of it.
    Notice(usize),
    /// A flow sends an Interest.
    Ask(usize),
    Incident(usize),
    /// Consumers' timeouts, movement and sampling.
    Beat,
}

struct Entry {
    /// Nanoseconds, and then the order of scheduling.
    key: (u64, u64),
    event: Event,
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Entry {}

#[derive(Default)]
pub(crate) struct Clock {
    pub now: Time,
    queue: BinaryHeap<Entry>,
    scheduled: u64,
}

impl Clock {
    pub fn schedule(&mut self, at: Time, event: Event) {
        self.scheduled += 1;
        self.queue.push(Entry { key: (at.max(self.now).as_nanos() as u64, self.scheduled), event });
    }

    /// Moves on to the next event before `end`, or else to `end`.
    pub fn next_before(&mut self, end: Time) -> Option<Event> {
        let due = self.queue.peek().map_or(end, |entry| Time::from_nanos(entry.key.0));
        self.now = due.min(end);
        if due < end { self.queue.pop().map(|entry| entry.event) } else { None }
    }
}

/// Keeps one event in the queue for a timer that is set often.
#[derive(Default)]
pub(crate) struct Alarm(Option<Time>);

impl Alarm {
    /// Does nothing if it will ring by then anyway.
    pub fn set(&mut self, clock: &mut Clock, at: Time, event: Event) {
        if self.0.is_none_or(|due| at < due) {
            self.0 = Some(at);
            clock.schedule(at, event);
        }
    }

    /// False for the event of a setting that an earlier one replaced.
    pub fn rings(&mut self, now: Time) -> bool {
        self.0.take_if(|due| *due <= now).is_some()
    }
}
