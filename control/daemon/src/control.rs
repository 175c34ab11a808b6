//! The loop that owns control's state.

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use crossbeam::channel::{Receiver, Sender};
use oche_formats::channel::{self, Channel};
use oche_formats::config::{Config, Peer, Plane};
use oche_formats::message::{CommandId, FaceState, ToControl, ToEngine};
use oche_formats::request::ControlRequest;
use oche_formats::rpc::{self, Answer};
use oche_formats::{RunDir, report, routes};
use oche_routing::Epoch;
use oche_tables::snapshot::Rebuilt;
use oche_wire::FaceId;

use crate::agent::{Agent, Credentials, Remote};
use crate::journal::Journal;
use crate::management::{Finished, Management, Step};
use crate::metrics::LastSwitch;
use crate::pacing::Pacing;
use crate::reload::Reload;
use crate::requests::Outcome;
use crate::rib::{Record, Rib};
use crate::routing::Routing;
use crate::{Error, clock, failed, requests};

/// How many events are taken before their effects are published.
const BATCH: usize = 1024;
/// A RAMP router keeps its names this long after its last ndn face, because another may open soon.
const NAMES_LINGER: Duration = Duration::from_secs(30);
/// Neighbours have moved away from a leaving router once they have been silent this long.
const LEAVING_PAUSE: Duration = Duration::from_millis(50);
/// So many neighbours' commands may wait for the engine's news of their faces.
const EARLY_COMMANDS: usize = 256;

pub(crate) enum Event {
    Engine(ToControl),
    EngineGone,
    Request(ControlRequest, Sender<Answer>),
    Errand(Finished),
    Rebuilt(Box<Rebuilt>),
    Reload(Box<Reload>),
    Remote(Remote),
}

/// Who gets the answer to a command.
#[derive(Clone, Copy)]
enum Asker {
    App(CommandId),
    /// It passes that to a neighbour.
    Agent,
}

/// Who is told once the engine forwards by a change.
#[derive(Default)]
struct Owed {
    routing: Option<Epoch>,
    operators: Vec<Sender<Answer>>,
    commands: Vec<(Asker, Vec<u8>)>,
}

pub(crate) struct Control<'a> {
    engine: &'a Channel,
    /// For threads that work on our behalf.
    events: Sender<Event>,
    rib: Rib,
    routing: Routing<'a>,
    management: Management,
    /// Present once the router has been a hub or a leaf.
    agent: Option<Agent>,
    early: VecDeque<Remote>,
    /// For what has not been published.
    owed: Owed,
    /// For the snapshot that the engine is switching to.
    installing: Option<Owed>,
    last_routing: Duration,
    pacing: Pacing,
    /// Whether Interests from oche faces are looked up by name. A hint that has arrived always is.
    relays_by_name: bool,
    /// When an ndn face last closed.
    last_edge: Option<Duration>,
    /// It waits here for the engine's news of its faces.
    reload: Option<Reload>,
    /// Once the router is stopping: who waits for the neighbours to move away.
    leaving: Option<Vec<Sender<Answer>>>,
    pub last_switch: LastSwitch,
}

impl<'a> Control<'a> {
    pub fn new(
        config: &Config,
        engine: &'a Channel,
        events: Sender<Event>,
        rib: Rib,
        routing: Routing<'a>,
    ) -> Self {
        let errands = events.clone();
        let finish = move |finished| _ = errands.send(Event::Errand(finished));
        Self {
            engine,
            events,
            rib,
            routing,
            management: Management::new(&config.run_dir, config.limits.clone(), finish),
            agent: None,
            early: VecDeque::new(),
            owed: Owed::default(),
            installing: None,
            last_routing: Duration::ZERO,
            pacing: Pacing::default(),
            relays_by_name: config.engine.plane != Plane::Ramp || !config.regions.is_empty(),
            last_edge: None,
            reload: None,
            leaving: None,
            last_switch: LastSwitch::default(),
        }
    }

    /// Returns once the engine has gone, which is no fault if the router was leaving.
    pub fn run(mut self, journal: Journal, events: &Receiver<Event>) -> Result<(), Error> {
        match self.serve(journal, events) {
            Err(Error::EngineGone) if self.leaving.is_some() => Ok(()),
            outcome => outcome,
        }
    }

