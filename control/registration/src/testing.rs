//! Keys, certificates and commands for tests.

use std::ops::Range;

use oche_wire::management::{Command, HUB_PREFIX, Parameters};
use oche_wire::signature::{ECDSA, ED25519, SignatureInfo};
use oche_wire::tlv::{self, Sink};
use oche_wire::{Component, Data, InterestBuilder, Name, NameBuf};
use pkcs8::PrivateKeyInfo;
use pkcs8::pkcs5::pbes2;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, Ed25519KeyPair, KeyPair};

use crate::certificate::TIME_FORMAT;
use crate::key::PrivateKey;
use crate::safebag::{ENCRYPTED_KEY, SAFEBAG};
use crate::{Certificate, Signer};

/// From 2001 to 2096, in Unix seconds.
pub const ALWAYS: Range<i64> = 1_000_000_000..4_000_000_000;
/// How a SubjectPublicKeyInfo begins, for each kind of key.
const P256_INFO: &[u8] = b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\
    \x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";
const ED25519_INFO: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// A key and its certificate.
pub struct Identity {
    /// They.
    pub signer: Signer,
    secret: Vec<u8>,
}

impl Identity {
    /// An ECDSA key that certifies itself.
    pub fn root(uri: &str) -> Self {
        Self::new(uri, ECDSA, None, ALWAYS)
    }

    /// One that this one certifies.
    pub fn issue(&self, uri: &str) -> Self {
        Self::new(uri, ECDSA, Some(self), ALWAYS)
    }

    /// An ECDSA or Ed25519 key, with any issuer and validity period.
    pub fn new(uri: &str, kind: u64, issuer: Option<&Self>, validity: Range<i64>) -> Self {
        let random = SystemRandom::new();
        let secret = match kind {
            ED25519 => Ed25519KeyPair::generate_pkcs8(&random),
            _ => EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, &random),
        };
        let secret = secret.expect("there are random numbers").as_ref().to_vec();
        let key = PrivateKey::parse(kind, &secret).expect("it has just been made");
        let public = match &key {
            PrivateKey::Ecdsa(key) => [P256_INFO, key.public_key().as_ref()].concat(),
            PrivateKey::Ed25519(key) => [ED25519_INFO, key.public_key().as_ref()].concat(),
            PrivateKey::Rsa(_) => unreachable!("none is made"),
        };
        let key_name = uri.parse::<NameBuf>().expect("it is a name").child("KEY").child("id");
        let times = [validity.start, validity.end].map(|second| {
            jiff::Timestamp::from_second(second)
                .expect("it is a time")
                .strftime(TIME_FORMAT)
                .to_string()
        });
        let issuer = issuer.map(|issuer| &issuer.signer);
        let info = SignatureInfo {
            kind: issuer.map_or(kind, |it| it.certificate.key.kind),
            key: Some(issuer.map_or(key_name.as_name(), |it| it.certificate.key_name())),
            validity: Some(times.each_ref().map(String::as_bytes)),
            ..Default::default()
        };
        let name = key_name.clone().child("issuer").numbered_child(Component::VERSION, 1);
        let mut fields = tlv::encode(Name::KIND, name.as_name().as_bytes());
        // The ContentType KEY, and a FreshnessPeriod of a minute.
        fields.put_element(20, b"\x18\x01\x02\x19\x02\xea\x60");
        fields.put_element(21, &public);
        fields.put_element(22, &info.encode());
        fields.put_element(23, &issuer.map_or(&key, |it| &it.key).sign(&fields));
        let certificate = Certificate::parse(&tlv::encode(Data::KIND, &fields)).expect("it is one");
        Self { signer: Signer { certificate, key }, secret }
    }

    /// Its certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.signer.certificate
    }

    /// Its SafeBag.
    pub fn export(&self, password: &str) -> Vec<u8> {
        let cipher = pbes2::Parameters::pbkdf2_sha256_aes256cbc(16, b"saltsalt", &[7; 16]);
        let key = PrivateKeyInfo::try_from(&self.secret[..]).expect("it is a key");
        let encrypted = key.encrypt_with_params(cipher.expect("they are sound"), password);
        let encrypted = tlv::encode(ENCRYPTED_KEY, encrypted.expect("it encrypts").as_bytes());
        tlv::encode(SAFEBAG, &[self.certificate().packet(), &encrypted].concat())
    }

    /// A command of the `rib` module for a hub, which states this Unix time in milliseconds.
    pub fn command(&self, verb: &str, asked: Parameters<'_>, time: u64) -> Vec<u8> {
        let command =
            Command { module: b"rib", verb: verb.as_bytes(), parameters: &asked.encode() };
        let (name, nonce) = (command.under(HUB_PREFIX), (time as u32).to_be_bytes());
        self.signer.sign(
            &InterestBuilder { name: name.as_name(), nonce, ..Default::default() },
            time,
            [0; 8],
        )
    }
}
