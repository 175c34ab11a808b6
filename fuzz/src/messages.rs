//! Signalling, the headers in front of it, management commands and WebSocket.

use oche_forward::adjacency::signal::{Body, Hello, Keys, PathReport, Signal};
use oche_port::websocket::{self, MAX_YIELD, Messages};
use oche_wire::management::strategy::Strategy;
use oche_wire::management::{Command, Parameters, Response};
use oche_wire::{Name, NameBuf, ethernet, ip};

use crate::name;

pub fn signal(input: &[u8]) {
    let _ = (ethernet::Header::parse(input), ip::Flow::parse(input));
    for keys in [Keys::new([]), Keys::new([[1; 32], [2; 32]])] {
        let _ = Signal::parse(input, &keys);
    }
}

pub fn signal_seeds() -> Vec<Vec<u8>> {
    let hello = Hello {
        router: name("/r1"),
        instance: 1,
        address: ethernet::Mac([2; 6]),
        challenge: 2,
        echo: 3,
        heard: 4,
        hold: 3000,
        plane: oche_wire::lp::Plane::Dart.code(),
        protocol: "dcr".into(),
        path: Some(PathReport { mtu: 1500, path_mtu: 1400, probe: 5 }),
        lacks_control: true,
    };
    let signals =
        [Body::Hello(hello), Body::Routing(b"payload"), Body::Probe { number: 6, padding: 7 }]
            .map(|body| Signal { session: 1, sequence: 2, body }.encode(&Keys::new([[1; 32]])));
    let datagram = |address: &str| {
        let (address, mut bytes) = (address.parse().expect("it is an address"), Vec::new());
        ip::Flow { source: address, destination: address }.put(&mut bytes, 2, ip::sum(b"hi"));
        [&bytes[..], b"hi"].concat()
    };
    [&signals[..], &["192.0.2.1:1", "[2001:db8::1]:1"].map(datagram)].concat()
}

pub fn management(input: &[u8]) {
    if let Ok(parameters) = Parameters::parse(input) {
        assert_eq!(Parameters::parse(&parameters.encode()), Ok(parameters));
    }
    let _ = Response::parse(input);
    if let Ok(name) = Name::from_bytes(input) {
        let _ = Command::from_name(name).map(|command| Parameters::parse(command.parameters));
        if let Ok((strategy, full)) = Strategy::parse(name) {
            assert_eq!(Strategy::parse(full.as_name()).ok().map(|again| again.0), Some(strategy));
        }
        assert_eq!(name.to_string().parse::<NameBuf>().as_ref().map(NameBuf::as_name), Ok(name));
    }
    let _ = std::str::from_utf8(input).map(str::parse::<oche_formats::config::Uri>);
}

pub fn management_seeds() -> Vec<Vec<u8>> {
    let prefix = name("/a/v=1");
    let body = Parameters {
        name: Some(prefix.as_name()),
        face: Some(300),
        cost: Some(1),
        ..Default::default()
    };
    let command =
        Command { module: b"rib", verb: b"register", parameters: &body.encode() }.to_name();
    let response = Response { code: 200, text: b"OK", body: Some(body) }.encode();
    let asf =
        name("/localhost/nfd/strategy/asf/v=5/max-timeouts~5/retx-suppression-multiplier~1.5");
    let [command, asf] = [command, asf].map(|name| name.as_name().as_bytes().into());
    vec![body.encode(), response, command, asf, b"udp6://[::1]:6363".into()]
}

/// A request, and then messages.
pub fn websocket(input: &[u8]) {
    let answer = websocket::answer(input, Some(&["https://app.example".into()]));
    let mut rest = &input[answer.filter(|it| it.is_accepted).map_or(0, |it| it.request)..];
    let (mut messages, mut packets) = (Messages::default(), vec![0; MAX_YIELD]);
    while messages.read(&mut rest, &mut packets).is_ok() {}
}

pub fn websocket_seeds() -> Vec<Vec<u8>> {
    let request = b"GET / HTTP/1.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
        Origin: https://app.example\r\nSec-WebSocket-Key: a2V5\r\nSec-WebSocket-Version: 13\r\n\r\n";
    let frames = b"\x02\x81\0\0\0\0\x05\x89\x80\0\0\0\0\x80\x81\0\0\0\0\0\x88\x80\0\0\0\0";
    vec![[&request[..], frames].concat(), frames.into()]
}
