//! The succinct layout: prefixes as strings of bits, sorted and front-coded in buckets.
//!
//! ```text
//! default symbol u32 | keys u32 | longest u16 | depth u16 | radix bits u8 | model | 4 decoders
//!                    | bucket u32 × (2^radix + 1) | offset u32 × buckets | buckets | padding
//!
//! a bucket   length u16 | head | { cut, symbol } | 0 | { share, size, symbol, rest } × 15
//! ```
//!
//! The [model](model) turns a name into bits, and a *key* is a prefix's. A lookup finds the last
//! bucket whose *head* is not after the name, by its first bits and then by bisection, and reads on
//! from there. Most keys are passed by their *share* and *size* alone.
//!
//! A head lists itself and the earlier keys that start it, each by how much shorter it is than the
//! last, plus one. So the answer is always in that one bucket. Any other key either extends the one
//! before it, and has a share of 0, or parts from it with a 1, which is not stored. Its share is
//! then that place, as a step from the last such. Its size is the bits of its symbol and its rest.

mod bits;
mod huffman;
mod model;
mod write;

use std::hint::select_unpredictable;

use oche_wire::{MAX_PREFIX, Name};

use self::bits::{compare, peek};
use self::huffman::Decoder;
use self::model::Model;
pub(crate) use self::write::write;
use super::Header;
use super::kernel::prefetch;
use super::node::PADDING;
use crate::OpenError::{self, Malformed};
use crate::envelope::{Fields, array_at};
use crate::rows::Symbol;

/// The keys of a bucket.
const BUCKET: usize = 16;
/// The names whose cache misses overlap.
const LANES: usize = 32;
/// The most that a name is encoded to: bytes, with room to write a word at the end, and components.
const MOST_BYTES: usize = Model::most_bits(MAX_PREFIX) / 8 + 16;
const MOST_DEPTH: usize = MAX_PREFIX / 2;

/// Where the parts of a succinct table lie.
#[derive(Clone, Copy)]
pub(super) struct Succinct {
    /// The answer for a name that matches nothing longer than `/`.
    default: Symbol,
    keys: usize,
    /// The most bits and components that a key has.
    longest: usize,
    depth: usize,
    radix_bits: u32,
    model: Model,
    cut: Decoder,
    share: Decoder,
    size: Decoder,
    symbol: Decoder,
    radix: usize,
    offsets: usize,
}

/// An encoded name. Zeros follow its bits.
#[derive(Clone, Copy, Default)]
struct Query<'a> {
    bits: &'a [u8],
    ends: &'a [u16],
}

/// A search for the number of heads that are not after a name.
#[derive(Clone, Copy, Default)]
struct Search {
    first: usize,
    count: usize,
}

impl Succinct {
    /// Checks all that a lookup takes for granted.
    pub fn open(image: &[u8], header: &Header) -> Result<Self, OpenError> {
        let mut fields = Fields(&image[header.root()..]);
        let (default, keys) = (Symbol(fields.u32()?), fields.u32()? as usize);
        let mut small = || fields.array().map(|bytes| usize::from(u16::from_le_bytes(bytes)));
        let (longest, depth) = (small()?, small()?);
        let [radix_bits] = fields.array()?.map(u32::from);
        if longest > Model::most_bits(MAX_PREFIX) || depth > MOST_DEPTH || radix_bits > 30 {
            return Err(Malformed("size"));
        }
        let model = Model::open(image, &mut fields)?;
        let mut decoder = || Decoder::open(image, &mut fields);
        let (cut, share, size, symbol) = (decoder()?, decoder()?, decoder()?, decoder()?);
        let (radix, buckets) = (image.len() - fields.0.len(), keys.div_ceil(BUCKET));
        let starts = fields.bytes(4 * ((1 << radix_bits) + 1))?.as_chunks().0;
        let starts = starts.iter().map(|&start| u32::from_le_bytes(start) as usize);
        if !starts.chain([buckets]).is_sorted() || !share.fits_beside(size) {
            return Err(Malformed("index"));
        }
        let offsets = image.len() - fields.0.len();
        fields.bytes(4 * buckets)?;
        #[rustfmt::skip]
        let table = Self {
            default, keys, longest, depth, radix_bits, model, cut, share, size, symbol, radix, offsets,
        };
        let mut at = image.len() - fields.0.len();
        for bucket in 0..buckets {
            if table.offset(image, bucket) != at || at + PADDING > image.len() {
                return Err(Malformed("offset"));
            }
            at = table.check_bucket(image, bucket, header.values).ok_or(Malformed("bucket"))?;
        }
        let is_whole = at + PADDING == image.len() && default.index() <= header.values;
        is_whole.then_some(table).ok_or(Malformed("size"))
    }

