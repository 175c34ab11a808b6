//! The loop that owns control's state.

use std::os::fd::{AsFd, BorrowedFd};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, Sender};
use oche_formats::channel::{self, Channel};
use oche_formats::config::Config;
use oche_formats::message::{FaceState, ToControl, ToEngine};
use oche_formats::request::ControlRequest;
use oche_formats::rpc::{self, Answer};
use oche_formats::{report, routes};
use oche_routing::{Epoch, Link, Protocol, Reject};
use oche_tables::snapshot::Rebuilt;
use oche_wire::{AnchorId, Distance, FaceId, Name};

use crate::journal::{Journal, Record};
use crate::requests::Outcome;
use crate::rib::Rib;
use crate::{Error, commands, failed, requests};

/// How many events are taken before their effects are published.
const BATCH: usize = 1024;
/// While a neighbour streams a table in, compiling each part of it would be quadratic work. So
/// with this many prefixes changed, publishing waits for a pause, but not for ever.
const STREAM_PREFIXES: usize = 2000;
const STREAM_PAUSE: Duration = Duration::from_millis(100);
const STREAM_WAIT: Duration = Duration::from_secs(5);

pub(crate) enum Event {
    Engine(ToControl),
    EngineGone,
    Request(ControlRequest, Sender<Answer>),
    Rebuilt(Rebuilt),
}

/// Who is told once the engine forwards by a change.
#[derive(Default)]
struct Owed {
    routing: Option<Epoch>,
    operators: Vec<Sender<Answer>>,
    apps: Vec<ToEngine>,
}

pub(crate) struct Control<'a> {
    config: Config,
    engine: &'a Channel,
    started: Instant,
    rib: Rib,
    routing: Option<Box<dyn Protocol>>,
    /// For what has not been published.
    owed: Owed,
    /// For the snapshot that the engine is switching to.
    installing: Option<Owed>,
    last_routing: Duration,
    postponed_since: Option<Duration>,
}

impl<'a> Control<'a> {
    /// The routing protocol's clock starts now.
    pub fn new(
        config: Config,
        engine: &'a Channel,
        rib: Rib,
        routing: Option<Box<dyn Protocol>>,
    ) -> Self {
        Self {
            config,
            engine,
            started: Instant::now(),
            rib,
            routing,
            owed: Owed::default(),
            installing: None,
            last_routing: Duration::ZERO,
            postponed_since: None,
        }
    }

    pub fn run(
        mut self,
        mut journal: Journal,
        events: &Receiver<Event>,
        sender: &Sender<Event>,
    ) -> Result<(), Error> {
        loop {
            let deadline = self.advance(sender)?;
            let first = match deadline {
                Some(due) => events.recv_deadline(self.started + due).ok(),
                None => events.recv().ok(),
            };
            for event in first.into_iter().chain(events.try_iter()).take(BATCH) {
                self.handle(event, &mut journal)?;
            }
            if journal.is_overgrown() {
                journal = self.start_journal(&self.rib.records())?;
            }
        }
    }

    /// Writes a journal, and has the engine keep it in place of any other.
    pub fn start_journal(&self, records: &[Record]) -> Result<Journal, Error> {
        let journal = Journal::create(records).map_err(failed("write the journal"))?;
        self.send(&ToEngine::Journal, &[journal.file().as_fd()])?;
        Ok(journal)
    }

    pub fn apply(&mut self, record: &Record) -> Result<(), routes::Error> {
        let now = self.started.elapsed();
        self.rib.apply(record, &mut announcer(&mut self.routing, now))
    }

    pub fn set_face(&mut self, face: FaceState) {
        let (id, now) = (FaceId(face.id), self.started.elapsed());
        let protocol = self.config.routing.protocol.to_string();
        let link = face.neighbor.as_ref().filter(|neighbor| neighbor.protocol == protocol).map(
            |neighbor| Link {
                neighbor: AnchorId(neighbor.anchor),
                cost: Distance(face.cost),
                max_payload: neighbor.max_payload,
                max_prefixes: self.config.limits.prefixes_per_face as usize,
            },
        );
        let was_up = self.rib.set_face(face).is_some_and(|former| former.neighbor.is_some());
        if let Some(routing) = &mut self.routing {
            if was_up {
                routing.link_down(now, id);
            }
            if let Some(link) = link {
                routing.link_up(now, id, link);
            }
        }
    }

