//! The names to ask for, and where each should go.

use anyhow::{Result, ensure};
use oche_formats::routes::{RouteSet, is_scoped};
use oche_tables::route_file::RouteFile;

/// A longer prefix's packets might not fit a 1,500-byte link. It is loaded, but not asked for.
const LONGEST_NAME: usize = 1300;

/// Every prefix of a table once, in a random order. They lie in that order in memory, so that
/// drawing from the whole table costs the generator no cache misses.
pub(crate) struct Workload {
    bytes: Vec<u8>,
    /// Where each prefix starts and how long it is, and its outlet.
    entries: Vec<(u32, u16, u16)>,
    /// How many of the table's prefixes are scoped, and so neither loaded nor asked for.
    pub left_out: u64,
}

impl Workload {
    /// Maps a table's distinct next hops onto `outlets` in turn. Returns the names, and the routes
    /// with each outlet spelled by `hop`.
    pub fn new(
        table: &RouteFile,
        outlets: usize,
        hop: impl Fn(usize) -> String,
    ) -> Result<(Self, RouteSet)> {
        let mut all: Vec<_> = table
            .iter()
            .filter(|route| !is_scoped(route.prefix))
            .map(|route| (route.prefix, route.hops % outlets))
            .collect();
        let mut routes = RouteSet::default();
        (0..outlets).for_each(|outlet| _ = routes.add_hops(vec![hop(outlet)]));
        all.iter()
            .try_for_each(|&(prefix, outlet)| routes.add(prefix, outlet))
            .map_err(anyhow::Error::msg)?;

        let left_out = (table.len() - all.len()) as u64;
        all.retain(|(prefix, _)| prefix.as_bytes().len() <= LONGEST_NAME);
        ensure!(!all.is_empty(), "the table has no prefix to send Interests for");
        fastrand::Rng::with_seed(1).shuffle(&mut all);
        let mut workload =
            Self { bytes: Vec::new(), entries: Vec::with_capacity(all.len()), left_out };
        for (prefix, outlet) in all {
            let start = u32::try_from(workload.bytes.len())?;
            workload.entries.push((start, prefix.as_bytes().len() as u16, outlet as u16));
            workload.bytes.extend_from_slice(prefix.as_bytes());
        }
        Ok((workload, routes))
    }

    pub fn len(&self) -> u64 {
        self.entries.len() as u64
    }

    /// The encoded prefix and the outlet of the Interest with this sequence number.
    #[inline]
    pub fn draw(&self, sequence: u64) -> (&[u8], usize) {
        let (start, length, outlet) = self.entries[(sequence % self.len()) as usize];
        (&self.bytes[start as usize..][..length.into()], outlet.into())
    }
}