    fn serve(&mut self, mut journal: Journal, events: &Receiver<Event>) -> Result<(), Error> {
        let mut held = VecDeque::new();
        loop {
            let timeout = self.advance()?;
            let first = match timeout {
                _ if !held.is_empty() => None,
                _ if self.installing.is_some() && self.routing.needs_quiet() => {
                    self.await_installed(events, &mut held, &mut journal)?;
                    None
                }
                Some(timeout) => events.recv_timeout(timeout).ok(),
                None => events.recv().ok(),
            };
            let earlier = first.into_iter().chain(std::iter::from_fn(|| held.pop_front()));
            for event in earlier.chain(events.try_iter()).take(BATCH) {
                self.handle(event, &mut journal)?;
            }
            if let Some(reload) = self.reload.take_if(|reload| reload.is_ready(&self.rib)) {
                self.routing.reconfigure(reload.faces, &self.rib);
                let connect = || UnixStream::connect(RunDir::new(".").app_socket());
                if let Err(error) = self.set_roles(reload.credentials, 0, connect) {
                    log::error!("{error}");
                }
                log::info!("reloaded the configuration, with {} routes", reload.routes.count());
                self.commit(&Record::File { routes: reload.routes }, &mut journal)?;
            }
            if journal.is_overgrown() {
                journal = self.start_journal(&self.rib.records())?;
            }
        }
    }

    /// Takes nothing in until the engine has switched and the neighbours have been told.
    fn await_installed(
        &mut self,
        events: &Receiver<Event>,
        held: &mut VecDeque<Event>,
        journal: &mut Journal,
    ) -> Result<(), Error> {
        while self.installing.is_some() {
            match events.recv().unwrap_or(Event::EngineGone) {
                event @ (Event::Engine(ToControl::Installed(_) | ToControl::Ping)
                | Event::EngineGone) => self.handle(event, journal)?,
                event => held.push_back(event),
            }
        }
        self.transmit()
    }

    /// Writes a journal, and has the engine keep it in place of any other.
    pub fn start_journal(&self, records: &[Record]) -> Result<Journal, Error> {
        let journal = Journal::create(&RunDir::new(".").journal(), records)
            .map_err(failed("write the journal"))?;
        self.send(&ToEngine::Journal, &[journal.file().as_fd()])?;
        Ok(journal)
    }

    pub fn apply(&mut self, record: &Record) -> Result<(), routes::Error> {
        self.rib.apply(record, &mut self.routing.announcer())
    }

    fn commit(&mut self, record: &Record, journal: &mut Journal) -> Result<(), Error> {
        self.apply(record)?;
        let naming = match record {
            Record::Register { holder, .. } => self.rib.name_face(FaceId(holder.face)),
            _ => None,
        };
        if naming.iter().chain([record]).any(|record| journal.append(record).is_err()) {
            *journal = self.start_journal(&self.rib.records())?;
        }
        Ok(())
    }

    /// What an earlier engine's journal still means to this one.
    pub fn inherit(&self, records: Vec<Record>) -> Vec<Record> {
        self.rib.inherit(records)
    }

    /// Makes the router a hub, a leaf, both or neither. If that needs a new agent, it gets the face
    /// that `connect` opens, and refuses commands from before a Unix time.
    pub fn set_roles(
        &mut self,
        credentials: Credentials,
        earliest: u64,
        connect: impl FnOnce() -> std::io::Result<UnixStream>,
    ) -> Result<(), Error> {
        if self.agent.is_none() && !credentials.is_empty() {
            let events = self.events.clone();
            let pass = move |remote| _ = events.send(Event::Remote(remote));
            let start = |socket| Agent::start(socket, (earliest, getrandom::u64()?), pass);
            self.agent =
                Some(connect().and_then(start).map_err(failed("open control's own face"))?);
        }
        if let Some(agent) = &mut self.agent {
            agent.set_roles(credentials, &mut self.rib);
        }
        Ok(())
    }

    pub fn set_face(&mut self, face: FaceState) {
        self.routing.set_face(&face);
        self.rib.set_face(face, &mut self.routing.announcer());
    }

