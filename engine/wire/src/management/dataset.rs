//! The entries of status datasets. A dataset is its entries, one after another.
//!
//! Type numbers from 128 up mean something else in each dataset. Libraries need the fields in the
//! order in which they are written here.

use super::Persistency;
use super::parameters::{CAPACITY, STRATEGY, URI, encode_name, put_integers, text};
use super::parameters::{COST, EXPIRATION, FACE_ID, FLAGS, LOCAL_URI, MTU, ORIGIN, PERSISTENCY};
use crate::tlv::{self, Reader, Sink};
use crate::{Error, Name};

/// An entry of `faces/list`, `fib/list`, `rib/list`, `cs/info` or `strategy-choice/list`.
const ENTRY: u32 = 128;
/// A next hop or a route, within an entry.
const RECORD: u32 = 129;
const CHANNEL: u32 = 130;
const URI_SCHEME: u32 = 131;
const SCOPE: u32 = 132;
const LINK_TYPE: u32 = 134;
const CACHE_ENTRIES: u32 = 135;
const FILTER: u32 = 150;
const EVENT: u32 = 192;
const EVENT_KIND: u32 = 193;

/// The types of the counters of Interests, Data and Nacks: those received, then those sent.
const PACKET_COUNTERS: [u32; 6] = [144, 145, 151, 146, 147, 152];

/// The whole of `status/general`.
#[derive(Clone, Copy, Debug, Default)]
pub struct General<'a> {
    /// The forwarder's version.
    pub version: &'a str,
    /// When it started, in Unix time.
    pub started_ms: u64,
    /// The time now.
    pub now_ms: u64,
    /// Entries in its name table.
    pub names: u64,
    /// Its prefixes.
    pub prefixes: u64,
    /// Names that are pending.
    pub pending: u64,
    /// Packets in its cache.
    pub cached: u64,
    /// Interests, Data and Nacks received, then those sent.
    pub packets: [u64; 6],
    /// Pending names that got Data.
    pub satisfied: u64,
    /// Pending names that did not.
    pub unsatisfied: u64,
}

impl General<'_> {
    /// The dataset.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = tlv::encode(128, self.version.as_bytes());
        let Self { started_ms, now_ms, names, prefixes, pending, cached, .. } = *self;
        let measurements = 0;
        let values = [started_ms, now_ms, names, prefixes, pending, measurements, cached];
        put_integers(&mut fields, (129..).zip(values));
        put_integers(&mut fields, PACKET_COUNTERS.into_iter().zip(self.packets));
        put_integers(&mut fields, [(153, self.satisfied), (154, self.unsatisfied)]);
        fields
    }
}

/// What has happened to a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaceEvent {
    /// It has opened.
    Created = 1,
    /// It has closed.
    Destroyed = 2,
    /// It can carry packets again.
    Up = 3,
    /// It cannot for now.
    Down = 4,
}

/// An entry of `faces/list` and `faces/query`.
#[derive(Clone, Copy, Debug)]
pub struct Face<'a> {
    /// Its id.
    pub id: u64,
    /// Its far end.
    pub remote: &'a str,
    /// Its near end.
    pub local: &'a str,
    /// Whether it stays on this host.
    pub is_local: bool,
    /// When it closes.
    pub persistency: Persistency,
    /// Whether several peers hear what it sends.
    pub is_multi_access: bool,
    /// Its largest link packet.
    pub mtu: u64,
    /// Interests, Data and Nacks received, then those sent.
    pub packets: [u64; 6],
    /// Bytes received, then those sent.
    pub bytes: [u64; 2],
    /// Its features.
    pub flags: u64,
}

impl Face<'_> {
    /// The FaceStatus element.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = Vec::new();
        self.put_traits(&mut fields);
        fields.put_integer(MTU, self.mtu);
        put_integers(&mut fields, PACKET_COUNTERS.into_iter().zip(self.packets));
        put_integers(&mut fields, (148..).zip(self.bytes));
        fields.put_integer(FLAGS, self.flags);
        tlv::encode(ENTRY, &fields)
    }

    /// A notification of `faces/events`, which has no counters and no MTU.
    pub fn encode_event(&self, event: FaceEvent) -> Vec<u8> {
        let mut fields = Vec::new();
        fields.put_integer(EVENT_KIND, event as u64);
        self.put_traits(&mut fields);
        fields.put_integer(FLAGS, self.flags);
        tlv::encode(EVENT, &fields)
    }

    fn put_traits(&self, fields: &mut Vec<u8>) {
        fields.put_integer(FACE_ID, self.id);
        fields.put_element(URI, self.remote.as_bytes());
        fields.put_element(LOCAL_URI, self.local.as_bytes());
        fields.put_integer(SCOPE, self.is_local.into());
        fields.put_integer(PERSISTENCY, self.persistency as u64);
        fields.put_integer(LINK_TYPE, self.is_multi_access.into());
    }

    /// Whether it meets every condition of a FaceQueryFilter element.
    pub fn matches(&self, filter: &[u8]) -> Result<bool, Error> {
        let mut conditions = Reader::new(Reader::new(filter).expect(FILTER)?.value);
        let mut meets_all = true;
        while !conditions.is_empty() {
            let condition = conditions.read()?;
            meets_all &= match condition.kind {
                FACE_ID => condition.integer()? == self.id,
                URI_SCHEME => {
                    let scheme = text(condition)?;
                    [self.remote, self.local]
                        .iter()
                        .any(|uri| uri.split(':').next() == Some(scheme))
                }
                URI => text(condition)? == self.remote,
                LOCAL_URI => text(condition)? == self.local,
                SCOPE => condition.integer()? == self.is_local.into(),
                PERSISTENCY => Persistency::read(condition)? == self.persistency,
                LINK_TYPE => condition.integer()? == self.is_multi_access.into(),
                _ => condition.skip().map(|()| true)?,
            };
        }
        Ok(meets_all)
    }
}

