//! The lengths of the queues between a router's threads, and so how many frames it needs.

use oche_formats::config::Engine;
use oche_forward::BURST;

use crate::pool::FrameCache;
use crate::xdp::Options;

/// The length of the queue from the workers to control.
pub const QUEUE: usize = 4096;
/// The length of each lane to a worker.
pub const LANE: usize = 1024;
/// How many bursts a worker can have on loan.
pub const LOANS: usize = 4;
/// The pool cannot grow, so it has this many frames for the lanes of ports that are added later.
const FOR_LATER: usize = 4 * LANE;

/// How an engine opens its ports, when it has so many workers, interfaces and memif faces.
pub fn port_options(engine: &Engine, workers: usize, interfaces: usize, memifs: usize) -> Options {
    // Enough to fill every queue and cache between threads.
    let spare_frames = workers * ((interfaces + memifs + 1) * LANE + (LOANS + memifs) * BURST)
        + (workers + 2) * FrameCache::CAPACITY
        + QUEUE
        + FOR_LATER;
    Options { workers, takes_all_ndn: false, ..Options::new(engine, spare_frames) }
}