    fn handle(&mut self, event: Event, journal: &mut Journal) -> Result<(), Error> {
        match event {
            Event::Engine(ToControl::Face(face)) => {
                self.notify(FaceId(face.id), Some(&face))?;
                self.set_face(face);
                for remote in std::mem::take(&mut self.early) {
                    self.handle(Event::Remote(remote), journal)?;
                }
            }
            Event::Engine(ToControl::FaceClosed(face)) => {
                self.notify(FaceId(face), None)?;
                self.last_edge = Some(clock::now());
                self.routing.set_link(FaceId(face), None);
                self.rib.close_face(FaceId(face), &mut self.routing.announcer());
            }
            Event::Engine(ToControl::Routing(face, payload)) => {
                self.last_routing = clock::now();
                self.pacing.received(payload.len(), self.last_routing);
                if let Err(reject) = self.routing.receive(FaceId(face), &payload) {
                    self.count_drop(reject.name(), &reject.to_string())?;
                }
            }
            Event::Engine(ToControl::Discover(face, name)) => {
                self.routing.discover(FaceId(face), &name)
            }
            Event::Engine(ToControl::Command(command, packet)) => {
                let step = self.management.handle(command, &packet, &self.rib, clock::now());
                self.take_step(Asker::App(command), step, journal)?;
            }
            // A new face's first command comes by another thread than the news of it.
            Event::Remote(remote) if !self.rib.faces().contains_key(&remote.face) => {
                self.early.push_back(remote);
                self.early.drain(..self.early.len().saturating_sub(EARLY_COMMANDS));
            }
            Event::Remote(remote) => {
                let step = self.management.handle_remote(&remote, &self.rib, clock::now());
                self.take_step(Asker::Agent, step, journal)?;
            }
            Event::Engine(ToControl::Ping) => self.send(&ToEngine::Pong, &[])?,
            Event::Errand(finished) => {
                let (command, step) = self.management.finish(finished);
                self.take_step(Asker::App(command), step, journal)?;
            }
            Event::Engine(ToControl::Installed(outcome)) => {
                outcome.map_err(Error::Refused)?;
                self.last_switch.note();
                let owed = self.installing.take().unwrap_or_default();
                self.settle(owed)?;
            }
            Event::Engine(ToControl::Welcome { .. } | ToControl::Ready) | Event::EngineGone => {
                return Err(Error::EngineGone);
            }
            Event::Request(request, operator) => {
                match requests::handle(request, &self.rib, &self.routing) {
                    Ok(Outcome::Change(record)) => {
                        self.commit(&record, journal)?;
                        self.owed.operators.push(operator);
                    }
                    Ok(Outcome::Leave) => {
                        let has_neighbors = self.routing.leave(&self.rib);
                        self.last_routing =
                            if has_neighbors { clock::now() } else { Duration::ZERO };
                        self.leaving.get_or_insert_default().push(operator);
                    }
                    Ok(Outcome::Answer(answer)) => _ = operator.send(Ok(answer)),
                    Err(refusal) => _ = operator.send(Err(refusal)),
                }
            }
            Event::Rebuilt(rebuilt) => self.rib.adopt(*rebuilt),
            Event::Reload(reload) => self.reload = Some(*reload),
        }
        Ok(())
    }

    /// Tells subscribers what has become of a face.
    fn notify(&mut self, id: FaceId, new: Option<&FaceState>) -> Result<(), Error> {
        let packets = self.management.face_changed([self.rib.faces().get(&id), new], clock::now());
        packets.into_iter().try_for_each(|(face, it)| self.send(&ToEngine::Notify(face, it), &[]))
    }

    fn reply(&self, asker: Asker, packet: Option<Vec<u8>>) -> Result<(), Error> {
        match (asker, self.agent.as_ref()) {
            (Asker::App(command), _) => self.send(&ToEngine::Reply(command, packet), &[])?,
            (Asker::Agent, agent) => {
                agent.zip(packet).into_iter().for_each(|(to, it)| to.answer(it))
            }
        }
        Ok(())
    }

    fn take_step(&mut self, asker: Asker, step: Step, journal: &mut Journal) -> Result<(), Error> {
        match step {
            Step::Reply(packet) => self.reply(asker, packet),
            Step::Change(record, packet) => {
                self.owed.commands.push((asker, packet));
                self.commit(&record, journal)
            }
            Step::TooLarge => {
                self.count_drop("command_too_large", "the answer would be over 8,800 bytes")?;
                self.reply(asker, None)
            }
            Step::Wait => Ok(()),
        }
    }

