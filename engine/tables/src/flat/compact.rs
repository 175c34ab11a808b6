//! The compact layout: a perfect hash from whole prefixes to fingerprints, with no names.
//!
//! ```text
//! default symbol u32 | depth u16 | fingerprint bits u16 | slots u32 | pilot u16 × (slots / 4 + 1)
//!                    | (symbol, fingerprint) × slots, packed as bits | padding
//! ```
//!
//! A lookup probes each prefix of the name, up to the table's depth, and the longest whose
//! fingerprint matches wins. A prefix that is stored always matches. One that is not matches by
//! chance, once in 2^bits, and then the name takes another route's value.

use std::hint::select_unpredictable;

use oche_wire::Name;

use super::hash::{Hash, Hasher, Placer};
use super::kernel::{prefetch, window};
use super::node::{Fork, MAX_KEY, PADDING};
use super::{Body, Header, Table};
use crate::OpenError::{self, Malformed};
use crate::envelope::{self, Fields, array_at};
use crate::rows::{Row, Rows, Symbol};

/// However long a name is, at most one in so many gets a wrong answer.
const NAMES_PER_WRONG_ANSWER: usize = 100_000;

/// The least leaves a shallow table's names well below that rate. The most, with any symbol, still
/// fits one unaligned word.
const FINGERPRINT_BITS: std::ops::RangeInclusive<u32> = 20..=30;

/// Spare cells are all waste here. Fewer would make the search for pilots slow.
const SLOTS_PER_SPARE: usize = 50;

/// The probes whose cache misses overlap.
const PROBES: usize = 128;

/// The names whose answers are gathered at once.
const LANES: usize = 64;

/// Where the parts of a compact table lie.
#[derive(Clone, Copy)]
pub(super) struct Compact {
    hasher: Hasher,
    /// The answer for a name that matches nothing longer than `/`.
    default: Symbol,
    /// The components of the longest prefix.
    depth: u16,
    symbol_bits: u32,
    fingerprint_bits: u32,
    fork: Fork,
}

/// One prefix of one name, on its way to a cell.
#[derive(Clone, Copy, Default)]
struct Probe {
    hash: Hash,
    /// The offset of its pilot, and then that of its cell in bits.
    at: usize,
    fingerprint: u32,
    lane: u32,
}

impl Compact {
    /// The bytes before the fork.
    const FIXED: usize = 8;

    fn new(
        header: &Header,
        default: Symbol,
        depth: u16,
        fingerprint_bits: u32,
        slots: u32,
    ) -> Self {
        Self {
            hasher: Hasher::new(header.seed),
            default,
            depth,
            symbol_bits: header.values.max(1).ilog2() + 1,
            fingerprint_bits,
            fork: Fork { start: header.root() + Self::FIXED, slots },
        }
    }

    /// Checks all that a lookup takes for granted.
    pub fn open(image: &[u8], header: &Header) -> Result<Self, OpenError> {
        let mut fields = Fields(&image[header.root()..]);
        let default = Symbol(fields.u32()?);
        let (depth, bits) =
            (u16::from_le_bytes(fields.array()?), u16::from_le_bytes(fields.array()?));
        let table = Self::new(header, default, depth, bits.into(), fields.u32()?);
        if !FINGERPRINT_BITS.contains(&table.fingerprint_bits) || table.cell_bits() > 57 {
            return Err(Malformed("fingerprint"));
        }
        if table.fork.slots == 0 || table.end() != image.len() {
            return Err(Malformed("size"));
        }
        let symbols = (0..table.fork.slots).map(|slot| table.cell(image, table.cell_at(slot)).0);
        let has_values = symbols.chain([default]).all(|symbol| symbol.index() <= header.values);
        if has_values { Ok(table) } else { Err(Malformed("symbol")) }
    }

    /// The chance of a wrong answer for a name that is as deep as any prefix and matches none.
    pub fn wrong_answer_bound(&self) -> f64 {
        f64::from(self.depth) / f64::from(1u32 << self.fingerprint_bits)
    }

    pub fn lookup(&self, image: &[u8], name: Name<'_>) -> Symbol {
        self.keys(name).fold(self.default, |best, key| {
            let mut probe = self.probe(key, 0);
            self.find_cell(image, &mut probe);
            self.improve(image, &probe, best)
        })
    }

