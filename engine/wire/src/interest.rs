//! Interests.

use std::convert::identity;

use sha2::{Digest, Sha256};

use crate::signature::{self, Signature, SignatureInfo};
use crate::tlv::{self, Element, Reader, Sink};
use crate::{Component, Error, Name, data, open_packet};

const CAN_BE_PREFIX: u32 = 33;
const MUST_BE_FRESH: u32 = 18;
const FORWARDING_HINT: u32 = 30;
/// Until 2022 each name of a ForwardingHint was in one of these, after its Preference.
const DELEGATION: u32 = 31;
const PREFERENCE: u32 = 30;
const NONCE: u32 = 10;
const LIFETIME: u32 = 12;
const HOP_LIMIT: u32 = 34;
const PARAMETERS: u32 = 36;
const SIGNATURE_INFO: u32 = 44;
const SIGNATURE_VALUE: u32 = 46;

/// A checked Interest.
#[derive(Clone, Copy, Debug)]
pub struct Interest<'a> {
    /// What it asks for. Never `/`.
    pub name: Name<'a>,
    /// Whether the name's last component is an implicit digest.
    pub ends_in_digest: bool,
    /// Whether Data with a longer name will do.
    pub can_be_prefix: bool,
    /// Whether a cache may answer only with fresh Data.
    pub must_be_fresh: bool,
    /// The ForwardingHint's value, or nothing.
    pub hint: &'a [u8],
    /// The ApplicationParameters and all that follows them, or nothing.
    pub parameters: &'a [u8],
    /// The Nonce, if it has one.
    pub nonce: Option<[u8; 4]>,
    /// Where in the packet the Nonce's value is, or where a missing Nonce element belongs.
    pub nonce_at: usize,
    /// The InterestLifetime, or its default.
    pub lifetime_ms: u64,
    /// Where in the packet the HopLimit's one byte is, if it has one.
    pub hop_limit_at: Option<usize>,
}

impl<'a> Interest<'a> {
    /// The TLV-TYPE.
    pub const KIND: u32 = 5;
    /// The lifetime of an Interest that states none.
    pub const DEFAULT_LIFETIME_MS: u64 = 4000;

