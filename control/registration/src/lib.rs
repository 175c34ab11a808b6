//! Registering prefixes at another forwarder, by NFD's signed commands.
//!
//! ```text
//!  leaf: Readvertiser ── /localhop/nfd/rib/register ──▶ hub: Verifier ─▶ the RIB
//!        its certificates ◀──────── Interests ──────────────────┘
//! ```
//!
//! Nothing here does I/O or reads a clock. Each machine is given packets and the time, and says
//! what to send.
//!
//! This crate is internal to oche, and its API is not stable.
#![forbid(unsafe_code)]

mod certificate;
mod key;
mod readvertiser;
mod safebag;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
#[cfg(test)]
mod tests;
mod verifier;

pub use certificate::Certificate;
pub use readvertiser::{Readvertiser, Report, Terms};
pub use safebag::{Signer, decode_base64};
pub use verifier::{Output, Policy, Rejection, Verifier};

/// The time, in milliseconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Now {
    /// Since any fixed moment, for timers.
    pub steady: u64,
    /// Since 1970, for signatures and certificates.
    pub unix: u64,
}

/// Why some bytes are not a certificate or a SafeBag.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// They are not Data that has a key's name, a public key and a validity period.
    #[error("this is not an NDN certificate; `ndnsec cert-dump` writes one")]
    Certificate,
    /// Its key is of another kind.
    #[error("the key must be ECDSA on P-256, RSA of 2,048 to 4,096 bits, or Ed25519")]
    Algorithm,
    /// They are not a certificate and an encrypted key.
    #[error("this is not a SafeBag; `ndnsec export` writes one")]
    SafeBag,
    /// The key did not decrypt.
    #[error("the password does not open it")]
    Password,
    /// The private key is not the certificate's.
    #[error("its key is not that of its certificate")]
    Mismatch,
}