    /// Where a bucket ends, if each of its symbols has a value and each size covers its symbol.
    fn check_bucket(&self, image: &[u8], bucket: usize, values: usize) -> Option<usize> {
        let (start, length) = head(image, self.offset(image, bucket));
        let mut is_sound = true;
        let mut at =
            self.read_heads(image, start, length, |_, it| is_sound &= it.index() <= values);
        for _ in 1..self.keys_in(bucket) {
            let (_, size, body) = self.read_key(image, at);
            let (symbol, taken) = self.symbol.decode(image, peek(image, body));
            is_sound &= symbol <= values && taken <= size;
            at = body + size;
        }
        is_sound.then_some(at.div_ceil(8))
    }

    pub fn lookup(&self, image: &[u8], name: Name<'_>) -> Symbol {
        let mut found = [Symbol::NO_ROUTE];
        self.lookup_batch(image, &[name], &mut found, |slot, symbol| *slot = symbol);
        found[0]
    }

    pub fn lookup_batch<T>(
        &self,
        image: &[u8],
        mut names: &[Name<'_>],
        mut out: &mut [T],
        store: impl Fn(&mut T, Symbol),
    ) {
        let (mut bytes, mut ends) = ([0; MOST_BYTES], [0; MOST_DEPTH]);
        while !names.is_empty() {
            let (mut queries, mut count) = ([Query::default(); LANES], 0);
            let (mut bytes, mut ends) = (&mut bytes[..], &mut ends[..]);
            for (query, &name) in queries.iter_mut().zip(names) {
                let Some(encoded) = self.encode(image, name, &mut bytes, &mut ends) else { break };
                (*query, count) = (encoded, count + 1);
            }
            let slots = out.split_off_mut(..count).expect("there is a slot for each name");
            let searches = self.bisect(image, &queries[..count]);
            for ((slot, query), search) in slots.iter_mut().zip(queries).zip(searches) {
                let bucket = search.first.checked_sub(1);
                store(slot, bucket.map_or(self.default, |bucket| self.scan(image, bucket, query)));
            }
            names = &names[count..];
        }
    }

    /// Takes the room for a name off the front of these, unless they have too little.
    #[inline(always)]
    fn encode<'a>(
        &self,
        image: &[u8],
        name: Name<'_>,
        bytes: &mut &'a mut [u8],
        ends: &mut &'a mut [u16],
    ) -> Option<Query<'a>> {
        let size = name.as_bytes().len();
        let room = bytes.get_mut(..self.longest.min(Model::most_bits(size)) / 8 + 16)?;
        let done = self.model.encode(image, name, room, ends.get_mut(..self.depth.min(size / 2))?);
        let used = room.len().min(done.bits / 8 + 8);
        // Writing a word has cleared five bytes after the last bit.
        room[used - 3..used].fill(0);
        Some(Query {
            bits: bytes.split_off_mut(..used)?,
            ends: ends.split_off_mut(..done.components)?,
        })
    }

    /// Every lane takes a step before any takes the next, with its next head already on its way.
    #[inline(always)]
    fn bisect(&self, image: &[u8], queries: &[Query<'_>]) -> [Search; LANES] {
        let (mut searches, mut live) = ([Search::default(); LANES], 0_u32);
        for (lane, (search, query)) in searches.iter_mut().zip(queries).enumerate() {
            let at =
                self.radix + 4 * (peek(query.bits, 0) >> 32 >> (32 - self.radix_bits)) as usize;
            let [first, end] =
                [at, at + 4].map(|at| u32::from_le_bytes(array_at(image, at)) as usize);
            *search = Search { first, count: end - first };
            live |= u32::from(end > first) << lane;
            prefetch(image, self.offsets + 4 * first.midpoint(end));
        }
        let lanes = |mut live: u32| {
            std::iter::from_fn(move || {
                let lane = std::num::NonZero::new(live)?.trailing_zeros();
                live &= live - 1;
                Some(lane as usize % LANES)
            })
        };
        let mut middles = [0; LANES];
        while live != 0 {
            for lane in lanes(live) {
                middles[lane] = self.offset(image, searches[lane].first + searches[lane].count / 2);
                prefetch(image, middles[lane]);
            }
            for lane in lanes(live) {
                let (Search { first, count }, (start, length)) =
                    (searches[lane], head(image, middles[lane]));
                let (_, is_after) = compare((image, start), (queries[lane].bits, 0), length);
                let (first, count) = (
                    select_unpredictable(is_after, first, first + count / 2 + 1),
                    select_unpredictable(is_after, count / 2, count - count / 2 - 1),
                );
                searches[lane] = Search { first, count };
                live &= !(u32::from(count == 0) << lane);
                prefetch(image, self.offsets + 4 * (first + count / 2));
            }
        }
        for bucket in searches[..queries.len()].iter().filter_map(|it| it.first.checked_sub(1)) {
            let start = self.offset(image, bucket);
            (0..4).for_each(|line| prefetch(image, start + 64 * line));
        }
        searches
    }

    /// The symbol of the longest key of a bucket that starts the name, and ends where a component does.
    #[inline(always)]
    fn scan(&self, image: &[u8], bucket: usize, query: Query<'_>) -> Symbol {
        let ends_at = |length: usize| query.ends.iter().any(|&end| usize::from(end) == length);
        let (start, length) = head(image, self.offset(image, bucket));
        // The bits that the name shares with the last key, and whether those are all of that.
        let mut matched = compare((image, start), (query.bits, 0), length).0;
        let (mut is_whole, mut best) = (matched == length, None);
        let mut at = self.read_heads(image, start, length, |length, symbol| {
            if best.is_none() && length <= matched && ends_at(length) {
                best = Some(symbol);
            }
        });
        let mut parting = 0_usize;
        for _ in 1..self.keys_in(bucket) {
            let (share, size, body) = self.read_key(image, at);
            at = body + size;
            // The steps are 0, -1, 1, -2 and so on, and the share 0 also reads as none.
            let step = share.saturating_sub(1);
            parting = parting.wrapping_add(step >> 1 ^ (step & 1).wrapping_neg());
            if select_unpredictable(share == 0, !is_whole, parting > matched) {
                continue;
            } else if share != 0 && parting < matched {
                break;
            }
            matched += usize::from(share != 0);
            let (symbol, taken) = self.symbol.decode(image, peek(image, body));
            let (same, is_after) =
                compare((image, body + taken), (query.bits, matched), size - taken);
            if is_after {
                break;
            }
            (matched, is_whole) = (matched + same, same == size - taken);
            if is_whole && ends_at(matched) {
                best = Some(Symbol(symbol as u32));
            }
        }
        best.unwrap_or(self.default)
    }

    /// Gives the length and symbol of a head and of each key that starts it. Returns where they end.
    #[inline(always)]
    fn read_heads(
        &self,
        image: &[u8],
        start: usize,
        mut length: usize,
        mut see: impl FnMut(usize, Symbol),
    ) -> usize {
        let (mut at, mut is_first) = (start + length, true);
        loop {
            let (cut, taken) = self.cut.decode(image, peek(image, at));
            at += taken;
            // Each is shorter than the last, so a damaged list ends too.
            let cut = cut.checked_sub(1).filter(|&cut| cut > 0 || is_first);
            let Some(shorter) = cut.and_then(|cut| length.checked_sub(cut)) else { return at };
            let (symbol, taken) = self.symbol.decode(image, peek(image, at));
            (at, length, is_first) = (at + taken, shorter, false);
            see(length, Symbol(symbol as u32));
        }
    }

    /// A key's share and size, and where the bits of that size start.
    #[inline(always)]
    fn read_key(&self, image: &[u8], at: usize) -> (usize, usize, usize) {
        let word = peek(image, at);
        let (share, first) = self.share.decode(image, word);
        let (size, second) = self.size.decode(image, word << first);
        (share, size, at + first + second)
    }

    #[inline(always)]
    fn keys_in(&self, bucket: usize) -> usize {
        BUCKET.min(self.keys - bucket * BUCKET)
    }

    #[inline(always)]
    fn offset(&self, image: &[u8], bucket: usize) -> usize {
        u32::from_le_bytes(array_at(image, self.offsets + 4 * bucket)) as usize
    }
}

/// Where the head of the bucket at an offset starts, and its length, both in bits.
#[inline(always)]
fn head(image: &[u8], offset: usize) -> (usize, usize) {
    (8 * (offset + 2), u16::from_le_bytes(array_at(image, offset)).into())
}
