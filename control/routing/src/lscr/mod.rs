//! LSCR, link-state content routing: routes to anchors from a map of the network.
//!
//! *Router advertisements* are flooded as in the paper. Its *anchor advertisements* are the
//! bindings in `prefixes`: a router passes on only its king anchor's, and holds the others. The
//! paper numbers each one and floods every *detach*. Here one is taken only from a next hop
//! towards its anchor, over an ordered connection, so a detach needs no number and leaves nothing
//! behind.

mod graph;
mod topology;

pub(crate) use self::graph::{Advertisement, MOST_LINKS};
pub(crate) use self::topology::{Exit, Topology};
