//! Names as text: the NDN URI scheme, with the naming conventions' short forms.

use std::fmt::{self, Write};
use std::str::FromStr;

use crate::tlv::{self, Sink};
use crate::{Component, MAX_PACKET, Name, NameBuf};

const DIGESTS: [(&str, u16); 2] =
    [("sha256digest", Component::IMPLICIT_DIGEST), ("params-sha256", Component::PARAMETERS_DIGEST)];

const NUMBERS: [(&str, u16); 5] = [
    ("seg", Component::SEGMENT),
    ("off", Component::BYTE_OFFSET),
    ("v", Component::VERSION),
    ("t", Component::TIMESTAMP),
    ("seq", Component::SEQUENCE),
];

/// Why text is not a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UriError {
    /// It does not start with `/` or `ndn:/`.
    #[error("a name starts with `/`")]
    NotAbsolute,
    /// A `%` is not followed by two hexadecimal digits.
    #[error("`%` must be followed by two hexadecimal digits; write a percent sign as %25")]
    BadEscape,
    /// A component is empty, `.` or `..`.
    #[error("a component cannot be empty, `.` or `..`; write the empty component as `...`")]
    BadPeriods,
    /// The number before `=` is not a component type.
    #[error("a component's type is from 1 to 65535; write a plain `=` as %3D")]
    BadType,
    /// A digest is not 32 bytes.
    #[error("a digest component has 64 hexadecimal digits")]
    BadDigest,
    /// The text after `seg=`, `v=` and the like is not a number.
    #[error("`seg=`, `off=`, `v=`, `t=` and `seq=` take a number; write a plain `=` as %3D")]
    BadNumber,
    /// The encoded name is over this many bytes.
    #[error("the name is over the limit of {0} bytes")]
    TooLong(usize),
}

impl<'a> Name<'a> {
    /// Parses an NDN URI into `buffer`, whose length is the limit on the encoded name.
    ///
    /// The `ndn:` scheme, an authority after it and a trailing slash are ignored. Characters that
    /// should have been escaped stand for their UTF-8 bytes, and so does an `=` that follows no
    /// known type.
    pub fn from_uri(uri: &str, buffer: &'a mut [u8]) -> Result<Self, UriError> {
        let limit = buffer.len();
        let mut free = &mut *buffer;
        for text in path(uri)?.split_terminator('/') {
            let component = Parsed::from_text(text)?;
            if tlv::size(component.kind.into(), component.length) > free.len() {
                return Err(UriError::TooLong(limit));
            }
            component.write(&mut free);
        }
        let length = limit - free.len();
        Ok(Name::trusted(&buffer[..length]))
    }
}

impl FromStr for NameBuf {
    type Err = UriError;

    fn from_str(uri: &str) -> Result<Self, UriError> {
        Name::from_uri(uri, &mut [0; MAX_PACKET]).map(Name::to_buf)
    }
}

/// What follows the scheme, the authority and the first slash.
fn path(uri: &str) -> Result<&str, UriError> {
    let rest = match uri.split_at_checked(4) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("ndn:") => {
            if let Some(authority) = rest.strip_prefix("//") {
                return Ok(authority.split_once('/').map_or("", |(_, path)| path));
            }
            rest
        }
        _ => uri,
    };
    rest.strip_prefix('/').ok_or(UriError::NotAbsolute)
}

/// A component's text, checked and measured so that its header can be written first.
struct Parsed<'a> {
    kind: u16,
    length: usize,
    value: Value<'a>,
}

