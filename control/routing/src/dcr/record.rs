//! The records of a body, and how they are read and packed.

use std::collections::VecDeque;

use oche_wire::tlv::{Element, Reader, Sink};
use oche_wire::{AnchorId, Distance, MAX_PREFIX, Name};

use super::journal::{Version, Versions};
use super::restart::Round;
use super::route::{Report, Sequence};
use crate::Reject;
use crate::fields::Fields;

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

const DRAFTS: u8 = 1;

/// The most that a prefix's own header and the record before it take.
const PREFIX_OVERHEAD: usize = 14;

/// A request to be told when everything has been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ask {
    pub number: u32,
    /// The asker is restarting too, and takes reports that are not installed yet.
    pub drafts: bool,
}

/// What is said of a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Claim {
    /// The sender's nearest anchor, if it has one.
    Bound(Option<AnchorId>),
    /// The anchor that the receiver gave on an earlier connection.
    Recalled(AnchorId),
}

/// One statement to a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Record<'a> {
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
    /// Some bytes of a prefix that fits no body. The last part has the claim.
    Part(Option<Claim>, &'a [u8]),
}

/// Shows each record of a body, up to the first bad one.
pub(super) fn read<'a>(body: &'a [u8], mut see: impl FnMut(Record<'a>)) -> Result<(), Reject> {
    let mut reader = Reader::new(body);
    let mut claim = Err(Reject::Malformed);
    while !reader.is_empty() {
        let element @ Element { kind, value } = reader.read()?;
        // Bytes after the known fields are left for later versions to define.
        let fields = &mut Fields(value);
        match kind {
            ASK => {
                see(Record::Ask(Ask { number: fields.u32()?, drafts: fields.u8()? & DRAFTS != 0 }));
            }
            COMPLETE => see(Record::Complete(fields.u32()?, Round(fields.u8()?))),
            MARK => see(Record::Mark(versions(fields)?)),
            INSTALLED => see(Record::Installed(versions(fields)?)),
            ROUTE => see(Record::Route(anchor(fields)?, report(fields)?)),
            RECALLED_ROUTE => see(Record::RecalledRoute(anchor(fields)?, report(fields)?)),
            BIND => claim = Ok(Claim::Bound(optional_anchor(fields)?)),
            RECALLED_BIND => claim = Ok(Claim::Recalled(anchor(fields)?)),
            PREFIX => see(Record::Prefix(claim?, prefix(value)?)),
            PART => see(Record::Part(None, value)),
            LAST_PART => see(Record::Part(Some(claim?), value)),
            _ => element.skip().or(Err(Reject::UnknownFormat))?,
        }
    }
    Ok(())
}

pub(super) fn prefix(bytes: &[u8]) -> Result<Name<'_>, Reject> {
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

fn versions(fields: &mut Fields<'_>) -> Result<Versions, Reject> {
    Ok(Versions { routes: Version(fields.u64()?), prefixes: Version(fields.u64()?) })
}

fn report(fields: &mut Fields<'_>) -> Result<Report, Reject> {
    Ok(Report {
        sequence: Sequence(fields.u32()?),
        distance: Distance(fields.u16()?),
        wanted: Sequence(fields.u32()?),
    })
}

