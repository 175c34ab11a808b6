//! A hash table with binary search on prefix length (Waldvogel and others, 1997), batched and prefetched.
//!
//! A prefix leaves a marker at each shorter length by which the search comes to it, and a marker holds
//! the value of the longest route above it, so no search turns back. Probes compare tags alone. Only
//! the last that matched has its name compared, and in the rare case that this differs the search is
//! made again with care.

use std::hash::{BuildHasher, Hasher};
use std::hint::select_unpredictable;

use ahash::{AHashMap, RandomState};
use oche_prefetch::prefetch;
use oche_tables::Name;

use crate::NameTable;
use crate::baseline::Baseline;

const LANES: usize = 64;
/// The slots of one probe, which are half a cache line.
const WAYS: usize = 4;

/// Tags, and where their records lie. No tag is 0.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Bucket {
    tags: [u32; WAYS],
    records: [u32; WAYS],
}

/// The table.
pub struct Hashed {
    buckets: Vec<Bucket>,
    /// Each is a value plus one in four bytes, a length in two, and a prefix.
    records: Vec<u8>,
    /// The components of the longest prefix.
    depth: usize,
    default: Option<u32>,
    hasher: RandomState,
}

/// The lengths from `low` to before `high` may yet match.
#[derive(Clone, Copy, Default)]
struct Lane {
    low: usize,
    high: usize,
    /// Where its components' ends start in the batch's list, and how many it has.
    ends: usize,
    count: usize,
    hash: u64,
    /// The last match, and its length in bytes.
    best: (u32, usize),
}

impl Hashed {
    /// What reports call it.
    pub const NAME: &str = "Hash table, prefetched, binary search on length";

    /// For distinct prefixes, which take under 4 GiB with their markers.
    pub fn new(routes: &[(Name<'_>, u32)]) -> anyhow::Result<Self> {
        let depth = routes.iter().map(|route| route.0.components().count()).max().unwrap_or(0);
        let map: Baseline = routes.iter().copied().collect();
        let mut entries = AHashMap::new();
        for &(prefix, _) in routes {
            let stems = Vec::from_iter(prefix.prefixes());
            let (mut low, mut high) = (1, depth + 1);
            while low < high.min(stems.len()) {
                let middle = Self::middle(low, high);
                let Some(stem) = stems.get(middle) else {
                    high = middle;
                    continue;
                };
                let value = || stems[..=middle].iter().rev().find_map(|&it| map.get(it));
                entries.entry(stem.as_bytes()).or_insert_with(value);
                low = middle + 1;
            }
        }
        let mut table = Self {
            // Half full, so that a probe seldom needs a second bucket.
            buckets: vec![Bucket::default(); 2 * entries.len() / WAYS + 1],
            records: vec![0],
            depth,
            default: map.get(Name::ROOT),
            hasher: RandomState::new(),
        };
        for (prefix, value) in entries {
            let hash = table.hash(prefix);
            let mut at = table.home(hash);
            while table.buckets[at].tags[WAYS - 1] != 0 {
                at = (at + 1) % table.buckets.len();
            }
            let Bucket { tags, records } = &mut table.buckets[at];
            let way = tags.iter().filter(|&&tag| tag != 0).count();
            (tags[way], records[way]) = (hash as u32 | 1, table.records.len().try_into()?);
            table.records.extend(value.map_or(0, |value: u32| value + 1).to_le_bytes());
            table.records.extend((prefix.len() as u16).to_le_bytes().iter().chain(prefix));
        }
        Ok(table)
    }

    #[inline(always)]
    fn middle(low: usize, high: usize) -> usize {
        (low + high - 1) / 2
    }

    #[inline(always)]
    fn hash(&self, prefix: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(prefix);
        hasher.finish()
    }

    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (((hash >> 32) * self.buckets.len() as u64) >> 32) as usize
    }

    /// A record whose tag is this hash's, or 0.
    #[inline(always)]
    fn probe(&self, hash: u64) -> u32 {
        let mut at = self.home(hash);
        loop {
            let Bucket { tags, records } = &self.buckets[at];
            let pick = |found, way: usize| {
                select_unpredictable(tags[way] == hash as u32 | 1, records[way], found)
            };
            let found = (0..WAYS).fold(0, pick);
            if (found != 0) | (tags[WAYS - 1] == 0) {
                return found;
            }
            at = (at + 1) % self.buckets.len();
        }
    }

    /// A record's value, if it is this prefix's.
    #[inline(always)]
    fn value(&self, record: u32, prefix: &[u8]) -> Option<Option<u32>> {
        let (&[a, b, c, d, low, high], rest) =
            self.records[record as usize..].split_first_chunk()?;
        let is_it = rest.get(..u16::from_le_bytes([low, high]).into()) == Some(prefix);
        is_it.then(|| u32::from_le_bytes([a, b, c, d]).checked_sub(1))
    }

    /// Longest first, with every name compared.
    #[cold]
    fn look_up_with_care(&self, name: Name<'_>) -> Option<u32> {
        let find = |prefix: Name<'_>| {
            let (before, after) = self.buckets.split_at(self.home(self.hash(prefix.as_bytes())));
            let records = after.iter().chain(before).flat_map(|bucket| bucket.records);
            records.take_while(|&it| it != 0).find_map(|it| self.value(it, prefix.as_bytes()))
        };
        name.prefixes().filter_map(find).last().unwrap_or(self.default)
    }