    pub fn lookup_batch<T>(
        &self,
        image: &[u8],
        names: &[Name<'_>],
        out: &mut [T],
        store: impl Fn(&mut T, Symbol),
    ) {
        let mut probes = [Probe::default(); PROBES];
        for (names, out) in names.chunks(LANES).zip(out.chunks_mut(LANES)) {
            let (mut best, mut count) = ([self.default; LANES], 0);
            for (lane, &name) in (0..).zip(names) {
                for key in self.keys(name) {
                    if count == PROBES {
                        self.finish(image, &mut probes, &mut best);
                        count = 0;
                    }
                    probes[count] = self.probe(key, lane);
                    prefetch(image, probes[count].at);
                    count += 1;
                }
            }
            self.finish(image, &mut probes[..count], &mut best);
            out.iter_mut().zip(best).for_each(|(slot, symbol)| store(slot, symbol));
        }
    }

    /// A name's probes come shortest first, so the last match stands.
    #[inline(always)]
    fn finish(&self, image: &[u8], probes: &mut [Probe], best: &mut [Symbol; LANES]) {
        for probe in &mut *probes {
            self.find_cell(image, probe);
            prefetch(image, probe.at / 8);
        }
        for probe in probes {
            let best = &mut best[probe.lane as usize % LANES];
            *best = self.improve(image, probe, *best);
        }
    }

    /// The hash of each prefix of a name but `/`, up to the table's depth.
    #[inline(always)]
    fn keys(&self, name: Name<'_>) -> impl Iterator<Item = u64> {
        let (hasher, mut key, mut at) = (self.hasher, 0, 0);
        name.components().take(self.depth.into()).map(move |component| {
            // A component states its length, so padding it with zeros cannot make two alike.
            let end = at + component.as_bytes().len();
            while end - at > MAX_KEY {
                key = hasher.extend(key, u128::from_le_bytes(array_at(name.as_bytes(), at)));
                at += MAX_KEY;
            }
            key = hasher.extend(key, window(name.as_bytes(), at, end - at));
            at = end;
            key
        })
    }

    #[inline(always)]
    fn probe(&self, key: u64, lane: u32) -> Probe {
        let hash = self.hasher.hash(key.into(), self.fork.slots);
        let fingerprint = (key >> (64 - self.fingerprint_bits)) as u32;
        Probe { hash, at: self.fork.pilot(hash.bucket(self.fork.slots)), fingerprint, lane }
    }

    #[inline(always)]
    fn find_cell(&self, image: &[u8], probe: &mut Probe) {
        let pilot = u16::from_le_bytes(array_at(image, probe.at));
        probe.at = self.cell_at(probe.hash.slot(pilot, self.fork.slots));
    }

    #[inline(always)]
    fn improve(&self, image: &[u8], probe: &Probe, best: Symbol) -> Symbol {
        let (symbol, fingerprint) = self.cell(image, probe.at);
        // A spare cell is all zeros.
        let matched = (fingerprint == probe.fingerprint) & (symbol != Symbol::NO_ROUTE);
        select_unpredictable(matched, symbol, best)
    }

    #[inline(always)]
    fn cell_bits(&self) -> usize {
        (self.symbol_bits + self.fingerprint_bits) as usize
    }

    #[inline(always)]
    fn cell_at(&self, slot: u32) -> usize {
        8 * self.fork.slot(0) + slot as usize * self.cell_bits()
    }

    #[inline(always)]
    fn cell(&self, image: &[u8], bit: usize) -> (Symbol, u32) {
        let word = u64::from_le_bytes(array_at(image, bit / 8)) >> (bit % 8);
        let low = |word: u64, bits: u32| (word & ((1 << bits) - 1)) as u32;
        (Symbol(low(word, self.symbol_bits)), low(word >> self.symbol_bits, self.fingerprint_bits))
    }

    fn end(&self) -> usize {
        self.cell_at(self.fork.slots).div_ceil(8) + PADDING
    }
}

/// The image of `rows`. It is also right for each of `pruned`, which are the routes that need no
/// cell.
pub(crate) fn write(mut header: Header, rows: &Rows<'_>, pruned: &[Row<'_>]) -> Table {
    let depth = rows.rows.iter().map(|row| row.prefix.components().count()).max().unwrap_or(0);
    let least = (depth * NAMES_PER_WRONG_ANSWER).next_power_of_two().ilog2();
    let mut tries = 0;
    loop {
        // Where seeds keep misrouting a pruned prefix, there are too many for so few bits.
        let bits = (least.max(*FINGERPRINT_BITS.start()) + tries / 3).min(*FINGERPRINT_BITS.end());
        tries += 1;
        if let Some((image, table)) = try_write(&header, rows, depth as u16, bits)
            && pruned.iter().all(|row| table.lookup(&image, row.prefix) == row.hop)
        {
            return Table::trusted(image, header, Body::Compact(table));
        }
        header.seed = Hasher::new(header.seed).extend(0, 0);
    }
}

