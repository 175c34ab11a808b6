//! Type-length-value elements, which all NDN formats are made of.

use crate::Error;

/// One element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element<'a> {
    /// Its TLV-TYPE.
    pub kind: u32,
    /// Its TLV-VALUE.
    pub value: &'a [u8],
}

impl Element<'_> {
    /// The value as a NonNegativeInteger: 1, 2, 4 or 8 bytes.
    #[inline]
    pub fn integer(self) -> Result<u64, Error> {
        match *self.value {
            [a] => Ok(a.into()),
            [a, b] => Ok(u16::from_be_bytes([a, b]).into()),
            [a, b, c, d] => Ok(u32::from_be_bytes([a, b, c, d]).into()),
            _ => self.array().map(u64::from_be_bytes),
        }
    }

    /// The value, which must have exactly `N` bytes.
    #[inline]
    pub fn array<const N: usize>(self) -> Result<[u8; N], Error> {
        self.value.try_into().or(Err(Error::BadElement(self.kind)))
    }

    /// Skips an unknown or misplaced element of an Interest or Data, unless its type is critical.
    #[inline]
    pub fn skip(self) -> Result<(), Error> {
        if self.kind < 32 || self.kind % 2 == 1 {
            return Err(Error::Unexpected(self.kind));
        }
        Ok(())
    }
}

/// Takes elements off the front of a slice.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Starts at the first byte.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// What has not been read.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    /// Whether all has been read.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The next element.
    #[inline(always)]
    pub fn read(&mut self) -> Result<Element<'a>, Error> {
        let (kind, length) = self.header()?;
        let (value, rest) = self.0.split_at_checked(length).ok_or(Error::Truncated)?;
        self.0 = rest;
        Ok(Element { kind, value })
    }

    /// The next element, which must be of this type.
    #[inline(always)]
    pub fn expect(&mut self, kind: u32) -> Result<Element<'a>, Error> {
        if let Some(element) = self.take_short(kind) {
            return Ok(element);
        }
        if self.is_empty() {
            return Err(Error::Missing(kind));
        }
        match self.read()? {
            element if element.kind == kind => Ok(element),
            _ => Err(Error::Missing(kind)),
        }
    }

    /// The next element, if it is whole and of this type, and its header has two bytes.
    #[inline(always)]
    pub(crate) fn take_short(&mut self, kind: u32) -> Option<Element<'a>> {
        let &[first @ 1..253, length @ ..253, ref rest @ ..] = self.0 else { return None };
        if u32::from(first) != kind {
            return None;
        }
        let (value, rest) = rest.split_at_checked(length.into())?;
        self.0 = rest;
        Some(Element { kind, value })
    }

    #[inline(always)]
    fn header(&mut self) -> Result<(u32, usize), Error> {
        // Nearly every element has a type and a length of one byte each.
        if let &[kind @ 1..253, length @ ..253, ref rest @ ..] = self.0 {
            self.0 = rest;
            return Ok((kind.into(), length.into()));
        }
        std::hint::cold_path();
        match self.number()? {
            0 => Err(Error::BadNumber),
            kind => Ok((kind, self.number()? as usize)),
        }
    }

    /// Only the shortest form is accepted, so equal names have equal bytes.
    #[inline(always)]
    fn number(&mut self) -> Result<u32, Error> {
        let (number, least, rest) = match self.0 {
            [first @ ..253, rest @ ..] => (u32::from(*first), 0, rest),
            [253, a, b, rest @ ..] => (u16::from_be_bytes([*a, *b]).into(), 253, rest),
            [254, a, b, c, d, rest @ ..] => (u32::from_be_bytes([*a, *b, *c, *d]), 1 << 16, rest),
            [255, ..] => return Err(Error::BadNumber),
            _ => return Err(Error::Truncated),
        };
        if number < least {
            return Err(Error::BadNumber);
        }
        self.0 = rest;
        Ok(number)
    }
}

