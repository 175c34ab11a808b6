//! A pinned thread that runs each burst to completion.

mod outbox;
#[cfg(test)]
mod tests;
pub(crate) mod transmit;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use oche_formats::engine_request::Direction;
use oche_forward::{BURST, DropReason, Forwarder, Millis, Received, View};

use crate::face::Faces;
use crate::face::demux::is_signal;
use crate::shared::snapshot::Snapshot;
use crate::shared::{Driver, Handout, Job, Mailbox, Router};
use crate::worker::transmit::{Egress, OwnQueue};
use oche_port::Queue;
use oche_port::idle::{Pace, Round, Sleeper};
use oche_wire::FaceId;

/// A socket that cannot send is retried after 1 ms, and then ever more rarely, down to this.
const SLOWEST_RETRY: Millis = 128;

pub(crate) struct Worker {
    router: &'static Router,
    mailbox: &'static Mailbox,
    forwarder: Forwarder,
    egress: Egress,
    sleeper: Sleeper,
    faces: Arc<Faces>,
    snapshot: Option<Arc<Snapshot>>,
    burst: Vec<Received>,
    spreads: bool,
    pace: Pace,
    retry: Millis,
}

impl Worker {
    pub fn new(router: &'static Router, index: usize, queues: Vec<OwnQueue>) -> io::Result<Self> {
        let mailbox = &router.workers[index];
        Ok(Self {
            router,
            mailbox,
            forwarder: Forwarder::new(router.forwarding.clone(), index),
            sleeper: sleeper(mailbox, &queues)?,
            egress: Egress::new(router, index, queues),
            faces: router.faces(),
            snapshot: None,
            burst: Vec::with_capacity(BURST),
            spreads: router.config.engine.spread && router.workers.len() > 1,
            pace: Pace::new(Duration::from_micros(router.config.engine.spin_us.into())),
            retry: 1,
        })
    }

    pub fn run(mut self) -> ! {
        loop {
            self.round();
        }
    }

    /// Takes a burst from every source, and sleeps if there has been none for a while.
    #[inline(always)]
    pub fn round(&mut self) {
        let now = self.router.time_at(self.pace.now());
        let mut packets = self.take_jobs(now);
        for queue in 0..self.egress.queues.len() {
            packets += self.receive(queue, now);
        }
        let view = View { faces: &**self.faces, snapshot: self.snapshot.as_deref(), now };
        self.forwarder.tick(&view, &mut self.egress);
        let unfinished = self.egress.flush();
        match self.pace.end_round(packets) {
            Round::Busy(time) => {
                self.mailbox.load.packets.add(packets as u64);
                self.mailbox.load.busy_ns.add(time.as_nanos() as u64);
                self.egress.publish_stock();
                self.retry = 1;
            }
            Round::Empty => std::hint::spin_loop(),
            Round::Idle => {
                self.egress.publish_stock();
                let sweep = self.forwarder.deadline().map(|due| due.saturating_sub(now));
                self.sleep(sweep.into_iter().chain(unfinished.then_some(self.retry)).min());
                self.retry = (2 * self.retry).min(SLOWEST_RETRY);
                self.pace.restart();
            }
        }
    }

    /// Takes a burst from each lane. New faces and snapshots are taken here too, between bursts, so
    /// a switch loses nothing.
    #[inline]
    fn take_jobs(&mut self, now: Millis) -> usize {
        if self.mailbox.is_empty() {
            return 0;
        }
        let mut count = 0;
        for lane in &self.mailbox.lanes {
            for job in std::iter::from_fn(|| lane.pop()).take(BURST) {
                count += 1;
                match job {
                    Job::Forward(packet) => self.burst.push(packet),
                    Job::Transmit(port, frame) => self.egress.transmit(port, frame),
                }
            }
            // After the jobs, because one of them may be a new face's first packet.
            if let Some(faces) = self.mailbox.faces.pop() {
                (self.faces, self.egress.faces) = (faces.clone(), faces);
            }
            if let Some(snapshot) = self.mailbox.snapshot.pop() {
                self.snapshot = Some(snapshot);
            }
            self.forward(now);
        }
        if let Some(handout) = self.mailbox.queues.pop() {
            self.replace_queues(handout);
        }
        self.mailbox.loans.take(&mut self.burst);
        count += self.burst.len();
        self.forward(now);
        count
    }