/// Packs records into bodies.
pub(super) struct Writer {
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
            Record::Ask(Ask { number, drafts }) => {
                self.put_fields(ASK, &[&number.to_be_bytes(), &[if drafts { DRAFTS } else { 0 }]]);
            }
            Record::Complete(number, round) => {
                self.put_fields(COMPLETE, &[&number.to_be_bytes(), &[round.0]]);
            }
            Record::Mark(versions) => self.put_versions(MARK, versions),
            Record::Installed(versions) => self.put_versions(INSTALLED, versions),
            Record::Route(anchor, report) => self.put_route(ROUTE, anchor, report),
            Record::RecalledRoute(anchor, report) => self.put_route(RECALLED_ROUTE, anchor, report),
            Record::Prefix(claim, name) => self.put_prefix(claim, name.as_bytes()),
            Record::Part(None, bytes) => self.put_fields(PART, &[bytes]),
            Record::Part(Some(claim), bytes) => self.put_claimed(LAST_PART, claim, bytes),
        }
    }

    fn put_versions(&mut self, kind: u32, Versions { routes, prefixes }: Versions) {
        self.put_fields(kind, &[&routes.0.to_be_bytes(), &prefixes.0.to_be_bytes()]);
    }

    fn put_route(&mut self, kind: u32, anchor: AnchorId, report: Report) {
        let (sequence, wanted) = (report.sequence.0.to_be_bytes(), report.wanted.0.to_be_bytes());
        let distance = report.distance.0.to_be_bytes();
        self.put_fields(kind, &[&anchor.0.to_be_bytes(), &sequence, &distance, &wanted]);
    }

    fn put_prefix(&mut self, claim: Claim, bytes: &[u8]) {
        let most = self.room - PREFIX_OVERHEAD;
        if bytes.len() <= most {
            return self.put_claimed(PREFIX, claim, bytes);
        }
        let mut parts = bytes.chunks(most).peekable();
        while let Some(part) = parts.next() {
            self.put(Record::Part(parts.peek().is_none().then_some(claim), part));
        }
    }

    fn put_claimed(&mut self, kind: u32, claim: Claim, bytes: &[u8]) {
        self.reserve(PREFIX_OVERHEAD + bytes.len());
        if self.claim.replace(claim) != Some(claim) {
            let (kind, anchor) = match claim {
                Claim::Bound(anchor) => (BIND, anchor.unwrap_or(AnchorId::UNKNOWN)),
                Claim::Recalled(anchor) => (RECALLED_BIND, anchor),
            };
            self.open.put_element(kind, &anchor.0.to_be_bytes());
        }
        self.open.put_element(kind, bytes);
    }

    fn put_fields(&mut self, kind: u32, fields: &[&[u8]]) {
        let length = fields.iter().map(|field| field.len()).sum();
        self.reserve(4 + length);
        self.open.put_header(kind, length);
        fields.iter().for_each(|field| self.open.put(field));
    }

    fn reserve(&mut self, size: usize) {
        if self.open.len() + size > self.room {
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
        read(body, |record| records.push(record)).map(|()| records)
    }

    #[test]
    fn records_have_the_documented_layout() {
        let name = Name::from_bytes(&[8, 1, b'a']).unwrap();
        let report = Report { sequence: Sequence(2), distance: Distance(3), wanted: Sequence(4) };
        let versions = Versions { routes: Version(5), prefixes: Version(6) };
        let (anchor, id) = (AnchorId(9), [0, 0, 0, 0, 0, 0, 0, 9]);
        let route = [&id[..], &[0, 0, 0, 2, 0, 3, 0, 0, 0, 4]].concat();
        let mark = [0, 0, 0, 0, 0, 0, 0, 5, 0, 0, 0, 0, 0, 0, 0, 6];
        let cases: [(Record<'_>, &[&[u8]]); 10] = [
            (Record::Ask(Ask { number: 1, drafts: true }), &[&[1, 5, 0, 0, 0, 1, 1]]),
            (Record::Complete(1, Round::FINAL), &[&[2, 5, 0, 0, 0, 1, 255]]),
            (Record::Mark(versions), &[&[3, 16], &mark]),
            (Record::Installed(versions), &[&[4, 16], &mark]),
            (Record::Route(anchor, report), &[&[5, 18], &route]),
            (Record::RecalledRoute(anchor, report), &[&[6, 18], &route]),
            (Record::Prefix(Claim::Bound(None), name), &[&[8, 8], &[0; 8], &[7, 3, 8, 1, b'a']]),
            (Record::Prefix(Claim::Recalled(anchor), Name::ROOT), &[&[9, 8], &id, &[7, 0]]),
            (Record::Part(None, &[8]), &[&[10, 1, 8]]),
            (Record::Part(Some(Claim::Bound(Some(anchor))), &[0]), &[&[8, 8], &id, &[11, 1, 0]]),
        ];
        for (record, bytes) in cases {
            let mut writer = Writer::new(100);
            writer.put(record);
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
