//! The bytes of the generator's Interests and Data.

use std::num::NonZeroU32;

use anyhow::{Result, ensure};
use oche_wire::lp::Header;
use oche_wire::tlv::{self, Reader, Sink};
use oche_wire::{Component, Data, Distance, Interest, MAX_PACKET, Name};

/// What the consumer states as an oche neighbour: any router with a route is nearer.
pub const SENT_DISTANCE: Distance = Distance(u16::MAX - 1);

const STAMP_HEADER: [u8; 2] = [Component::SEQUENCE as u8, 8];
const STAMP: usize = STAMP_HEADER.len() + 8;
const NONCE_HEADER: [u8; 2] = [10, 4];
const CAN_BE_PREFIX: u8 = 33;
/// What a producer adds to the name of an Interest that has CanBePrefix.
const FIRST_SEGMENT: [u8; 3] = [Component::SEGMENT as u8, 1, 0];
const META_INFO: u32 = 20;
const FRESHNESS: u32 = 25;
const CONTENT: u32 = 21;
/// A SignatureInfo that says "none", and an empty SignatureValue. Signing would cost the
/// generator more than forwarding costs the router.
const NO_SIGNATURE: [u8; 7] = [22, 3, 27, 1, 200, 23, 0];

/// The last component of an Interest's name, which makes it unlike any other in flight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Counts the consumer's Interests from a random start, or else its names if they repeat.
    pub serial: u32,
    /// Which of the workload's draws the prefix is.
    pub draw: u32,
}

impl Stamp {
    #[inline(always)]
    fn bits(self) -> u64 {
        u64::from(self.serial) << 32 | u64::from(self.draw)
    }

    /// Splits an encoded name into its prefix and its stamp.
    #[inline(always)]
    pub fn of(name: &[u8]) -> Option<(&[u8], Self)> {
        let (prefix, &[kind, length, bits @ ..]) = name.split_last_chunk::<STAMP>()?;
        let bits = u64::from_be_bytes(bits);
        let stamp = Self { serial: (bits >> 32) as u32, draw: bits as u32 };
        ([kind, length] == STAMP_HEADER).then_some((prefix, stamp))
    }
}

/// A network packet that can write itself anywhere.
pub(crate) trait Body {
    fn size(&self) -> usize;
    fn put(&self, sink: &mut impl Sink);
}

impl Body for &[u8] {
    fn size(&self) -> usize {
        self.len()
    }

    fn put(&self, sink: &mut impl Sink) {
        sink.put(self);
    }
}

/// Opens an Interest or Data of this type, and returns its encoded name and what follows that.
#[inline(always)]
pub(crate) fn open(packet: &[u8], kind: u32) -> Option<(&[u8], &[u8])> {
    let mut fields = Reader::new(Reader::new(packet).expect(kind).ok()?.value);
    Some((fields.expect(Name::KIND).ok()?.value, fields.rest()))
}

/// The fields of an Interest on each side of its Nonce.
#[derive(Default)]
pub(crate) struct Selectors {
    pub before_nonce: Vec<u8>,
    pub after_nonce: Vec<u8>,
}

impl Selectors {
    pub fn size(&self) -> usize {
        self.before_nonce.len() + self.after_nonce.len()
    }
}

pub(crate) struct Request<'a> {
    pub prefix: &'a [u8],
    pub stamp: Stamp,
    pub nonce: u32,
    pub selectors: Option<&'a Selectors>,
}

impl Request<'_> {
    #[inline(always)]
    fn fields(&self) -> usize {
        let name = tlv::size(Name::KIND, self.prefix.len() + STAMP);
        name + NONCE_HEADER.len() + 4 + self.selectors.map_or(0, Selectors::size)
    }
}

impl Body for Request<'_> {
    #[inline(always)]
    fn size(&self) -> usize {
        tlv::size(Interest::KIND, self.fields())
    }

    #[inline(always)]
    fn put(&self, sink: &mut impl Sink) {
        sink.put_header(Interest::KIND, self.fields());
        sink.put_header(Name::KIND, self.prefix.len() + STAMP);
        sink.put(self.prefix);
        let [stamp, nonce] = [STAMP_HEADER, NONCE_HEADER].map(u16::from_be_bytes).map(u128::from);
        let (bits, serial) = (u128::from(self.stamp.bits()), u128::from(self.nonce));
        let both = (stamp << 112 | bits << 48 | nonce << 32 | serial).to_be_bytes();
        let Some(Selectors { before_nonce, after_nonce }) = self.selectors else {
            return sink.put(&both);
        };
        for part in [&both[..STAMP], before_nonce, &both[STAMP..], after_nonce] {
            sink.put(part);
        }
    }
}

