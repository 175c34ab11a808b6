//! NDN directly over Ethernet.

use std::fmt;

/// NDN's EtherType.
pub const ETHERTYPE: u16 = 0x8624;
/// The size of the Ethernet header.
pub const HEADER: usize = 14;
/// The shortest frame, without its checksum. Shorter ones are padded.
pub const MIN_FRAME: usize = 60;

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// The group that every NDN node on a link listens to.
    pub const NDN_GROUP: Self = Self([0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa]);

    /// Whether this is a multicast or broadcast address.
    #[inline]
    pub fn is_group(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, rest @ ..] = self.0;
        write!(f, "{first:02x}")?;
        rest.iter().try_for_each(|byte| write!(f, ":{byte:02x}"))
    }
}

/// The header of an NDN frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Who it is for.
    pub destination: Mac,
    /// Who sent it.
    pub source: Mac,
}

impl Header {
    /// Reads the header of a frame, if it is an NDN frame.
    #[inline(always)]
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let (destination, rest) = frame.split_first_chunk()?;
        let (source, rest) = rest.split_first_chunk()?;
        let is_ndn = u16::from_be_bytes(*rest.first_chunk()?) == ETHERTYPE;
        is_ndn.then_some(Self { destination: Mac(*destination), source: Mac(*source) })
    }

    /// The encoded header.
    #[inline(always)]
    pub fn to_bytes(self) -> [u8; HEADER] {
        let mut bytes = [0; HEADER];
        bytes[..6].copy_from_slice(&self.destination.0);
        bytes[6..12].copy_from_slice(&self.source.0);
        bytes[12..].copy_from_slice(&ETHERTYPE.to_be_bytes());
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_ndn_header_is_read() {
        let bytes = *b"\x01\x00\x5e\x00\x17\xaa\x02\0\0\0\0\x01\x86\x24";
        let header = Header::parse(&bytes).unwrap();
        assert_eq!(header.destination, Mac::NDN_GROUP);
        assert_eq!(header.source.to_string(), "02:00:00:00:00:01");
        assert_eq!(header.to_bytes(), bytes);
        assert_eq!(Header::parse(&bytes[..13]), None);
        assert_eq!(Header::parse(&[0; 60]), None);
    }
}
