//! The first 28 bytes of every image, and a reader for the little-endian fields that follow.
//!
//! ```text
//! magic [8] | checksum u64 | version u32 | length u64 | body
//! ```
//!
//! The checksum is XXH3-64 of all that follows it.

use xxhash_rust::xxh3::xxh3_64;

use crate::OpenError;

pub(crate) const SIZE: usize = 28;
const CHECKSUM: std::ops::Range<usize> = 8..16;
const LENGTH: std::ops::Range<usize> = 20..SIZE;

/// One kind of image.
pub(crate) struct Envelope {
    pub magic: [u8; 8],
    pub version: u32,
}

impl Envelope {
    /// An image to append a body to, and then to [`seal`].
    pub fn start(&self) -> Vec<u8> {
        [&self.magic[..], &[0; 8], &self.version.to_le_bytes(), &[0; 8]].concat()
    }

    /// Checks the envelope, and gives the body.
    pub fn open<'a>(&self, image: &'a [u8]) -> Result<Fields<'a>, OpenError> {
        if image.iter().zip(&self.magic).any(|(byte, magic)| byte != magic) {
            return Err(OpenError::NotATable);
        }
        let found = image.len() as u64;
        if image.len() < SIZE {
            return Err(OpenError::Length { expected: SIZE as u64, found });
        }
        let mut fields = Fields(&image[self.magic.len()..]);
        let (checksum, version, expected) = (fields.u64()?, fields.u32()?, fields.u64()?);
        if version != self.version {
            Err(OpenError::Version(version))
        } else if expected != found {
            Err(OpenError::Length { expected, found })
        } else if checksum != xxh3_64(&image[CHECKSUM.end..]) {
            Err(OpenError::Checksum)
        } else {
            Ok(fields)
        }
    }
}

/// Fills in the length and the checksum of a finished image.
pub(crate) fn seal(image: &mut [u8]) {
    let length = image.len() as u64;
    image[LENGTH].copy_from_slice(&length.to_le_bytes());
    let checksum = xxh3_64(&image[CHECKSUM.end..]);
    image[CHECKSUM].copy_from_slice(&checksum.to_le_bytes());
}

/// The checksum of a sealed image, which also serves as its identity.
pub(crate) fn checksum(image: &[u8]) -> u64 {
    u64::from_le_bytes(array_at(image, CHECKSUM.start))
}

/// Bytes that the caller knows to be there.
#[inline(always)]
pub(crate) fn array_at<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(&bytes[at..at + N]);
    array
}

/// Takes fields off the front of untrusted bytes.
pub(crate) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], OpenError> {
        self.0.split_off(..count).ok_or(OpenError::Malformed("size"))
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], OpenError> {
        Ok(array_at(self.bytes(N)?, 0))
    }

    pub fn u32(&mut self) -> Result<u32, OpenError> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, OpenError> {
        self.array().map(u64::from_le_bytes)
    }
}