    /// Passes the lengths that the name does not have, and asks for the next probe's bucket.
    #[inline(always)]
    fn aim(&self, lane: &mut Lane, name: &[u8], ends: &[u16]) -> bool {
        if lane.low >= lane.high.min(lane.count + 1) {
            return false;
        }
        while Self::middle(lane.low, lane.high) > lane.count {
            lane.high = Self::middle(lane.low, lane.high);
        }
        let end = ends[lane.ends + Self::middle(lane.low, lane.high) - 1];
        lane.hash = self.hash(&name[..end.into()]);
        prefetch(&raw const self.buckets[self.home(lane.hash)]);
        true
    }
}

impl NameTable for Hashed {
    fn lookup_batch(&self, names: &[Name<'_>], out: &mut [Option<u32>]) {
        let (mut lanes, mut ends) = ([Lane::default(); LANES], Vec::with_capacity(16 * LANES));
        for (names, out) in names.chunks(LANES).zip(out.chunks_mut(LANES)) {
            let mut live = 0_u64;
            ends.clear();
            for (index, (lane, name)) in lanes.iter_mut().zip(names).enumerate() {
                let (start, mut end) = (ends.len(), 0);
                for component in name.components().take(self.depth) {
                    end += component.as_bytes().len() as u16;
                    ends.push(end);
                }
                let (high, count) = (self.depth + 1, ends.len() - start);
                *lane = Lane { low: 1, high, ends: start, count, ..Lane::default() };
                live |= u64::from(self.aim(lane, name.as_bytes(), &ends)) << index;
            }
            while live != 0 {
                let mut round = std::mem::take(&mut live);
                while round != 0 {
                    let index = round.trailing_zeros() as usize;
                    round &= round - 1;
                    let lane = &mut lanes[index];
                    let (found, middle) =
                        (self.probe(lane.hash), Self::middle(lane.low, lane.high));
                    let hit = (middle + 1, lane.high, (found, ends[lane.ends + middle - 1].into()));
                    (lane.low, lane.high, lane.best) =
                        select_unpredictable(found != 0, hit, (lane.low, middle, lane.best));
                    live |= u64::from(self.aim(lane, names[index].as_bytes(), &ends)) << index;
                }
            }
            for Lane { best: (record, size), .. } in &lanes[..names.len()] {
                let start = self.records.as_ptr().wrapping_add(*record as usize);
                [start, start.wrapping_add(size + 5)].into_iter().for_each(prefetch);
            }
            for ((lane, &name), out) in lanes.iter().zip(names).zip(out) {
                *out = match lane.best {
                    (0, _) => self.default,
                    (record, size) => self
                        .value(record, &name.as_bytes()[..size])
                        .unwrap_or_else(|| self.look_up_with_care(name)),
                };
            }
        }
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.buckets[..]) + self.records.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::names::{Draw, Source};

    #[test]
    fn the_careful_search_agrees_with_the_map() {
        let file = oche_tables::generate::table(2000, 1);
        let routes = Vec::from_iter(file.iter().map(|route| route.prefix).zip(0..));
        let (table, map) = (Hashed::new(&routes).unwrap(), routes.iter().copied().collect());
        let names =
            Source::new(&file, &map, 1).draw(&[Draw::Uniform, Draw::Stem, Draw::Miss], 3000);
        let names = names.list();
        assert!(names.iter().map(|&name| table.look_up_with_care(name)).eq(map.answers(&names)));
    }
}
