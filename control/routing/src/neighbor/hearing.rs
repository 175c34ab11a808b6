//! What a neighbour has said.

use std::collections::{BTreeMap, BTreeSet};

use oche_wire::{AnchorId, NameBuf};

use crate::journal::{Staged, Versions};
use crate::prefixes::SlotSet;
use crate::record::{Ask, Round, Stance};
use crate::routes::{Report, Sequence};

/// A neighbour's reports: the paper's *neighbor table*, less the bindings, which are by class.
#[derive(Clone, Default, Hash)]
pub(crate) struct Heard {
    /// DCR's routes with a finite distance.
    pub reports: BTreeMap<AnchorId, Report>,
    /// What it wants where it has none, while this router is restarting.
    pub starved: BTreeMap<AnchorId, Sequence>,
    /// Where it stands on each multicast prefix.
    pub stances: BTreeMap<NameBuf, Stance>,
    /// How many prefixes it binds.
    pub prefixes: usize,
    /// Set once it has been heard in full. Its reports are used only then.
    pub round: Option<Round>,
    /// The number of the ask whose answer is awaited.
    pub ask: u32,
}

/// The neighbour's latest records that call for a reply once the engine has caught up with them.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Requests {
    pub ask: Option<Ask>,
    pub mark: Option<Versions>,
}

/// What was heard before this connection, and goes unless it is said again.
#[derive(Clone, Default, Hash)]
pub(crate) struct Leftovers {
    pub routes: BTreeSet<AnchorId>,
    pub stances: BTreeSet<NameBuf>,
    /// The prefixes that have been said again, if there were any before.
    pub repeated: Option<SlotSet>,
}

/// The state of one connection's incoming half.
#[derive(Clone, Hash)]
pub(crate) struct Hearing {
    pub requests: Requests,
    pub staged: Staged<Requests>,
    pub leftovers: Option<Leftovers>,
    pub parts: Vec<u8>,
}

impl Hearing {
    pub fn new(before: &Heard) -> Self {
        let leftovers = Leftovers {
            routes: before.reports.keys().copied().collect(),
            stances: before.stances.keys().cloned().collect(),
            repeated: (before.prefixes > 0).then(SlotSet::default),
        };
        Self {
            requests: Requests::default(),
            staged: Staged::default(),
            leftovers: Some(leftovers),
            parts: Vec::new(),
        }
    }

    /// Notes that a route has been given on this connection.
    pub fn renew(&mut self, anchor: AnchorId) {
        self.leftovers.iter_mut().for_each(|leftovers| _ = leftovers.routes.remove(&anchor));
    }

    /// Whether the neighbour has sent everything once on this connection.
    pub fn is_complete(&self) -> bool {
        self.leftovers.is_none()
    }
}
