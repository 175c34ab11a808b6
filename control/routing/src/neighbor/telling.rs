//! What a neighbour has been told.

use std::collections::{BTreeMap, BTreeSet};

use oche_wire::{AnchorId, NameBuf};

use crate::journal::Versions;
use crate::prefixes::Slot;
use crate::record::{Round, Stance, Writer};
use crate::routes::Sequence;

/// How much of the neighbour's old reports has been read back to it.
#[derive(Clone, Copy, Hash)]
pub(crate) enum Recall {
    Routes,
    PrefixesFrom(Slot),
    Done,
}

/// The sequence number that a neighbour was told this router has, and the one that it wants.
#[derive(Clone, Copy, Hash)]
pub(crate) struct Told {
    pub sequence: Sequence,
    pub wanted: Sequence,
}

/// The state of one connection's outgoing half.
#[derive(Clone, Hash)]
pub(crate) struct Telling {
    pub sent: Versions,
    pub writer: Writer,
    pub recall: Recall,
    /// Anchors to report although their routes have not changed. Under LSCR, routers that aged.
    pub repeats: BTreeSet<AnchorId>,
    /// The sequence numbers in the last report of each anchor.
    pub told: BTreeMap<AnchorId, Told>,
    /// Anchors that were called unreachable because their prefixes had not been sent yet.
    pub held: BTreeSet<AnchorId>,
    /// What it was last told of each multicast prefix.
    pub stances: BTreeMap<NameBuf, Stance>,
    /// The multicast prefixes for which that may be out of date. `None` is all of them.
    pub owed: Option<BTreeSet<NameBuf>>,
    /// Whether everything has been sent once, and not as a draft.
    pub complete: bool,
    pub last_ask: Option<u32>,
    pub last_answer: Option<(u32, Round)>,
    pub last_mark: Option<Versions>,
    pub last_installed: Option<Versions>,
}

impl Telling {
    pub fn new(room: usize) -> Self {
        Self {
            sent: Versions::default(),
            writer: Writer::new(room),
            recall: Recall::Routes,
            repeats: BTreeSet::new(),
            told: BTreeMap::new(),
            held: BTreeSet::new(),
            stances: BTreeMap::new(),
            owed: None,
            complete: false,
            last_ask: None,
            last_answer: None,
            last_mark: None,
            last_installed: None,
        }
    }

    pub fn repeat(&mut self, anchor: AnchorId) {
        self.repeats.insert(anchor);
    }

    /// Notes what it should now hold for a multicast prefix.
    pub fn owe(&mut self, name: &NameBuf, stance: Option<Stance>) {
        match &mut self.owed {
            Some(owed) if self.stances.get(name).copied() == stance => _ = owed.remove(name),
            Some(owed) => _ = owed.insert(name.clone()),
            None => {}
        }
    }

    pub fn answer_again(&mut self) {
        self.last_answer = None;
    }
}
