//! NDN certificates: Data named `/IDENTITY/KEY/KEY-ID/ISSUER/VERSION`, which holds a public key.

use std::ops::RangeInclusive;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use oche_wire::{Data, Name, NameBuf};

use crate::Error;
use crate::key::PublicKey;

pub(crate) const TIME_FORMAT: &str = "%Y%m%dT%H%M%S";

/// A certificate that is sound in form. Its signature is unchecked.
#[derive(Clone, Debug)]
pub struct Certificate {
    packet: Vec<u8>,
    name: NameBuf,
    /// In Unix milliseconds.
    pub(crate) validity: RangeInclusive<u64>,
    pub(crate) key: PublicKey,
}

/// The name of the key that a key's or a certificate's name stands for, and its identity.
pub(crate) fn key_and_identity(name: Name<'_>) -> Option<(Name<'_>, Name<'_>)> {
    let mut stems = std::iter::successors(Some(name), |it| Some(it.split_last()?.0)).take(3);
    let split =
        |key: Name<'_>| key.split_last()?.0.split_last().map(|(_, word)| word.value() == b"KEY");
    // An identity may have `KEY` in it too, so a certificate's form is tried first.
    let [whole, issuer, key] = [(); 3].map(|()| stems.next().filter(|&it| split(it) == Some(true)));
    let key = key.or(whole).or(issuer)?;
    Some((key, key.split_last()?.0.split_last()?.0))
}

impl Certificate {
    /// Reads one whole Data packet.
    pub fn parse(packet: &[u8]) -> Result<Self, Error> {
        let data = Data::parse(packet).or(Err(Error::Certificate))?;
        let read = || {
            let [from, until] = data.signature().ok()?.info.validity?.map(unix_ms);
            let (key, _) = key_and_identity(data.name)?;
            (data.name.strip_prefix(key)?.components().count() == 2).then_some(from?..=until? + 999)
        };
        let validity = read().ok_or(Error::Certificate)?;
        let key = PublicKey::parse(data.content)?;
        Ok(Self { packet: packet.into(), name: data.name.to_buf(), validity, key })
    }

    /// The Data packet.
    pub fn packet(&self) -> &[u8] {
        &self.packet
    }

    /// Its name.
    pub fn name(&self) -> Name<'_> {
        self.name.as_name()
    }

    /// The name of its key.
    pub fn key_name(&self) -> Name<'_> {
        key_and_identity(self.name()).unwrap_or_default().0
    }

    /// Whose key that is.
    pub fn identity(&self) -> Name<'_> {
        key_and_identity(self.name()).unwrap_or_default().1
    }

    /// Whether this time, in Unix milliseconds, is within its validity period.
    pub fn is_valid_at(&self, unix: u64) -> bool {
        self.validity.contains(&unix)
    }

    /// The name in its KeyLocator.
    pub(crate) fn issuer(&self) -> Option<Name<'_>> {
        Data::parse(&self.packet).ok()?.signature().ok()?.info.key
    }

    pub(crate) fn is_signed_by(&self, issuer: &Self) -> bool {
        Data::parse(&self.packet).and_then(|it| it.signature()).is_ok_and(|it| issuer.key.made(&it))
    }
}

/// The calendar's last day is past the clock's range, and stands for "never".
fn unix_ms(text: &[u8]) -> Option<u64> {
    let time = DateTime::strptime(TIME_FORMAT, text).ok()?;
    let stamp = Offset::UTC.to_timestamp(time).map(|it| it.as_millisecond());
    Some(stamp.unwrap_or(if time.year() > 0 { i64::MAX } else { 0 }).max(0) as u64)
}
