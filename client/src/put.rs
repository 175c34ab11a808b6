//! Serving content as `NAME/v=VERSION/seg=NUMBER`.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use oche_wire::{Component, DataBuilder, MAX_PACKET, Name, NameBuf};

use crate::{Connection, Error, ping};

/// By default a segment's packet is this large at most, so that it crosses a 1,500-byte link
/// behind any link header without fragments.
const DEFAULT_PACKET: usize = 1400;
/// The most that a packet adds to its content and its name before the segment number.
const OVERHEAD: usize = 84;
/// A file that is asked for in order is read this far ahead.
const READ_AHEAD: u64 = 64 * 1024;
const FRESHNESS_MS: u64 = 10_000;

/// What is served.
#[derive(Debug)]
pub enum Content {
    /// A file of this size, read as segments are asked for.
    File(File, u64),
    /// Bytes in memory.
    Bytes(Vec<u8>),
}

impl Content {
    /// A regular file is read on demand, and anything else, such as a pipe, at once.
    pub fn from_file(mut file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() > 0 {
            return Ok(Self::File(file, metadata.len()));
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(Self::Bytes(bytes))
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        match self {
            Self::File(_, size) => *size,
            Self::Bytes(bytes) => bytes.len() as u64,
        }
    }

    fn read<'a>(&'a self, part: Range<u64>, block: &'a mut Block) -> io::Result<&'a [u8]> {
        let (file, size) = match self {
            Self::Bytes(bytes) => return Ok(&bytes[part.start as usize..part.end as usize]),
            Self::File(file, size) => (file, *size),
        };
        let held = block.start..block.start + block.bytes.len() as u64;
        if part.start < held.start || part.end > held.end {
            let is_next = (held.start..=held.end).contains(&part.start);
            let end = if is_next { size.min(part.end + READ_AHEAD) } else { part.end };
            block.bytes.resize((end - part.start) as usize, 0);
            block.start = part.start;
            file.read_exact_at(&mut block.bytes, part.start)?;
        }
        Ok(&block.bytes[(part.start - block.start) as usize..(part.end - block.start) as usize])
    }
}

/// The part of a file that was read last.
#[derive(Default)]
struct Block {
    start: u64,
    bytes: Vec<u8>,
}

/// How much content goes in each numbered packet under a name.
pub(crate) fn segment_size(name: Name<'_>, wanted: Option<usize>) -> Result<usize, Error> {
    let overhead = OVERHEAD + name.as_bytes().len();
    let size = wanted.unwrap_or(DEFAULT_PACKET.saturating_sub(overhead).max(64));
    let fits = size > 0 && size.saturating_add(overhead) <= MAX_PACKET;
    if fits { Ok(size) } else { Err(Error::SegmentSize(size)) }
}

/// Content with a name.
#[derive(Debug)]
pub struct Object {
    prefix: NameBuf,
    versioned: NameBuf,
    content: Content,
    segment_size: usize,
}

impl Object {
    /// The version is the present time, unless the name already ends in one.
    pub fn new(
        name: Name<'_>,
        content: Content,
        segment_size: Option<usize>,
    ) -> Result<Self, Error> {
        let versioned = match name.split_last() {
            Some((_, last)) if last.kind() == Component::VERSION => name.to_buf(),
            _ => {
                let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
                name.to_buf().numbered_child(Component::VERSION, now.as_millis() as u64)
            }
        };
        let segment_size = self::segment_size(versioned.as_name(), segment_size)?;
        Ok(Self { prefix: name.to_buf(), versioned, content, segment_size })
    }

    /// Its name, with the version.
    pub fn name(&self) -> Name<'_> {
        self.versioned.as_name()
    }

    /// How many segments it has. Empty content has one.
    pub fn segments(&self) -> u64 {
        self.content.size().div_ceil(self.segment_size as u64).max(1)
    }

    /// Answers Interests, and pings under its name, until the connection ends.
    pub fn serve(&self, connection: &mut Connection) -> Result<Infallible, Error> {
        let pings = ping::ping_prefix(self.prefix.as_name());
        let (mut asked, mut block) = (ping::Asked::default(), Block::default());
        let first = self.versioned.clone().numbered_child(Component::SEGMENT, 0);
        loop {
            asked.receive(connection)?;
            let name = asked.name.as_name();
            let data = match name.split_last() {
                Some((parent, last)) if parent == self.name() => {
                    let number = last.number(Component::SEGMENT).filter(|&it| it < self.segments());
                    number.map(|number| self.segment(name, number, &mut block)).transpose()?
                }
                _ if asked.can_be_prefix && name.is_prefix_of(self.name()) => {
                    Some(self.segment(first.as_name(), 0, &mut block)?)
                }
                _ => pings.as_name().is_prefix_of(name).then(|| ping::reply(name)),
            };
            data.inspect(|data| connection.answer(&asked.token, data));
        }
    }

    fn segment<'a>(
        &'a self,
        name: Name<'a>,
        number: u64,
        block: &'a mut Block,
    ) -> Result<DataBuilder<'a>, Error> {
        let start = number * self.segment_size as u64;
        let part = start..self.content.size().min(start + self.segment_size as u64);
        Ok(DataBuilder {
            name,
            content: self
                .content
                .read(part, block)
                .map_err(|error| Error::Content("read", error))?,
            freshness_ms: Some(FRESHNESS_MS),
            last_segment: Some(self.segments() - 1),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn default_segments_fit_a_link_and_the_largest_allowed_fit_a_packet() {
        let name = NameBuf::default().child([b'n'; 300]);
        let object = |size| Object::new(name.as_name(), Content::Bytes(vec![7; 1 << 20]), size);
        let size = |object: Object| {
            let name = object.versioned.clone().numbered_child(Component::SEGMENT, 1);
            object.segment(name.as_name(), 1, &mut Block::default()).unwrap().encode().len()
        };
        assert!(size(object(None).unwrap()) <= DEFAULT_PACKET);
        let largest = (0..=MAX_PACKET).rev().find_map(|size| object(Some(size)).ok()).unwrap();
        assert!((MAX_PACKET - 32..=MAX_PACKET).contains(&size(largest)));
    }

    #[test]
    fn a_file_reads_the_same_in_order_and_out_of_it() {
        let (mut random, mut bytes) = (fastrand::Rng::with_seed(1), vec![0; 300_000]);
        random.fill(&mut bytes);
        let mut file = tempfile::tempfile().unwrap();
        io::Write::write_all(&mut file, &bytes).unwrap();
        let (content, mut block, mut end) =
            (Content::from_file(file).unwrap(), Block::default(), 0);
        for _ in 0..3000 {
            let start =
                if random.u8(..100) == 0 { random.usize(..bytes.len()) } else { end % bytes.len() };
            end = bytes.len().min(start + random.usize(1..9000));
            assert!(
                content.read(start as u64..end as u64, &mut block).unwrap() == &bytes[start..end]
            );
        }
    }
}
