//! The header of every routing payload.

use crate::Reject;
use crate::fields::Fields;

const FORMAT: u8 = 1;

/// The bytes before a body.
pub(crate) const HEADER: usize = 34;

/// Which routing protocol a payload belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Dcr = 1,
    Lscr = 2,
}

/// Names one end of one connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token(pub u64);

impl Token {
    /// The addressee of a datagram that asks for a connection.
    pub const ANYONE: Self = Self(0);
}

/// Which bodies have arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Arrived {
    /// All before this number have.
    pub next: u32,
    /// Bit `i` is set if number `next + i` has.
    pub beyond: u64,
}

/// One payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Datagram<'a> {
    pub from: Token,
    pub to: Token,
    pub arrived: Arrived,
    /// A body and its number.
    pub body: Option<(u32, &'a [u8])>,
}

impl<'a> Datagram<'a> {
    pub fn parse(kind: Kind, payload: &'a [u8]) -> Result<Self, Reject> {
        let mut fields = Fields(payload);
        if fields.u8()? != FORMAT {
            return Err(Reject::UnknownFormat);
        }
        if fields.u8()? != kind as u8 {
            return Err(Reject::WrongProtocol);
        }
        let (from, to) = (Token(fields.u64()?), Token(fields.u64()?));
        let arrived = Arrived { next: fields.u32()?, beyond: fields.u64()? };
        let body = if fields.0.is_empty() { None } else { Some((fields.u32()?, fields.0)) };
        if from == Token::ANYONE || arrived.beyond & 1 == 1 {
            return Err(Reject::Malformed);
        }
        Ok(Self { from, to, arrived, body })
    }

    pub fn emit(&self, kind: Kind) -> Vec<u8> {
        let mut payload = Vec::with_capacity(HEADER + self.body.map_or(0, |(_, body)| body.len()));
        payload.extend([FORMAT, kind as u8]);
        payload.extend(self.from.0.to_be_bytes());
        payload.extend(self.to.0.to_be_bytes());
        payload.extend(self.arrived.next.to_be_bytes());
        payload.extend(self.arrived.beyond.to_be_bytes());
        if let Some((number, body)) = self.body {
            payload.extend(number.to_be_bytes());
            payload.extend_from_slice(body);
        }
        payload
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[rustfmt::skip]
    const BYTES: [u8; HEADER + 2] = [
        1, 1,
        0, 0, 0, 0, 0, 0, 0, 2,
        0, 0, 0, 0, 0, 0, 0, 3,
        0, 0, 0, 4,
        0, 0, 0, 0, 0, 0, 0, 6,
        0, 0, 0, 5,
        7, 0,
    ];

    #[test]
    fn the_header_has_the_documented_layout() {
        let datagram = Datagram {
            from: Token(2),
            to: Token(3),
            arrived: Arrived { next: 4, beyond: 6 },
            body: Some((5, &[7, 0])),
        };
        assert_eq!(datagram.emit(Kind::Dcr), BYTES);
        assert_eq!(Datagram::parse(Kind::Dcr, &BYTES), Ok(datagram));
    }

    #[test]
    fn another_format_or_protocol_is_refused_by_name() {
        assert_eq!(Datagram::parse(Kind::Dcr, &[2]), Err(Reject::UnknownFormat));
        assert_eq!(Datagram::parse(Kind::Dcr, &[1, 2]), Err(Reject::WrongProtocol));
        assert_eq!(Datagram::parse(Kind::Dcr, &BYTES[..32]), Err(Reject::Malformed));
    }
}
