//! WebSocket's limits. A real browser is in `interop`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use super::*;

fn connect(lab: &Lab) -> TcpStream {
    let stream = lab.enter("r1", || TcpStream::connect("127.0.0.1:9696")).unwrap().unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// A caller, and the status that it was given, if any.
fn call(lab: &Lab, origin: &str) -> (BufReader<TcpStream>, String) {
    let mut stream = connect(lab);
    let head = "GET / HTTP/1.1\r\nHost: r1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
                Sec-WebSocket-Key: b2NoZSBvY2hlIG9jaGUhIQ==\r\nSec-WebSocket-Version: 13";
    stream.write_all(format!("{head}\r\nOrigin: {origin}\r\n\r\n").as_bytes()).unwrap();
    let mut stream = BufReader::new(stream);
    let lines = (&mut stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let status = Vec::from_iter(lines).first().map(|line| line[9..12].into());
    (stream, status.unwrap_or_default())
}

/// Sends a small packet, and returns the one that comes back, unless the connection ends.
fn exchange(stream: &mut BufReader<TcpStream>, packet: &[u8]) -> Option<Vec<u8>> {
    let frame = [&[0x82, 0x80 | packet.len() as u8, 0, 0, 0, 0], packet].concat();
    stream.get_mut().write_all(&frame).unwrap();
    let mut read = |size| {
        let mut bytes = vec![0; size];
        stream.read_exact(&mut bytes).ok().map(|()| bytes)
    };
    match read(2)?[..] {
        [0x82, 126] => {
            read(2).and_then(|size| read(usize::from(size[0]) << 8 | usize::from(size[1])))
        }
        [0x82, size] => read(size.into()),
        _ => None,
    }
}

#[test]
fn callers_are_limited_by_origin_number_and_size_and_none_is_local() {
    let mut lab = empty_lab();
    lab.add("r1").unwrap();
    lab.ip("r1", "link set lo up").unwrap();
    let settings = fixed("")
        .set("listen", vec!["ws://127.0.0.1"])
        .set("websocket.origins", vec!["https://app.example"])
        .set("limits.on_demand_faces", 2);
    lab.start("r1", &settings).unwrap();
    let router = lab.run_dir("r1");
    produce_largest(&router, "/p");
    assert_eq!(call(&lab, "https://other.example").1, "403");
    assert_eq!(dropped(&router, "handshake_refused"), 1);

    let _silent = [(); 3].map(|()| connect(&lab));
    let [(mut good, first), (mut bad, second)] =
        [(); 2].map(|()| call(&lab, "https://app.example"));
    assert_eq!([first, second], ["101", "101"]);
    eventually("their faces", || router.faces().unwrap().len() == 3);
    assert_eq!(call(&lab, "https://app.example").1, "503");
    let faces = router.faces().unwrap().into_iter().filter(|it| it.remote.starts_with("wsclient:"));
    assert_eq!(Vec::from_iter(faces.map(|face| face.is_app)), [false; 2]);

    bad.get_mut().write_all(b"\x82\xff\0\0\0\0\x40\0\0\0mask").unwrap();
    eventually("the refusal", || dropped(&router, "too_large") == 1);
    let reply = exchange(&mut good, &interest("/p/a")).unwrap();
    assert!(LinkPacket::parse(&reply).unwrap().payload == largest_data(name("/p/a").as_name()));
    assert_eq!(exchange(&mut good, b"\x05\x09cut"), None);
}
