//! A pinned thread that runs each burst to completion.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use oche_forward::{BURST, DropReason, Forwarder, Frame, Millis, Received, View};

use crate::egress::{Egress, OwnQueue};
use crate::idle::{Pace, Round, Sleeper};
use crate::link::Faces;
use crate::router::{Job, Mailbox, Router};
use crate::snapshot::Snapshot;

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
    /// Frames that belong to no face.
    strays: Vec<(Frame, DropReason)>,
}

impl Worker {
    pub fn new(router: &'static Router, index: usize, queues: Vec<OwnQueue>) -> io::Result<Self> {
        let mailbox = &router.workers[index];
        let sockets = queues.iter().map(|own| own.socket.fd());
        Ok(Self {
            router,
            mailbox,
            forwarder: Forwarder::new(router.forwarding.clone(), index),
            sleeper: Sleeper::new([mailbox.bell.fd()].into_iter().chain(sockets))?,
            egress: Egress::new(router, index, queues),
            faces: router.faces(),
            snapshot: None,
            burst: Vec::with_capacity(BURST),
            strays: Vec::with_capacity(BURST),
        })
    }

    pub fn run(mut self) -> ! {
        let mut pace = Pace::new(Duration::from_micros(self.router.config.engine.spin_us.into()));
        let mut retry = 1;
        loop {
            let now = self.router.time_at(pace.now());
            let mut packets = self.take_jobs(now);
            for queue in 0..self.egress.queues.len() {
                packets += self.receive(queue, now);
            }
            let view = View { faces: &self.faces, snapshot: self.snapshot.as_deref(), now };
            self.forwarder.tick(&view, &mut self.egress);
            let unfinished = self.egress.flush();
            match pace.end_round(packets) {
                Round::Busy(time) => {
                    self.mailbox.load.packets.add(packets as u64);
                    self.mailbox.load.busy_ns.add(time.as_nanos() as u64);
                    retry = 1;
                }
                Round::Empty => std::hint::spin_loop(),
                Round::Idle => {
                    let sweep = self.forwarder.deadline().map(|due| due.saturating_sub(now));
                    self.sleep(sweep.into_iter().chain(unfinished.then_some(retry)).min());
                    retry = (2 * retry).min(SLOWEST_RETRY);
                    pace.restart();
                }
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
        count
    }

    #[inline]
    fn receive(&mut self, own: usize, now: Millis) -> usize {
        let OwnQueue { port, queue, ref mut socket, .. } = self.egress.queues[own];
        let sorter = &self.faces.sorters[port];
        let count = socket.receive(|mut frame| match sorter.sort(&mut frame) {
            Ok(face) => self.burst.push(Received::new(frame, face)),
            Err(reason) => self.strays.push((frame, reason)),
        });
        if count == 0 {
            return 0;
        }
        self.router.ports[port].queues[queue].frames.add(count as u64);
        self.strays.drain(..).for_each(|(frame, reason)| self.egress.discard(frame, reason));
        self.forward(now);
        count
    }

    fn forward(&mut self, now: Millis) {
        if !self.burst.is_empty() {
            let view = View { faces: &self.faces, snapshot: self.snapshot.as_deref(), now };
            self.forwarder.forward(&view, &mut self.burst, &mut self.egress);
        }
    }

    fn sleep(&mut self, at_most: Option<Millis>) {
        let mailbox = self.mailbox;
        if mailbox.bell.sleep(|| mailbox.is_empty() && self.sleeper.sleep(at_most)) {
            mailbox.bell.silence();
        }
    }
}
