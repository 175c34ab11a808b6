//! The records of a body, and how they are read and packed.

use std::collections::VecDeque;

use oche_wire::tlv::{Element, Reader, Sink};
use oche_wire::{AnchorId, Distance, MAX_PREFIX, Name};

use crate::Reject;
use crate::channel::Kind;
use crate::fields::Fields;
use crate::identity::Stamp;
use crate::journal::{Version, Versions};
use crate::lscr::{Advertisement, MOST_LINKS};
use crate::routes::{Report, Sequence};

const ASK: u32 = 1;
const COMPLETE: u32 = 2;
const MARK: u32 = 3;
const INSTALLED: u32 = 4;
const ROUTE: u32 = 5;
const RECALLED_ROUTE: u32 = 6;
const PREFIX: u32 = 7;
const BIND: u32 = 8;
const RECALLED_BIND: u32 = 9;
const PART: u32 = 10;
const LAST_PART: u32 = 11;
const ROUTER: u32 = 12;
const AGED: u32 = 13;
const TREE: u32 = 14;

const DRAFTS: u8 = 1;
const SECONDS: u8 = 2;
const IS_ANCHOR: u8 = 1;

/// The most that parts may add up to.
pub(crate) const MOST_ASSEMBLED: usize = 16 << 10;

/// The most that an element's type and length take.
const ELEMENT_HEADER: usize = 4;
/// The most that a prefix's own header and the record before it take.
const PREFIX_OVERHEAD: usize = 22;

/// A request to be told when everything has been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ask {
    pub number: u32,
    /// The asker is restarting too, and takes reports that are not installed yet.
    pub drafts: bool,
    /// It takes second anchors.
    pub seconds: bool,
}

/// A router's nearest anchor of a prefix, and the next. It may have a second and no nearest for a
/// moment, when that has gone and no neighbour has moved to another yet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Binding {
    pub nearest: Option<AnchorId>,
    pub second: Option<AnchorId>,
}

impl Binding {
    pub const NONE: Self = Self { nearest: None, second: None };
}

/// What is said of a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Claim {
    /// The sender's anchors.
    Bound(Binding),
    /// The anchor that the receiver gave on an earlier connection.
    Recalled(AnchorId),
}

/// Reports of round `n` take in everything within `n` hops of their sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Round(pub u8);

impl Round {
    /// Not a draft.
    pub const FINAL: Self = Self(u8::MAX);
    /// Drafts are taken to have settled by this round.
    pub const ENOUGH: Self = Self(64);

    pub fn after(heard: Option<Self>) -> Self {
        heard.map_or(Self(0), |round| Self(round.0.saturating_add(1)))
    }
}

/// What the sender is to the receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    Aside = 0,
    /// It wants the receiver as its parent.
    Join = 1,
    /// Its engine has the receiver as a child.
    Accept = 2,
}

/// What a router says of a multicast prefix to one neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Stance {
    pub root: AnchorId,
    pub role: Role,
}

