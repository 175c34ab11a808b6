//! The messages of the control socket: 128 bytes each, packed, in the host's byte order.

use crate::{Error, MAX_SECRET};

pub(crate) const SIZE: usize = 128;
/// Major and minor, a byte each.
pub(crate) const VERSION: u16 = 0x0200;
pub(crate) const ETHERNET: u8 = 0;

const NAME: usize = 32;
const REASON: usize = 96;

/// The way that a ring's packets go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    ToClient = 0,
    ToServer = 1,
}

/// What a server can take. Each `last` is the highest index, and not a count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    pub program: String,
    pub versions: [u16; 2],
    pub last_region: u16,
    /// By [`Direction`].
    pub last_ring: [u16; 2],
    pub ring_bits: u8,
}

/// Where a ring lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RingPlace {
    pub region: u16,
    pub offset: u32,
    pub bits: u8,
}

/// `AddRegion` comes with the region's file, and `AddRing` with its interrupt.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Ack,
    Hello(Hello),
    Init { version: u16, id: u32, mode: u8, secret: [u8; MAX_SECRET], program: String },
    AddRegion { index: u16, size: u64 },
    AddRing { direction: Direction, index: u16, place: RingPlace, private_header: u16 },
    Connect(String),
    Connected(String),
    Disconnect(String),
}

struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn take<const N: usize>(&mut self) -> [u8; N] {
        let (field, rest) = self.0.split_first_chunk().expect("every message fits its size");
        self.0 = rest;
        *field
    }

    fn short(&mut self) -> u16 {
        u16::from_ne_bytes(self.take())
    }

    fn long(&mut self) -> u32 {
        u32::from_ne_bytes(self.take())
    }

    /// The peer's words end up in logs, so all but printable ASCII is replaced.
    fn text<const N: usize>(&mut self) -> String {
        let printable = |byte| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '?' };
        self.take::<N>().into_iter().take_while(|&byte| byte != 0).map(printable).collect()
    }
}

/// As much of the text as fits, and zeroes after it.
pub(crate) fn padded<const N: usize>(text: &str) -> [u8; N] {
    std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0))
}

impl Message {
    pub fn parse(bytes: &[u8; SIZE]) -> Result<Self, Error> {
        let mut fields = Fields(bytes);
        Ok(match fields.short() {
            1 => Self::Ack,
            2 => Self::Hello(Hello {
                program: fields.text::<NAME>(),
                versions: [fields.short(), fields.short()],
                last_region: fields.short(),
                last_ring: [fields.short(), fields.short()],
                ring_bits: fields.take::<1>()[0],
            }),
            3 => Self::Init {
                version: fields.short(),
                id: fields.long(),
                mode: fields.take::<1>()[0],
                secret: fields.take(),
                program: fields.text::<NAME>(),
            },
            4 => Self::AddRegion { index: fields.short(), size: u64::from_ne_bytes(fields.take()) },
            5 => Self::AddRing {
                direction: [Direction::ToClient, Direction::ToServer]
                    [usize::from(fields.short() & 1)],
                index: fields.short(),
                place: RingPlace {
                    region: fields.short(),
                    offset: fields.long(),
                    bits: fields.take::<1>()[0],
                },
                private_header: fields.short(),
            },
            6 => Self::Connect(fields.text::<NAME>()),
            7 => Self::Connected(fields.text::<NAME>()),
            8 => {
                let _code = fields.long();
                Self::Disconnect(fields.text::<REASON>())
            }
            _ => return Err(Error::Violation("sent a message of an unknown type")),
        })
    }

    pub fn encode(&self) -> [u8; SIZE] {
        let short = u16::to_ne_bytes;
        let mut bytes = match self {
            Self::Ack => short(1).to_vec(),
            Self::Hello(Hello { program, versions, last_region, last_ring, ring_bits }) => {
                let numbers = [versions[0], versions[1], *last_region, last_ring[0], last_ring[1]];
                let numbers = numbers.map(short);
                [&short(2)[..], &padded::<NAME>(program), numbers.as_flattened(), &[*ring_bits]]
                    .concat()
            }
            Self::Init { version, id, mode, secret, program } => {
                let (id, program) = (id.to_ne_bytes(), padded::<NAME>(program));
                [&short(3)[..], &short(*version), &id, &[*mode], secret, &program].concat()
            }
            Self::AddRegion { index, size } => {
                [&short(4)[..], &short(*index), &size.to_ne_bytes()].concat()
            }
            Self::AddRing { direction, index, place, private_header } => {
                let numbers = [5, *direction as u16, *index, place.region].map(short);
                let offset = place.offset.to_ne_bytes();
                [numbers.as_flattened(), &offset, &[place.bits], &short(*private_header)].concat()
            }
            Self::Connect(name) => [&short(6)[..], &padded::<NAME>(name)].concat(),
            Self::Connected(name) => [&short(7)[..], &padded::<NAME>(name)].concat(),
            // The last byte stays zero, because peers print the reason as a C string.
            Self::Disconnect(reason) => {
                [&short(8)[..], &[0; 4], &padded::<{ REASON - 1 }>(reason)].concat()
            }
        };
        bytes.resize(SIZE, 0);
        bytes.try_into().expect("it has just been given that size")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_endian = "little")]
    fn a_ring_is_added_with_these_exact_bytes() {
        let place = RingPlace { region: 3, offset: 0x0102_0304, bits: 10 };
        let message =
            Message::AddRing { direction: Direction::ToServer, index: 2, place, private_header: 0 };
        assert_eq!(message.encode()[..16], [5, 0, 1, 0, 2, 0, 3, 0, 4, 3, 2, 1, 10, 0, 0, 0]);
    }

    #[test]
    fn any_bytes_are_refused_or_read_as_a_message_that_encodes_to_itself() {
        let mut random = fastrand::Rng::with_seed(1);
        for kind in (0..10u16).cycle().take(2000) {
            let mut bytes = [0; SIZE];
            random.fill(&mut bytes[..100]);
            bytes[..2].copy_from_slice(&kind.to_ne_bytes());
            match Message::parse(&bytes) {
                Ok(message) => assert_eq!(Message::parse(&message.encode()).unwrap(), message),
                Err(_) => assert!(kind == 0 || kind == 9),
            }
        }
    }

    #[test]
    fn a_peers_words_hold_no_control_characters() {
        let bytes = Message::Disconnect("a\x1b[2J\nb".into()).encode();
        assert_eq!(Message::parse(&bytes).unwrap(), Message::Disconnect("a?[2J?b".into()));
    }
}
