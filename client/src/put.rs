//! Serving content as `NAME/v=VERSION/seg=NUMBER`.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::time::SystemTime;

use oche_wire::{Component, DataBuilder, MAX_PACKET, Name, NameBuf};

use crate::{Connection, Error, ping};

/// By default a segment's packet is this large at most, so that it crosses a 1,500-byte link
/// behind any link header without fragments.
const DEFAULT_PACKET: usize = 1400;
/// The most that a packet adds to its content and its name before the segment number.
const OVERHEAD: usize = 84;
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

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        match self {
            Self::File(file, _) => file.read_exact_at(buffer, offset),
            Self::Bytes(bytes) => (&bytes[offset as usize..]).read_exact(buffer),
        }
    }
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
        ping::answer_with(connection, |name, can_be_prefix| match name.split_last() {
            Some((parent, last)) if parent == self.name() => {
                let number =
                    last.number(Component::SEGMENT).filter(|&number| number < self.segments());
                number.map(|number| self.segment(number)).transpose()
            }
            _ if can_be_prefix && name.is_prefix_of(self.name()) => self.segment(0).map(Some),
            _ => Ok(pings.as_name().is_prefix_of(name).then(|| ping::reply(name))),
        })
    }

    fn segment(&self, number: u64) -> Result<Vec<u8>, Error> {
        let offset = number * self.segment_size as u64;
        let mut content =
            vec![0; (self.content.size() - offset).min(self.segment_size as u64) as usize];
        self.content.read(offset, &mut content).map_err(|error| Error::Content("read", error))?;
        let name = self.versioned.clone().numbered_child(Component::SEGMENT, number);
        let data = DataBuilder {
            name: name.as_name(),
            content: &content,
            freshness_ms: Some(FRESHNESS_MS),
            last_segment: Some(self.segments() - 1),
        };
        Ok(data.encode())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn default_segments_fit_a_link_and_the_largest_allowed_fit_a_packet() {
        let name = NameBuf::default().child([b'n'; 300]);
        let object = |size| Object::new(name.as_name(), Content::Bytes(vec![7; 1 << 20]), size);
        assert!(object(None).unwrap().segment(1).unwrap().len() <= DEFAULT_PACKET);
        let largest = (0..=MAX_PACKET).rev().find_map(|size| object(Some(size)).ok()).unwrap();
        assert!((MAX_PACKET - 32..=MAX_PACKET).contains(&largest.segment(1).unwrap().len()));
    }
}
