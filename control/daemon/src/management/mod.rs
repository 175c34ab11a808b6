//! NFD's management protocol.
//!
//! ```text
//!            ┌─ rib, fib, strategy-choice ─▶ a change to the RIB, answered once it is installed
//! Interest ──┼─ fib/list, rib/list ────────▶ one segment, read from the RIB
//!            ├─ faces/events ──────────────▶ a notification, when there is one
//!            └─ faces, status, cs ─────────▶ an errand to the engine, on another thread
//! ```
//!
//! An application's command is trusted by the socket that it came from, so any signature will do.
//! A neighbour's has been checked by the [agent](crate::agent).

mod cache;
mod errands;
mod events;
mod faces;
mod reply;
mod routes;
mod status;
mod strategies;
#[cfg(test)]
mod tests;
mod versions;

use std::time::Duration;

use oche_formats::RunDir;
use oche_formats::config::Limits;
use oche_formats::message::{CommandId, FaceState};
use oche_registration::Rejection;
use oche_wire::management::{Command, Parameters};
use oche_wire::{Component, FaceId};

pub(crate) use self::errands::Finished;
use self::errands::{Errand, Errands, Fetched};
use self::events::Events;
pub(crate) use self::reply::Step;
use self::reply::{Refusal, Request};
use self::versions::{Listing, Versions};
use crate::agent::Remote;
use crate::rib::Rib;

/// A dataset's name must leave room for a segment.
const MAX_DATASET_NAME: usize = 512;

/// Where a dataset comes from.
enum Source {
    Engine(Errand),
    Strategies,
    Table(Listing),
}

/// Who sent a command.
#[derive(Clone, Copy)]
struct Sender {
    face: u32,
    is_privileged: bool,
    /// Whether it came under `/localhop/nfd`.
    is_remote: bool,
}

impl Sender {
    fn must_be_privileged(self) -> Result<(), Refusal> {
        let cause = "only root, the router's user and `[apps] group` may do this";
        if self.is_privileged { Ok(()) } else { Err(Refusal::new(403, cause)) }
    }

    /// The face that a command means. An id that no face can have becomes one that none has.
    fn target(self, asked: &Parameters<'_>) -> u32 {
        let stated = asked.face.filter(|&id| id != 0);
        stated.map_or(self.face, |id| id.try_into().unwrap_or(FaceId::TREE.0))
    }
}

/// Whether a command sets a flag, clears it, or leaves it alone.
fn flag(asked: &Parameters<'_>, bit: u64) -> Result<Option<bool>, Refusal> {
    match (asked.flags, asked.mask) {
        (Some(flags), Some(mask)) => Ok((mask & bit != 0).then_some(flags & bit != 0)),
        (None, None) => Ok(None),
        _ => Err(Refusal::new(400, "Flags and Mask come together")),
    }
}

pub(crate) struct Management {
    limits: Limits,
    errands: Errands,
    versions: Versions,
    events: Events,
}

impl Management {
    /// Other threads call `finish` with what is to be given to [`Self::finish`].
    pub fn new(
        engine: &RunDir,
        limits: Limits,
        finish: impl Fn(Finished) + Clone + Send + 'static,
    ) -> Self {
        let (errands, versions) = (Errands::start(engine, finish), Versions::default());
        Self { limits, errands, versions, events: Events::new() }
    }

    /// Takes a link packet that holds an Interest under `/localhost/nfd`.
    pub fn handle(&mut self, id: CommandId, packet: &[u8], rib: &Rib, now: Duration) -> Step {
        let Some(request) = Request::parse(id, packet) else { return Step::Reply(None) };
        self.dispatch(&request, rib, now).unwrap_or_else(|refusal| request.refuse(&refusal))
    }

    /// A neighbour may read the RIB, and change its own face's routes if its signature allows.
    pub fn handle_remote(&mut self, remote: &Remote, rib: &Rib, now: Duration) -> Step {
        let id = CommandId { face: remote.face.0, serial: 0 };
        let Some(request) = Request::parse(id, &remote.interest) else { return Step::Reply(None) };
        let command = Command::from_name(request.name.as_name()).map(|it| (it.module, it.verb));
        let outcome = match (command, remote.verdict) {
            (Some((b"rib", b"register" | b"unregister")), Err(rejection)) => {
                let face = rib.faces().get(&remote.face).map_or("", |face| &face.traits.remote);
                log::warn!("refused a command of face {} {face}: {rejection}", remote.face);
                let code = if rejection == Rejection::Busy { 503 } else { 403 };
                Err(Refusal::new(code, rejection.to_string()))
            }
            (Some((b"rib", b"register" | b"unregister" | b"list")), _) => {
                self.dispatch(&request, rib, now)
            }
            _ => Err(Refusal::new(501, "a hub has only rib/register, rib/unregister and rib/list")),
        };
        outcome.unwrap_or_else(|refusal| request.refuse(&refusal))
    }

