//! Names and their components.

use crate::Error;
use crate::tlv::{Element, Reader, Sink};

/// A borrowed name: its encoded components, without the Name element's own type and length.
///
/// Encodings are canonical, so names are equal when their bytes are, and order by bytes is NDN's
/// canonical order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name<'a>(&'a [u8]);

impl<'a> Name<'a> {
    /// The name with no components, `/`.
    pub const ROOT: Name<'static> = Name(&[]);

    /// `/localhost`, whose packets never leave the host.
    pub const LOCALHOST: Name<'static> = Name(b"\x08\x09localhost");

    /// `/localhop`, whose Interests cross at most one link.
    pub const LOCALHOP: Name<'static> = Name(b"\x08\x08localhop");

    /// The TLV-TYPE of a Name element.
    pub const KIND: u32 = 7;

    /// Checks that `bytes` are a run of valid components.
    #[inline(always)]
    pub fn from_bytes(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::check(bytes, |_| ())
    }

    /// [`Name::from_bytes`], showing each component's type on the way if any is a digest.
    #[inline(always)]
    pub(crate) fn check(bytes: &'a [u8], mut see: impl FnMut(u16)) -> Result<Self, Error> {
        // Nearly every component has a type and a length of one byte, and no rule of its own. In a
        // name this short, the first byte of a longer length would lead past the end.
        let (mut at, lengths) = (0, bytes.get(1..).unwrap_or_default());
        let kinds = &bytes[..lengths.len()];
        while at < kinds.len() && (3..253).contains(&kinds[at]) {
            at += 2 + usize::from(lengths[at]);
        }
        if at == bytes.len() && at < 255 {
            return Ok(Self(bytes));
        }
        std::hint::cold_path();
        let mut reader = Reader::new(bytes);
        while !reader.is_empty() {
            let Element { kind, value } = reader.read()?;
            match u16::try_from(kind) {
                Ok(short) if Component::allows(short, value.len()) => see(short),
                _ => return Err(Error::BadElement(kind)),
            }
        }
        Ok(Self(bytes))
    }

    /// For bytes that this crate has checked or written.
    #[inline]
    pub(crate) const fn trusted(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// The encoded components.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Whether this is `/`.
    #[inline]
    pub fn is_root(self) -> bool {
        self.0.is_empty()
    }

    /// The components, first to last.
    #[inline]
    pub fn components(self) -> Components<'a> {
        Components(self.0)
    }

    /// Every prefix, from `/` to the name itself.
    #[inline]
    pub fn prefixes(self) -> impl Iterator<Item = Name<'a>> {
        let ends = self.components().scan(0, |end, component| {
            *end += component.as_bytes().len();
            Some(*end)
        });
        std::iter::once(0).chain(ends).map(move |end| Name(&self.0[..end]))
    }

    /// Whether `other` is this name or lies under it.
    #[inline]
    pub fn is_prefix_of(self, other: Name<'_>) -> bool {
        other.0.starts_with(self.0)
    }

    /// The components that follow `prefix`, if the name lies under it.
    #[inline]
    pub fn strip_prefix(self, prefix: Name<'_>) -> Option<Name<'a>> {
        self.0.strip_prefix(prefix.0).map(Name)
    }

    /// The name without its last component, and that component.
    pub fn split_last(self) -> Option<(Name<'a>, Component<'a>)> {
        let last = self.components().last()?;
        Some((Name(&self.0[..self.0.len() - last.encoded.len()]), last))
    }

    /// An owned copy.
    pub fn to_buf(self) -> NameBuf {
        NameBuf(self.0.to_vec())
    }
}

/// An owned name. It parses from, and prints as, an NDN URI.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NameBuf(pub(crate) Vec<u8>);

