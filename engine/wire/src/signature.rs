//! What a signature says of itself. Making and checking one is for those who have keys.

use crate::tlv::{self, Reader, Sink};
use crate::{Error, Name};

const SIGNATURE_TYPE: u32 = 27;
const KEY_LOCATOR: u32 = 28;
const NONCE: u32 = 38;
const TIME: u32 = 40;
const SEQUENCE: u32 = 42;
const VALIDITY_PERIOD: u32 = 253;
const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;

/// The SignatureType DigestSha256.
pub const DIGEST: u64 = 0;
/// SignatureSha256WithRsa.
pub const RSA: u64 = 1;
/// SignatureSha256WithEcdsa.
pub const ECDSA: u64 = 3;
/// SignatureEd25519.
pub const ED25519: u64 = 5;

/// The signature of an Interest or Data.
#[derive(Clone, Copy, Debug)]
pub struct Signature<'a> {
    /// Its SignatureInfo.
    pub info: SignatureInfo<'a>,
    /// The signed portion, in two parts.
    pub signed: [&'a [u8]; 2],
    /// Its SignatureValue.
    pub value: &'a [u8],
}

/// A SignatureInfo, or an InterestSignatureInfo.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SignatureInfo<'a> {
    /// The SignatureType.
    pub kind: u64,
    /// The name in the KeyLocator, of a key or of its certificate.
    pub key: Option<Name<'a>>,
    /// A certificate's NotBefore and NotAfter, each as `YYYYMMDDThhmmss`.
    pub validity: Option<[&'a [u8]; 2]>,
    /// The SignatureNonce, or nothing.
    pub nonce: &'a [u8],
    /// The SignatureTime.
    pub time_ms: Option<u64>,
}

impl<'a> SignatureInfo<'a> {
    /// Parses the element's value.
    pub fn parse(value: &'a [u8]) -> Result<Self, Error> {
        let mut fields = Reader::new(value);
        let mut info = Self { kind: fields.expect(SIGNATURE_TYPE)?.integer()?, ..Self::default() };
        while !fields.is_empty() {
            let element = fields.read()?;
            let mut inner = Reader::new(element.value);
            match element.kind {
                KEY_LOCATOR => {
                    let name = inner.expect(Name::KIND).ok();
                    info.key = name.map(|name| Name::from_bytes(name.value)).transpose()?;
                }
                VALIDITY_PERIOD => {
                    let from = inner.expect(NOT_BEFORE)?.value;
                    info.validity = Some([from, inner.expect(NOT_AFTER)?.value]);
                }
                NONCE => info.nonce = element.value,
                TIME => info.time_ms = Some(element.integer()?),
                SEQUENCE => {}
                _ => element.skip()?,
            }
        }
        Ok(info)
    }

    /// The element's value.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = Vec::new();
        fields.put_integer(SIGNATURE_TYPE, self.kind);
        if let Some(key) = self.key {
            fields.put_element(KEY_LOCATOR, &tlv::encode(Name::KIND, key.as_bytes()));
        }
        if let Some([from, until]) = self.validity {
            let both = [tlv::encode(NOT_BEFORE, from), tlv::encode(NOT_AFTER, until)];
            fields.put_element(VALIDITY_PERIOD, &both.concat());
        }
        if !self.nonce.is_empty() {
            fields.put_element(NONCE, self.nonce);
        }
        self.time_ms.inspect(|&time| fields.put_integer(TIME, time));
        fields
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Interest, InterestBuilder};

    #[test]
    fn both_forms_of_signed_interest_give_their_signed_portion() {
        let (name, key) = (Name::LOCALHOP, Some(Name::LOCALHOST));
        let info = SignatureInfo { kind: ECDSA, key, ..Default::default() };
        let stamped = SignatureInfo { nonce: b"n", time_ms: Some(7), ..info };
        let mut signed = Vec::new();
        let new = InterestBuilder { name, ..Default::default() }.encode_signed_by(&stamped, |it| {
            signed = it.into();
            b"value".into()
        });
        let stem = name.to_buf().child([7]).child("n").child(tlv::encode(22, &info.encode()));
        let whole = stem.clone().child(tlv::encode(23, b"value"));
        let old = InterestBuilder { name: whole.as_name(), ..Default::default() }.encode();
        for (packet, portion) in [(new, &signed[..]), (old, stem.as_name().as_bytes())] {
            let signature = Interest::parse(&packet).unwrap().signature().unwrap();
            assert_eq!((signature.info, signature.value), (stamped, &b"value"[..]));
            assert_eq!(signature.signed.concat(), portion);
        }
        let plain = InterestBuilder { name, ..Default::default() }.encode();
        assert!(Interest::parse(&plain).unwrap().signature().is_err());
    }
}
