//! Putting NDNLPv2 fragments together, in bounded memory.

use std::collections::VecDeque;
use std::ops::Range;

use ahash::AHashMap;
use oche_wire::lp::{Fragment, Header, LinkPacket, MAX_FRAGMENTS, NackReason, Tag, Token, Transit};
use oche_wire::{FaceId, MAX_PACKET};

use crate::{DropReason, Drops, Millis};

/// As in NFD.
const PATIENCE: Millis = 500;
/// All faces together may have as many unfinished packets as this many at their caps.
const FULL_FACES: usize = 32;
/// How many finished packets' buffers are kept for reuse.
const SPARE: usize = 16;

/// The fragments of one packet that have come.
#[derive(Default)]
pub(crate) struct PartialPacket {
    count: u16,
    have: [u64; MAX_FRAGMENTS.div_ceil(64)],
    /// In the order that they came, and then each one's index and place.
    bytes: Vec<u8>,
    fragments: Vec<(u16, Range<u16>)>,
    /// The fields of the first fragment.
    token: Token,
    nack: Option<NackReason>,
    tag: Option<Tag>,
    pub transit: Transit,
}

impl PartialPacket {
    pub fn header(&self) -> Header<'_> {
        Header { token: self.token.as_bytes(), nack: self.nack, tag: self.tag }
    }

    pub fn parts(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.fragments.iter().map(|(_, at)| &self.bytes[at.start.into()..at.end.into()])
    }

    fn add(&mut self, link: &LinkPacket<'_>, fragment: Fragment) -> Result<(), DropReason> {
        let (word, bit) =
            (&mut self.have[usize::from(fragment.index / 64)], 1 << (fragment.index % 64));
        if fragment.count != self.count || *word & bit != 0 {
            return Err(DropReason::BadFragment);
        }
        let at = self.bytes.len()..self.bytes.len() + link.payload.len();
        if at.end > MAX_PACKET {
            return Err(DropReason::TooLarge);
        }
        *word |= bit;
        self.bytes.extend_from_slice(link.payload);
        self.fragments.push((fragment.index, at.start as u16..at.end as u16));
        self.transit.congestion = self.transit.congestion.max(link.transit.congestion);
        if fragment.index == 0 {
            let Header { token, nack, tag } = link.header;
            (self.token, self.nack, self.tag) = (Token::new(token), nack, tag);
            self.transit.local = link.transit.local;
        }
        Ok(())
    }
}

/// The packets that a face last began, finished or not.
#[derive(Default)]
struct Begun {
    /// Each one's key, and when to give up on it.
    packets: VecDeque<(u64, Millis)>,
    unfinished: usize,
}

/// One worker's unfinished packets. A key is a secret hash of all that tells packets apart.
pub(crate) struct Reassembly {
    partials: AHashMap<u64, PartialPacket>,
    begun: AHashMap<FaceId, Begun>,
    spare: Vec<PartialPacket>,
    per_face: usize,
}

impl Reassembly {
    pub fn new(per_face: u32) -> Self {
        let (partials, begun, spare) = Default::default();
        Self { partials, begun, spare, per_face: per_face as usize }
    }

    pub fn is_empty(&self) -> bool {
        self.begun.is_empty()
    }

    /// Takes a fragment. If that finishes its packet, returns the packet for [`Self::recycle`].
    pub fn add(
        &mut self,
        (face, key): (FaceId, u64),
        link: &LinkPacket<'_>,
        fragment: Fragment,
        now: Millis,
        drops: &Drops,
    ) -> Result<Option<PartialPacket>, DropReason> {
        if !self.partials.contains_key(&key) {
            self.begin(face, key, fragment.count, now, drops);
        }
        let partial = self.partials.get_mut(&key).expect("it was there, or has been begun");
        partial.add(link, fragment)?;
        if partial.fragments.len() < fragment.count.into() {
            return Ok(None);
        }
        partial.fragments.sort_unstable_by_key(|(index, _)| *index);
        self.begun.entry(face).and_modify(|begun| begun.unfinished -= 1);
        Ok(self.partials.remove(&key))
    }

    /// A face at its cap loses its oldest packet, which has most likely lost a fragment. When all
    /// room is taken, the face with the most unfinished packets loses its older half.
    fn begin(&mut self, face: FaceId, key: u64, count: u16, now: Millis, drops: &Drops) {
        if self.begun.entry(face).or_default().packets.len() >= self.per_face {
            self.forget_oldest(face, drops);
        }
        if self.partials.len() >= FULL_FACES * self.per_face
            && let Some((&heaviest, begun)) = self.begun.iter().max_by_key(|(_, it)| it.unfinished)
        {
            let kept = self.partials.len() - begun.unfinished.div_ceil(2);
            while self.partials.len() > kept {
                self.forget_oldest(heaviest, drops);
            }
        }
        let begun = self.begun.entry(face).or_default();
        begun.packets.push_back((key, now + PATIENCE));
        begun.unfinished += 1;
        self.partials.insert(key, PartialPacket { count, ..self.spare.pop().unwrap_or_default() });
    }

    fn forget_oldest(&mut self, face: FaceId, drops: &Drops) {
        if let Some(begun) = self.begun.get_mut(&face)
            && let Some((key, _)) = begun.packets.pop_front()
            && let Some(lost) = self.partials.remove(&key)
        {
            begun.unfinished -= 1;
            drops.count(DropReason::Incomplete);
            Self::keep(&mut self.spare, lost);
        }
    }

    pub fn recycle(&mut self, partial: PartialPacket) {
        Self::keep(&mut self.spare, partial);
    }

    /// Gives up on packets that have waited too long.
    pub fn sweep(&mut self, now: Millis, drops: &Drops) {
        self.begun.retain(|_, Begun { packets, unfinished }| {
            while let Some((key, _)) = packets.pop_front_if(|(_, deadline)| *deadline <= now) {
                if self.partials.remove(&key).is_some() {
                    *unfinished -= 1;
                    drops.count(DropReason::Incomplete);
                }
            }
            !packets.is_empty()
        });
    }

    fn keep(
        spare: &mut Vec<PartialPacket>,
        PartialPacket { mut bytes, mut fragments, .. }: PartialPacket,
    ) {
        if spare.len() < SPARE {
            bytes.clear();
            fragments.clear();
            spare.push(PartialPacket { bytes, fragments, ..PartialPacket::default() });
        }
    }
}
