//! The packets in which neighbouring routers signal: bare Data under `/localhop/oche`.

use hmac::{Hmac, Mac as _};
use oche_wire::ethernet::Mac;
use oche_wire::lp::PlaneCode;
use oche_wire::tlv::{self, Reader, Sink};
use oche_wire::{Data, Error, Name, NameBuf, SIGNALLING};
use sha2::{Digest, Sha256};

use crate::Millis;

const HELLO: &[u8] = b"\x08\x05hello";
const ROUTING: &[u8] = b"\x08\x07routing";
const PROBE: &[u8] = b"\x08\x05probe";

const CONTENT: u32 = 21;
const SIGNATURE_INFO: u32 = 22;
const SIGNATURE_VALUE: u32 = 23;
/// The SignatureInfo of DigestSha256.
const DIGEST: &[u8] = b"\x1b\x01\x00";
/// That of SignatureHmacWithSha256, with the KeyLocator `/oche/KEY`.
const HMAC: &[u8] = b"\x1b\x01\x04\x1c\x0d\x07\x0b\x08\x04oche\x08\x03KEY";

const VERSION: u32 = 128;
const SESSION: u32 = 130;
const SEQUENCE: u32 = 132;
const INSTANCE: u32 = 134;
const ADDRESS: u32 = 136;
const CHALLENGE: u32 = 138;
const ECHO: u32 = 140;
const HEARD: u32 = 142;
const HOLD: u32 = 144;
const PLANE: u32 = 146;
const PROTOCOL: u32 = 148;
const PAYLOAD: u32 = 150;
const MTU: u32 = 152;
const PATH_MTU: u32 = 154;
const PROBE_NUMBER: u32 = 156;
const PADDING: u32 = 158;
const NO_CONTROL: u32 = 160;

const FORMAT_VERSION: u64 = 1;

/// The room that a routing payload must leave for the packet around it.
pub const OVERHEAD: usize = 128;
/// The largest hello or routing packet, on any link: what UDP over IPv6 carries in 1,500 bytes.
pub const MAX_SIZE: usize = 1452;

/// Whether a link packet is signalling. The XDP program has the same rule.
#[inline]
pub fn is_signal(packet: &[u8]) -> bool {
    match packet {
        [6, 253, _, _, 7, _, name @ ..] | [6, ..253, 7, _, name @ ..] => {
            name.starts_with(SIGNALLING.as_bytes())
        }
        _ => false,
    }
}

/// The secrets that a network's routers share. The first signs, and any is accepted. With none,
/// packets carry a digest, which proves nothing about their sender.
#[derive(Clone, Default)]
pub struct Keys(Vec<Hmac<Sha256>>);

impl Keys {
    /// Prepares these keys.
    pub fn new(keys: impl IntoIterator<Item = [u8; 32]>) -> Self {
        let prepare = |key: [u8; 32]| Hmac::new_from_slice(&key).expect("HMAC takes any length");
        Self(keys.into_iter().map(prepare).collect())
    }

    fn signature_info(&self) -> &'static [u8] {
        if self.0.is_empty() { DIGEST } else { HMAC }
    }

    pub(crate) fn sign(&self, bytes: &[u8]) -> [u8; 32] {
        match self.0.first() {
            Some(key) => key.clone().chain_update(bytes).finalize().into_bytes().into(),
            None => Sha256::digest(bytes).into(),
        }
    }

    fn accept(&self, signed: &[u8], signature: &[u8]) -> bool {
        if self.0.is_empty() {
            return self.sign(signed) == signature;
        }
        self.0.iter().any(|key| key.clone().chain_update(signed).verify_slice(signature).is_ok())
    }
}

/// A router's announcement of itself on one link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// The sender's name.
    pub router: NameBuf,
    /// Random, not zero, and new each time that the sender's engine starts.
    pub instance: u64,
    /// The Ethernet address that it was sent from, or zeroes on another kind of link.
    pub address: Mac,
    /// What a new neighbour must echo, to show that its hello is not a recording.
    pub challenge: u64,
    /// The challenge that this answers, or zero.
    pub echo: u64,
    /// The session of the neighbour that the sender has accepted, or zero.
    pub heard: u64,
    /// How long to trust the sender without another hello.
    pub hold: Millis,
    /// The sender's forwarding plane.
    pub plane: PlaneCode,
    /// The sender's routing protocol, as a configuration names it.
    pub protocol: String,
    /// What it knows of the path. One that does not probe paths takes no steered Interests, and
    /// sends no Acks.
    pub path: Option<PathReport>,
    /// Whether it forwards by a table that no process keeps up to date. Only one that probes can say.
    pub lacks_control: bool,
}

