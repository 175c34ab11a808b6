//! Copying packets for `oche capture`. While none runs, that costs the test of one flag.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use crossbeam::queue::ArrayQueue;
use oche_formats::engine_request::{Captured, CapturedPacket, Direction, Filter};
use oche_forward::Millis;
use oche_wire::ethernet::{ETHERTYPE, Header, Mac};
use oche_wire::lp::LinkPacket;
use oche_wire::{Name, tlv};
use parking_lot::RwLock;

use crate::face::FaceIo;

const MAX_CAPTURES: usize = 4;
/// How many packets may wait for one command.
const BACKLOG: usize = 4096;
/// A capture ends when its command has not asked for this long.
const PATIENCE: Millis = 3000;
/// A command that finds nothing is kept waiting this long.
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(crate) struct Captures {
    is_on: AtomicBool,
    running: RwLock<Vec<Arc<Capture>>>,
}

struct Capture {
    filter: Filter,
    packets: ArrayQueue<CapturedPacket>,
    missed: AtomicU64,
    asked: AtomicU64,
}

impl Captures {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Shows a frame to each capture. Its link packet starts after `headers`, which is 0 on a socket.
    #[inline]
    pub fn observe(&self, io: &FaceIo, direction: Direction, frame: &[u8], headers: usize) {
        if self.is_on() {
            self.copy(io, direction, frame, headers);
        }
    }

    /// Starts a capture if it is new, and takes what it has.
    pub fn take(&self, filter: Filter, now: Millis) -> Result<Captured, String> {
        let capture = self.change(|running| {
            let known = running.iter().find(|each| each.filter == filter).cloned();
            if known.is_none() && running.len() < MAX_CAPTURES {
                let (packets, missed) = (ArrayQueue::new(BACKLOG), 0.into());
                running.push(Arc::new(Capture { filter, packets, missed, asked: now.into() }));
                return running.last().cloned();
            }
            known
        });
        let capture = capture.ok_or("four captures are running; end one of them")?;
        capture.asked.store(now, Relaxed);
        if capture.packets.is_empty() {
            std::thread::sleep(PAUSE);
        }
        let packets = std::iter::from_fn(|| capture.packets.pop()).take(BACKLOG).collect();
        Ok(Captured { packets, missed: capture.missed.swap(0, Relaxed) })
    }

    pub fn end(&self, id: u64) {
        self.change(|running| running.retain(|each| each.filter.id != id));
    }

    /// Ends the captures whose commands have gone.
    pub fn sweep(&self, now: Millis) {
        self.change(|running| running.retain(|each| now < each.asked.load(Relaxed) + PATIENCE));
    }

    fn change<T>(&self, change: impl FnOnce(&mut Vec<Arc<Capture>>) -> T) -> T {
        let mut running = self.running.write();
        let outcome = change(&mut running);
        self.is_on.store(!running.is_empty(), Relaxed);
        outcome
    }

    #[cold]
    fn copy(&self, io: &FaceIo, direction: Direction, frame: &[u8], headers: usize) {
        let name = name_in(frame.get(headers..).unwrap_or_default()).unwrap_or_default();
        for capture in self.running.read().iter() {
            let Filter { faces, prefix, .. } = &capture.filter;
            if !name.starts_with(prefix) || !(faces.is_empty() || faces.contains(&io.name)) {
                continue;
            }
            let mut bytes = Vec::new();
            if headers == 0 {
                let (destination, source) = (Mac::default(), Mac::default());
                Header { destination, source, vlan: None, ethertype: ETHERTYPE }.put(&mut bytes);
            }
            bytes.extend(frame);
            let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let packet = CapturedPacket { time, face: io.name.clone(), direction, frame: bytes };
            if capture.packets.push(packet).is_err() {
                capture.missed.fetch_add(1, Relaxed);
            }
        }
    }
}

/// The encoded components of a packet's name. Of a packet's fragments, only the first has them.
fn name_in(packet: &[u8]) -> Option<&[u8]> {
    let payload = LinkPacket::parse(packet).ok()?.payload;
    // A first fragment is shorter than its length says, so that is only stepped over.
    let fields = match payload {
        [5 | 6, 253, _, _, fields @ ..] | [5 | 6, ..253, fields @ ..] => fields,
        _ => return None,
    };
    Some(tlv::Reader::new(fields).expect(Name::KIND).ok()?.value)
}
