//! Choosing the Interests that a full PIT gives up.
//!
//! Keeping entries in order of age would cost every packet something. So a face's entries are
//! sampled instead, only when room is short. A neighbour's face stands for many users, and the
//! heaviest of them shows as the hop that most of the sample went to.

use smallvec::SmallVec;

use super::{Debtor, EntryId, Pit};
use crate::face::slot;

const SAMPLE: usize = 64;
/// After this many entries, any sample will do.
const ENOUGH_LOOKS: usize = 4096;
/// A prime above any table's size, so that steps of it reach each entry once, in no useful order.
const STRIDE: usize = 2_654_435_761;

impl Pit {
    /// The oldest quarter of the sampled entries that went to the sample's commonest hop.
    pub fn victims(&mut self, debtor: Debtor) -> impl Iterator<Item = EntryId> + use<> {
        let mut sample = SmallVec::<[_; SAMPLE]>::new();
        for looks in 0..self.entries.len() {
            if sample.len() == SAMPLE || (looks >= ENOUGH_LOOKS && !sample.is_empty()) {
                break;
            }
            self.sample_at = (self.sample_at + STRIDE) % self.entries.len();
            let entry = &self.entries[self.sample_at];
            if debtor.group.is_none_or(|group| entry.group == Some(group))
                && entry.in_records.iter().any(|record| slot(record.face) == debtor.slot)
            {
                let hop = entry.out_records.last().map(|out| (out.hop.face, out.hop.anchor.0));
                sample.push((hop, entry.forwarded, self.sample_at as u32));
            }
        }
        sample.sort_unstable();
        let heaviest = sample.chunk_by(|a, b| a.0 == b.0).max_by_key(|same| same.len());
        let oldest = heaviest.map_or(&[][..], |same| &same[..same.len().div_ceil(4)]);
        SmallVec::<[_; SAMPLE / 4]>::from_iter(oldest.iter().map(|it| EntryId(it.2))).into_iter()
    }
}