/// One end's knowledge of the path that traffic takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PathReport {
    /// The largest link packet that its face allows.
    pub mtu: u64,
    /// The largest that it sends, or zero while no probe of its own has got through.
    pub path_mtu: u64,
    /// The highest number among the neighbour's probes that have reached it, or zero.
    pub probe: u64,
}

/// What a signalling packet carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body<'a> {
    /// For the engine.
    Hello(Hello),
    /// For the routing protocol in the control process.
    Routing(&'a [u8]),
    /// A test of the path that traffic takes.
    Probe {
        /// What the neighbour's hellos repeat.
        number: u64,
        /// How many bytes bring it to its size.
        padding: usize,
    },
}

/// A signalling packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signal<'a> {
    /// Random, and different for each link and each start of the sender.
    pub session: u64,
    /// Counts that session's packets.
    pub sequence: u64,
    /// What it carries.
    pub body: Body<'a>,
}

impl<'a> Signal<'a> {
    /// Parses a link packet, and says whether its signature holds.
    pub fn parse(bytes: &'a [u8], keys: &Keys) -> Result<(Self, bool), Error> {
        let value = Reader::new(bytes).expect(Data::KIND)?.value;
        let mut fields = Reader::new(value);
        let name = fields.expect(Name::KIND)?.value;
        let mut content = Reader::new(fields.expect(CONTENT)?.value);
        let info = fields.expect(SIGNATURE_INFO)?.value;
        let signed = &value[..value.len() - fields.rest().len()];
        let signature = fields.expect(SIGNATURE_VALUE)?.value;
        if content.expect(VERSION)?.integer()? != FORMAT_VERSION {
            return Err(Error::BadElement(VERSION));
        }
        let signal = Self {
            session: content.expect(SESSION)?.integer()?,
            sequence: content.expect(SEQUENCE)?.integer()?,
            body: match name.strip_prefix(SIGNALLING.as_bytes()) {
                Some(HELLO) => Body::Hello(Hello::parse(content)?),
                Some(ROUTING) => Body::Routing(content.expect(PAYLOAD)?.value),
                Some(PROBE) => Body::Probe {
                    number: content.expect(PROBE_NUMBER)?.integer()?,
                    padding: content.expect(PADDING)?.value.len(),
                },
                _ => return Err(Error::BadElement(Name::KIND)),
            },
        };
        Ok((signal, info == keys.signature_info() && keys.accept(signed, signature)))
    }

    /// The signed link packet.
    pub fn encode(&self, keys: &Keys) -> Vec<u8> {
        let mut content = tlv::encode(VERSION, &[FORMAT_VERSION as u8]);
        content.put_integer(SESSION, self.session);
        content.put_integer(SEQUENCE, self.sequence);
        let kind = match &self.body {
            Body::Hello(hello) => {
                hello.put(&mut content);
                HELLO
            }
            Body::Routing(payload) => {
                content.put_element(PAYLOAD, payload);
                ROUTING
            }
            &Body::Probe { number, padding } => {
                content.put_integer(PROBE_NUMBER, number);
                content.put_element(PADDING, &vec![0; padding]);
                PROBE
            }
        };
        let mut fields = tlv::encode(Name::KIND, &[SIGNALLING.as_bytes(), kind].concat());
        fields.put_element(CONTENT, &content);
        fields.put_element(SIGNATURE_INFO, keys.signature_info());
        let signature = keys.sign(&fields);
        fields.put_element(SIGNATURE_VALUE, &signature);
        tlv::encode(Data::KIND, &fields)
    }
}

impl Hello {
    /// Elements after the last known one are passed over, which leaves room for more.
    fn parse(mut fields: Reader<'_>) -> Result<Self, Error> {
        Ok(Self {
            router: Name::from_bytes(fields.expect(Name::KIND)?.value)?.to_buf(),
            instance: fields.expect(INSTANCE)?.integer()?,
            address: Mac(fields.expect(ADDRESS)?.array()?),
            challenge: fields.expect(CHALLENGE)?.integer()?,
            echo: fields.expect(ECHO)?.integer()?,
            heard: fields.expect(HEARD)?.integer()?,
            hold: fields.expect(HOLD)?.integer()?,
            plane: PlaneCode(fields.expect(PLANE)?.array()?),
            protocol: match fields.expect(PROTOCOL)?.value {
                word if word.len() <= 32 && word.iter().all(u8::is_ascii_alphanumeric) => {
                    word.iter().copied().map(char::from).collect()
                }
                _ => return Err(Error::BadElement(PROTOCOL)),
            },
            path: match fields.expect(MTU) {
                Ok(mtu) => Some(PathReport {
                    mtu: mtu.integer()?,
                    path_mtu: fields.expect(PATH_MTU)?.integer()?,
                    probe: fields.expect(PROBE_NUMBER)?.integer()?,
                }),
                Err(_) => None,
            },
            lacks_control: fields.expect(NO_CONTROL).is_ok(),
        })
    }

