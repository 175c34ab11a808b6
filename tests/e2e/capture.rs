//! `oche capture`.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use oche_client::Connection;
use oche_lab::{Lab, Link, Medium, Settings};

use crate::support::*;

/// Captures the two packets under `/a/wanted` on a UDP face, among others.
fn capture() -> (Lab, PathBuf) {
    let mut lab = empty_lab();
    lab.link("r1", "r2", Link { medium: Medium::Udp4, ..Link::OCHE }).unwrap();
    ["r1", "r2"].iter().for_each(|router| lab.start(router, &Settings::default()).unwrap());
    let (router, file) = (lab.run_dir("r1"), lab.path().join("capture.pcapng"));
    produce(&lab.run_dir("r2"), "/a");
    let others = Stream::start(&router, "/a");
    assert_fails(command(&router, &["capture", "--face", "r22"]).output(), &["nearest is `r2`"]);
    let mut capture = command(&router, &["capture", "/a/wanted", "--face", "r2", "-c", "2", "-o"]);
    let mut capture = Background::start(capture.arg(&file).stderr(Stdio::piped()));
    BufReader::new(capture.0.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    others.finish();
    let mut consumer = Connection::open(&router.app_socket()).unwrap();
    consumer.send(&[], &interest("/a/wanted/x"));
    consumer.flush().unwrap();
    eventually("the capture to end", || {
        capture.0.try_wait().unwrap().is_some_and(|end| end.success())
    });
    (lab, file)
}

/// Each block's type and body.
fn blocks(path: &Path) -> Vec<(u32, Vec<u8>)> {
    let (bytes, mut at, mut blocks) = (std::fs::read(path).unwrap(), 0, Vec::new());
    let word = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap());
    while at < bytes.len() {
        let end = at + word(at + 4) as usize;
        assert_eq!(word(at + 4), word(end - 4));
        blocks.push((word(at), bytes[at + 8..end - 4].to_vec()));
        at = end;
    }
    blocks
}

#[test]
fn a_capture_holds_only_its_faces_packets_under_its_prefix() {
    let (_lab, file) = capture();
    let blocks = blocks(&file);
    assert_eq!(Vec::from_iter(blocks.iter().map(|block| block.0)), [0x0a0d_0d0a, 1, 6, 6]);
    assert!(blocks[2..].iter().all(|(_, body)| body.windows(6).any(|word| word == b"wanted")));
}

#[test]
#[ignore = "needs tshark: `make acceptance` runs it"]
fn tshark_reads_a_capture_and_finds_its_checksums_good() {
    let (_lab, file) = capture();
    let mut tshark = Command::new("tshark");
    tshark.args(["-o", "udp.check_checksum:TRUE", "-T", "fields", "-r"]).arg(file);
    for field in
        ["frame.interface_name", "frame.packet_flags_direction", "ip.src", "udp.checksum.status"]
    {
        tshark.args(["-e", field]);
    }
    let text = stdout(tshark.output()).replace("0x0000000", "");
    assert_eq!(text, "r2\t2\t10.0.0.1\t1\nr2\t1\t10.0.0.2\t1\n");
}