    fn handle(&mut self, event: Event, journal: &mut Journal) -> Result<(), Error> {
        let now = self.started.elapsed();
        let mut remember =
            |record: &Record| journal.append(record).map_err(failed("write the journal"));
        match event {
            Event::Engine(ToControl::Face(face)) => self.set_face(face),
            Event::Engine(ToControl::FaceClosed(face)) => {
                self.rib.close_face(FaceId(face), &mut announcer(&mut self.routing, now));
            }
            Event::Engine(ToControl::Routing(face, payload)) => {
                self.last_routing = now;
                let routing = self.routing.as_mut().ok_or(Reject::WrongProtocol);
                if let Err(reject) =
                    routing.and_then(|routing| routing.receive(now, FaceId(face), &payload))
                {
                    self.count_drop(reject.name(), &reject.to_string())?;
                }
            }
            Event::Engine(ToControl::Command(command, packet)) => {
                let limit = self.config.limits.prefixes_per_app as usize;
                match commands::handle(&packet, FaceId(command.face), &self.rib, limit) {
                    Some((Some(record), reply)) => {
                        self.apply(&record)?;
                        remember(&record)?;
                        self.owed.apps.push(ToEngine::Reply(command, Some(reply)));
                    }
                    Some((None, reply)) => {
                        self.send(&ToEngine::Reply(command, Some(reply)), &[])?
                    }
                    None => {
                        self.count_drop(
                            "command_too_large",
                            "the answer would be over 8,800 bytes",
                        )?;
                        self.send(&ToEngine::Reply(command, None), &[])?;
                    }
                }
            }
            Event::Engine(ToControl::Installed(outcome)) => {
                outcome.map_err(Error::Refused)?;
                let owed = self.installing.take().unwrap_or_default();
                self.settle(owed)?;
            }
            Event::Engine(ToControl::Welcome { .. } | ToControl::Ready) | Event::EngineGone => {
                return Err(Error::EngineGone);
            }
            Event::Request(request, operator) => {
                match requests::handle(request, &self.rib, self.routing.as_deref()) {
                    Ok(Outcome::Change(record)) => match self.apply(&record) {
                        Ok(()) => {
                            remember(&record)?;
                            self.owed.operators.push(operator);
                        }
                        Err(error) => _ = operator.send(Err(error.to_string())),
                    },
                    Ok(Outcome::Answer(answer)) => _ = operator.send(Ok(answer)),
                    Err(refusal) => _ = operator.send(Err(refusal)),
                }
            }
            Event::Rebuilt(rebuilt) => self.rib.adopt(rebuilt),
        }
        Ok(())
    }

    /// Runs timers, publishes and transmits. Returns when it must next be called.
    fn advance(&mut self, sender: &Sender<Event>) -> Result<Option<Duration>, Error> {
        let now = self.started.elapsed();
        if let Some(routing) = &mut self.routing {
            routing.tick(now);
            let epoch = routing.changes(now, &mut |change| self.rib.learn(change));
            self.owed.routing = epoch.or(self.owed.routing);
        }
        // Compiling may take a while, and neighbours should not wait that long to hear from us.
        self.transmit()?;
        let postponed = self.postponed_until(now);
        // After a restart the engine's table is better than ours until we have caught up.
        let has_caught_up = self.routing.as_ref().is_none_or(|routing| routing.caught_up());
        if has_caught_up && self.installing.is_none() && postponed.is_none() {
            self.publish(sender)?;
            self.transmit()?;
        }
        Ok(self
            .routing
            .as_ref()
            .and_then(|routing| routing.deadline())
            .into_iter()
            .chain(postponed)
            .min())
    }

    fn postponed_until(&mut self, now: Duration) -> Option<Duration> {
        if self.rib.changed_prefixes() < STREAM_PREFIXES {
            self.postponed_since = None;
            return None;
        }
        let since = *self.postponed_since.get_or_insert(now);
        Some((self.last_routing + STREAM_PAUSE).min(since + STREAM_WAIT)).filter(|&due| due > now)
    }

    fn publish(&mut self, sender: &Sender<Event>) -> Result<(), Error> {
        let owed = std::mem::take(&mut self.owed);
        let Some((publication, table)) = self.rib.publish() else { return self.settle(owed) };
        let images = [Some(&publication.routes), publication.names.as_ref()];
        let files =
            images.into_iter().flatten().map(|image| channel::sealed("oche-snapshot", image));
        let files: Vec<_> = files.collect::<Result<_, _>>().map_err(failed("write a snapshot"))?;
        self.send(&ToEngine::Publish(table), &files.iter().map(AsFd::as_fd).collect::<Vec<_>>())?;
        (self.installing, self.postponed_since) = (Some(owed), None);
        if let Some(job) = self.rib.rebuild() {
            let sender = sender.clone();
            thread::spawn(move || _ = sender.send(Event::Rebuilt(job.run())));
        }
        Ok(())
    }

    fn settle(&mut self, owed: Owed) -> Result<(), Error> {
        if let (Some(routing), Some(epoch)) = (&mut self.routing, owed.routing) {
            routing.installed(self.started.elapsed(), epoch);
        }
        owed.operators.iter().for_each(|operator| _ = operator.send(rpc::answer(&())));
        owed.apps.iter().try_for_each(|reply| self.send(reply, &[]))
    }

    fn transmit(&mut self) -> Result<(), Error> {
        let now = self.started.elapsed();
        while let Some((face, payload)) =
            self.routing.as_mut().and_then(|routing| routing.transmit(now))
        {
            self.send(&ToEngine::Routing(face.0, payload), &[])?;
        }
        Ok(())
    }

    fn count_drop(&self, reason: &str, cause: &str) -> Result<(), Error> {
        let meaning = format!("Control refused it: {cause}.");
        self.send(
            &ToEngine::Dropped(report::Drop { reason: reason.into(), packets: 1, meaning }),
            &[],
        )
    }

    fn send(&self, message: &ToEngine, files: &[BorrowedFd<'_>]) -> Result<(), Error> {
        self.engine.send(message, files).or(Err(Error::EngineGone))
    }
}

fn announcer(routing: &mut Option<Box<dyn Protocol>>, now: Duration) -> impl FnMut(Name<'_>, bool) {
    move |prefix, is_anchor| match routing {
        Some(routing) if is_anchor => routing.announce(now, prefix),
        Some(routing) => routing.withdraw(now, prefix),
        None => {}
    }
}