    /// Parses one whole Interest.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let (name, mut fields) = open_packet(bytes, Self::KIND)?;
        let (mut last, mut parameter_digests) = (0, 0);
        let name = Name::check(name, |kind| {
            last = kind;
            parameter_digests += u32::from(kind == Component::PARAMETERS_DIGEST);
        })?;
        let position = |reader: &Reader<'_>| bytes.len() - reader.rest().len();
        let mut interest = Self {
            name,
            ends_in_digest: last == Component::IMPLICIT_DIGEST,
            can_be_prefix: false,
            must_be_fresh: false,
            hint: &[],
            parameters: &[],
            nonce: None,
            nonce_at: position(&fields),
            lifetime_ms: Self::DEFAULT_LIFETIME_MS,
            hop_limit_at: None,
        };
        let mut reached = 0;
        take_each!(
            fields,
            [CAN_BE_PREFIX, MUST_BE_FRESH, NONCE, LIFETIME, HOP_LIMIT],
            identity(
                #[inline(always)]
                |element: Element<'a>, rest: &Reader<'a>| {
                    if rank(element.kind) <= reached {
                        return element.skip();
                    }
                    reached = rank(element.kind);
                    match element.kind {
                        CAN_BE_PREFIX => interest.can_be_prefix = element.array().map(|[]| true)?,
                        MUST_BE_FRESH => interest.must_be_fresh = element.array().map(|[]| true)?,
                        FORWARDING_HINT => interest.hint = check_hint(element.value)?,
                        NONCE => {
                            interest.nonce = Some(element.array()?);
                            interest.nonce_at = position(rest) - 4;
                        }
                        LIFETIME => interest.lifetime_ms = element.integer()?,
                        HOP_LIMIT => {
                            element.array::<1>()?;
                            interest.hop_limit_at = Some(position(rest) - 1);
                        }
                        PARAMETERS => {
                            let start = position(rest) - tlv::size(PARAMETERS, element.value.len());
                            interest.parameters = &bytes[start..];
                        }
                        _ => {}
                    }
                    if reached < rank(NONCE) {
                        interest.nonce_at = position(rest);
                    }
                    Ok(())
                }
            )
        );
        if name.is_root() || parameter_digests != u32::from(!interest.parameters.is_empty()) {
            return Err(Error::BadElement(Name::KIND));
        }
        Ok(interest)
    }

    /// Whether the digest in the name is that of the parameters. It is, if there are none.
    pub fn parameters_hold(&self) -> bool {
        let digest = self.name.components().find(|c| c.kind() == Component::PARAMETERS_DIGEST);
        digest.is_none_or(|digest| Sha256::digest(self.parameters)[..] == *digest.value())
    }

    /// Its signature, in today's form or in the older one, which is the last four components of
    /// the name.
    pub fn signature(&self) -> Result<Signature<'a>, Error> {
        let unsigned = Error::Missing(SIGNATURE_INFO);
        let (stem, last) = self.name.split_last().ok_or(unsigned)?;
        let mut fields = Reader::new(self.parameters);
        while let Ok(element) = fields.read() {
            if element.kind == SIGNATURE_INFO && last.kind() == Component::PARAMETERS_DIGEST {
                let signed = &self.parameters[..self.parameters.len() - fields.rest().len()];
                let (info, value) =
                    (SignatureInfo::parse(element.value)?, fields.expect(SIGNATURE_VALUE)?.value);
                return Ok(Signature { info, signed: [stem.as_bytes(), signed], value });
            }
        }
        let mut earlier = std::iter::successors(stem.split_last(), |(rest, _)| rest.split_last());
        let mut next = || earlier.next().map(|(_, component)| component.value()).ok_or(unsigned);
        let info = SignatureInfo::parse(Reader::new(next()?).expect(data::SIGNATURE_INFO)?.value)?;
        let (nonce, time) = (next()?, Element { kind: SIGNATURE_INFO, value: next()? });
        Ok(Signature {
            info: SignatureInfo { nonce, time_ms: Some(time.integer()?), ..info },
            signed: [stem.as_bytes(), &[]],
            value: Reader::new(last.value()).expect(data::SIGNATURE_VALUE)?.value,
        })
    }

    /// The names in the ForwardingHint, best first.
    pub fn delegations(&self) -> impl Iterator<Item = Name<'a>> + use<'a> {
        let mut names = Reader::new(self.hint);
        let elements = std::iter::from_fn(move || names.read().ok());
        elements.filter_map(|element| delegation(element).ok().flatten()).map(Name::trusted)
    }

    /// Copies an Interest, leaving out its ForwardingHint.
    pub fn put_without_hint(sink: &mut impl Sink, packet: &[u8]) {
        let fields = Reader::new(packet).read().map_or(&[][..], |element| element.value);
        let mut reader = Reader::new(fields);
        let (mut before, mut after) = (fields, &[][..]);
        while let (start, Ok(element)) = (fields.len() - reader.rest().len(), reader.read()) {
            if element.kind == FORWARDING_HINT {
                (before, after) = (&fields[..start], reader.rest());
                break;
            }
        }
        sink.put_header(Self::KIND, before.len() + after.len());
        sink.put(before);
        sink.put(after);
    }

    /// How much longer [`Interest::put_with_nonce`] can make a packet.
    pub const NONCE_GROWTH: usize = 8;

    /// Copies an Interest that has no Nonce, adding one at its `nonce_at`.
    pub fn put_with_nonce(sink: &mut impl Sink, packet: &[u8], nonce_at: usize, nonce: [u8; 4]) {
        let fields = Reader::new(packet).read().map_or(&[][..], |element| element.value);
        let (before, after) = fields.split_at(nonce_at - (packet.len() - fields.len()));
        sink.put_header(Self::KIND, fields.len() + tlv::size(NONCE, 4));
        sink.put(before);
        sink.put_element(NONCE, &nonce);
        sink.put(after);
    }
}

/// An element's place in the order that the specification gives, or 0 if it has none.
#[inline(always)]
fn rank(kind: u32) -> u8 {
    match kind {
        CAN_BE_PREFIX => 1,
        MUST_BE_FRESH => 2,
        FORWARDING_HINT => 3,
        NONCE => 4,
        LIFETIME => 5,
        HOP_LIMIT => 6,
        PARAMETERS => 7,
        SIGNATURE_INFO => 8,
        SIGNATURE_VALUE => 9,
        _ => 0,
    }
}