/// What follows the name of each Data. Its Content is a fixed pattern, and then eight bytes that
/// follow from its name, as its size does.
#[derive(Clone)]
pub struct Payload {
    /// For each size, the bytes up to the end of the pattern, and the sum of the weights so far.
    fronts: Vec<(Vec<u8>, u64)>,
    /// Whether room is left for the component that answers CanBePrefix.
    pub is_extended: bool,
}

impl Payload {
    /// Content of this many bytes.
    pub fn new(size: usize) -> Result<Self> {
        Self::mixed(&[(size, NonZeroU32::MIN)], None)
    }

    /// Content of several sizes, each with its weight, and a FreshnessPeriod.
    pub fn mixed(sizes: &[(usize, NonZeroU32)], freshness_ms: Option<u64>) -> Result<Self> {
        let (mut fronts, mut total) = (Vec::new(), 0);
        for &(size, weight) in sizes {
            ensure!((8..=MAX_PACKET).contains(&size), "Data has 8 to 8,800 bytes of content");
            let mut front = Vec::new();
            if let Some(period) = freshness_ms {
                front.put_header(META_INFO, tlv::size(FRESHNESS, tlv::integer_size(period)));
                front.put_integer(FRESHNESS, period);
            }
            front.put_header(CONTENT, size);
            front.extend((0..size - 8).map(|at| (at % 251) as u8));
            total += u64::from(weight.get());
            fronts.push((front, total));
        }
        ensure!(!fronts.is_empty(), "Data needs a size");
        Ok(Self { fronts, is_extended: false })
    }

    /// The size of the largest Data for a prefix of this size, alone and behind a header.
    pub(crate) fn sizes(&self, prefix: usize, header: &Header<'_>) -> [usize; 2] {
        let name = &vec![0; prefix + STAMP];
        let size =
            |(front, _): &(Vec<_>, _)| Reply { name, is_extended: self.is_extended, front }.size();
        let data = self.fronts.iter().map(size).max().unwrap_or(0);
        [data, header.size(data) + data]
    }

    /// The Data for an Interest, given its name and what follows that.
    #[inline(always)]
    pub(crate) fn reply<'a>(&'a self, name: &'a [u8], rest: &[u8]) -> Reply<'a> {
        Reply { name, is_extended: rest.first() == Some(&CAN_BE_PREFIX), front: self.front(name) }
    }

    #[inline(always)]
    fn front(&self, name: &[u8]) -> &[u8] {
        if let [(only, _)] = &self.fronts[..] {
            return only;
        }
        let bits = u64::from_be_bytes(mark_of(name));
        let hash = (bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let total = self.fronts.last().map_or(0, |&(_, total)| total);
        let point = ((u128::from(hash) * u128::from(total)) >> 64) as u64;
        &self.fronts[self.fronts.partition_point(|&(_, sum)| sum <= point)].0
    }

    /// Whether this is what should follow the name in the Data for an Interest with this name.
    #[inline(always)]
    pub(crate) fn is_tail_of(&self, name: &[u8], tail: &[u8]) -> bool {
        let Some((rest, signature)) = tail.split_last_chunk() else { return false };
        let Some((front, mark)) = rest.split_last_chunk() else { return false };
        let is_front_right = match (front, self.front(name)) {
            (&[a, b], &[kind, length]) => [a, b] == [kind, length],
            (front, expected) => front == expected,
        };
        *signature == NO_SIGNATURE && *mark == mark_of(name) && is_front_right
    }
}

#[inline(always)]
fn mark_of(name: &[u8]) -> [u8; 8] {
    (!name.last_chunk().copied().map_or(0, u64::from_ne_bytes)).to_ne_bytes()
}

pub(crate) struct Reply<'a> {
    name: &'a [u8],
    is_extended: bool,
    front: &'a [u8],
}

impl Reply<'_> {
    #[inline(always)]
    fn name_size(&self) -> usize {
        self.name.len() + if self.is_extended { FIRST_SEGMENT.len() } else { 0 }
    }

    #[inline(always)]
    fn fields(&self) -> usize {
        tlv::size(Name::KIND, self.name_size()) + self.front.len() + 8 + NO_SIGNATURE.len()
    }
}

impl Body for Reply<'_> {
    #[inline(always)]
    fn size(&self) -> usize {
        tlv::size(Data::KIND, self.fields())
    }

    #[inline(always)]
    fn put(&self, sink: &mut impl Sink) {
        sink.put_header(Data::KIND, self.fields());
        sink.put_header(Name::KIND, self.name_size());
        sink.put(self.name);
        if self.is_extended {
            sink.put(&FIRST_SEGMENT);
        }
        match *self.front {
            // The smallest Data is the one that must be quick, and this spares it a call.
            [kind, length] => sink.put(&[kind, length]),
            ref front => sink.put(front),
        }
        sink.put(&mark_of(self.name));
        sink.put(&NO_SIGNATURE);
    }
}
