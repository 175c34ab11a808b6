//! Route files as people have them.

use std::io::{self, Read, Write};

use oche_tables::MAX_PREFIX;
use oche_tables::route_file::{Cause, Error, MAX_LINE, RouteFile};

const CLEAN: &str = "/ default\n/org/caf%C3%A9 core:3,backup:4\n/net/example core:2:/site/r9\n";

pub fn read(input: impl Read) -> Result<RouteFile, Error> {
    RouteFile::from_reader(input, "routes.txt".as_ref())
}

pub fn text(file: &RouteFile) -> String {
    let mut text = Vec::new();
    file.write_to(&mut text).unwrap();
    String::from_utf8(text).unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    liblzma::encode_all(bytes, 0).unwrap()
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

/// Gives one byte at a time, as a slow pipe might.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&mut self.0).take(1).read(buffer)
    }
}

#[test]
fn every_way_of_saving_a_file_gives_the_same_routes() {
    let marked = format!("\u{feff}{CLEAN}").replace("%C3%A9", "é");
    let (head, tail) = CLEAN.as_bytes().split_at(15);
    let forms: [Vec<u8>; _] = [
        marked.clone().into(),
        format!("{marked}{marked}").into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace('\n', "  # why\n\n \t\n  # a comment\n").into(),
        CLEAN.replace(' ', " \t ").replace(',', ", ").into(),
        CLEAN.replace(' ', "\u{a0}").into(),
        CLEAN.replace("\n/", "\n  ndn:/").replace("example", "example/").trim_end().into(),
        [b"# caf\xe9\n", CLEAN.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        gzip(&utf16(&marked, u16::to_le_bytes)),
        [gzip(head), gzip(tail)].concat(),
        [xz(head), xz(tail)].concat(),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(text(&read(&form[..]).unwrap()), CLEAN, "form {index}");
        assert_eq!(text(&read(Trickle(form)).unwrap()), CLEAN, "form {index}");
    }
}

#[test]
fn routes_keep_their_lines_and_share_their_lists() {
    let file = read(Trickle(b"# top\r\n/a x,y\r\n\r\n/b y,x\r/c x, y\n/a/ x ,y\n")).unwrap();
    let routes: Vec<_> = file.iter().map(|route| (route.line, route.hops)).collect();
    assert_eq!(routes, [(2, 0), (4, 1), (5, 0)]);
    assert_eq!(file.hop_lists(), [["x", "y"], ["y", "x"]]);
    assert!(read(io::empty()).unwrap().is_empty());
}

#[test]
fn a_bad_line_gives_the_file_the_line_and_the_cause() {
    let long = format!("/{} x", "a".repeat(MAX_PREFIX));
    for (line, cause) in [
        (&b"a x"[..], "bad prefix: a name starts with `/`"),
        (b"/100% x", "bad prefix: `%` must be followed"),
        (long.as_bytes(), "bad prefix: the name is over the limit of 2048 bytes"),
        (b"/b", "the prefix has no next hop"),
        (b"/b # x", "the prefix has no next hop"),
        (b"/b x,", "a next hop is empty"),
        (b"/my file x", "a next hop has a space"),
        (b"/caf\xe9 x", "this is not UTF-8"),
        (b"/b\0 x", "this is not UTF-8"),
        ("/b\u{200b} x".as_bytes(), "there is an invisible character, U+200B"),
        (b"\x1b[1m/b x", "there is an invisible character, U+001B"),
        (b"/%61 y", "line 1 gives this prefix other hops"),
    ] {
        let message = read(&[b"/a x\n\n", line].concat()[..]).unwrap_err().to_string();
        assert!(message.starts_with(&format!("routes.txt:3: {cause}")), "{message}");
    }
}

#[test]
fn an_endless_line_is_refused_and_the_longest_prefix_is_not() {
    let error = read(io::repeat(b'/')).unwrap_err();
    assert!(matches!((error.line(), error.cause()), (Some(1), Cause::LineTooLong)), "{error}");
    let longest = format!("{:MAX_LINE$}", format!("/{} x", "%00".repeat(MAX_PREFIX - 4)));
    assert_eq!(read(longest.as_bytes()).unwrap().len(), 1);
}

#[test]
fn a_compressed_file_that_is_cut_short_is_refused() {
    for whole in [gzip(CLEAN.as_bytes()), xz(CLEAN.as_bytes())] {
        for length in 6..whole.len() {
            let error = read(&whole[..length]).unwrap_err();
            assert!(matches!(error.cause(), Cause::Io(_)), "{length}: {error}");
        }
    }
}

#[test]
fn a_file_is_read_by_its_path_and_a_missing_one_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("routes");
    let error = RouteFile::read(&path).unwrap_err();
    assert_eq!((error.path(), error.line()), (path.as_path(), None));
    std::fs::write(&path, xz(CLEAN.as_bytes())).unwrap();
    assert_eq!(text(&RouteFile::read(&path).unwrap()), CLEAN);
}
