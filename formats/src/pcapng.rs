//! Writing captured frames as pcapng, with an interface for each face.

use std::collections::HashMap;
use std::io::{self, Write};

use crate::engine_request::{CapturedPacket, Direction};

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const PACKET: u32 = 6;
const BYTE_ORDER: u32 = 0x1a2b_3c4d;
const ETHERNET: u32 = 1;
/// The option that names an interface, or gives a packet's flags.
const NAME_OR_FLAGS: u16 = 2;

/// One section, in little-endian order and with times in microseconds.
#[derive(Debug)]
pub struct Writer<W> {
    output: W,
    interfaces: HashMap<String, u32>,
}

impl<W: Write> Writer<W> {
    /// Writes the section's header.
    pub fn new(output: W) -> io::Result<Self> {
        let mut writer = Self { output, interfaces: HashMap::new() };
        // Version 1.0, and a length that is not known.
        writer.block(SECTION, &[BYTE_ORDER, 1, u32::MAX, u32::MAX], &[], &[])?;
        Ok(writer)
    }

    /// Writes a packet, after its face if that is new.
    pub fn write(&mut self, packet: &CapturedPacket) -> io::Result<()> {
        let next = self.interfaces.len() as u32;
        let interface = *self.interfaces.entry(packet.face.clone()).or_insert(next);
        if interface == next {
            self.block(INTERFACE, &[ETHERNET, 0], &[], packet.face.as_bytes())?;
        }
        let (time, size) = (packet.time.as_micros() as u64, packet.frame.len() as u32);
        let flags: u32 = if packet.direction == Direction::In { 1 } else { 2 };
        let words = [interface, (time >> 32) as u32, time as u32, size, size];
        self.block(PACKET, &words, &packet.frame, &flags.to_le_bytes())
    }

    /// Flushes the output, which then ends at a whole block.
    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }

    fn block(&mut self, kind: u32, words: &[u32], data: &[u8], option: &[u8]) -> io::Result<()> {
        let pad = |body: &mut Vec<u8>| body.resize(body.len().next_multiple_of(4), 0);
        let mut body: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        body.extend(data);
        pad(&mut body);
        if !option.is_empty() {
            body.extend([NAME_OR_FLAGS, option.len() as u16].map(u16::to_le_bytes).as_flattened());
            body.extend(option);
            pad(&mut body);
            // The end of the options.
            body.extend([0; 4]);
        }
        let length = (body.len() as u32 + 12).to_le_bytes();
        self.output.write_all(&[&kind.to_le_bytes()[..], &length, &body, &length].concat())
    }
}