/// The size of the element that starts a byte stream, or `None` until its header has arrived.
pub fn element_size(stream: &[u8]) -> Result<Option<usize>, Error> {
    let mut reader = Reader::new(stream);
    match reader.header() {
        Ok((_, length)) => Ok(Some(stream.len() - reader.0.len() + length)),
        Err(Error::Truncated) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Where encoders write: a `Vec`, or the front of a slice, which then moves on.
pub trait Sink {
    /// Appends bytes. A slice panics if it is too short: callers size it first.
    fn put(&mut self, bytes: &[u8]);

    /// Appends a type or a length.
    #[inline(always)]
    fn put_number(&mut self, number: u32) {
        match number.to_be_bytes() {
            [0, 0, 0, d @ ..253] => self.put(&[d]),
            [0, 0, c, d] => self.put(&[253, c, d]),
            [a, b, c, d] => self.put(&[254, a, b, c, d]),
        }
    }

    /// Appends the type and length of an element whose value will follow.
    #[inline(always)]
    fn put_header(&mut self, kind: u32, length: usize) {
        self.put_number(kind);
        self.put_number(length as u32);
    }

    /// Appends an element.
    #[inline(always)]
    fn put_element(&mut self, kind: u32, value: &[u8]) {
        self.put_header(kind, value.len());
        self.put(value);
    }

    /// Appends an element that holds a NonNegativeInteger.
    #[inline]
    fn put_integer(&mut self, kind: u32, value: u64) {
        self.put_element(kind, &value.to_be_bytes()[8 - integer_size(value)..]);
    }
}

impl Sink for Vec<u8> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

impl Sink for &mut [u8] {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        let (front, rest) = std::mem::take(self).split_at_mut(bytes.len());
        front.copy_from_slice(bytes);
        *self = rest;
    }
}

/// The size of a whole element whose value has `length` bytes.
#[inline(always)]
pub const fn size(kind: u32, length: usize) -> usize {
    number_size(kind as usize) + number_size(length) + length
}

/// The size of a NonNegativeInteger's shortest form.
#[inline]
pub const fn integer_size(value: u64) -> usize {
    match value {
        ..0x100 => 1,
        0x100..0x1_0000 => 2,
        0x1_0000..0x1_0000_0000 => 4,
        _ => 8,
    }
}

#[inline(always)]
const fn number_size(number: usize) -> usize {
    match number {
        ..253 => 1,
        253..0x1_0000 => 3,
        _ => 5,
    }
}

/// An element as a new `Vec`.
pub fn encode(kind: u32, value: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(size(kind, value.len()));
    bytes.put_element(kind, value);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_change_form_at_253_and_65536() {
        for (kind, bytes) in [
            (252, &[252, 0][..]),
            (253, &[253, 0, 253, 0]),
            (65535, &[253, 255, 255, 0]),
            (65536, &[254, 0, 1, 0, 0, 0]),
        ] {
            assert_eq!(encode(kind, &[]), bytes);
            assert_eq!(size(kind, 0), bytes.len());
            assert_eq!(Reader::new(bytes).read(), Ok(Element { kind, value: &[] }));
        }
    }

    #[test]
    fn padded_numbers_and_type_zero_are_refused() {
        for bytes in [&[253, 0, 8, 0][..], &[8, 254, 0, 0, 0, 0], &[0, 0]] {
            assert_eq!(Reader::new(bytes).read(), Err(Error::BadNumber));
        }
    }

    #[test]
    fn a_stream_gives_the_size_once_the_header_is_there() {
        assert_eq!(element_size(&[6, 253, 1]), Ok(None));
        assert_eq!(element_size(&[6, 253, 1, 0]), Ok(Some(260)));
    }

    #[test]
    fn an_integer_of_three_bytes_is_refused() {
        let element = Reader::new(&[12, 3, 1, 2, 3]).read().unwrap();
        assert_eq!(element.integer(), Err(Error::BadElement(12)));
    }
}
