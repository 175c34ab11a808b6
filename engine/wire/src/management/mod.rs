//! NFD's management protocol: commands, their responses, and status datasets.

pub mod dataset;
mod parameters;
pub mod strategy;

pub use self::parameters::{Parameters, Persistency};
use crate::tlv::{self, Reader, Sink};
use crate::{Error, Name, NameBuf};

const RESPONSE: u32 = 101;
const STATUS_CODE: u32 = 102;
const STATUS_TEXT: u32 = 103;

/// `/localhost/nfd`, under which commands are sent.
pub const PREFIX: Name<'static> = Name::trusted(b"\x08\x09localhost\x08\x03nfd");

/// `/localhop/nfd`, under which a hub takes its neighbours' commands.
pub const HUB_PREFIX: Name<'static> = Name::trusted(b"\x08\x08localhop\x08\x03nfd");

/// A route's flag: longer registered prefixes use it too.
pub const CHILD_INHERIT: u64 = 1;
/// A route's flag: its prefix, and longer ones, use no route of a shorter prefix.
pub const CAPTURE: u64 = 2;

/// A face's flag: its application gets IncomingFaceId, and may give NextHopFaceId.
pub const LOCAL_FIELDS: u64 = 1;
/// A face's flag: it sends again what is not acknowledged.
pub const RELIABILITY: u64 = 2;
/// A face's flag: it sets congestion marks.
pub const CONGESTION_MARKING: u64 = 4;

/// The Content Store's flag: it takes Data in.
pub const ADMIT: u64 = 1;
/// The Content Store's flag: it answers Interests.
pub const SERVE: u64 = 2;

/// A command, as the name of an Interest gives it. Both forms of signed Interest put their
/// signature after these components.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    /// Such as `rib`.
    pub module: &'a [u8],
    /// Such as `register`.
    pub verb: &'a [u8],
    /// The unchecked ControlParameters.
    pub parameters: &'a [u8],
}

impl<'a> Command<'a> {
    /// Splits a name under [`PREFIX`] or [`HUB_PREFIX`]. A part that is missing is empty.
    pub fn from_name(name: Name<'a>) -> Option<Self> {
        let mut parts = name.strip_prefix(PREFIX).or(name.strip_prefix(HUB_PREFIX))?.components();
        let mut part = || parts.next().map_or(&[][..], |component| component.value());
        Some(Self { module: part(), verb: part(), parameters: part() })
    }

    /// The name that carries the command.
    pub fn to_name(self) -> NameBuf {
        self.under(PREFIX)
    }

    /// The same for another receiver.
    pub fn under(self, top: Name<'_>) -> NameBuf {
        top.to_buf().child(self.module).child(self.verb).child(self.parameters)
    }
}

/// A ControlResponse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Response<'a> {
    /// As in HTTP: 200 is success.
    pub code: u64,
    /// The code in words, as UTF-8.
    pub text: &'a [u8],
    /// What took effect.
    pub body: Option<Parameters<'a>>,
}

impl<'a> Response<'a> {
    /// Parses the content of a reply.
    pub fn parse(content: &'a [u8]) -> Result<Self, Error> {
        let mut fields = Reader::new(Reader::new(content).expect(RESPONSE)?.value);
        let code = fields.expect(STATUS_CODE)?.integer()?;
        let text = fields.expect(STATUS_TEXT)?.value;
        let body = (!fields.is_empty()).then(|| Parameters::parse(fields.rest())).transpose()?;
        Ok(Self { code, text, body })
    }

    /// The content of a reply.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = Vec::new();
        fields.put_integer(STATUS_CODE, self.code);
        fields.put_element(STATUS_TEXT, self.text);
        fields.extend(self.body.iter().flat_map(Parameters::encode));
        tlv::encode(RESPONSE, &fields)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_found_in_front_of_its_signature() {
        let uri = "/localhost/nfd/rib/register/h%08%07%03%08%01aj%01%05/time/nonce/info/value";
        let name: NameBuf = uri.parse().unwrap();
        let command = Command::from_name(name.as_name()).unwrap();
        assert_eq!((command.module, command.verb), (&b"rib"[..], &b"register"[..]));
        assert!(command.to_name().as_name().is_prefix_of(name.as_name()));
        let parameters = Parameters::parse(command.parameters).unwrap();
        assert_eq!((parameters.name.unwrap().to_string(), parameters.cost), ("/a".into(), Some(5)));
    }

    #[test]
    fn a_response_has_these_exact_bytes() {
        let body = Some(Parameters { face: Some(256), ..Parameters::default() });
        let response = Response { code: 200, text: b"OK", body };
        let bytes = b"\x65\x0d\x66\x01\xc8\x67\x02OK\x68\x04\x69\x02\x01\x00";
        assert_eq!(response.encode(), bytes);
        assert_eq!(Response::parse(bytes), Ok(response));
    }
}
