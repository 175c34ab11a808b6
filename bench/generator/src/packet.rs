//! The bytes of the generator's Interests and Data.

use anyhow::{Result, ensure};
use oche_wire::lp::Header;
use oche_wire::tlv::{self, Reader, Sink};
use oche_wire::{Component, Data, Distance, Interest, MAX_PACKET, Name};

/// What the consumer states as an oche neighbour: any router with a route is nearer.
pub const SENT_DISTANCE: Distance = Distance(u16::MAX - 1);

const STAMP_HEADER: [u8; 2] = [Component::SEQUENCE as u8, 8];
const STAMP: usize = STAMP_HEADER.len() + 8;
const NONCE_HEADER: [u8; 2] = [10, 4];
const CONTENT: u32 = 21;
/// A SignatureInfo that says "none", and an empty SignatureValue. Signing would cost the
/// generator more than forwarding costs the router.
const NO_SIGNATURE: [u8; 7] = [22, 3, 27, 1, 200, 23, 0];

/// The last component of a name, which makes it unlike any other in flight or in a cache.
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

/// Opens an Interest or Data of this type, and returns its encoded name and what follows that.
#[inline(always)]
pub(crate) fn open(packet: &[u8], kind: u32) -> Option<(&[u8], &[u8])> {
    let mut fields = Reader::new(Reader::new(packet).expect(kind).ok()?.value);
    Some((fields.expect(Name::KIND).ok()?.value, fields.rest()))
}

pub(crate) struct Request<'a> {
    pub prefix: &'a [u8],
    pub stamp: Stamp,
    pub nonce: u32,
}

impl Request<'_> {
    #[inline(always)]
    fn fields(&self) -> usize {
        tlv::size(Name::KIND, self.prefix.len() + STAMP) + NONCE_HEADER.len() + 4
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
        sink.put(&(stamp << 112 | bits << 48 | nonce << 32 | serial).to_be_bytes());
    }
}

/// The Content of each Data: a fixed pattern, and then eight bytes that follow from its name.
#[derive(Clone)]
pub struct Payload {
    /// From the Content's header to the end of the pattern.
    front: Vec<u8>,
}

impl Payload {
    /// Content of this many bytes.
    pub fn new(size: usize) -> Result<Self> {
        ensure!((8..=MAX_PACKET).contains(&size), "Data has 8 to 8,800 bytes of content");
        let mut front = Vec::new();
        front.put_header(CONTENT, size);
        front.extend((0..size - 8).map(|at| (at % 251) as u8));
        Ok(Self { front })
    }

    /// The size of the Data for a prefix of this size, alone and behind a header.
    pub(crate) fn sizes(&self, prefix: usize, header: &Header<'_>) -> [usize; 2] {
        let data = Reply { name: &vec![0; prefix + STAMP], payload: self }.size();
        [data, header.size(data) + data]
    }

    /// Whether this is what should follow a name in its Data.
    #[inline(always)]
    pub(crate) fn is_tail_of(&self, name: &[u8], tail: &[u8]) -> bool {
        let Some((rest, signature)) = tail.split_last_chunk() else { return false };
        let Some((front, mark)) = rest.split_last_chunk() else { return false };
        let is_front_right = match (front, &self.front[..]) {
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
    pub name: &'a [u8],
    pub payload: &'a Payload,
}

impl Reply<'_> {
    #[inline(always)]
    fn fields(&self) -> usize {
        tlv::size(Name::KIND, self.name.len()) + self.payload.front.len() + 8 + NO_SIGNATURE.len()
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
        sink.put_element(Name::KIND, self.name);
        match self.payload.front[..] {
            // The smallest Data is the one that must be quick, and this spares it a call.
            [kind, length] => sink.put(&[kind, length]),
            ref front => sink.put(front),
        }
        sink.put(&mark_of(self.name));
        sink.put(&NO_SIGNATURE);
    }
}