enum Value<'a> {
    Escaped(&'a str),
    Hex(&'a str),
    Number(u64),
}

impl<'a> Parsed<'a> {
    fn from_text(text: &'a str) -> Result<Self, UriError> {
        let Some((head, tail)) = text.split_once('=') else {
            return Self::escaped(Component::GENERIC, text);
        };
        let named = |table: &[(&str, u16)]| table.iter().find(|e| e.0 == head).map(|e| e.1);
        if let Some(kind) = named(&DIGESTS) {
            if tail.len() != 64 || !tail.bytes().all(|b| b.is_ascii_hexdigit()) {
                return Err(UriError::BadDigest);
            }
            Ok(Self { kind, length: 32, value: Value::Hex(tail) })
        } else if let Some(kind) = named(&NUMBERS) {
            let number = tail.parse().ok().filter(|_| is_decimal(tail));
            let number = number.ok_or(UriError::BadNumber)?;
            Ok(Self { kind, length: tlv::integer_size(number), value: Value::Number(number) })
        } else if is_decimal(head) {
            let kind = head.parse().ok().filter(|&kind| kind != 0);
            Self::escaped(kind.ok_or(UriError::BadType)?, tail)
        } else {
            Self::escaped(Component::GENERIC, text)
        }
    }

    fn escaped(kind: u16, mut text: &'a str) -> Result<Self, UriError> {
        if text.bytes().all(|b| b == b'.') {
            text = text.strip_prefix("...").ok_or(UriError::BadPeriods)?;
        }
        let length = unescape(text).try_fold(0, |length, byte| byte.map(|_| length + 1));
        let length = length.ok_or(UriError::BadEscape)?;
        if !Component::allows(kind, length) {
            return Err(UriError::BadDigest);
        }
        Ok(Self { kind, length, value: Value::Escaped(text) })
    }

    fn write(&self, sink: &mut impl Sink) {
        sink.put_header(self.kind.into(), self.length);
        match self.value {
            Value::Number(number) => sink.put(&number.to_be_bytes()[8 - self.length..]),
            Value::Escaped(text) if text.len() == self.length => sink.put(text.as_bytes()),
            Value::Escaped(text) => unescape(text).flatten().for_each(|byte| sink.put(&[byte])),
            Value::Hex(text) => {
                let mut digits = text.bytes();
                while let Some(byte) = hex_pair(&mut digits) {
                    sink.put(&[byte]);
                }
            }
        }
    }
}

fn is_decimal(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}

/// The bytes that `text` stands for, with `None` for a bad escape.
fn unescape(text: &str) -> impl Iterator<Item = Option<u8>> {
    let mut bytes = text.bytes();
    std::iter::from_fn(move || match bytes.next()? {
        b'%' => Some(hex_pair(&mut bytes)),
        byte => Some(Some(byte)),
    })
}

fn hex_pair(digits: &mut impl Iterator<Item = u8>) -> Option<u8> {
    let mut digit = || char::from(digits.next()?).to_digit(16);
    Some((digit()? << 4 | digit()?) as u8)
}

/// Prints only unreserved ASCII, `%` and `=`, so a name from the network is safe in a terminal.
impl fmt::Display for Component<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, value) = (self.kind(), self.value());
        let word = |table: &[(&'static str, u16)]| table.iter().find(|e| e.1 == kind).map(|e| e.0);
        if let Some(word) = word(&DIGESTS) {
            write!(f, "{word}=")?;
            return value.iter().try_for_each(|byte| write!(f, "{byte:02x}"));
        }
        // A padded number keeps the long form, or it would read back as another component.
        if let (Some(word), Some(number)) = (word(&NUMBERS), self.number(kind))
            && tlv::integer_size(number) == value.len()
        {
            return write!(f, "{word}={number}");
        }
        if kind != Self::GENERIC {
            write!(f, "{kind}=")?;
        }
        if value.iter().all(|&byte| byte == b'.') {
            f.write_str("...")?;
        }
        value.iter().try_for_each(|&byte| {
            if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
                f.write_char(byte.into())
            } else {
                write!(f, "%{byte:02X}")
            }
        })
    }
}

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_root() {
            return f.write_char('/');
        }
        self.components().try_for_each(|component| write!(f, "/{component}"))
    }
}

impl fmt::Debug for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.as_name(), f)
    }
}

impl fmt::Debug for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(uri: &str) -> Result<Vec<u8>, UriError> {
        uri.parse::<NameBuf>().map(|name| name.0)
    }

    #[test]
    fn spellings_of_one_name_give_the_same_bytes() {
        for uri in ["/a/b", "/a/b/", "ndn:/a/b", "NDN://host/a/b", "/%61/8=b"] {
            assert_eq!(bytes(uri).unwrap(), b"\x08\x01a\x08\x01b", "{uri}");
        }
        assert_eq!(bytes("/é"), bytes("/%C3%a9"));
        assert_eq!(bytes("/id=7"), bytes("/id%3D7"));
        assert_eq!(bytes("/").unwrap(), b"");
    }

    #[test]
    fn typed_and_dotted_components_follow_the_specification() {
        assert_eq!(bytes("/seg=256").unwrap(), [50, 2, 1, 0]);
        assert_eq!(bytes("/300=x").unwrap(), [253, 1, 44, 1, b'x']);
        assert_eq!(bytes("/.../....").unwrap(), [8, 0, 8, 1, b'.']);
        let digest = bytes(&format!("/sha256digest={}", "Ab".repeat(32))).unwrap();
        assert_eq!(digest, [&[1, 32][..], &[0xab; 32]].concat());
    }

    #[test]
    fn bad_text_is_refused_for_its_own_reason() {
        for (uri, error) in [
            ("a/b", UriError::NotAbsolute),
            ("", UriError::NotAbsolute),
            ("/100%", UriError::BadEscape),
            ("/a//b", UriError::BadPeriods),
            ("//a", UriError::BadPeriods),
            ("/..", UriError::BadPeriods),
            ("/0=a", UriError::BadType),
            ("/65536=a", UriError::BadType),
            ("/1=a", UriError::BadDigest),
            ("/sha256digest=00", UriError::BadDigest),
            ("/seg=+1", UriError::BadNumber),
        ] {
            assert_eq!(bytes(uri), Err(error), "{uri}");
        }
        assert_eq!(Name::from_uri("/abc", &mut [0; 4]), Err(UriError::TooLong(4)));
    }
}