    #[cold]
    fn replace_queues(&mut self, handout: Handout) {
        (self.faces, self.egress.faces) = (self.router.faces(), self.router.faces());
        self.egress.replace_queues(handout);
        match sleeper(self.mailbox, &self.egress.queues) {
            Ok(sleeper) => self.sleeper = sleeper,
            Err(error) => log::error!("a worker cannot wait for an interface's frames: {error}"),
        }
    }

    #[cold]
    fn show_to_captures(&self) {
        for Received { frame, face, .. } in &self.burst {
            if let Some(link) = self.faces.link(*face) {
                self.router.captures.observe(
                    link,
                    Direction::In,
                    frame.bytes(),
                    link.face.headroom,
                );
            }
        }
    }

    #[inline]
    fn receive(&mut self, own: usize, now: Millis) -> usize {
        let Self { egress: Egress { queues, frames, drops, .. }, burst, .. } = self;
        let OwnQueue { port, queue, ref mut socket, .. } = queues[own];
        let count = socket.receive(frames, drops, burst);
        if count == 0 {
            return 0;
        }
        self.router.ports[port].queues[queue].frames.add(count as u64);
        let has_signals = matches!(socket, Queue::Memif(_));
        if !self.faces.demuxes[port].sort_burst(burst, has_signals) {
            self.set_strays_aside(port);
        }
        if self.router.captures.is_on() {
            self.show_to_captures();
        }
        if self.spreads {
            self.mailbox.loans.note_own_work(now);
            let (lender, workers) = (&mut self.egress.queues[own].lender, &self.router.workers);
            if let Some(worker) = lender.lend(&mut self.burst, workers, &self.faces, now) {
                self.egress.wake(worker);
            }
        }
        self.forward(now);
        count
    }

    #[cold]
    fn set_strays_aside(&mut self, port: usize) {
        for Received { mut frame, .. } in
            self.burst.extract_if(.., |packet| packet.face == FaceId::NONE)
        {
            match &self.router.ports[port].driver {
                Driver::Memif(_, signals) if is_signal(frame.bytes()) => {
                    if let Err(frame) = signals.push(frame) {
                        self.egress.discard(frame, DropReason::WorkerQueueFull);
                    }
                    self.router.signal_waker.wake();
                }
                _ => {
                    // A neighbour that was learned just now has made it sound, but too late.
                    let reason = self.faces.demuxes[port].sort(&mut frame).err();
                    self.egress.discard(frame, reason.unwrap_or(DropReason::NotNeighbor));
                }
            }
        }
    }

    fn forward(&mut self, now: Millis) {
        if !self.burst.is_empty() {
            let view = View { faces: &**self.faces, snapshot: self.snapshot.as_deref(), now };
            self.forwarder.forward(&view, &mut self.burst, &mut self.egress);
            self.egress.post();
        }
    }

    fn sleep(&mut self, at_most: Option<Millis>) {
        let rests = self.egress.queues.iter_mut().filter_map(|own| own.socket.rest());
        let (mailbox, at_most) = (self.mailbox, rests.chain(at_most).min());
        if mailbox.waker.sleep(|| mailbox.is_empty() && self.sleeper.sleep(at_most)) {
            mailbox.waker.silence();
        }
    }
}

fn sleeper(mailbox: &Mailbox, queues: &[OwnQueue]) -> io::Result<Sleeper> {
    Sleeper::new([mailbox.waker.fd()].into_iter().chain(queues.iter().map(|own| own.socket.fd())))
}
