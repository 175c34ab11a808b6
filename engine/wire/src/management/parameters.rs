//! ControlParameters: the arguments of a command, and of its response.

use crate::tlv::{self, Element, Reader, Sink};
use crate::{Error, Name};

const PARAMETERS: u32 = 104;
pub(super) const FACE_ID: u32 = 105;
pub(super) const COST: u32 = 106;
pub(super) const STRATEGY: u32 = 107;
pub(super) const FLAGS: u32 = 108;
pub(super) const EXPIRATION: u32 = 109;
pub(super) const ORIGIN: u32 = 111;
const MASK: u32 = 112;
pub(super) const URI: u32 = 114;
pub(super) const LOCAL_URI: u32 = 129;
pub(super) const CAPACITY: u32 = 131;
const COUNT: u32 = 132;
pub(super) const PERSISTENCY: u32 = 133;
const MARKING_INTERVAL: u32 = 135;
const MARKING_THRESHOLD: u32 = 136;
pub(super) const MTU: u32 = 137;

/// When a face closes by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistency {
    /// On a failure.
    Persistent = 0,
    /// On a failure, or when idle. Its peer opened it.
    OnDemand = 1,
    /// Never.
    Permanent = 2,
}

impl Persistency {
    pub(super) fn read(element: Element<'_>) -> Result<Self, Error> {
        let number = element.integer()?;
        let all = [Self::Persistent, Self::OnDemand, Self::Permanent];
        all.into_iter().find(|&each| each as u64 == number).ok_or(Error::BadElement(element.kind))
    }
}

/// The fields that commands use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parameters<'a> {
    /// The prefix.
    pub name: Option<Name<'a>>,
    /// The face; zero or none means the sender's.
    pub face: Option<u64>,
    /// A face's far end.
    pub uri: Option<&'a str>,
    /// Its near end.
    pub local_uri: Option<&'a str>,
    /// What kind of program asks.
    pub origin: Option<u64>,
    /// Ranks the route; lower is better.
    pub cost: Option<u64>,
    /// How many packets the Content Store may hold.
    pub capacity: Option<u64>,
    /// How many are to be erased from it, or were.
    pub count: Option<u64>,
    /// The flags of a route, a face or the Content Store.
    pub flags: Option<u64>,
    /// Which of those flags are meant.
    pub mask: Option<u64>,
    /// A strategy's name.
    pub strategy: Option<Name<'a>>,
    /// How long the route lasts.
    pub expiration_ms: Option<u64>,
    /// When the face closes.
    pub persistency: Option<Persistency>,
    /// BaseCongestionMarkingInterval.
    pub marking_interval_ns: Option<u64>,
    /// DefaultCongestionThreshold, in bytes.
    pub marking_threshold: Option<u64>,
    /// The face's largest link packet.
    pub mtu: Option<u64>,
}

impl<'a> Parameters<'a> {
    /// Parses a ControlParameters element. Other fields are passed over.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let mut fields = Reader::new(Reader::new(bytes).expect(PARAMETERS)?.value);
        let mut parameters = Self::default();
        while !fields.is_empty() {
            let element = fields.read()?;
            match element.kind {
                Name::KIND => parameters.name = Some(Name::from_bytes(element.value)?),
                FACE_ID => parameters.face = Some(element.integer()?),
                URI => parameters.uri = Some(text(element)?),
                LOCAL_URI => parameters.local_uri = Some(text(element)?),
                ORIGIN => parameters.origin = Some(element.integer()?),
                COST => parameters.cost = Some(element.integer()?),
                CAPACITY => parameters.capacity = Some(element.integer()?),
                COUNT => parameters.count = Some(element.integer()?),
                FLAGS => parameters.flags = Some(element.integer()?),
                MASK => parameters.mask = Some(element.integer()?),
                STRATEGY => {
                    let name = Reader::new(element.value).expect(Name::KIND)?;
                    parameters.strategy = Some(Name::from_bytes(name.value)?);
                }
                EXPIRATION => parameters.expiration_ms = Some(element.integer()?),
                PERSISTENCY => parameters.persistency = Some(Persistency::read(element)?),
                MARKING_INTERVAL => parameters.marking_interval_ns = Some(element.integer()?),
                MARKING_THRESHOLD => parameters.marking_threshold = Some(element.integer()?),
                MTU => parameters.mtu = Some(element.integer()?),
                _ => {}
            }
        }
        Ok(parameters)
    }

    /// The ControlParameters element.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = self.name.map_or(Vec::new(), encode_name);
        put_integers(&mut fields, [(FACE_ID, self.face)]);
        for (kind, uri) in [(URI, self.uri), (LOCAL_URI, self.local_uri)] {
            uri.into_iter().for_each(|uri| fields.put_element(kind, uri.as_bytes()));
        }
        put_integers(
            &mut fields,
            [
                (ORIGIN, self.origin),
                (COST, self.cost),
                (CAPACITY, self.capacity),
                (COUNT, self.count),
                (FLAGS, self.flags),
                (MASK, self.mask),
            ],
        );
        if let Some(strategy) = self.strategy {
            fields.put_element(STRATEGY, &encode_name(strategy));
        }
        put_integers(
            &mut fields,
            [
                (EXPIRATION, self.expiration_ms),
                (PERSISTENCY, self.persistency.map(|persistency| persistency as u64)),
                (MARKING_INTERVAL, self.marking_interval_ns),
                (MARKING_THRESHOLD, self.marking_threshold),
                (MTU, self.mtu),
            ],
        );
        tlv::encode(PARAMETERS, &fields)
    }
}

pub(super) fn encode_name(name: Name<'_>) -> Vec<u8> {
    tlv::encode(Name::KIND, name.as_bytes())
}

/// Appends those of the integers that are there.
pub(super) fn put_integers<T: Into<Option<u64>>>(
    sink: &mut Vec<u8>,
    integers: impl IntoIterator<Item = (u32, T)>,
) {
    for (kind, value) in integers {
        value.into().into_iter().for_each(|value| sink.put_integer(kind, value));
    }
}

pub(super) fn text(element: Element<'_>) -> Result<&str, Error> {
    str::from_utf8(element.value).or(Err(Error::BadElement(element.kind)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_field_reads_back() {
        let parameters = Parameters {
            name: Some(Name::LOCALHOP),
            face: Some(1),
            uri: Some("udp4://192.0.2.1:6363"),
            local_uri: Some("dev://eth0"),
            origin: Some(2),
            cost: Some(3),
            capacity: Some(9),
            count: Some(10),
            flags: Some(4),
            mask: Some(5),
            strategy: Some(Name::LOCALHOST),
            expiration_ms: Some(u64::MAX),
            persistency: Some(Persistency::Permanent),
            marking_interval_ns: Some(6),
            marking_threshold: Some(7),
            mtu: Some(8),
        };
        assert_eq!(Parameters::parse(&parameters.encode()), Ok(parameters));
    }

    #[test]
    fn an_unknown_persistency_and_a_uri_that_is_not_text_are_refused() {
        assert_eq!(Parameters::parse(b"\x68\x03\x85\x01\x03"), Err(Error::BadElement(133)));
        assert_eq!(Parameters::parse(b"\x68\x03\x72\x01\xff"), Err(Error::BadElement(114)));
    }
}