fn check_hint(value: &[u8]) -> Result<&[u8], Error> {
    let mut names = Reader::new(value);
    Name::from_bytes(delegation(names.read()?)?.ok_or(Error::Missing(Name::KIND))?)?;
    while !names.is_empty() {
        delegation(names.read()?)?.map(Name::from_bytes).transpose()?;
    }
    Ok(value)
}

/// The unchecked name in an element of a ForwardingHint, unless it is one to pass over.
fn delegation(element: Element<'_>) -> Result<Option<&[u8]>, Error> {
    match element.kind {
        Name::KIND => Ok(Some(element.value)),
        DELEGATION => {
            let mut fields = Reader::new(element.value);
            fields.expect(PREFERENCE)?;
            Ok(Some(fields.expect(Name::KIND)?.value))
        }
        _ => element.skip().map(|()| None),
    }
}

/// An Interest to encode.
#[derive(Clone, Copy, Debug, Default)]
pub struct InterestBuilder<'a> {
    /// What it asks for.
    pub name: Name<'a>,
    /// Whether Data with a longer name will do.
    pub can_be_prefix: bool,
    /// Whether a cache may answer only with fresh Data.
    pub must_be_fresh: bool,
    /// The names of the ForwardingHint, if it has one.
    pub hint: &'a [Name<'a>],
    /// The Nonce.
    pub nonce: [u8; 4],
    /// The InterestLifetime, if not the default.
    pub lifetime_ms: Option<u64>,
    /// The HopLimit, if any.
    pub hop_limit: Option<u8>,
}