    /// Runs timers, publishes and transmits. Returns how soon it must next be called.
    fn advance(&mut self) -> Result<Option<Duration>, Error> {
        if self.leaving.is_some() {
            self.agent.iter_mut().for_each(|agent| agent.follow(&mut self.rib, true));
            return self.advance_leaving();
        }
        let expiry = self.rib.expire(clock::now());
        self.rib.refresh(&mut self.routing.announcer());
        self.owed.routing = self.routing.teach(&mut self.rib).or(self.owed.routing);
        let rerouting = self.rib.time_reroutes(clock::now());
        self.agent.iter_mut().for_each(|agent| agent.follow(&mut self.rib, false));
        if let Some(choices) = self.rib.take_choices() {
            let file =
                channel::sealed("oche-strategies", &choices).map_err(failed("write a table"))?;
            self.send(&ToEngine::Strategies, &[file.as_fd()])?;
        }
        // Compiling may take a while, and neighbours should not wait that long to hear from us.
        self.transmit()?;
        let hiding = self.hide_unneeded_names(clock::now());
        let postponed = self.pacing.postponed_until(self.rib.unpublished(), clock::now());
        // After a restart the engine's table is better than ours until we have caught up.
        if !self.routing.has_caught_up() || postponed.is_some() {
            // The wait may be seconds, and a library gives a registration up after as little as one.
            let replies = std::mem::take(&mut self.owed.commands);
            replies.into_iter().try_for_each(|(asker, packet)| self.reply(asker, Some(packet)))?;
        } else if self.installing.is_none() {
            self.publish()?;
            self.transmit()?;
        }
        let own = [expiry, rerouting, hiding, postponed].into_iter().flatten();
        let own = own.map(|due| due.saturating_sub(clock::now()));
        Ok(own.chain(self.routing.timeout()).min())
    }

    /// The engine keeps its last table, whose short distances pass whatever neighbours still send.
    fn advance_leaving(&mut self) -> Result<Option<Duration>, Error> {
        if let Some(epoch) = self.routing.teach(&mut self.rib).or(self.owed.routing.take()) {
            self.routing.installed(epoch);
        }
        self.transmit()?;
        let wait = (self.last_routing + LEAVING_PAUSE).checked_sub(clock::now());
        if wait.is_none() {
            let waiting = self.leaving.iter_mut().flat_map(std::mem::take);
            waiting.for_each(|supervisor| _ = supervisor.send(rpc::answer(&())));
        }
        Ok(wait.into_iter().chain(self.routing.timeout()).min())
    }

    /// Under RAMP only the edge looks names up. Returns when they will no longer be needed.
    fn hide_unneeded_names(&mut self, now: Duration) -> Option<Duration> {
        let is_needed =
            self.relays_by_name || self.rib.faces().values().any(|face| face.peer == Peer::Ndn);
        let kept_until = self.last_edge.map(|at| at + NAMES_LINGER).filter(|&due| due > now);
        self.rib.hide_names(!is_needed && kept_until.is_none());
        kept_until.filter(|_| !is_needed)
    }

    fn publish(&mut self) -> Result<(), Error> {
        let (owed, started) = (std::mem::take(&mut self.owed), clock::now());
        let Some((publication, table)) = self.rib.publish() else { return self.settle(owed) };
        let images = [Some(&publication.routes), publication.names.as_ref()];
        let files =
            images.into_iter().flatten().map(|image| channel::sealed("oche-snapshot", image));
        let files: Vec<_> = files.collect::<Result<_, _>>().map_err(failed("write a snapshot"))?;
        self.send(&ToEngine::Publish(table), &files.iter().map(AsFd::as_fd).collect::<Vec<_>>())?;
        self.installing = Some(owed);
        self.pacing.published(started, clock::now());
        if let Some(job) = self.rib.rebuild() {
            let events = self.events.clone();
            thread::spawn(move || _ = events.send(Event::Rebuilt(job.run().into())));
        }
        Ok(())
    }

    fn settle(&mut self, owed: Owed) -> Result<(), Error> {
        // A router that is leaving has reported later epochs already.
        if let Some(epoch) = owed.routing.filter(|_| self.leaving.is_none()) {
            self.routing.installed(epoch);
        }
        owed.operators.iter().for_each(|operator| _ = operator.send(rpc::answer(&())));
        owed.commands.into_iter().try_for_each(|(asker, packet)| self.reply(asker, Some(packet)))
    }

    fn transmit(&mut self) -> Result<(), Error> {
        while let Some((face, payload)) = self.routing.transmit() {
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
