//! The lengths of the queues between a router's threads, and so how many frames it needs.

use oche_formats::config::Engine;
use oche_forward::BURST;

use crate::pool::FrameCache;
use crate::xdp::Options;

/// The length of each queue to a thread that is not a worker.
pub const QUEUE: usize = 4096;
/// The length of each lane to a worker.
pub const LANE: usize = 1024;
/// How many bursts a worker can have on loan.
pub const LOANS: usize = 4;
/// How much of a memif port's signalling may wait.
pub const SIGNALS: usize = 1024;

/// How an engine opens its ports, when it has so many workers, interfaces and memif faces.
pub fn port_options(engine: &Engine, workers: usize, interfaces: usize, memifs: usize) -> Options {
    // Enough to fill every queue and cache between threads.
    let spare_frames = workers * ((interfaces + memifs + 1) * LANE + (LOANS + memifs) * BURST)
        + (workers + 2) * FrameCache::CAPACITY
        + memifs * SIGNALS
        + 2 * QUEUE;
    Options { workers, takes_all_ndn: false, ..Options::new(engine, spare_frames) }
}
