//! The packets in which neighbouring routers signal: Data under `/localhop/oche`, with no label.

use oche_wire::lp::{LinkPacket, Plane};
use oche_wire::tlv::{self, Reader, Sink};
use oche_wire::{Data, DataBuilder, Error, Name, NameBuf, SIGNALLING};

use crate::Millis;

const HELLO: &[u8] = b"hello";
const ROUTING: &[u8] = b"routing";

const VERSION: u32 = 128;
const INSTANCE: u32 = 130;
const SEQUENCE: u32 = 132;
const HEARD: u32 = 134;
const HOLD: u32 = 136;
const PLANE: u32 = 138;
const PROTOCOL: u32 = 140;

const FORMAT_VERSION: u64 = 1;

/// The room that a routing payload must leave for the packet around it. Part of it is spare, so
/// that the payload's limit does not depend on the kind of signature.
pub const OVERHEAD: usize = 160;

/// A router's announcement of itself on one link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// The sender's name.
    pub router: NameBuf,
    /// Random, not zero, and new each time that the sender's engine starts.
    pub instance: u64,
    /// Counts this instance's hellos on the link.
    pub sequence: u64,
    /// The instance that the sender hears on the link, or zero.
    pub heard: u64,
    /// How long to trust the sender without another hello.
    pub hold: Millis,
    /// The sender's forwarding plane.
    pub plane: Plane,
    /// The sender's routing protocol, as a configuration names it.
    pub protocol: String,
}

/// A signalling packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signal<'a> {
    /// For the engine.
    Hello(Hello),
    /// For the routing protocol in the control process.
    Routing(&'a [u8]),
}

impl<'a> Signal<'a> {
    /// Parses a link packet and checks its digest.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let data = Data::parse(LinkPacket::parse(bytes)?.payload)?;
        if data.digest_holds() != Some(true) {
            return Err(Error::BadElement(Data::KIND));
        }
        let kind = data.name.strip_prefix(SIGNALLING).and_then(|rest| rest.components().next());
        match kind.map(|component| component.value()) {
            Some(HELLO) => Hello::parse(data.content).map(Self::Hello),
            Some(ROUTING) => Ok(Self::Routing(data.content)),
            _ => Err(Error::BadElement(Name::KIND)),
        }
    }

    /// The link packet.
    pub fn encode(&self) -> Vec<u8> {
        let (kind, content) = match self {
            Self::Hello(hello) => (HELLO, &hello.encode()[..]),
            Self::Routing(payload) => (ROUTING, *payload),
        };
        let name = SIGNALLING.to_buf().child(kind);
        DataBuilder { name: name.as_name(), content, ..DataBuilder::default() }.encode()
    }
}

impl Hello {
    /// Elements after the last known one are passed over, which leaves room for more.
    fn parse(content: &[u8]) -> Result<Self, Error> {
        let mut fields = Reader::new(content);
        if fields.expect(VERSION)?.integer()? != FORMAT_VERSION {
            return Err(Error::BadElement(VERSION));
        }
        Ok(Self {
            router: Name::from_bytes(fields.expect(Name::KIND)?.value)?.to_buf(),
            instance: fields.expect(INSTANCE)?.integer()?,
            sequence: fields.expect(SEQUENCE)?.integer()?,
            heard: fields.expect(HEARD)?.integer()?,
            hold: fields.expect(HOLD)?.integer()?,
            plane: Plane(fields.expect(PLANE)?.array()?),
            protocol: match fields.expect(PROTOCOL)?.value {
                word if word.len() <= 32 && word.iter().all(u8::is_ascii_alphanumeric) => {
                    word.iter().copied().map(char::from).collect()
                }
                _ => return Err(Error::BadElement(PROTOCOL)),
            },
        })
    }

    fn encode(&self) -> Vec<u8> {
        let mut content = tlv::encode(VERSION, &[FORMAT_VERSION as u8]);
        content.put_element(Name::KIND, self.router.as_name().as_bytes());
        content.put_integer(INSTANCE, self.instance);
        content.put_integer(SEQUENCE, self.sequence);
        content.put_integer(HEARD, self.heard);
        content.put_integer(HOLD, self.hold);
        content.put_element(PLANE, &self.plane.0);
        content.put_element(PROTOCOL, self.protocol.as_bytes());
        content
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hello_has_these_exact_bytes() {
        let content = b"\x80\x01\x01\x07\x03\x08\x01r\x82\x01\x07\x84\x01\x02\x86\x01\x00\
            \x88\x02\x0b\xb8\x8a\x04\x01\x01\x00\x00\x8c\x03dcr";
        let hello = Hello::parse(content).unwrap();
        assert_eq!((hello.instance, hello.sequence, hello.heard, hello.hold), (7, 2, 0, 3000));
        assert_eq!(hello.encode(), content);
        let signal = Signal::Hello(hello);
        assert_eq!(Signal::parse(&signal.encode()), Ok(signal));
    }

    #[test]
    fn a_routing_payload_with_any_byte_changed_is_refused() {
        let packet = Signal::Routing(&[9; 300]).encode();
        assert!(packet.len() <= 300 + OVERHEAD);
        assert_eq!(Signal::parse(&packet), Ok(Signal::Routing(&[9; 300])));
        for at in 0..packet.len() {
            let mut damaged = packet.clone();
            damaged[at] ^= 0x40;
            assert!(Signal::parse(&damaged).is_err(), "byte {at}");
        }
    }
}
