//! The loop that runs a consumer, and any producers on its thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::port::{BURST, Burst, Port};
use crate::window::Moment;
use crate::{Consumer, Gauge, Producer, Reading, Tally};

/// How often Interests are looked at for timeouts.
const EXPIRY_PERIOD: Duration = Duration::from_millis(1);

/// How hard to push.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// Interests a second, or as many as the window allows.
    pub rate: Option<f64>,
    /// The most Interests in flight.
    pub window: u32,
    /// How many packets are written before the port is flushed. A whole window suits a forwarder
    /// on the generator's own core, which then finds its rings full and runs undisturbed.
    pub batch: u32,
    /// An Interest is lost after this long, which is at most 30 s.
    pub timeout: Duration,
}

impl Default for Load {
    /// Deep enough to keep every stage in full bursts, and too shallow to overflow a ring.
    fn default() -> Self {
        Self { rate: None, window: 512, batch: BURST as u32, timeout: Duration::from_secs(1) }
    }
}

/// Spins through short waits, and then lets others have the core, which a forwarder may share.
#[derive(Default)]
pub(crate) struct Idle(u32);

impl Idle {
    const SPINS: u32 = 32;

    #[inline(always)]
    pub fn after(&mut self, work: usize) {
        self.0 = if work > 0 { 0 } else { self.0.saturating_add(1) };
        if self.0 > Self::SPINS {
            std::thread::yield_now();
        }
    }
}

/// A consumer, and the producers that share its thread.
pub struct Generator<P> {
    consumer: Consumer<P>,
    producers: Vec<Producer<P>>,
    burst: Burst,
    epoch: Instant,
    gauge: Arc<Gauge>,
}

impl<P: Port> Generator<P> {
    /// Joins them.
    pub fn new(consumer: Consumer<P>, producers: Vec<Producer<P>>) -> Self {
        let (burst, gauge) = Default::default();
        Self { consumer, producers, burst, epoch: Instant::now(), gauge }
    }

    pub(crate) fn showing(self, gauge: Arc<Gauge>) -> Self {
        Self { gauge, ..self }
    }

    pub(crate) fn add(&mut self, producer: Producer<P>) {
        self.producers.push(producer);
    }

    /// Has only its producers work.
    pub(crate) fn serve_until(&mut self, is_enough: impl Fn() -> bool) {
        let mut idle = Idle::default();
        while !self.producers.is_empty() && !is_enough() {
            idle.after(self.producers.iter_mut().map(|each| each.step(1)).sum());
        }
    }

    /// Sends one Interest at a time until Data comes back, or `patience` has passed. A forwarder
    /// needs a moment to use a face that has just come up, and that is no loss of its own.
    pub fn prime(&mut self, timeout: Duration, patience: Duration) {
        let (load, started) = (Load { window: 1, timeout, ..Load::default() }, Instant::now());
        while started.elapsed() < patience
            && self.run(load, |time, sent| sent > 0 || time >= timeout).answered == 0
        {
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Sends for this long, and then waits for the replies.
    pub fn run_for(&mut self, load: Load, length: Duration) -> Tally {
        self.run(load, |time, _| time >= length)
    }

    /// Sends until `is_enough` says so, given the time and the count, and then waits for the replies.
    pub fn run(&mut self, load: Load, is_enough: impl Fn(Duration, u64) -> bool) -> Tally {
        self.consumer.window.widen(load.window);
        let (started, mut idle) = (self.epoch.elapsed(), Idle::default());
        let (mut sending, mut last_arrival) = (Duration::ZERO, Duration::ZERO);
        let (mut next_expiry, mut is_sending) = (Duration::ZERO, true);
        let mut shown = Reading::default();
        while is_sending || self.consumer.window.in_flight() > 0 {
            let clock = self.epoch.elapsed();
            let (time, now) = (clock - started, Moment::new(clock));
            if is_sending {
                (sending, is_sending) = (time, !is_enough(time, self.consumer.tally.sent));
            }
            let asked = if is_sending { self.ask(&load, time, now) } else { 0 };
            let batch = load.batch as usize;
            let served: usize = self.producers.iter_mut().map(|each| each.step(batch)).sum();
            let replies = self.collect(batch);
            if replies > 0 {
                last_arrival = self.epoch.elapsed() - started;
            }
            if time >= next_expiry {
                self.consumer.window.expire(now, load.timeout);
                self.gauge.show(self.reading(), &mut shown);
                next_expiry = time + EXPIRY_PERIOD;
            }
            idle.after(asked + served + replies);
        }
        let mut tally =
            Tally { sending, time: sending.max(last_arrival), ..self.consumer.take_tally() };
        for producer in &mut self.producers {
            tally.wrong += std::mem::take(&mut producer.served).wrong;
        }
        tally
    }

    fn reading(&self) -> Reading {
        let Tally { sent, answered, nacked, .. } = self.consumer.tally;
        let lost = sent - answered - nacked - u64::from(self.consumer.window.in_flight());
        let served = self.producers.iter().map(|each| each.served.data).sum();
        Reading { interests: sent, data: answered, nacks: nacked, lost, served }
    }

    #[inline(always)]
    fn ask(&mut self, load: &Load, time: Duration, now: Moment) -> usize {
        let free = load.window.saturating_sub(self.consumer.window.in_flight());
        let batch = load.batch.min(load.window);
        let count = match load.rate {
            Some(rate) => {
                let due = (time.as_secs_f64() * rate) as u64 + 1;
                due.saturating_sub(self.consumer.tally.sent).min(free.min(batch).into()) as u32
            }
            None if free >= batch => batch,
            None => 0,
        };
        let is_due = count > 0 && self.consumer.link.port.is_ready();
        let asked = if is_due { self.consumer.ask(count, now) } else { 0 };
        self.consumer.link.port.flush();
        asked as usize
    }

    #[inline(always)]
    fn collect(&mut self, batch: usize) -> usize {
        let mut total = 0;
        while total < batch {
            let count = self.burst.refill(&mut self.consumer.link.port);
            if count == 0 {
                break;
            }
            total += count;
            self.consumer.check(&self.burst, Moment::new(self.epoch.elapsed()));
        }
        self.consumer.link.port.flush();
        total
    }
}

/// Keeps the calling thread, and those that it starts, on one core.
pub fn pin(id: usize) -> Result<()> {
    let is_pinned = id < 1024 && core_affinity::set_for_current(core_affinity::CoreId { id });
    ensure!(is_pinned, "cannot pin a thread to core {id}");
    Ok(())
}
