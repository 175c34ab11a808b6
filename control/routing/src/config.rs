//! What a protocol is started with.

use std::time::Duration;

use oche_wire::AnchorId;

/// A router's identity and timers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Config {
    /// This router.
    pub router: AnchorId,
    /// Random, and new each time the process starts. It also seeds the hash tables.
    pub session: u64,
    /// Whether the engine still forwards by the table of an earlier control process.
    pub restarting: bool,
    /// Whether it finds and tells the second anchor of each prefix, which the papers do not.
    pub second_anchors: bool,
    /// DCR's first sequence number as an anchor. Any will do, since they wrap.
    pub first_sequence: u32,
    /// How long a neighbour may withhold an acknowledgement that a route waits for.
    pub patience: Duration,
    /// How long a restart waits when no neighbour that it waits for is sending.
    pub catch_up: Duration,
    /// The longest that a restart waits, whatever they send.
    pub longest_catch_up: Duration,
    /// How long what an unreachable router or a lost neighbour said is kept.
    pub forget: Duration,
}

impl Config {
    /// A router with the default timers.
    pub fn new(router: AnchorId, session: u64, restarting: bool) -> Self {
        Self {
            router,
            session,
            restarting,
            second_anchors: true,
            first_sequence: 0,
            patience: Duration::from_secs(10),
            catch_up: Duration::from_secs(30),
            longest_catch_up: Duration::from_secs(300),
            forget: Duration::from_secs(300),
        }
    }
}