impl NameBuf {
    /// The borrowed form.
    #[inline]
    pub fn as_name(&self) -> Name<'_> {
        Name(&self.0)
    }

    /// Appends a generic component.
    #[must_use]
    pub fn child(self, value: impl AsRef<[u8]>) -> Self {
        self.typed_child(Component::GENERIC, value.as_ref())
    }

    /// Appends a component of any type.
    ///
    /// # Panics
    /// If the type is zero, or a digest is not 32 bytes long.
    #[must_use]
    pub fn typed_child(mut self, kind: u16, value: &[u8]) -> Self {
        assert!(Component::allows(kind, value.len()), "invalid component");
        self.0.put_element(kind.into(), value);
        self
    }

    /// Appends a component that holds a number, such as a segment or a version.
    #[must_use]
    pub fn numbered_child(self, kind: u16, number: u64) -> Self {
        self.typed_child(kind, &number.to_be_bytes()[8 - crate::tlv::integer_size(number)..])
    }
}

/// One component of a name. Two are equal only if their types are too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Component<'a> {
    encoded: &'a [u8],
    kind: u16,
    header: u8,
}

impl<'a> Component<'a> {
    /// The SHA-256 of a whole Data packet.
    pub const IMPLICIT_DIGEST: u16 = 1;
    /// The SHA-256 of an Interest's parameters.
    pub const PARAMETERS_DIGEST: u16 = 2;
    /// Any bytes.
    pub const GENERIC: u16 = 8;
    /// A well-known word.
    pub const KEYWORD: u16 = 32;
    /// A segment number.
    pub const SEGMENT: u16 = 50;
    /// An offset in bytes.
    pub const BYTE_OFFSET: u16 = 52;
    /// A version number.
    pub const VERSION: u16 = 54;
    /// Microseconds since 1970.
    pub const TIMESTAMP: u16 = 56;
    /// A sequence number.
    pub const SEQUENCE: u16 = 58;

    #[inline(always)]
    pub(crate) fn allows(kind: u16, length: usize) -> bool {
        kind > Self::PARAMETERS_DIGEST || (kind != 0 && length == 32)
    }

    /// The TLV-TYPE.
    #[inline]
    pub fn kind(self) -> u16 {
        self.kind
    }

    /// The TLV-VALUE.
    #[inline]
    pub fn value(self) -> &'a [u8] {
        &self.encoded[usize::from(self.header)..]
    }

    /// Type, length and value.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.encoded
    }

    /// The number in the component, if it is of this type and holds one.
    pub fn number(self, kind: u16) -> Option<u64> {
        let element = Element { kind: kind.into(), value: self.value() };
        element.integer().ok().filter(|_| self.kind == kind)
    }
}

/// The iterator of [`Name::components`].
#[derive(Clone, Debug)]
pub struct Components<'a>(&'a [u8]);

impl<'a> Iterator for Components<'a> {
    type Item = Component<'a>;

    #[inline]
    fn next(&mut self) -> Option<Component<'a>> {
        let mut reader = Reader::new(self.0);
        let Element { kind, value } = reader.read().ok()?;
        let (encoded, rest) = self.0.split_at(self.0.len() - reader.rest().len());
        self.0 = rest;
        Some(Component { encoded, kind: kind as u16, header: (encoded.len() - value.len()) as u8 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(uri: &str) -> NameBuf {
        uri.parse().unwrap()
    }

    #[test]
    fn a_prefix_ends_on_a_component_boundary() {
        assert!(name("/ab").as_name().is_prefix_of(name("/ab/c").as_name()));
        assert!(!name("/ab").as_name().is_prefix_of(name("/abc").as_name()));
        assert!(!name("/ab").as_name().is_prefix_of(name("/32=ab").as_name()));
    }

    #[test]
    fn prefixes_run_from_the_root_to_the_name() {
        let all: Vec<_> = name("/a/b").as_name().prefixes().map(|p| p.to_string()).collect();
        assert_eq!(all, ["/", "/a", "/a/b"]);
    }

    #[test]
    fn short_digests_and_types_over_65535_are_refused() {
        assert_eq!(Name::from_bytes(&[1, 1, 0]), Err(Error::BadElement(1)));
        assert_eq!(Name::from_bytes(&[254, 0, 1, 0, 0, 0]), Err(Error::BadElement(65536)));
    }
}
