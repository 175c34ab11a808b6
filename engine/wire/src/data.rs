//! Data packets.

use std::convert::identity;

use sha2::{Digest, Sha256};

use crate::signature::{Signature, SignatureInfo};
use crate::tlv::{self, Element, Reader, Sink};
use crate::{Component, Error, Name, open_packet};

const META_INFO: u32 = 20;
const CONTENT: u32 = 21;
pub(crate) const SIGNATURE_INFO: u32 = 22;
pub(crate) const SIGNATURE_VALUE: u32 = 23;
const FRESHNESS: u32 = 25;
const FINAL_BLOCK: u32 = 26;
/// Among the types that a MetaInfo leaves to applications.
const RUN: u32 = 128;

/// A SignatureInfo's value that says DigestSha256.
const DIGEST_SHA256: &[u8] = &[27, 1, 0];

/// A checked Data packet.
#[derive(Clone, Copy, Debug)]
pub struct Data<'a> {
    /// Its name, without the implicit digest.
    pub name: Name<'a>,
    /// The Content's value.
    pub content: &'a [u8],
    meta_info: &'a [u8],
    signature_info: &'a [u8],
    signature: &'a [u8],
    signed: &'a [u8],
}

impl<'a> Data<'a> {
    /// The TLV-TYPE.
    pub const KIND: u32 = 6;

    /// Parses one whole Data packet.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::parse_with::<true>(bytes)
    }

    /// Checks all of a Data packet but the components of its name, and returns those. It is for a
    /// reader that will compare them with a name that it has checked.
    #[inline(always)]
    pub fn unchecked_name(bytes: &'a [u8]) -> Result<&'a [u8], Error> {
        Self::parse_with::<false>(bytes).map(|data| data.name.as_bytes())
    }

    /// The FreshnessPeriod of a packet that has been checked, for less than parsing it again.
    #[inline]
    pub fn freshness_of(bytes: &'a [u8]) -> u64 {
        let Ok((_, mut fields)) = open_packet(bytes, Self::KIND) else { return 0 };
        // Unknown elements may come first, but none that has a place after it.
        let next = || fields.read().ok().filter(|it| ![CONTENT, SIGNATURE_INFO].contains(&it.kind));
        let meta_info = std::iter::from_fn(next).find(|element| element.kind == META_INFO);
        meta_info.map_or(0, |element| freshness(element.value))
    }

    #[inline(always)]
    fn parse_with<const CHECKS_NAME: bool>(bytes: &'a [u8]) -> Result<Self, Error> {
        let (name, mut fields) = open_packet(bytes, Self::KIND)?;
        let start = bytes.len() - fields.rest().len() - tlv::size(Name::KIND, name.len());
        let mut data = Self {
            name: if CHECKS_NAME { Name::from_bytes(name)? } else { Name::trusted(name) },
            content: &[],
            meta_info: &[],
            signature_info: &[],
            signature: &[],
            signed: &[],
        };
        // The four elements' types ascend in the order that they must appear in.
        let (mut reached, mut signed_end) = (0, 0);
        take_each!(
            fields,
            [META_INFO, CONTENT, SIGNATURE_INFO, SIGNATURE_VALUE],
            identity(
                #[inline(always)]
                |element: Element<'a>, rest: &Reader<'a>| {
                    match element.kind {
                        kind if kind <= reached => return Err(Error::Unexpected(kind)),
                        META_INFO => data.meta_info = element.value,
                        CONTENT => data.content = element.value,
                        SIGNATURE_INFO => {
                            data.signature_info = element.value;
                            signed_end = bytes.len() - rest.rest().len();
                        }
                        SIGNATURE_VALUE if reached == SIGNATURE_INFO => {
                            data.signature = element.value
                        }
                        _ => return element.skip(),
                    }
                    reached = element.kind;
                    Ok(())
                }
            )
        );
        data.signed = bytes.get(start..signed_end).unwrap_or_default();
        if reached != SIGNATURE_VALUE {
            return Err(Error::Missing(SIGNATURE_VALUE));
        }
        Ok(data)
    }

    /// The FinalBlockId, if it has a valid one.
    pub fn final_block(&self) -> Option<Component<'a>> {
        Name::from_bytes(meta(self.meta_info, FINAL_BLOCK)?.value).ok()?.components().next()
    }

    /// The FreshnessPeriod, or 0 if it has no valid one.
    #[inline]
    pub fn freshness_ms(&self) -> u64 {
        freshness(self.meta_info)
    }

    /// What [`DataBuilder::encode_in_run`] was given.
    pub fn run(&self) -> Option<u64> {
        meta(self.meta_info, RUN)?.integer().ok()
    }

    /// Whether a DigestSha256 signature is right, or `None` for any other kind of signature.
    pub fn digest_holds(&self) -> Option<bool> {
        let is_digest = self.signature_info.starts_with(DIGEST_SHA256);
        is_digest.then(|| Sha256::digest(self.signed)[..] == *self.signature)
    }

    /// Its signature.
    pub fn signature(&self) -> Result<Signature<'a>, Error> {
        let info = SignatureInfo::parse(self.signature_info)?;
        Ok(Signature { info, signed: [self.signed, &[]], value: self.signature })
    }

    /// The implicit digest of an encoded Data packet.
    pub fn implicit_digest(packet: &[u8]) -> [u8; 32] {
        Sha256::digest(packet).into()
    }
}

