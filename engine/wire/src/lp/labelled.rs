//! The usual link packet between oche routers, read and rewritten at fixed offsets.

use super::{FRAGMENT, Header, LP_PACKET, LinkPacket, PIT_TOKEN, TAG, Tag};
use crate::Label;

const TOKEN_HEADER: [u8; 2] = [PIT_TOKEN as u8, 6];
const TAG_HEADER: [u8; 4] = [253, (TAG >> 8) as u8, TAG as u8, Tag::SIZE as u8];
const LABEL_AT: usize = TOKEN_HEADER.len();
const TAG_AT: usize = LABEL_AT + 6 + TAG_HEADER.len();
/// The PitToken and the Tag.
const FIELDS: usize = TAG_AT + Tag::SIZE;

/// A link packet whose only fields are a label and a tag.
#[derive(Clone, Copy, Debug)]
pub struct Labelled<'a> {
    /// Its PitToken.
    pub label: Label,
    /// Its tag.
    pub tag: Tag,
    /// The unchecked Fragment.
    pub payload: &'a [u8],
    /// Where its fields start.
    pub fields_at: usize,
    /// The size of the whole, without the link's padding.
    pub size: usize,
}

/// Splits off a value and the length in front of it.
#[inline(always)]
fn value(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    match *bytes {
        [length @ ..253, ref rest @ ..] => rest.split_at_checked(length.into()),
        [253, high, low, ref rest @ ..] if high > 0 || low >= 253 => {
            rest.split_at_checked(u16::from_be_bytes([high, low]).into())
        }
        _ => None,
    }
}

impl<'a> Labelled<'a> {
    /// Reads the link packet that starts `bytes`, if it has this form. Any other, sound or not, is
    /// for [`LinkPacket::parse`], which reads these alike but by a longer way.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (whole, padding) = value(bytes.strip_prefix(&[LP_PACKET as u8])?)?;
        let (fields, fragment) = whole.split_first_chunk::<FIELDS>()?;
        let (payload, beyond) = value(fragment.strip_prefix(&[FRAGMENT as u8])?)?;
        let (token, tag) = fields.strip_prefix(&TOKEN_HEADER)?.split_at(6);
        let tag = Tag::from_bytes(*tag.strip_prefix(&TAG_HEADER)?.first_chunk()?);
        let (label, size) = (Label::from_token(token)?, bytes.len() - padding.len());
        beyond.is_empty().then_some(Self {
            label,
            tag,
            payload,
            fields_at: size - whole.len(),
            size,
        })
    }

    /// It as [`LinkPacket::parse`] would give it, given the same bytes.
    #[inline(always)]
    pub fn widen(self, bytes: &'a [u8]) -> LinkPacket<'a> {
        let token = &bytes[self.fields_at + LABEL_AT..][..6];
        let header = Header { token, nack: None, tag: Some(self.tag) };
        LinkPacket { header, payload: self.payload, ..LinkPacket::default() }
    }

    /// Replaces the label and the tag of a packet, given from its [`Self::fields_at`] on.
    #[inline(always)]
    pub fn rewrite(fields: &mut [u8], label: Label, tag: Tag) {
        let fields = &mut fields[..FIELDS];
        fields[LABEL_AT..][..6].copy_from_slice(&label.to_token());
        fields[TAG_AT..].copy_from_slice(&tag.to_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lp::Transit;
    use crate::{AnchorId, Distance};

    fn wrap(label: u64, distance: u16, payload: &[u8]) -> Vec<u8> {
        let tag = Some(Tag::dart(Distance(distance), AnchorId(label << 9)));
        Header { token: &Label::new(label).to_token(), nack: None, tag }.wrap(payload)
    }

    #[test]
    fn a_rewritten_packet_is_the_one_that_would_have_been_written() {
        for size in (0..300).chain([8800]) {
            let mut bytes = wrap(1, 2, &vec![7; size]);
            assert_eq!(Labelled::parse(&[&bytes[..], &[0; 9]].concat()).unwrap().size, bytes.len());
            let fields_at = Labelled::parse(&bytes).unwrap().fields_at;
            Labelled::rewrite(
                &mut bytes[fields_at..],
                Label::new(3),
                Tag::dart(Distance(4), AnchorId(3 << 9)),
            );
            assert_eq!(bytes, wrap(3, 4, &vec![7; size]));
        }
    }

    #[test]
    fn whatever_it_accepts_the_general_parser_reads_alike() {
        for size in [5, 224, 225, 252, 253] {
            let sound = wrap(1, 2, &vec![0; size]);
            for (at, byte) in (0..35).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
                let mut bytes = [&sound[..], &[0; 300]].concat();
                bytes[at] = byte;
                let Some(Labelled { label, tag, payload, .. }) = Labelled::parse(&bytes) else {
                    continue;
                };
                let general = LinkPacket::parse(&bytes).unwrap();
                let header = Header { token: &label.to_token(), nack: None, tag: Some(tag) };
                assert_eq!((general.header, general.payload), (header, payload));
                assert_eq!(general.transit, Transit::default());
            }
        }
    }
}