    fn put(&self, content: &mut Vec<u8>) {
        content.put_element(Name::KIND, self.router.as_name().as_bytes());
        content.put_integer(INSTANCE, self.instance);
        content.put_element(ADDRESS, &self.address.0);
        content.put_integer(CHALLENGE, self.challenge);
        content.put_integer(ECHO, self.echo);
        content.put_integer(HEARD, self.heard);
        content.put_integer(HOLD, self.hold);
        content.put_element(PLANE, &self.plane.0);
        content.put_element(PROTOCOL, self.protocol.as_bytes());
        if let Some(PathReport { mtu, path_mtu, probe }) = self.path {
            content.put_integer(MTU, mtu);
            content.put_integer(PATH_MTU, path_mtu);
            content.put_integer(PROBE_NUMBER, probe);
            if self.lacks_control {
                content.put_element(NO_CONTROL, &[]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(bytes: &[u8]) -> Keys {
        Keys::new(bytes.iter().map(|&byte| [byte; 32]))
    }

    #[test]
    fn a_hello_has_these_exact_bytes() {
        let packet = b"\x06\x82\x07\x17\x08\x08localhop\x08\x04oche\x08\x05hello\x15\x31\
            \x80\x01\x01\x82\x01\x09\x84\x01\x02\x07\x03\x08\x01r\x86\x01\x07\x88\x06\x02\0\0\0\0\x01\
            \x8a\x01\x03\x8c\x01\x04\x8e\x01\x00\x90\x02\x0b\xb8\x92\x04\x01\x01\x00\x00\x94\x03dcr";
        let hello = Hello {
            router: "/r".parse().unwrap(),
            instance: 7,
            address: Mac([2, 0, 0, 0, 0, 1]),
            challenge: 3,
            echo: 4,
            heard: 0,
            hold: 3000,
            plane: oche_wire::lp::Plane::Dart.code(),
            protocol: "dcr".into(),
            path: None,
            lacks_control: false,
        };
        let signal = Signal { session: 9, sequence: 2, body: Body::Hello(hello) };
        let encoded = signal.encode(&keys(&[1]));
        let signature = b"\x74\x0c\x2a\x30\x1a\xd8\x5b\xe7\x51\x94\x74\xdc\x4a\x27\x15\x78\
            \x86\x3d\xa3\xea\xaf\x86\x5f\x17\xbd\x08\x10\x0f\x9f\xc0\xa8\x08";
        assert_eq!(encoded, [packet, &b"\x16\x12"[..], HMAC, b"\x17\x20", signature].concat());
        assert!(is_signal(&encoded) && Data::parse(&encoded).is_ok());
        assert_eq!(Signal::parse(&encoded, &keys(&[1])), Ok((signal, true)));
    }

    #[test]
    fn a_routing_payload_with_any_byte_changed_is_refused() {
        let signal = Signal { session: !0, sequence: !0, body: Body::Routing(&[9; 300]) };
        for keys in [keys(&[]), keys(&[1])] {
            let packet = signal.encode(&keys);
            assert!(packet.len() <= 300 + OVERHEAD && is_signal(&packet));
            assert_eq!(Signal::parse(&packet, &keys), Ok((signal.clone(), true)));
            for at in 0..packet.len() {
                let mut damaged = packet.clone();
                damaged[at] ^= 0x40;
                assert!(!matches!(Signal::parse(&damaged, &keys), Ok((_, true))), "byte {at}");
            }
        }
    }

    #[test]
    fn the_first_key_signs_and_either_is_accepted() {
        let signal = Signal { session: 1, sequence: 1, body: Body::Routing(b"x") };
        let holds = |sender: &[u8], receiver: &[u8]| {
            Signal::parse(&signal.encode(&keys(sender)), &keys(receiver)).unwrap().1
        };
        assert!(holds(&[1, 2], &[1]) && holds(&[2, 1], &[1, 2]));
        assert!(!holds(&[2, 1], &[1]) && !holds(&[], &[1]) && !holds(&[1], &[]));
    }
}
