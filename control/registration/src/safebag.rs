//! A private key and its certificate, as `ndnsec export` writes them.

use oche_wire::signature::{Signature, SignatureInfo};
use oche_wire::tlv::{self, Reader};
use oche_wire::{Data, InterestBuilder};
use pkcs8::EncryptedPrivateKeyInfo;
use pkcs8::pkcs5::pbes2::Kdf;

use crate::key::PrivateKey;
use crate::{Certificate, Error};

pub(crate) const SAFEBAG: u32 = 128;
pub(crate) const ENCRYPTED_KEY: u32 = 129;
/// A key that needs more rounds of PBKDF2 than this would take minutes to open.
const MAX_ITERATIONS: u32 = 2_000_000;

/// The bytes that Base64 text stands for. PEM's frame and headers may surround it.
pub fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let lines = text.lines().filter(|line| !line.starts_with("-----") && !line.contains(':'));
    let digits = String::from_iter(lines.flat_map(str::split_whitespace));
    data_encoding::BASE64_NOPAD.decode(digits.trim_end_matches('=').as_bytes()).ok()
}

/// A key that signs commands.
#[derive(Debug)]
pub struct Signer {
    /// The key's certificate.
    pub certificate: Certificate,
    pub(crate) key: PrivateKey,
}

impl Signer {
    /// Opens a SafeBag element.
    pub fn open(safebag: &[u8], password: &[u8]) -> Result<Self, Error> {
        let split = || {
            let mut fields = Reader::new(Reader::new(safebag).expect(SAFEBAG).ok()?.value);
            let certificate = tlv::encode(Data::KIND, fields.expect(Data::KIND).ok()?.value);
            let key =
                EncryptedPrivateKeyInfo::try_from(fields.expect(ENCRYPTED_KEY).ok()?.value).ok()?;
            let Kdf::Pbkdf2(rounds) = key.encryption_algorithm.pbes2()?.kdf else { return None };
            (rounds.iteration_count <= MAX_ITERATIONS).then_some((certificate, key))
        };
        let (certificate, encrypted) = split().ok_or(Error::SafeBag)?;
        let certificate = Certificate::parse(&certificate)?;
        let secret = encrypted.decrypt(password).or(Err(Error::Password))?;
        let key = PrivateKey::parse(certificate.key.kind, secret.as_bytes())?;
        let info = SignatureInfo { kind: certificate.key.kind, ..Default::default() };
        match certificate.key.made(&Signature {
            info,
            signed: [b"trial", b""],
            value: &key.sign(b"trial"),
        }) {
            true => Ok(Self { certificate, key }),
            false => Err(Error::Mismatch),
        }
    }

    /// A signed Interest that states this time, in Unix milliseconds.
    pub fn sign(&self, interest: &InterestBuilder<'_>, time_ms: u64, nonce: [u8; 8]) -> Vec<u8> {
        let info = SignatureInfo {
            kind: self.certificate.key.kind,
            key: Some(self.certificate.name()),
            validity: None,
            nonce: &nonce,
            time_ms: Some(time_ms),
        };
        interest.encode_signed_by(&info, |signed| self.key.sign(signed))
    }
}
