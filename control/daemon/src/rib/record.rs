//! The changes that operators and applications make to the RIB, as the journal keeps them.

use oche_formats::routes::RouteSet;
use serde::{Deserialize, Serialize};

use super::registry::{Holder, Terms};

/// How Interests under a prefix are forwarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub(crate) enum Strategy {
    BestRoute,
    Multicast,
}

/// One change. Prefixes are encoded components.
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
    /// With no terms, the registration is removed.
    Register {
        prefix: Vec<u8>,
        holder: Holder,
        terms: Option<Terms>,
    },
    /// With no strategy, the prefix has that of the one above it again.
    Choose {
        prefix: Vec<u8>,
        strategy: Option<Strategy>,
    },
}