/// One statement to a neighbour.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Record<'a> {
    Ask(Ask),
    /// Answers the ask of this number.
    Complete(u32, Round),
    /// Every change up to here has been sent.
    Mark(Versions),
    /// The sender's engine forwards by everything before this mark.
    Installed(Versions),
    Route(AnchorId, Report),
    /// What the receiver reported on an earlier connection.
    RecalledRoute(AnchorId, Report),
    Prefix(Claim, Name<'a>),
    Router(AnchorId, Advertisement),
    /// The sender has dropped this router's advertisement.
    Aged(AnchorId),
    /// Where the sender stands on a multicast prefix, if it knows of a root.
    Tree(Option<Stance>, Name<'a>),
    /// Some bytes of records that fit no body, and whether they are the last.
    Part(&'a [u8], bool),
}

/// Shows each record of a body, up to the first bad one.
pub(crate) fn read<'a>(
    protocol: Kind,
    body: &'a [u8],
    mut see: impl FnMut(Record<'a>),
) -> Result<(), Reject> {
    let mut reader = Reader::new(body);
    let mut claim = Err(Reject::Malformed);
    while !reader.is_empty() {
        let element @ Element { kind, value } = reader.read()?;
        // Bytes after the known fields are left for later versions to define.
        let fields = &mut Fields(value);
        match kind {
            ROUTE | RECALLED_ROUTE if protocol != Kind::Dcr => return Err(Reject::Malformed),
            ROUTER | AGED if protocol != Kind::Lscr => return Err(Reject::Malformed),
            ASK => {
                let (number, flags) = (fields.u32()?, fields.u8()?);
                let (drafts, seconds) = (flags & DRAFTS != 0, flags & SECONDS != 0);
                see(Record::Ask(Ask { number, drafts, seconds }));
            }
            COMPLETE => see(Record::Complete(fields.u32()?, Round(fields.u8()?))),
            MARK => see(Record::Mark(versions(fields)?)),
            INSTALLED => see(Record::Installed(versions(fields)?)),
            ROUTE => see(Record::Route(anchor(fields)?, report(fields)?)),
            RECALLED_ROUTE => see(Record::RecalledRoute(anchor(fields)?, report(fields)?)),
            BIND => claim = Ok(Claim::Bound(binding(fields)?)),
            RECALLED_BIND => claim = Ok(Claim::Recalled(anchor(fields)?)),
            PREFIX => see(Record::Prefix(claim?, prefix(value)?)),
            PART | LAST_PART => see(Record::Part(value, kind == LAST_PART)),
            ROUTER => see(Record::Router(anchor(fields)?, advertisement(fields)?)),
            AGED => see(Record::Aged(anchor(fields)?)),
            TREE => see(Record::Tree(stance(fields)?, prefix(fields.0)?)),
            _ => element.skip().or(Err(Reject::UnknownFormat))?,
        }
    }
    Ok(())
}

fn prefix(bytes: &[u8]) -> Result<Name<'_>, Reject> {
    if bytes.len() > MAX_PREFIX {
        return Err(Reject::Malformed);
    }
    Ok(Name::from_bytes(bytes)?)
}

fn optional_anchor(fields: &mut Fields<'_>) -> Result<Option<AnchorId>, Reject> {
    Ok(Some(AnchorId(fields.u64()?)).filter(|anchor| *anchor != AnchorId::UNKNOWN))
}

fn anchor(fields: &mut Fields<'_>) -> Result<AnchorId, Reject> {
    optional_anchor(fields)?.ok_or(Reject::Malformed)
}

fn binding(fields: &mut Fields<'_>) -> Result<Binding, Reject> {
    let nearest = optional_anchor(fields)?;
    let second = optional_anchor(fields).unwrap_or_default();
    Ok(Binding { nearest, second: second.filter(|_| second != nearest) })
}

fn versions(fields: &mut Fields<'_>) -> Result<Versions, Reject> {
    Ok(Versions { routes: Version(fields.u64()?), prefixes: Version(fields.u64()?) })
}

fn report(fields: &mut Fields<'_>) -> Result<Report, Reject> {
    Ok(Report {
        sequence: Sequence(fields.u32()?),
        distance: Distance(fields.u16()?),
        wanted: Sequence(fields.u32()?),
        stamp: Stamp(fields.u64()?),
    })
}

fn advertisement(fields: &mut Fields<'_>) -> Result<Advertisement, Reject> {
    let (stamp, flags, count) = (Stamp(fields.u64()?), fields.u8()?, fields.u16()?);
    let links = (0..count).map(|_| Ok((anchor(fields)?, Distance(fields.u16()?))));
    let links = links.collect::<Result<Vec<_>, Reject>>()?;
    let is_sound = links.len() <= MOST_LINKS
        && links.is_sorted_by(|a, b| a.0 < b.0)
        && links.iter().all(|(_, cost)| *cost != Distance::ZERO);
    let is_anchor = flags & IS_ANCHOR != 0;
    is_sound.then_some(Advertisement { stamp, is_anchor, links }).ok_or(Reject::Malformed)
}

fn stance(fields: &mut Fields<'_>) -> Result<Option<Stance>, Reject> {
    let root = optional_anchor(fields)?;
    let role = [Role::Aside, Role::Join, Role::Accept].get(usize::from(fields.u8()?));
    let role = *role.ok_or(Reject::Malformed)?;
    Ok(root.map(|root| Stance { root, role }))
}

/// Packs records into bodies.
#[derive(Clone, Hash)]
pub(crate) struct Writer {
    room: usize,
    full: VecDeque<Vec<u8>>,
    open: Vec<u8>,
    /// What the open body says of its next prefix.
    claim: Option<Claim>,
}

impl Writer {
    /// Makes bodies of at most `room` bytes.
    pub fn new(room: usize) -> Self {
        Self { room, full: VecDeque::new(), open: Vec::new(), claim: None }
    }

    pub fn has_full_body(&self) -> bool {
        !self.full.is_empty()
    }

    /// The oldest body, full or not.
    pub fn pop(&mut self) -> Option<Vec<u8>> {
        if self.full.is_empty() && !self.open.is_empty() {
            self.close();
        }
        self.full.pop_front()
    }

    pub fn put(&mut self, record: Record<'_>) {
        match record {
            Record::Ask(Ask { number, drafts, seconds }) => {
                let flags = u8::from(drafts) * DRAFTS + u8::from(seconds) * SECONDS;
                self.put_fields(ASK, &[&number.to_be_bytes(), &[flags]]);
            }
            Record::Complete(number, round) => {
                self.put_fields(COMPLETE, &[&number.to_be_bytes(), &[round.0]]);
            }
            Record::Mark(versions) => self.put_versions(MARK, versions),
            Record::Installed(versions) => self.put_versions(INSTALLED, versions),
            Record::Route(anchor, report) => self.put_route(ROUTE, anchor, report),
            Record::RecalledRoute(anchor, report) => self.put_route(RECALLED_ROUTE, anchor, report),
            Record::Prefix(claim, name) => self.put_prefix(claim, name.as_bytes()),
            Record::Router(origin, advertisement) => self.put_router(origin, &advertisement),
            Record::Aged(origin) => self.put_fields(AGED, &[&origin.0.to_be_bytes()]),
            Record::Tree(stance, name) => {
                let (root, role) = stance.map_or((0, 0), |it| (it.root.0, it.role as u8));
                self.put_fields(TREE, &[&root.to_be_bytes(), &[role], name.as_bytes()]);
            }
            Record::Part(bytes, last) => {
                self.put_fields(if last { LAST_PART } else { PART }, &[bytes]);
            }
        }
    }

    fn put_versions(&mut self, kind: u32, Versions { routes, prefixes }: Versions) {
        self.put_fields(kind, &[&routes.0.to_be_bytes(), &prefixes.0.to_be_bytes()]);
    }

    fn put_route(&mut self, kind: u32, anchor: AnchorId, report: Report) {
        let (sequence, wanted) = (report.sequence.0.to_be_bytes(), report.wanted.0.to_be_bytes());
        let (distance, stamp) = (report.distance.0.to_be_bytes(), report.stamp.0.to_be_bytes());
        self.put_fields(kind, &[&anchor.0.to_be_bytes(), &sequence, &distance, &wanted, &stamp]);
    }

    fn put_router(&mut self, origin: AnchorId, advertisement: &Advertisement) {
        let Advertisement { stamp, is_anchor, links } = advertisement;
        let mut value = [origin.0.to_be_bytes(), stamp.0.to_be_bytes()].concat();
        value.push(if *is_anchor { IS_ANCHOR } else { 0 });
        value.extend((links.len() as u16).to_be_bytes());
        for (neighbor, cost) in links {
            value.extend(neighbor.0.to_be_bytes());
            value.extend(cost.0.to_be_bytes());
        }
        self.put_fields(ROUTER, &[&value]);
    }

    fn put_prefix(&mut self, claim: Claim, bytes: &[u8]) {
        self.reserve(PREFIX_OVERHEAD + bytes.len());
        if self.claim.replace(claim) != Some(claim) {
            let (kind, anchor, second) = match claim {
                Claim::Bound(Binding { nearest, second }) => (BIND, nearest, second),
                Claim::Recalled(anchor) => (RECALLED_BIND, Some(anchor), None),
            };
            let ids = [anchor, second].map(|it| it.unwrap_or(AnchorId::UNKNOWN).0.to_be_bytes());
            self.open.put_element(kind, ids[..1 + usize::from(second.is_some())].as_flattened());
        }
        self.open.put_element(PREFIX, bytes);
        self.split_if_overfull();
    }

    fn put_fields(&mut self, kind: u32, fields: &[&[u8]]) {
        let length = fields.iter().map(|field| field.len()).sum();
        self.reserve(ELEMENT_HEADER + length);
        self.open.put_header(kind, length);
        fields.iter().for_each(|field| self.open.put(field));
        self.split_if_overfull();
    }

    /// Sends the open body in parts, if the one record in it has proved too long.
    fn split_if_overfull(&mut self) {
        if self.open.len() > self.room {
            let whole = std::mem::take(&mut self.open);
            self.claim = None;
            let mut parts = whole.chunks(self.room - ELEMENT_HEADER).peekable();
            while let Some(part) = parts.next() {
                self.put(Record::Part(part, parts.peek().is_none()));
            }
        }
    }

    fn reserve(&mut self, size: usize) {
        if self.open.len() + size > self.room && !self.open.is_empty() {
            self.close();
        }
    }

    fn close(&mut self) {
        self.full.push_back(std::mem::take(&mut self.open));
        self.claim = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records(body: &[u8]) -> Result<Vec<Record<'_>>, Reject> {
        let mut records = Vec::new();
        let protocol = if matches!(body[0], 12 | 13) { Kind::Lscr } else { Kind::Dcr };
        read(protocol, body, |record| records.push(record)).map(|()| records)
    }

    #[test]
    fn records_have_the_documented_layout() {
        let name = Name::from_bytes(&[8, 1, b'a']).unwrap();
        let report = Report {
            sequence: Sequence(2),
            distance: Distance(3),
            wanted: Sequence(4),
            stamp: Stamp(9),
        };
        let links = vec![(AnchorId(9), Distance(3))];
        let advertisement = Advertisement { stamp: Stamp(9), is_anchor: true, links };
        let stance = Stance { root: AnchorId(9), role: Role::Accept };
        let versions = Versions { routes: Version(5), prefixes: Version(6) };
        let (anchor, id) = (AnchorId(9), [0, 0, 0, 0, 0, 0, 0, 9]);
        let route = [&id[..], &[0, 0, 0, 2, 0, 3, 0, 0, 0, 4], &id].concat();
        let mark = [0, 0, 0, 0, 0, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0, 6];
        let second = Binding { nearest: None, second: Some(anchor) };
        let cases: [(Record<'_>, &[&[u8]]); 14] = [
            (
                Record::Ask(Ask { number: 1, drafts: true, seconds: true }),
                &[&[1, 5, 0, 0, 0, 1, 3]],
            ),
            (Record::Prefix(Claim::Bound(second), Name::ROOT), &[&[8, 16], &[0; 8], &id, &[7, 0]]),
            (Record::Complete(1, Round::FINAL), &[&[2, 5, 0, 0, 0, 1, 255]]),
            (Record::Mark(versions), &[&[3, 16], &mark]),
            (Record::Installed(versions), &[&[4, 16], &mark]),
            (Record::Route(anchor, report), &[&[5, 26], &route]),
            (Record::RecalledRoute(anchor, report), &[&[6, 26], &route]),
            (
                Record::Prefix(Claim::Bound(Binding::NONE), name),
                &[&[8, 8], &[0; 8], &[7, 3, 8, 1, b'a']],
            ),
            (Record::Prefix(Claim::Recalled(anchor), Name::ROOT), &[&[9, 8], &id, &[7, 0]]),
            (Record::Part(&[8], false), &[&[10, 1, 8]]),
            (Record::Part(&[0], true), &[&[11, 1, 0]]),
            (
                Record::Router(anchor, advertisement),
                &[&[12, 29], &id, &id, &[1, 0, 1], &id, &[0, 3]],
            ),
            (Record::Aged(anchor), &[&[13, 8], &id]),
            (Record::Tree(Some(stance), name), &[&[14, 12], &id, &[2, 8, 1, b'a']]),
        ];
        for (record, bytes) in cases {
            let mut writer = Writer::new(100);
            writer.put(record.clone());
            assert_eq!(writer.pop().unwrap(), bytes.concat());
            assert_eq!(records(&bytes.concat()).unwrap(), [record]);
        }
    }

    #[test]
    fn later_versions_may_add_fields_and_skippable_records() {
        let body = [32, 1, 0, 2, 6, 0, 0, 0, 1, 7, 99];
        assert_eq!(records(&body).unwrap(), [Record::Complete(1, Round(7))]);
        assert_eq!(records(&[33, 0]), Err(Reject::UnknownFormat));
    }

    #[test]
    fn a_prefix_needs_a_claim_in_its_own_body() {
        assert_eq!(records(&[7, 0]), Err(Reject::Malformed));
    }
}