/// One way to a prefix. `fib/list` gives only its face and cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    /// The face.
    pub face: u64,
    /// What kind of program made it.
    pub origin: u64,
    /// Lower is better.
    pub cost: u64,
    /// ChildInherit and Capture.
    pub flags: u64,
    /// How much longer it lasts.
    pub expiration_ms: Option<u64>,
}

impl Route {
    /// The origin of a route that a leaf has registered at its hub.
    pub const CLIENT: u64 = 65;
    /// The origin of a route that a routing protocol gave, which NFD's tools call `nlsr`.
    pub const LEARNED: u64 = 128;
    /// The origin of a route that an operator gave.
    pub const STATIC: u64 = 255;
}

/// An entry of `fib/list`.
pub fn fib_entry(prefix: Name<'_>, hops: &[Route]) -> Vec<u8> {
    entry(prefix, hops, |hop| [(FACE_ID, Some(hop.face)), (COST, Some(hop.cost))])
}

/// An entry of `rib/list`.
pub fn rib_entry(prefix: Name<'_>, routes: &[Route]) -> Vec<u8> {
    entry(prefix, routes, |route| {
        [
            (FACE_ID, Some(route.face)),
            (ORIGIN, Some(route.origin)),
            (COST, Some(route.cost)),
            (FLAGS, Some(route.flags)),
            (EXPIRATION, route.expiration_ms),
        ]
    })
}

fn entry<const N: usize>(
    prefix: Name<'_>,
    routes: &[Route],
    integers: impl Fn(&Route) -> [(u32, Option<u64>); N],
) -> Vec<u8> {
    let (mut fields, mut record) = (encode_name(prefix), Vec::new());
    for route in routes {
        record.clear();
        put_integers(&mut record, integers(route));
        fields.put_element(RECORD, &record);
    }
    tlv::encode(ENTRY, &fields)
}

/// An entry of `faces/channels`: somewhere that the forwarder listens.
pub fn channel(uri: &str) -> Vec<u8> {
    tlv::encode(CHANNEL, &tlv::encode(LOCAL_URI, uri.as_bytes()))
}

/// An entry of `strategy-choice/list`.
pub fn strategy_choice(prefix: Name<'_>, strategy: Name<'_>) -> Vec<u8> {
    let mut fields = encode_name(prefix);
    fields.put_element(STRATEGY, &encode_name(strategy));
    tlv::encode(ENTRY, &fields)
}

/// The whole of `cs/info`.
pub fn cache(capacity: u64, flags: u64, entries: u64, hits: u64, misses: u64) -> Vec<u8> {
    let mut fields = Vec::new();
    put_integers(
        &mut fields,
        [
            (CAPACITY, capacity),
            (FLAGS, flags),
            (CACHE_ENTRIES, entries),
            (129, hits),
            (130, misses),
        ],
    );
    tlv::encode(ENTRY, &fields)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_route_has_these_exact_bytes_in_each_table() {
        let route = [Route { face: 256, origin: 255, cost: 7, flags: 1, expiration_ms: Some(9) }];
        assert_eq!(
            fib_entry(Name::ROOT, &route),
            b"\x80\x0b\x07\x00\x81\x07i\x02\x01\x00j\x01\x07"
        );
        assert_eq!(
            rib_entry(Name::ROOT, &route),
            b"\x80\x14\x07\x00\x81\x10i\x02\x01\x00o\x01\xffj\x01\x07l\x01\x01m\x01\x09"
        );
    }

    #[test]
    fn a_face_matches_a_filter_only_if_it_meets_every_condition() {
        let face = Face {
            id: 5,
            remote: "fd://9",
            local: "unix:///s",
            is_local: true,
            persistency: Persistency::OnDemand,
            is_multi_access: false,
            mtu: 8800,
            packets: [0; 6],
            bytes: [0; 2],
            flags: 0,
        };
        let matches = |conditions: &[u8]| face.matches(&tlv::encode(FILTER, conditions));
        assert_eq!(matches(b""), Ok(true));
        assert_eq!(matches(b"\x69\x01\x05\x83\x04unix\x84\x01\x01\x85\x01\x01"), Ok(true));
        assert_eq!(matches(b"\x69\x01\x05\x83\x03uni"), Ok(false));
        assert_eq!(matches(b"\x72\x06fd://9\x86\x01\x01"), Ok(false));
        assert_eq!(matches(b"\x69\x01\x06\x69\x00"), Err(Error::BadElement(FACE_ID)));
    }
}
