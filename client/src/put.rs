//! Serving content as `NAME/v=VERSION/seg=NUMBER`.

use std::convert::Infallible;
use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::{Duration, Instant, SystemTime};

use oche_wire::{Component, DataBuilder, MAX_PACKET, Name, NameBuf};

use crate::{Connection, Error, metadata, ping};

/// By default a segment's packet is this large at most, so that it crosses a 1,500-byte link
/// behind any link header without fragments.
const DEFAULT_PACKET: usize = 1400;
/// The most that a packet adds to its content and its name before the segment number.
const OVERHEAD: usize = 84;
/// A file that is asked for in order is read this far ahead.
const READ_AHEAD: u64 = 64 * 1024;
/// A write within so long of the last may leave a file's times as they were.
const CLOCK_TICK: Duration = Duration::from_millis(20);
/// How often a file that nobody asks for is looked at.
const LOOK_EVERY: Duration = Duration::from_secs(1);

/// What tells one state of a file from another: its size, and when it was written and changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(u64, [i64; 4]);

impl Stamp {
    fn of(file: &Metadata) -> Self {
        Self(file.len(), [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()])
    }
}

/// What is served.
#[derive(Debug)]
pub enum Content {
    /// A file as it was, read as segments are asked for.
    File(File, Stamp),
    /// Bytes in memory.
    Bytes(Vec<u8>),
}

impl Content {
    /// A regular file is read on demand, and anything else, such as a pipe, at once.
    pub fn from_file(mut file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() > 0 {
            std::thread::sleep(CLOCK_TICK);
            return Ok(Self::File(file, Stamp::of(&metadata)));
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(Self::Bytes(bytes))
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        match self {
            Self::File(_, Stamp(size, _)) => *size,
            Self::Bytes(bytes) => bytes.len() as u64,
        }
    }

    fn check(&self) -> Result<(), Error> {
        let Self::File(file, stamp) = self else { return Ok(()) };
        let now = file.metadata().map_err(|error| Error::Content("read", error))?;
        if Stamp::of(&now) == *stamp { Ok(()) } else { Err(Error::Changed) }
    }

    fn read<'a>(&'a self, part: Range<u64>, block: &'a mut Block) -> Result<&'a [u8], Error> {
        let (file, size) = match self {
            Self::Bytes(bytes) => return Ok(&bytes[part.start as usize..part.end as usize]),
            Self::File(file, Stamp(size, _)) => (file, *size),
        };
        let held = block.start..block.start + block.bytes.len() as u64;
        if part.start < held.start || part.end > held.end {
            let is_next = (held.start..=held.end).contains(&part.start);
            let end = if is_next { size.min(part.end + READ_AHEAD) } else { part.end };
            block.bytes.resize((end - part.start) as usize, 0);
            block.start = part.start;
            let outcome = file.read_exact_at(&mut block.bytes, part.start);
            // A write changes the times before the bytes, so this must come after the read.
            self.check()?;
            outcome.map_err(|error| Error::Content("read", error))?;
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
        let versioned = match metadata::is_versioned(name) {
            true => name.to_buf(),
            false => name.to_buf().numbered_child(Component::VERSION, unix_ms()),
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

    /// Answers Interests, for its metadata too, and pings under its name, until the connection ends
    /// or the file changes.
    pub fn serve(&self, connection: &mut Connection) -> Result<Infallible, Error> {
        let pings = ping::ping_prefix(self.prefix.as_name());
        let (mut asked, mut block) = (ping::Asked::default(), Block::default());
        let first = self.versioned.clone().numbered_child(Component::SEGMENT, 0);
        let (discovery, mut look) = (metadata::prefix(self.prefix.as_name()), Instant::now());
        loop {
            if !asked.receive(connection, Some(look))? {
                self.content.check()?;
                look = Instant::now() + LOOK_EVERY;
                continue;
            }
            let name = asked.name.as_name();
            let data = match name.split_last() {
                Some((parent, last)) if parent == self.name() => {
                    let number = last.number(Component::SEGMENT).filter(|&it| it < self.segments());
                    number.map(|number| self.segment(name, number, &mut block)).transpose()?
                }
                _ if asked.can_be_prefix && name == discovery.as_name() => {
                    self.content.check()?;
                    let packet = metadata::encode(name, unix_ms(), self.name());
                    // A long name may be too long to be there twice.
                    if packet.len() <= MAX_PACKET {
                        connection.send(&asked.token, &packet);
                    }
                    None
                }
                _ if asked.can_be_prefix && name.is_prefix_of(self.name()) => {
                    self.content.check()?;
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
            content: self.content.read(part, block)?,
            // Caches still serve it by its own name, but not to one who asks what is new.
            freshness_ms: Some(metadata::FRESHNESS_MS),
            last_segment: Some(self.segments() - 1),
        })
    }
}

fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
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