/// Fails if two prefixes have the same hash.
fn try_write(
    header: &Header,
    rows: &Rows<'_>,
    depth: u16,
    bits: u32,
) -> Option<(Vec<u8>, Compact)> {
    let default = rows.rows.first().filter(|row| row.prefix.is_root());
    let mut table =
        Compact::new(header, default.map_or(Symbol::NO_ROUTE, |row| row.hop), depth, bits, 0);
    let cells = rows.rows.iter().filter_map(|row| Some((table.keys(row.prefix).last()?, row.hop)));
    let mut cells: Vec<_> = cells.collect();
    cells.sort_unstable();
    if !cells.is_sorted_by(|a, b| a.0 < b.0) {
        return None;
    }
    let mut placer = Placer::default();
    let keys: Vec<_> = cells.iter().map(|cell| cell.0.into()).collect();
    table.fork.slots = placer.place(table.hasher, &keys, keys.len() / SLOTS_PER_SPARE).max(1);

    let mut image = header.start_image(&rows.values);
    image.extend(table.default.0.to_le_bytes());
    image.extend([depth, bits as u16].into_iter().flat_map(u16::to_le_bytes));
    image.extend(table.fork.slots.to_le_bytes());
    image.extend(placer.pilots.iter().flat_map(|pilot| pilot.to_le_bytes()));
    image.resize(table.end(), 0);
    for (key, symbol) in cells {
        let mut probe = table.probe(key, 0);
        table.find_cell(&image, &mut probe);
        let cell = u64::from(probe.fingerprint) << table.symbol_bits | u64::from(symbol.0);
        let word = u64::from_le_bytes(array_at(&image, probe.at / 8)) | cell << (probe.at % 8);
        image[probe.at / 8..][..8].copy_from_slice(&word.to_le_bytes());
    }
    image.shrink_to_fit();
    envelope::seal(&mut image);
    Some((image, table))
}

#[cfg(test)]
mod tests {
    use oche_wire::NameBuf;

    use super::*;
    use crate::{Builder, Layout};

    fn numbered(top: &str, count: u32) -> Vec<NameBuf> {
        (0..count).map(|n| NameBuf::default().child(top).child(n.to_string())).collect()
    }

    /// Real fingerprints are too long for a quick test to see a false match.
    #[test]
    fn short_fingerprints_go_wrong_at_the_stated_rate() {
        let prefixes = numbered("in", 5000);
        let routes = || prefixes.iter().map(|prefix| (prefix.as_name(), 1));
        let header = Builder::new().seed(1).build(routes()).unwrap().header;
        let (image, table) = try_write(&header, &Rows::new(routes()), 2, 8).unwrap();
        let is_routed = |name: &&NameBuf| table.lookup(&image, name.as_name()) != Symbol::NO_ROUTE;
        assert_eq!(prefixes.iter().filter(is_routed).count(), prefixes.len());

        let strangers: Vec<_> =
            (0..100_000).flat_map(|n| numbered(&format!("out{n}"), 1)).collect();
        let rate = strangers.iter().filter(is_routed).count() as f64 / strangers.len() as f64;
        assert!((0.9..1.1).contains(&(rate / table.wrong_answer_bound())), "{rate}");
    }

    #[test]
    fn a_seed_that_would_misroute_a_pruned_prefix_is_replaced() {
        let (top, stored) = (NameBuf::default().child("pruned"), numbered("stored", 100));
        let routes =
            || stored.iter().map(|prefix| (prefix.as_name(), 1)).chain([(top.as_name(), 2)]);
        let builder = Builder::new().layout(Layout::Compact).seed(1);
        let table = builder.build(routes()).unwrap();
        let mut bytes = [top.as_name().as_bytes(), &[8, 4, 0, 0, 0, 0]].concat();
        let at = bytes.len() - 4;
        let unlucky = (0..u32::MAX).find(|number| {
            bytes[at..].copy_from_slice(&number.to_le_bytes());
            table.lookup(Name::from_bytes(&bytes).unwrap()) != Some(2)
        });
        assert!(unlucky.is_some());
        let unlucky = Name::from_bytes(&bytes).unwrap();
        let table = builder.build(routes().chain([(unlucky, 2)])).unwrap();
        assert_eq!(table.lookup(unlucky), Some(2));
    }
}
