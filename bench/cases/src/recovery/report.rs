//! The figures, and the targets that they are held to.

use std::time::Duration;

use oche_formats::config::Protocol;
use serde::Serialize;

/// All that was measured.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// The benchmark's name.
    pub case: &'static str,
    /// How often each failure and each change was made.
    pub trials: usize,
    /// The figures of each protocol.
    pub protocols: Vec<Figures>,
    /// Each target under each protocol.
    pub targets: Vec<Target>,
    /// Whether all of them were met.
    pub met: bool,
}

/// One protocol. A failure's time is the longest gap in a stream of Data.
#[derive(Clone, Debug, Serialize)]
pub struct Figures {
    /// Which.
    pub protocol: Protocol,
    /// Loss of carrier at a router that has another next hop.
    pub alternate: Times,
    /// A link that drops everything, with no other next hop.
    pub silent: Times,
    /// The routers' hold time.
    pub hold_ms: u32,
    /// Loss of carrier with no other next hop, and few prefixes behind the link.
    pub few: Recovery,
    /// The same with many.
    pub many: Recovery,
    /// A new neighbour, and single changes to its table.
    pub learning: Learning,
}

/// Routing round a failed link.
#[derive(Clone, Debug, Serialize)]
pub struct Recovery {
    /// How many prefixes were behind it.
    pub prefixes: usize,
    /// How long traffic stopped.
    pub outage: Times,
    /// The median of the frames that the routers sent each other.
    pub messages: u64,
}

/// Learning a table from a neighbour.
#[derive(Clone, Debug, Serialize)]
pub struct Learning {
    /// The table's size.
    pub prefixes: usize,
    /// From starting the router until it has them all, and has fetched Data under a sample.
    pub seconds: f64,
    /// The larger peak of the two control processes' resident memory.
    pub control_mb: f64,
    /// From adding a prefix at the anchor until the anchor's engine has it.
    pub add: Times,
    /// The same for withdrawing it.
    pub withdraw: Times,
    /// From adding it at the anchor until the neighbour's engine has it.
    pub neighbor_add: Times,
    /// The same for withdrawing it.
    pub neighbor_withdraw: Times,
}

/// The trials of one measurement.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Times {
    /// The middle one.
    pub median_ms: f64,
    /// The longest.
    pub worst_ms: f64,
}

impl Times {
    pub(crate) fn of(trials: Vec<Duration>) -> Self {
        let worst = trials.iter().copied().max().unwrap_or_default();
        let ms = |time: Duration| time.as_micros() as f64 / 1e3;
        Self { median_ms: ms(median(trials)), worst_ms: ms(worst) }
    }
}

pub(crate) fn median<T: Ord + Copy>(mut values: Vec<T>) -> T {
    values.sort_unstable();
    values[values.len() / 2]
}

/// One figure beside its limit.
#[derive(Clone, Debug, Serialize)]
pub struct Target {
    /// Whose figure it is.
    pub protocol: Protocol,
    /// What is measured, with its unit.
    pub name: &'static str,
    /// A time is that of the worst trial, and a ratio is one of medians.
    pub value: f64,
    /// The most that it may be.
    pub limit: f64,
    /// Whether it is within that.
    pub met: bool,
}

impl Report {
    pub(crate) fn new(trials: usize, protocols: Vec<Figures>) -> Self {
        let targets: Vec<_> = protocols.iter().flat_map(Figures::targets).collect();
        let met = targets.iter().all(|target| target.met);
        Self { case: "recovery", trials, protocols, targets, met }
    }
}

impl Figures {
    fn targets(&self) -> [Target; 9] {
        let Self { protocol, alternate, silent, hold_ms, few, many, learning } = self;
        [
            ("alternate_ms", alternate.worst_ms, 50.0),
            ("reroute_ms", few.outage.worst_ms.max(many.outage.worst_ms), 250.0),
            ("silent_ms", silent.worst_ms, f64::from(*hold_ms)),
            ("scale_time_ratio", many.outage.median_ms / few.outage.median_ms, 2.0),
            ("scale_message_ratio", many.messages as f64 / few.messages as f64, 2.0),
            ("learn_s", learning.seconds, 30.0),
            ("control_mb", learning.control_mb, 1000.0),
            ("add_ms", learning.neighbor_add.worst_ms, 20.0),
            ("withdraw_ms", learning.neighbor_withdraw.worst_ms, 20.0),
        ]
        .map(|(name, value, limit)| Target {
            protocol: *protocol,
            name,
            value,
            limit,
            met: value <= limit,
        })
    }
}
