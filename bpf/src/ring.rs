//! A ring to which the program copies frames.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::mpsc::{Receiver, channel};

use libbpf_rs::{MapHandle, RingBuffer, RingBufferBuilder};

/// The signalling of one interface, or its frames that are too large for its sockets.
pub struct FrameRing {
    map: MapHandle,
    ring: RingBuffer<'static>,
    frames: Receiver<Vec<u8>>,
}

impl FrameRing {
    pub(crate) fn open(map: MapHandle) -> libbpf_rs::Result<Self> {
        let (sender, frames) = channel();
        let mut builder = RingBufferBuilder::new();
        builder.add(&map, move |record| {
            if let Some((&length, frame)) = record.split_first_chunk() {
                let length = frame.len().min(u64::from_ne_bytes(length) as usize);
                let _ = sender.send(frame[..length].to_vec());
            }
            0
        })?;
        Ok(Self { ring: builder.build()?, map, frames })
    }

    /// Readable while there are frames.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.map.as_fd()
    }

    /// Takes up to this many frames.
    pub fn take(&mut self, most: usize) -> impl Iterator<Item = Vec<u8>> {
        self.ring.consume_raw_n(most);
        self.frames.try_iter()
    }
}