    /// Takes a face as it was and as it is. Returns the link packets for those who subscribe.
    pub fn face_changed(
        &mut self,
        faces: [Option<&FaceState>; 2],
        now: Duration,
    ) -> Vec<(u32, Vec<u8>)> {
        self.events.publish(faces, now)
    }

    pub fn finish(&mut self, Finished { request, outcome }: Finished) -> (CommandId, Step) {
        let step = match outcome {
            Ok(Fetched::Response(content)) => request.answer(&content),
            Ok(Fetched::Dataset(bytes)) => self.versions.serve_bytes(&request, bytes),
            Err(refusal) => request.refuse(&refusal),
        };
        (request.id, step)
    }

    fn dispatch(&mut self, request: &Request, rib: &Rib, now: Duration) -> Result<Step, Refusal> {
        let name = request.name.as_name();
        let Some(command) = Command::from_name(name) else { return Ok(request.nack()) };
        let face = rib.faces().get(&FaceId(request.id.face));
        let is_remote = request.is_remote();
        let is_privileged = !is_remote && face.is_some_and(|face| face.is_privileged);
        let sender = Sender { face: request.id.face, is_privileged, is_remote };
        let asked = || {
            Parameters::parse(command.parameters)
                .map_err(|error| Refusal::new(400, format!("bad ControlParameters: {error}")))
        };
        let (record, body) = match (command.module, command.verb) {
            (b"rib", b"register") => routes::register(&asked()?, sender, rib, &self.limits, now)?,
            (b"rib", b"unregister") => routes::unregister(&asked()?, sender, rib)?,
            (b"fib", b"add-nexthop") => routes::add_next_hop(&asked()?, sender, rib, &self.limits)?,
            (b"fib", b"remove-nexthop") => routes::remove_next_hop(&asked()?, sender, rib)?,
            (b"strategy-choice", b"set") => return strategies::set(request, &asked()?, sender),
            (b"strategy-choice", b"unset") => strategies::unset(&asked()?, sender)?,
            (b"cs", verb @ (b"config" | b"erase")) => {
                sender.must_be_privileged()?;
                let errand = if verb == b"erase" {
                    cache::erase(&asked()?)?
                } else {
                    cache::configure(&asked()?)?
                };
                return Ok(self.errands.change(request, errand));
            }
            (b"faces", verb @ (b"create" | b"update" | b"destroy")) => {
                sender.must_be_privileged()?;
                let errand = match verb {
                    b"create" => faces::create(&asked()?)?,
                    b"update" => faces::update(&asked()?, sender)?,
                    _ => faces::destroy(&asked()?, sender)?,
                };
                return Ok(self.errands.change(request, errand));
            }
            (b"faces", b"events") => return Ok(self.events.subscribe(request, now)),
            _ => return self.dataset(request, command, rib, now),
        };
        Ok(request.accept(record, body))
    }

    fn dataset(
        &mut self,
        request: &Request,
        command: Command<'_>,
        rib: &Rib,
        now: Duration,
    ) -> Result<Step, Refusal> {
        let name = request.name.as_name();
        let source = match (command.module, command.verb) {
            (b"status", b"general") => Source::Engine(status::general()),
            (b"faces", b"list") => Source::Engine(faces::list(None)),
            (b"faces", b"query") => Source::Engine(faces::list(Some(command.parameters.into()))),
            (b"faces", b"channels") => Source::Engine(faces::channels()),
            (b"cs", b"info") => Source::Engine(cache::info()),
            (b"strategy-choice", b"list") => Source::Strategies,
            (b"fib", b"list") => Source::Table(Listing::Fib),
            (b"rib", b"list") => Source::Table(Listing::Rib),
            _ => return Err(Refusal::new(501, "oche does not support this command")),
        };
        if name.components().any(|each| each.kind() == Component::VERSION) {
            return Ok(self.versions.serve_again(request, rib, now));
        }
        if !request.can_be_prefix || name.as_bytes().len() > MAX_DATASET_NAME {
            let cause = "a dataset needs CanBePrefix, and a name of at most 512 bytes";
            return Err(Refusal::new(400, cause));
        }
        Ok(match source {
            Source::Engine(errand) => self.errands.report(request, errand),
            Source::Strategies => self.versions.serve_bytes(request, strategies::list(rib)),
            Source::Table(listing) => self.versions.serve_table(request, listing, rib, now),
        })
    }
}
