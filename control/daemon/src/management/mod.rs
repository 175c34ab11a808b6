//! NFD's management protocol.
//!
//! ```text
//!            ┌─ rib, strategy-choice ─▶ a change to the RIB, answered once it is installed
//! Interest ──┼─ fib/list, rib/list ───▶ one segment, read from the RIB
//!            └─ faces, status, cs ────▶ an errand to the engine, on another thread
//! ```
//!
//! A command is trusted by the socket that it came from, so any signature will do.

mod errands;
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
use oche_formats::message::CommandId;
use oche_wire::management::{Command, Parameters};
use oche_wire::{Component, FaceId};

pub(crate) use self::errands::Finished;
use self::errands::{Errand, Errands, Fetched};
pub(crate) use self::reply::Step;
use self::reply::{Refusal, Request};
use self::versions::{Listing, Versions};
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

pub(crate) struct Management {
    limits: Limits,
    errands: Errands,
    versions: Versions,
}

impl Management {
    /// Other threads call `finish` with what is to be given to [`Self::finish`].
    pub fn new(
        engine: &RunDir,
        limits: Limits,
        finish: impl Fn(Finished) + Clone + Send + 'static,
    ) -> Self {
        Self { limits, errands: Errands::start(engine, finish), versions: Versions::default() }
    }

    /// Takes a link packet that holds an Interest under `/localhost/nfd`.
    pub fn handle(&mut self, id: CommandId, packet: &[u8], rib: &Rib, now: Duration) -> Step {
        let Some(request) = Request::parse(id, packet) else { return Step::Reply(None) };
        self.dispatch(&request, rib, now).unwrap_or_else(|refusal| request.refuse(&refusal))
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
        let is_privileged = face.is_some_and(|face| face.is_privileged);
        let sender = Sender { face: request.id.face, is_privileged };
        let asked = || {
            Parameters::parse(command.parameters)
                .map_err(|error| Refusal::new(400, format!("bad ControlParameters: {error}")))
        };
        let (record, body) = match (command.module, command.verb) {
            (b"rib", b"register") => routes::register(&asked()?, sender, rib, &self.limits, now)?,
            (b"rib", b"unregister") => routes::unregister(&asked()?, sender)?,
            (b"strategy-choice", b"set") => strategies::set(&asked()?, sender)?,
            (b"strategy-choice", b"unset") => strategies::unset(&asked()?, sender)?,
            (b"faces", verb @ (b"create" | b"update" | b"destroy")) => {
                sender.must_be_privileged()?;
                let errand = match verb {
                    b"create" => faces::create(&asked()?)?,
                    b"update" => faces::update(&asked()?, sender)?,
                    _ => faces::destroy(&asked()?, sender)?,
                };
                return Ok(self.errands.change(request, errand));
            }
            // A subscriber backs off after a Nack. After any Data it would ask again at once.
            (b"faces", b"events") => return Ok(request.nack()),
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
            (b"cs", b"info") => Source::Engine(status::cache()),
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