impl InterestBuilder<'_> {
    /// The encoded packet.
    pub fn encode(&self) -> Vec<u8> {
        tlv::encode(Interest::KIND, &self.fields())
    }

    /// The same as a signed Interest, with DigestSha256, a SignatureTime and a SignatureNonce.
    pub fn encode_signed(&self, time_ms: u64, nonce: [u8; 8]) -> Vec<u8> {
        let (time_ms, nonce) = (Some(time_ms), &nonce[..]);
        let info = SignatureInfo { kind: signature::DIGEST, time_ms, nonce, ..Default::default() };
        self.encode_signed_by(&info, |signed| Sha256::digest(signed).to_vec())
    }

    /// The same with any signature. `sign` is given the signed portion.
    pub fn encode_signed_by(
        &self,
        info: &SignatureInfo<'_>,
        sign: impl FnOnce(&[u8]) -> Vec<u8>,
    ) -> Vec<u8> {
        let mut parameters = tlv::encode(PARAMETERS, &[]);
        parameters.put_element(SIGNATURE_INFO, &info.encode());
        let signature = sign(&[self.name.as_bytes(), &parameters].concat());
        parameters.put_element(SIGNATURE_VALUE, &signature);
        let digest = Sha256::digest(&parameters);
        let name = self.name.to_buf().typed_child(Component::PARAMETERS_DIGEST, &digest);
        let fields = InterestBuilder { name: name.as_name(), ..*self }.fields();
        tlv::encode(Interest::KIND, &[fields, parameters].concat())
    }

    fn fields(&self) -> Vec<u8> {
        let mut fields = Vec::with_capacity(self.name.as_bytes().len() + 32);
        fields.put_element(Name::KIND, self.name.as_bytes());
        if self.can_be_prefix {
            fields.put_element(CAN_BE_PREFIX, &[]);
        }
        if self.must_be_fresh {
            fields.put_element(MUST_BE_FRESH, &[]);
        }
        if !self.hint.is_empty() {
            let names = self.hint.iter().flat_map(|name| tlv::encode(Name::KIND, name.as_bytes()));
            fields.put_element(FORWARDING_HINT, &names.collect::<Vec<_>>());
        }
        fields.put_element(NONCE, &self.nonce);
        if let Some(lifetime) = self.lifetime_ms {
            fields.put_integer(LIFETIME, lifetime);
        }
        if let Some(limit) = self.hop_limit {
            fields.put_element(HOP_LIMIT, &[limit]);
        }
        fields
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAME: &[u8] = b"\x07\x03\x08\x01a";

    fn packet(parts: &[&[u8]]) -> Vec<u8> {
        tlv::encode(5, &parts.concat())
    }

    #[test]
    fn every_field_is_read_from_and_written_to_literal_bytes() {
        let bytes =
            b"\x05\x16\x07\x03\x08\x01a\x21\x00\x12\x00\x0a\x04wxyz\x0c\x02\x03\xe8\x22\x01\x09";
        let interest = Interest::parse(bytes).unwrap();
        assert_eq!(interest.name.to_string(), "/a");
        assert!(interest.can_be_prefix && interest.must_be_fresh && !interest.ends_in_digest);
        assert_eq!(&bytes[interest.nonce_at..][..4], b"wxyz");
        assert_eq!((interest.nonce, interest.lifetime_ms), (Some(*b"wxyz"), 1000));
        assert_eq!(bytes[interest.hop_limit_at.unwrap()], 9);
        let builder = InterestBuilder {
            name: interest.name,
            can_be_prefix: true,
            must_be_fresh: true,
            hint: &[],
            nonce: *b"wxyz",
            lifetime_ms: Some(1000),
            hop_limit: Some(9),
        };
        assert_eq!(builder.encode(), bytes);
    }

    #[test]
    fn an_unknown_or_misplaced_element_is_fatal_only_if_critical() {
        let parse = |parts: &[&[u8]]| Interest::parse(&packet(parts)).map(|i| i.hop_limit_at);
        assert_eq!(parse(&[NAME, b"\xc8\x01x"]), Ok(None));
        assert_eq!(parse(&[NAME, b"\xc9\x01x"]), Err(Error::Unexpected(201)));
        assert_eq!(parse(&[NAME, b"\x10\x00"]), Err(Error::Unexpected(16)));
        assert_eq!(parse(&[NAME, b"\x0a\x04wxyz\x21\x00"]), Err(Error::Unexpected(33)));
        assert_eq!(parse(&[NAME, b"\x22\x01\x05\x22\x01\x06"]), Ok(Some(9)));
        assert_eq!(parse(&[b"\xc8\x00", NAME]), Err(Error::Missing(7)));
    }

    #[test]
    fn an_empty_name_or_parameters_without_their_digest_are_refused() {
        for parts in [&[&b"\x07\x00"[..]][..], &[NAME, b"\x24\x01x"]] {
            assert_eq!(Interest::parse(&packet(parts)).err(), Some(Error::BadElement(7)));
        }
    }

    #[test]
    fn a_hint_may_hold_names_or_delegations() {
        let delegation = tlv::encode(31, &[b"\x1e\x01\x07", NAME].concat());
        for hint in [[NAME, NAME].concat(), [&delegation[..], &delegation].concat()] {
            let bytes = packet(&[NAME, &tlv::encode(30, &hint)]);
            let names = Interest::parse(&bytes).unwrap().delegations().map(|it| it.to_string());
            assert!(names.eq(["/a", "/a"]));
        }
        assert!(
            Interest::parse(&packet(&[NAME, &tlv::encode(30, &tlv::encode(31, NAME))])).is_err()
        );
    }

    #[test]
    fn a_missing_nonce_is_added_in_its_place() {
        let bare = packet(&[NAME, b"\x21\x00", b"\x0c\x01\x64"]);
        let mut whole = Vec::new();
        let nonce_at = Interest::parse(&bare).unwrap().nonce_at;
        Interest::put_with_nonce(&mut whole, &bare, nonce_at, *b"wxyz");
        assert_eq!(whole, packet(&[NAME, b"\x21\x00\x0a\x04wxyz\x0c\x01\x64"]));
    }

    #[test]
    fn a_signed_interest_has_both_its_digests() {
        let name = Name::from_bytes(&NAME[2..]).unwrap();
        let packet = InterestBuilder { name, ..Default::default() }.encode_signed(7, [9; 8]);
        let interest = Interest::parse(&packet).unwrap();
        assert!(interest.name.split_last().unwrap().0 == name && interest.parameters_hold());
        let (signed, value) = interest.parameters.split_at(interest.parameters.len() - 34);
        assert_eq!(value[2..], Sha256::digest([name.as_bytes(), signed].concat())[..]);
    }
}
