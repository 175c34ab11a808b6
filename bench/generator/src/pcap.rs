//! Writing traffic as a capture file, for generators that replay one.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use oche_wire::ethernet::{MIN_FRAME, Mac};
use oche_wire::lp::MAX_FRAME;

use crate::port::{BURST, Burst, Emit, Port};
use crate::window::Moment;
use crate::{Consumer, Dialect, Expected, Link, Pattern, Payload, Producer, Workload};

/// The classic format, with microseconds, which every tool reads.
const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION: [u16; 2] = [2, 4];
const SNAP_LENGTH: u32 = 65_535;
const ETHERNET: u32 = 1;

/// What to write.
pub struct Capture {
    /// The names.
    pub workload: Arc<Workload>,
    /// The kinds of Interest.
    pub patterns: Vec<Pattern>,
    /// Their link headers.
    pub dialect: Dialect,
    /// If present, each Interest is followed by its Data.
    pub payload: Option<Payload>,
    /// Where frames are addressed to.
    pub destination: Mac,
    /// How many Interests.
    pub count: u64,
    /// How many of them a second, by their timestamps.
    pub rate: f64,
}

/// A port that keeps what is sent, and receives what it is given.
#[derive(Default)]
pub(crate) struct Tray {
    pub inbox: Vec<Vec<u8>>,
    pub outbox: Vec<Vec<u8>>,
}

impl Port for Tray {
    fn address(&self) -> Option<Mac> {
        Some(Mac([2, 0, 0, 0, 0, 1]))
    }

    fn mtu(&self) -> usize {
        MAX_FRAME
    }

    fn receive(&mut self, burst: &mut Burst) {
        for frame in self.inbox.drain(..self.inbox.len().min(BURST)) {
            burst.push(frame.len(), |bytes| bytes.copy_from_slice(&frame));
        }
    }

    fn is_ready(&mut self) -> bool {
        true
    }

    fn send(&mut self, frame: &impl Emit) -> bool {
        let mut frame = frame.to_vec();
        frame.resize(frame.len().max(MIN_FRAME), 0);
        self.outbox.push(frame);
        true
    }

    fn flush(&mut self) {}
}

impl Capture {
    /// Writes the file, and returns how many frames it has.
    pub fn write(self, mut file: impl Write) -> Result<u64> {
        let link = || {
            let mut link = Link::new(Tray::default(), self.dialect.clone());
            link.send_to(self.destination);
            link
        };
        let mut consumer = Consumer::new(link(), self.workload.clone(), self.payload.clone())?;
        consumer.follow(&self.patterns);
        let mut producer =
            self.payload.clone().map(|payload| Producer::new(link(), payload, Expected::default()));
        file.write_all(&MAGIC.to_le_bytes())?;
        file.write_all(VERSION.map(u16::to_le_bytes).as_flattened())?;
        file.write_all([0, 0, SNAP_LENGTH, ETHERNET].map(u32::to_le_bytes).as_flattened())?;
        let mut written = 0;
        for number in 0..self.count {
            let time = Duration::from_secs_f64(number as f64 / self.rate);
            consumer.ask(1, Moment::new(time));
            // No reply will come, and its name may be wanted again.
            consumer.window.expire(Moment::new(time), Duration::ZERO);
            let mut frames = std::mem::take(&mut consumer.link.port.outbox);
            if let Some(producer) = &mut producer {
                producer.link.port.inbox.clone_from(&frames);
                producer.step(1);
                frames.append(&mut producer.link.port.outbox);
            }
            for frame in frames {
                let size = frame.len() as u32;
                let header = [time.as_secs() as u32, time.subsec_micros(), size, size];
                file.write_all(header.map(u32::to_le_bytes).as_flattened())?;
                file.write_all(&frame)?;
                written += 1;
            }
        }
        file.flush()?;
        Ok(written)
    }
}