#[inline]
fn freshness(meta_info: &[u8]) -> u64 {
    meta(meta_info, FRESHNESS).and_then(|element| element.integer().ok()).unwrap_or(0)
}

#[inline]
fn meta(meta_info: &[u8], kind: u32) -> Option<Element<'_>> {
    let mut fields = Reader::new(meta_info);
    std::iter::from_fn(|| fields.read().ok()).find(|element| element.kind == kind)
}

/// A Data packet to encode and sign with DigestSha256.
#[derive(Clone, Copy, Debug, Default)]
pub struct DataBuilder<'a> {
    /// Its name.
    pub name: Name<'a>,
    /// Its content.
    pub content: &'a [u8],
    /// The FreshnessPeriod, if any.
    pub freshness_ms: Option<u64>,
    /// The number of the last segment, for the FinalBlockId.
    pub last_segment: Option<u64>,
}

impl DataBuilder<'_> {
    /// The encoded packet.
    pub fn encode(&self) -> Vec<u8> {
        let mut packet = Vec::with_capacity(self.size());
        self.put(&mut packet);
        packet
    }

    /// The same, with a number that tells one run of a producer from another that used the same names.
    pub fn encode_in_run(&self, run: u64) -> Vec<u8> {
        let mut packet = Vec::new();
        self.put_with(Some(run), &mut packet);
        packet
    }

    /// The size of the encoded packet.
    pub fn size(&self) -> usize {
        tlv::size(Data::KIND, self.fields(None))
    }

    /// Appends it.
    pub fn put(&self, bytes: &mut Vec<u8>) {
        self.put_with(None, bytes);
    }

    #[inline]
    fn put_with(&self, run: Option<u64>, bytes: &mut Vec<u8>) {
        bytes.put_header(Data::KIND, self.fields(run));
        let signed_from = bytes.len();
        bytes.put_element(Name::KIND, self.name.as_bytes());
        if self.meta_info(run) > 0 {
            bytes.put_header(META_INFO, self.meta_info(run));
        }
        if let Some(freshness) = self.freshness_ms {
            bytes.put_integer(FRESHNESS, freshness);
        }
        if let Some(last) = self.last_segment {
            bytes.put_header(FINAL_BLOCK, integer(Component::SEGMENT.into(), last));
            bytes.put_integer(Component::SEGMENT.into(), last);
        }
        run.inspect(|&run| bytes.put_integer(RUN, run));
        bytes.put_element(CONTENT, self.content);
        bytes.put_element(SIGNATURE_INFO, DIGEST_SHA256);
        let digest = Sha256::digest(&bytes[signed_from..]);
        bytes.put_element(SIGNATURE_VALUE, &digest);
    }

    fn meta_info(&self, run: Option<u64>) -> usize {
        let last = |number| tlv::size(FINAL_BLOCK, integer(Component::SEGMENT.into(), number));
        self.freshness_ms.map_or(0, |time| integer(FRESHNESS, time))
            + self.last_segment.map_or(0, last)
            + run.map_or(0, |run| integer(RUN, run))
    }

    fn fields(&self, run: Option<u64>) -> usize {
        let meta_info = Some(self.meta_info(run)).filter(|&size| size > 0);
        tlv::size(Name::KIND, self.name.as_bytes().len())
            + meta_info.map_or(0, |size| tlv::size(META_INFO, size))
            + tlv::size(CONTENT, self.content.len())
            + tlv::size(SIGNATURE_INFO, DIGEST_SHA256.len())
            + tlv::size(SIGNATURE_VALUE, Sha256::output_size())
    }
}

