//! UDP over IPv4 and IPv6, with no options, extension headers or fragments.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use crate::tlv::Sink;

const UDP: u8 = 17;
const UDP_HEADER: usize = 8;
const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;
const DONT_FRAGMENT: u8 = 0x40;
const HOP_LIMIT: u8 = 64;
/// A relay changes nothing in Data past so many bytes of its payload, which are its head.
const HEAD: usize = 64;

/// Why a datagram was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It is cut short, or is not one whole, plain UDP datagram.
    Malformed,
    /// A checksum is wrong.
    Checksum,
}

/// The ends of a datagram. Both have one version of IP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flow {
    /// Who sent it.
    pub source: SocketAddr,
    /// Who it is for.
    pub destination: SocketAddr,
}

/// The size of the IP and UDP headers of a datagram to this address.
#[inline(always)]
pub fn header_size(address: IpAddr) -> usize {
    UDP_HEADER + if address.is_ipv4() { IPV4_HEADER } else { IPV6_HEADER }
}

/// The EtherType of a datagram to this address.
#[inline(always)]
pub fn ethertype(address: IpAddr) -> u16 {
    if address.is_ipv4() { 0x0800 } else { 0x86dd }
}

/// The ones' complement sum of some bytes (RFC 1071).
#[inline]
pub fn sum(bytes: &[u8]) -> u16 {
    // The sum is the same in either byte order, and wide words let the compiler use SIMD.
    let (words, rest) = bytes.as_chunks::<4>();
    let last = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    let total = words.iter().chain([&last]).map(|&word| u64::from(u32::from_ne_bytes(word))).sum();
    u16::from_be(fold(total))
}

/// Notes the sum of a payload's tail in the headers of a datagram that [`Flow::parse`] has accepted.
/// That follows from its checksum, so the tail is not read. The note takes the checksum's place,
/// and a destination port of zero says that it is there.
#[inline]
pub fn keep_tail_sum(bytes: &mut [u8]) {
    let Some((source, destination, datagram)) = open(bytes) else { return };
    let Some(front) = datagram.get(..UDP_HEADER + HEAD) else { return };
    let flow = Flow { source: (source, 0).into(), destination: (destination, 0).into() };
    let pseudo = flow.pseudo_header(datagram.len() as u16);
    if ![0, pseudo].contains(&u16::from_be_bytes([front[6], front[7]])) {
        let tail = !add([pseudo, sum(front)]);
        let header = &mut bytes[header_size(source) - UDP_HEADER..];
        header[2..4].fill(0);
        header[6..8].copy_from_slice(&tail.to_be_bytes());
    }
}

/// The [`sum`] of a payload that has changed only in its head since it came behind these headers.
#[inline]
pub fn relayed_sum(headers: &[u8], payload: &[u8]) -> u16 {
    match (headers.last_chunk::<UDP_HEADER>(), payload.first_chunk::<HEAD>()) {
        (Some(&[_, _, 0, 0, high, low, a, b]), Some(head))
            if usize::from(u16::from_be_bytes([high, low])) == UDP_HEADER + payload.len() =>
        {
            add([sum(head), u16::from_be_bytes([a, b])])
        }
        _ => sum(payload),
    }
}

#[inline(always)]
fn fold(mut total: u64) -> u16 {
    for bits in [32, 16, 16, 16] {
        total = (total >> bits) + (total & ((1 << bits) - 1));
    }
    total as u16
}

#[inline(always)]
fn add<const N: usize>(sums: [u16; N]) -> u16 {
    fold(sums.into_iter().map(u64::from).sum())
}

impl Flow {
    /// Checks the IP packet that starts `bytes`, and returns its UDP payload too.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8]), Fault> {
        let (source, destination, datagram) = open(bytes).ok_or(Fault::Malformed)?;
        let (header, payload) =
            datagram.split_first_chunk::<UDP_HEADER>().ok_or(Fault::Malformed)?;
        let field = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        if usize::from(field(4)) != datagram.len() {
            return Err(Fault::Malformed);
        }
        let flow =
            Self { source: (source, field(0)).into(), destination: (destination, field(2)).into() };
        let (stated, pseudo) = (field(6), flow.pseudo_header(field(4)));
        // A sender that leaves the checksum to its NIC writes only the pseudo-header's sum, and a
        // virtual link delivers that as it is.
        let holds = match stated {
            0 => source.is_ipv4(),
            _ => stated == pseudo || add([pseudo, sum(datagram)]) == 0xffff,
        };
        if !holds || (source.is_ipv4() && sum(&bytes[..IPV4_HEADER]) != 0xffff) {
            return Err(Fault::Checksum);
        }
        Ok((flow, payload))
    }

    /// Writes the headers that go in front of a payload of this length and [`sum`].
    #[inline]
    pub fn put(&self, sink: &mut impl Sink, payload: usize, payload_sum: u16) {
        let length = (UDP_HEADER + payload) as u16;
        match (self.source.ip(), self.destination.ip()) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let [high, low] = (IPV4_HEADER as u16 + length).to_be_bytes();
                let front = [0x45, 0, high, low, 0, 0, DONT_FRAGMENT, 0, HOP_LIMIT, UDP];
                let (source, destination) = (source.octets(), destination.octets());
                sink.put(&front);
                sink.put(&(!add([sum(&front), sum(&source), sum(&destination)])).to_be_bytes());
                sink.put(&source);
                sink.put(&destination);
            }
            (source, destination) => {
                let [high, low] = length.to_be_bytes();
                sink.put(&[0x60, 0, 0, 0, high, low, UDP, HOP_LIMIT]);
                sink.put(&widen(source).octets());
                sink.put(&widen(destination).octets());
            }
        }
        let (from, to) = (self.source.port(), self.destination.port());
        let checksum = !add([self.pseudo_header(length), from, to, length, payload_sum]);
        // Zero would say that there is no checksum.
        for field in [from, to, length, if checksum == 0 { 0xffff } else { checksum }] {
            sink.put(&field.to_be_bytes());
        }
    }

    #[inline(always)]
    fn pseudo_header(&self, length: u16) -> u16 {
        let of = |address: SocketAddr| match address.ip() {
            IpAddr::V4(ip) => sum(&ip.octets()),
            IpAddr::V6(ip) => sum(&ip.octets()),
        };
        add([of(self.source), of(self.destination), UDP.into(), length])
    }
}

