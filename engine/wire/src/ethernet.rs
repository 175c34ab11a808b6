//! Ethernet frames, with at most one VLAN tag.

use std::fmt;

use crate::tlv::Sink;

/// NDN's EtherType.
pub const ETHERTYPE: u16 = 0x8624;
/// The size of a header that has no tag.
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

/// The header of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Who it is for.
    pub destination: Mac,
    /// Who sent it.
    pub source: Mac,
    /// The id in its 802.1Q tag, if it has one.
    pub vlan: Option<u16>,
    /// What it carries.
    pub ethertype: u16,
}

impl Header {
    /// Reads the header of a frame.
    #[inline(always)]
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let (&destination, rest) = frame.split_first_chunk()?;
        let (&source, rest) = rest.split_first_chunk()?;
        let (vlan, ethertype) = match *rest {
            [0x81, 0x00, a, b, c, d, ..] => (Some(u16::from_be_bytes([a, b]) & 0xfff), [c, d]),
            [a, b, ..] => (None, [a, b]),
            _ => return None,
        };
        let ethertype = u16::from_be_bytes(ethertype);
        Some(Self { destination: Mac(destination), source: Mac(source), vlan, ethertype })
    }

    /// The size of a header with or without a tag.
    #[inline(always)]
    pub fn size(vlan: Option<u16>) -> usize {
        if vlan.is_some() { HEADER + 4 } else { HEADER }
    }

    /// Writes the header.
    #[inline(always)]
    pub fn put(&self, sink: &mut impl Sink) {
        sink.put(&self.destination.0);
        sink.put(&self.source.0);
        if let Some([high, low]) = self.vlan.map(u16::to_be_bytes) {
            sink.put(&[0x81, 0x00, high, low]);
        }
        sink.put(&self.ethertype.to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_is_read_and_written_with_or_without_a_tag() {
        let addresses = b"\x01\x00\x5e\x00\x17\xaa\x02\0\0\0\0\x01";
        for (tag, vlan) in [(&b""[..], None), (b"\x81\x00\x01\x02", Some(258))] {
            let (bytes, mut written) = ([addresses, tag, b"\x86\x24"].concat(), Vec::new());
            let header = Header::parse(&bytes).unwrap();
            assert_eq!(header.source.to_string(), "02:00:00:00:00:01");
            assert_eq!((header.destination, header.vlan), (Mac::NDN_GROUP, vlan));
            assert_eq!((header.ethertype, Header::size(vlan)), (ETHERTYPE, bytes.len()));
            header.put(&mut written);
            assert_eq!(written, bytes);
        }
        assert_eq!(Header::parse(&[0; 13]), None);
    }

    #[test]
    fn a_tags_priority_is_not_part_of_its_id() {
        let header = Header::parse(&[&[2; 12][..], b"\x81\x00\xe0\x07\x86\x24"].concat());
        assert_eq!(header.unwrap().vlan, Some(7));
    }
}