/// The size of an element that holds a number.
fn integer(kind: u32, value: u64) -> usize {
    tlv::size(kind, tlv::integer_size(value))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NameBuf;

    fn content(fields: &[u8]) -> Result<Vec<u8>, Error> {
        let packet = tlv::encode(6, &[b"\x07\x03\x08\x01a", fields].concat());
        Data::parse(&packet).map(|data| data.content.to_vec())
    }

    #[test]
    fn elements_come_in_order_and_end_with_a_signature() {
        assert_eq!(content(b"\x15\x02hi\xc8\x00\x16\x03\x1b\x01\x00\x17\x00").unwrap(), b"hi");
        assert_eq!(content(b"\x15\x02hi"), Err(Error::Missing(23)));
        assert_eq!(content(b"\x15\x02hi\x17\x00"), Err(Error::Unexpected(23)));
        assert_eq!(content(b"\x15\x00\x14\x00\x16\x00\x17\x00"), Err(Error::Unexpected(20)));
        assert_eq!(content(b"\xc9\x00\x16\x00\x17\x00"), Err(Error::Unexpected(201)));
    }

    #[test]
    fn the_freshness_period_is_the_same_however_it_is_read() {
        for (fields, period) in [
            (&b"\x14\x03\x19\x01\x07\x15\x00"[..], 7),
            (b"\xc8\x00\x14\x06\x18\x01\x00\x19\x01\x09", 9),
            (b"\x15\x05\x14\x03\x19\x01\x07", 0),
        ] {
            let packet =
                tlv::encode(6, &[b"\x07\x03\x08\x01a", fields, b"\x16\x00\x17\x00"].concat());
            assert_eq!(Data::parse(&packet).unwrap().freshness_ms(), period);
            assert_eq!(Data::freshness_of(&packet), period);
        }
    }

    #[test]
    fn a_built_packet_reads_back_and_its_digest_notices_a_changed_byte() {
        let name: NameBuf = "/a/seg=0".parse().unwrap();
        let mut bytes = DataBuilder {
            name: name.as_name(),
            content: b"hello",
            freshness_ms: Some(1),
            last_segment: Some(300),
        }
        .encode();
        let data = Data::parse(&bytes).unwrap();
        assert_eq!((data.name, data.content), (name.as_name(), &b"hello"[..]));
        assert_eq!(data.final_block().unwrap().number(Component::SEGMENT), Some(300));
        assert_eq!(data.digest_holds(), Some(true));
        let at = bytes.iter().position(|&byte| byte == b'h').unwrap();
        bytes[at] = b'j';
        assert_eq!(Data::parse(&bytes).unwrap().digest_holds(), Some(false));
    }
}