/// An address of either version as 16 bytes.
#[inline(always)]
pub fn widen(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// The source, destination and contents of an IP packet that carries UDP.
#[inline(always)]
fn open(bytes: &[u8]) -> Option<(IpAddr, IpAddr, &[u8])> {
    fn address<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
        bytes.get(at..)?.first_chunk().copied()
    }
    match *bytes {
        [0x45, _, high, low, _, _, 0 | DONT_FRAGMENT, 0, _, UDP, ..] => Some((
            address::<4>(bytes, 12)?.into(),
            address::<4>(bytes, 16)?.into(),
            bytes.get(IPV4_HEADER..u16::from_be_bytes([high, low]).into())?,
        )),
        [0x60..=0x6f, _, _, _, high, low, UDP, ..] => Some((
            address::<16>(bytes, 8)?.into(),
            address::<16>(bytes, 24)?.into(),
            bytes.get(IPV6_HEADER..)?.get(..u16::from_be_bytes([high, low]).into())?,
        )),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flows() -> [Flow; 2] {
        [["192.0.2.1:6363", "192.0.2.200:50000"], ["[2001:db8::1]:1", "[fe80::ffff]:65535"]].map(
            |[from, to]| Flow { source: from.parse().unwrap(), destination: to.parse().unwrap() },
        )
    }

    fn datagram(flow: Flow, payload: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        flow.put(&mut bytes, payload.len(), sum(payload));
        assert_eq!(bytes.len(), header_size(flow.source.ip()));
        [&bytes, payload].concat()
    }

    #[test]
    fn the_sum_is_that_of_rfc_1071s_example() {
        assert_eq!(sum(b"\x00\x01\xf2\x03\xf4\xf5\xf6\xf7"), 0xddf2);
        assert_eq!(sum(b"\x00\x01\xf2"), 0xf201);
        assert_eq!(sum(&[0xff; 9000]), 0xffff);
    }

    #[test]
    fn a_datagram_of_any_length_reads_back_without_its_padding() {
        for (flow, length) in flows().into_iter().flat_map(|flow| (0..70).map(move |n| (flow, n))) {
            let payload: Vec<u8> = (0..length).map(|at: u8| at.wrapping_mul(201)).collect();
            let bytes = datagram(flow, &payload);
            assert_eq!(Flow::parse(&[&bytes[..], &[9; 5]].concat()), Ok((flow, &payload[..])));
            assert!((0..bytes.len()).all(|cut| Flow::parse(&bytes[..cut]).is_err()));
        }
    }

    #[test]
    fn a_changed_address_port_or_payload_is_noticed() {
        for flow in flows() {
            let bytes = datagram(flow, b"hello");
            for at in 8..bytes.len() {
                let mut damaged = bytes.clone();
                damaged[at] ^= 0x10;
                assert!(Flow::parse(&damaged).is_err(), "byte {at}");
            }
        }
    }

    #[test]
    fn a_relayed_payload_has_the_right_sum_and_its_tail_is_not_read() {
        let mut random = fastrand::Rng::with_seed(1);
        for (flow, length) in flows().into_iter().flat_map(|it| (1..400).map(move |n| (it, n))) {
            let mut payload = vec![0; length];
            random.fill(&mut payload);
            let (mut bytes, size) = (datagram(flow, &payload), header_size(flow.source.ip()));
            // Some senders write no checksum, or leave it to their NIC.
            let unsummed =
                [0, flow.pseudo_header((UDP_HEADER + length) as u16)].get(length % 5).copied();
            unsummed.inspect(|it| bytes[size - 2..size].copy_from_slice(&it.to_be_bytes()));
            keep_tail_sum(&mut bytes);
            let (headers, payload) = bytes.split_at_mut(size);
            random.fill(&mut payload[..length.min(HEAD)]);
            assert_eq!(relayed_sum(headers, payload), sum(payload));
            assert_eq!(relayed_sum(headers, &payload[..length - 1]), sum(&payload[..length - 1]));
            let before = sum(payload);
            payload[length - 1] ^= 1;
            assert_eq!(
                relayed_sum(headers, payload) == before,
                length > HEAD && unsummed.is_none()
            );
        }
    }

    #[test]
    fn only_ipv4_may_leave_the_checksum_out() {
        let outcomes = flows().map(|flow| {
            let mut bytes = datagram(flow, b"");
            bytes[header_size(flow.source.ip()) - 2..].fill(0);
            Flow::parse(&bytes).map(drop)
        });
        assert_eq!(outcomes, [Ok(()), Err(Fault::Checksum)]);
    }
}
