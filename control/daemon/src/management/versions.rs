//! Serving datasets as versions made of segments.
//!
//! A table of routes is too large to encode for each request. So a version of one remembers only
//! the prefix at which each segment starts, and a segment is read from the RIB when it is asked
//! for. A prefix that is there throughout is listed exactly once, however the others change.

use std::cmp::Reverse;
use std::time::Duration;

use oche_wire::management::dataset::{self, Route};
use oche_wire::{Component, Name, NameBuf};

use super::reply::{Request, Step};
use crate::clock::unix_ms;
use crate::rib::Rib;

/// How many versions are kept.
const VERSIONS: usize = 64;
/// The content of a segment, as in NFD.
const SEGMENT: usize = 8000;
/// A table's segments are filled less, so that one has room to grow before it is asked for again.
const TABLE_SEGMENT: usize = 7000;
/// The routes listed for one prefix. With these, the longest prefix still fits in a segment.
const ROUTES: usize = 100;
/// The most prefixes read for one segment. Those with no route take none of its room.
const PREFIXES: usize = 2048;
/// How far a request may be beyond the segments that have been made.
const AHEAD: usize = 16;

/// A dataset of routes.
#[derive(Clone, Copy)]
pub(super) enum Listing {
    Fib,
    Rib,
}

enum Content {
    Bytes(Vec<u8>),
    Table(Table),
}

struct Version {
    /// The name of its segments, without their numbers.
    name: NameBuf,
    face: u32,
    content: Content,
}

/// The least recently used is first.
#[derive(Default)]
pub(super) struct Versions {
    kept: Vec<Version>,
    newest: u64,
}

impl Versions {
    pub fn serve_bytes(&mut self, request: &Request, bytes: Vec<u8>) -> Step {
        let name = self.name_next(request);
        let step = serve_part(request, &name, &bytes, 0);
        self.keep(Version { name, face: request.id.face, content: Content::Bytes(bytes) });
        step
    }

    pub fn serve_table(
        &mut self,
        request: &Request,
        listing: Listing,
        rib: &Rib,
        now: Duration,
    ) -> Step {
        let name = self.name_next(request);
        let mut table = Table { listing, starts: vec![Some(NameBuf::default())] };
        let step = table.serve(request, &name, 0, rib, now);
        self.keep(Version { name, face: request.id.face, content: Content::Table(table) });
        step
    }

    /// Answers a request that names a version, and perhaps a segment.
    pub fn serve_again(&mut self, request: &Request, rib: &Rib, now: Duration) -> Step {
        let name = request.name.as_name();
        let segment = name
            .split_last()
            .and_then(|(rest, last)| Some((rest, last.number(Component::SEGMENT)?)));
        let wanted = segment.or(request.can_be_prefix.then_some((name, 0)));
        let found = wanted.and_then(|(name, number)| {
            Some((self.kept.iter().position(|each| each.name.as_name() == name)?, number))
        });
        let Some((place, number)) = found else { return request.nack() };
        let (mut version, number) =
            (self.kept.remove(place), number.try_into().unwrap_or(usize::MAX));
        let step = match &mut version.content {
            Content::Bytes(bytes) => serve_part(request, &version.name, bytes, number),
            Content::Table(table) => table.serve(request, &version.name, number, rib, now),
        };
        self.kept.push(version);
        step
    }

    fn name_next(&mut self, request: &Request) -> NameBuf {
        self.newest = unix_ms().max(self.newest + 1);
        request.name.clone().numbered_child(Component::VERSION, self.newest)
    }

    /// Room is made at the cost of the face that has the most, so none can push another's out.
    fn keep(&mut self, version: Version) {
        self.kept.push(version);
        if self.kept.len() > VERSIONS {
            let held = |face| self.kept.iter().filter(|each| each.face == face).count();
            let places = 0..self.kept.len();
            let victim = places.min_by_key(|&place| Reverse(held(self.kept[place].face)));
            self.kept.remove(victim.unwrap_or(0));
        }
    }
}

/// A consumer that pipelines asks for segments beyond the last. NFD lets those Interests time out,
/// and ndn-cxx takes a Nack of one for a failure.
const NO_SUCH_SEGMENT: Step = Step::Reply(None);

fn serve_part(request: &Request, version: &NameBuf, bytes: &[u8], number: usize) -> Step {
    let last = bytes.len().saturating_sub(1) / SEGMENT;
    if number > last {
        return NO_SUCH_SEGMENT;
    }
    let content = bytes.chunks(SEGMENT).nth(number).unwrap_or_default();
    request.segment(version, number as u64, content, number == last)
}

struct Table {
    listing: Listing,
    /// Where each segment that is known starts. `None` follows the last.
    starts: Vec<Option<NameBuf>>,
}

impl Table {
    fn serve(
        &mut self,
        request: &Request,
        version: &NameBuf,
        number: usize,
        rib: &Rib,
        now: Duration,
    ) -> Step {
        if number >= self.starts.len() + AHEAD {
            return NO_SUCH_SEGMENT;
        }
        let mut content = Vec::new();
        for each in number.min(self.starts.len() - 1)..=number {
            let Some(start) = &self.starts[each] else { return NO_SUCH_SEGMENT };
            let (start, end) = (start.as_name(), self.starts.get(each + 1));
            let next;
            (content, next) = match self.listing {
                Listing::Fib => fill(rib.fib_from(start), end, dataset::fib_entry),
                Listing::Rib => fill(rib.rib_from(start, now), end, dataset::rib_entry),
            };
            match end {
                None => self.starts.push(next),
                // So much has been added that the segment no longer holds its part of the table.
                Some(_) if next.is_some() => return request.nack(),
                Some(_) => {}
            }
        }
        request.segment(version, number as u64, &content, self.starts[number + 1].is_none())
    }
}

/// Encodes prefixes up to the segment's `end`, if that is known. Also returns the first prefix for
/// which there was no room.
fn fill<'a>(
    entries: impl Iterator<Item = (Name<'a>, Vec<Route>)>,
    end: Option<&Option<NameBuf>>,
    encode: fn(Name<'_>, &[Route]) -> Vec<u8>,
) -> (Vec<u8>, Option<NameBuf>) {
    let (room, most) =
        if end.is_some() { (SEGMENT, 2 * PREFIXES) } else { (TABLE_SEGMENT, PREFIXES) };
    let end = end.and_then(Option::as_ref).map(NameBuf::as_name);
    let entries = entries.take_while(|(prefix, _)| end.is_none_or(|end| *prefix < end));
    let mut content = Vec::new();
    for (read, (prefix, routes)) in entries.enumerate() {
        let routes = &routes[..routes.len().min(ROUTES)];
        let entry = if routes.is_empty() { Vec::new() } else { encode(prefix, routes) };
        if read == most || content.len() + entry.len() > room {
            return (content, Some(prefix.to_buf()));
        }
        content.extend(entry);
    }
    (content, None)
}
