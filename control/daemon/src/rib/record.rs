//! The changes that operators and applications make to the RIB, as the journal keeps them.

use ahash::HashMap;
use oche_formats::routes::RouteSet;
use oche_wire::{FaceId, Name};
use serde::{Deserialize, Serialize};

use super::Rib;
use super::fixed::is_configured;
use super::registry::{Holder, Terms};

/// How a prefix is announced: to be reached at its nearest anchor, or at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strategy {
    BestRoute,
    Multicast,
}

/// One change. Prefixes and strategies' names are encoded components.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) enum Record {
    Set {
        routes: RouteSet,
        replace: bool,
    },
    /// The configuration's route file, in place of what it held before.
    File {
        routes: RouteSet,
    },
    Delete {
        prefix: Vec<u8>,
    },
    /// With no terms, the registration is removed, and if its origin is `static`, so is the
    /// static route's hop by that face.
    Register {
        prefix: Vec<u8>,
        holder: Holder,
        terms: Option<Terms>,
    },
    /// With no strategy, the prefix has that of the one above it again.
    Choose {
        prefix: Vec<u8>,
        strategy: Option<Vec<u8>>,
    },
    /// The name of a configured face, which under another engine may have another id.
    Face {
        id: u32,
        name: String,
    },
}

impl Record {
    pub fn choose(prefix: Name<'_>, strategy: Option<Name<'_>>) -> Self {
        let strategy = strategy.map(|name| name.as_bytes().into());
        Self::Choose { prefix: prefix.as_bytes().into(), strategy }
    }
}

impl Rib {
    /// The record that names a face, if it is a configured one.
    pub fn name_face(&self, id: FaceId) -> Option<Record> {
        let face = self.faces.get(&id).filter(|face| is_configured(face))?;
        Some(Record::Face { id: face.id, name: face.name.clone() })
    }

    /// An earlier engine's records, less the registrations of the faces that ended with it.
    pub fn inherit(&self, mut records: Vec<Record>) -> Vec<Record> {
        let mut ids = HashMap::default();
        records.retain_mut(|record| match record {
            Record::Face { id, name } => {
                let new = self.configured().find(|face| face.name == *name).map(|face| face.id);
                ids.insert(*id, new);
                new.map(|new| *id = new).is_some()
            }
            Record::Register { holder, .. } => {
                ids.get(&holder.face).copied().flatten().map(|new| holder.face = new).is_some()
            }
            _ => true,
        });
        records
    }
}
