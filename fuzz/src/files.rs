//! Files that people write.

use std::path::Path;

use oche_formats::config::{Config, Peer};
use oche_formats::routes::RouteSet;
use oche_formats::{key, nfd};
use oche_table_tools::import;
use oche_tables::generate::Popularity;
use oche_tables::route_file::RouteFile;
use oche_topology::Topology;

fn with_file(input: &[u8], read: impl FnOnce(&Path)) {
    thread_local! {
        static FILE: tempfile::NamedTempFile = tempfile::NamedTempFile::new().expect("a file");
    }
    FILE.with(|file| {
        std::fs::write(file, input).expect("the file is writable");
        read(file.path());
    });
}

fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().into()).collect()
}

/// Routes that are written out must read back the same.
fn check_round_trip(routes: &RouteFile) {
    let write = |routes: &RouteFile| {
        let mut text = Vec::new();
        routes.write_to(&mut text).expect("memory is writable");
        text
    };
    let text = write(routes);
    let again = RouteFile::from_reader(&text[..], Path::new("again")).expect("it reads back");
    assert_eq!(write(&again), text);
}

pub fn route_file(input: &[u8]) {
    if let Ok(routes) = RouteFile::from_reader(input, Path::new("routes")) {
        check_round_trip(&routes);
        with_file(input, |path| {
            let faces = [("core", Peer::Oche), ("campus", Peer::Ndn)];
            let _ = RouteSet::read(path).map(|routes| routes.resolve(&faces));
        });
    }
}

pub fn route_file_seeds() -> Vec<Vec<u8>> {
    let text =
        "# routes\n/ campus\nndn:/a/%20b/v=3/seg=1/\tcore:3,campus\r\n/32=x/.../é core:2:/r9\n";
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![text.into(), utf16]
}

pub fn import(input: &[u8]) {
    let Some((choices, text)) = input.split_first() else { return };
    let options = import::Options {
        format: None,
        name_column: None,
        hop_column: None,
        ip_bits: [1, 8][usize::from(choices & 1)],
        popularity: Popularity::Skewed,
        seed: 1,
        skip_bad: choices & 2 != 0,
    };
    if let Ok((routes, _)) = import::read(text, Path::new("list"), &options) {
        check_round_trip(&routes);
    }
}

pub fn import_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "0www.example.com\nexample.org.\n",
        "2https://user@example.com:8080/a/b%20c?q#f\nhttp://[2001:db8::1]/x\n",
        "1192.0.2.0/24 a\n2001:db8::/33 b\n",
        "0name,hop\n\"/a/b\",\"x\"\n/c,y\n",
        "0FIB:\n  /a nexthops={faceid=256 (cost=10), faceid=3 (cost=0)}\n",
    ])
}

pub fn topology(input: &[u8]) {
    with_file(input, |path| {
        if let Ok(Topology { routers, links, .. }) = Topology::load(path, 1) {
            assert!(
                links
                    .iter()
                    .all(|link| link.cost > 0 && link.ends.iter().all(|&end| end < routers.len()))
            );
        }
    });
}

pub fn topology_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "a b 2\nb c\n",
        "graph [\n node [ id 0 label \"A\" Latitude 1.5 Longitude 2 ]\n node [ id 1 label \"A\" ]\n edge [ source 0 target 1 LinkSpeedRaw 1e9 ]\n]\n",
        "<graphml><key id=\"d\" attr.name=\"label\" for=\"node\"/><graph><node id=\"0\"><data key=\"d\">A</data></node><node id=\"1\"/><edge source=\"0\" target=\"1\"/></graph></graphml>",
        "[nodes]\na: _\nb: _\n[links]\na:b delay=10ms bw=100 loss=1\n",
        "router\na NA 1 2\nb NA 3 4\nlink\na b 10Mbps 1 10ms 20\n",
        "1 @Here + bb (1) -> <2> =a.example r0\n2 @There (1) -> <1> {-3} =b.example r1\n",
    ])
}

pub fn config(input: &[u8]) {
    with_file(input, |path| _ = (Config::load(path), key::read(path)));
}

pub fn config_seeds() -> Vec<Vec<u8>> {
    let key = key::Key::generate().expect("there is randomness").to_line();
    texts(&[include_str!("../../tests/releases/1/oche.toml"), &key])
}

pub fn nfd_conf(input: &[u8]) {
    let lan = nfd::Lan { name: "eth0".into(), mac: None, addresses: vec![[192, 0, 2, 1].into()] };
    let text = String::from_utf8_lossy(input);
    let _ = nfd::convert(Path::new("/nfd.conf"), &text, &crate::name("/r"), &[lan]);
}

pub fn nfd_conf_seeds() -> Vec<Vec<u8>> {
    texts(&[include_str!("../../docs/examples/nfd.conf")])
}
