//! Checking and making signatures.

use oche_wire::signature::{ECDSA, ED25519, RSA, Signature};
use pkcs8::der::Decode;
use pkcs8::{ObjectIdentifier, SubjectPublicKeyInfoRef};
use ring::rand::SystemRandom;
use ring::signature::{self as algorithms, EcdsaKeyPair, Ed25519KeyPair, RsaKeyPair};
use ring::signature::{UnparsedPublicKey, VerificationAlgorithm};

use crate::Error;

const EC_KEY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const RSA_KEY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const ED25519_KEY: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
/// The sizes of a point on each curve. Older certificates spell their curve out and do not name it.
const P256_POINT: usize = 65;
const P384_POINT: usize = 97;

#[derive(Clone, Debug)]
pub(crate) struct PublicKey {
    /// The SignatureType of what it signs.
    pub kind: u64,
    key: UnparsedPublicKey<Vec<u8>>,
}

impl PublicKey {
    /// Reads a SubjectPublicKeyInfo.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let info = SubjectPublicKeyInfoRef::from_der(bytes).or(Err(Error::Certificate))?;
        let key = info.subject_public_key.raw_bytes();
        let (kind, algorithm): (_, &dyn VerificationAlgorithm) =
            match (info.algorithm.oid, key.len()) {
                (EC_KEY, P256_POINT) => (ECDSA, &algorithms::ECDSA_P256_SHA256_ASN1),
                (EC_KEY, P384_POINT) => (ECDSA, &algorithms::ECDSA_P384_SHA256_ASN1),
                (RSA_KEY, _) => (RSA, &algorithms::RSA_PKCS1_2048_8192_SHA256),
                (ED25519_KEY, _) => (ED25519, &algorithms::ED25519),
                _ => return Err(Error::Algorithm),
            };
        Ok(Self { kind, key: UnparsedPublicKey::new(algorithm, key.into()) })
    }

    pub fn made(&self, signature: &Signature<'_>) -> bool {
        signature.info.kind == self.kind
            && self.key.verify(&signature.signed.concat(), signature.value).is_ok()
    }
}

#[derive(Debug)]
pub(crate) enum PrivateKey {
    Ecdsa(EcdsaKeyPair),
    Rsa(RsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl PrivateKey {
    /// Reads PKCS #8, for a key that makes this SignatureType.
    pub fn parse(kind: u64, bytes: &[u8]) -> Result<Self, Error> {
        let curve = &algorithms::ECDSA_P256_SHA256_ASN1_SIGNING;
        let key = match kind {
            ECDSA => EcdsaKeyPair::from_pkcs8(curve, bytes, &SystemRandom::new()).map(Self::Ecdsa),
            RSA => RsaKeyPair::from_pkcs8(bytes).map(Self::Rsa),
            _ => Ed25519KeyPair::from_pkcs8_maybe_unchecked(bytes).map(Self::Ed25519),
        };
        key.or(Err(Error::Algorithm))
    }

    /// It is empty if the kernel has no random numbers.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        let random = SystemRandom::new();
        let signature = match self {
            Self::Ecdsa(key) => key.sign(&random, message).map(|it| it.as_ref().into()),
            Self::Rsa(key) => {
                let mut value = vec![0; key.public().modulus_len()];
                key.sign(&algorithms::RSA_PKCS1_SHA256, &random, message, &mut value)
                    .map(|()| value)
            }
            Self::Ed25519(key) => Ok(key.sign(message).as_ref().into()),
        };
        signature.unwrap_or_default()
    }
}
