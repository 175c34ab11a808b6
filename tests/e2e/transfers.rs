//! `oche get` gives the right bytes or fails, and no command leaves a part of a file or minds a closed pipe.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::process::Stdio;
use std::thread;
use std::time::Instant;

use nix::sys::signal::Signal;
use oche_client::{Connection, Incoming};
use oche_formats::RunDir;
use oche_lab::{Lab, Topology};
use oche_wire::{DataBuilder, InterestBuilder};

use crate::support::*;

fn alone() -> (Lab, RunDir) {
    let lab = lab_of(&Topology::line(1), &fixed(""));
    let router = lab.run_dir("r1");
    (lab, router)
}

fn get(router: &RunDir, uri: &str) -> String {
    stdout(command(router, &["get", uri]).output())
}

/// Serves a text as a producer with no metadata does, and with Data that stays fresh.
fn put_without_metadata(router: &RunDir, prefix: &str, text: &'static str) {
    let mut connection = Connection::open(&router.app_socket()).unwrap();
    connection.register(name(prefix).as_name()).unwrap();
    let segment = name(&format!("{prefix}/v=1/seg=0"));
    thread::spawn(move || {
        while let Ok(Some(Incoming::Interest(interest, _))) = connection.receive(None) {
            if interest.name.is_prefix_of(segment.as_name()) {
                let (name, content) = (segment.as_name(), text.as_bytes());
                let (freshness_ms, last_segment) = (Some(600_000), Some(0));
                connection.answer(&[], &DataBuilder { name, content, freshness_ms, last_segment });
            }
        }
    });
}

#[test]
fn a_name_brings_its_own_latest_content_whatever_the_cache_holds() {
    let (lab, router) = alone();
    put_without_metadata(&router, "/a/b", "longer");
    assert_eq!(get(&router, "/a/b"), "longer");
    assert_fails(command(&router, &["get", "/a", "-t", "1"]).output(), &["/a"]);
    let file = lab.path().join("file");
    for text in ["old", "new"] {
        fs::write(&file, text).unwrap();
        let _server = put(&router, &["/a", file.to_str().unwrap()]);
        assert_eq!(get(&router, "/a"), text);
        let _source = put(&router, &["/live", "--stream", file.to_str().unwrap()]);
        assert_eq!(
            stdout(command(&router, &["get", "/live", "--stream", "--from", "0"]).output()),
            text
        );
    }
}

#[test]
fn put_answers_a_consumer_that_knows_no_metadata_and_get_takes_a_version() {
    let (lab, router) = alone();
    let (file, content) = random_file(lab.path(), 5000);
    let _server = put(&router, &["/a", &file]);
    let mut consumer = Connection::open(&router.app_socket()).unwrap();
    let (asked, can_be_prefix, must_be_fresh) = (name("/a"), true, true);
    consumer.express(InterestBuilder {
        name: asked.as_name(),
        can_be_prefix,
        must_be_fresh,
        ..Default::default()
    });
    let Ok(Some(Incoming::Data(data))) = consumer.receive(Some(Instant::now() + PATIENCE)) else {
        panic!("no Data came");
    };
    let version = data.name.split_last().unwrap().0.to_string();
    assert!(command(&router, &["get", &version]).output().unwrap().stdout == content);
}

#[test]
fn a_file_that_changes_stops_put_and_fails_the_fetch() {
    let (lab, router) = alone();
    let (file, content) = random_file(lab.path(), 20 << 20);
    let mut server = put(&router, &["/a", &file]);
    let mut fetch = Background::start(&mut command(&router, &["get", "/a", "-t", "2"]));
    let (mut output, mut got) = (fetch.0.stdout.take().unwrap(), vec![0; 1000]);
    output.read_exact(&mut got).unwrap();
    File::options().write(true).open(&file).unwrap().write_all_at(&[0; 1 << 20], 19 << 20).unwrap();
    output.read_to_end(&mut got).unwrap();
    assert!(content.starts_with(&got));
    assert_eq!([&mut fetch, &mut server].map(|it| it.0.wait().unwrap().code()), [Some(1); 2]);
}

#[test]
fn a_command_that_is_killed_leaves_the_old_file_and_no_other() {
    let (lab, router) = alone();
    let mut silent = Connection::open(&router.app_socket()).unwrap();
    silent.register(name("/a").as_name()).unwrap();
    let folder = lab.path().join("out");
    fs::create_dir(&folder).and_then(|()| fs::write(folder.join("file"), "old")).unwrap();
    for (words, end) in [
        (["get", "/a"], Signal::SIGINT),
        (["get", "/a"], Signal::SIGKILL),
        (["capture", "/"], Signal::SIGKILL),
    ] {
        let mut writer =
            Background::start(command(&router, &words).arg("-o").arg(folder.join("file")));
        eventually("it to open its file", || {
            let open = fs::read_dir(format!("/proc/{}/fd", writer.0.id())).unwrap().flatten();
            open.flat_map(|fd| fs::read_link(fd.path())).any(|path| path.starts_with(&folder))
        });
        signal(writer.0.id(), end);
        writer.0.wait().unwrap();
        let left =
            fs::read_dir(&folder).unwrap().map(|file| fs::read(file.unwrap().path()).unwrap());
        assert_eq!(Vec::from_iter(left), [b"old"]);
    }
}

#[test]
fn a_closed_pipe_on_either_output_is_no_crash() {
    let (lab, router) = alone();
    let (file, _) = random_file(lab.path(), 3 << 20);
    let _server = put(&router, &["/a", &file]);
    let closed = || Stdio::from(std::io::pipe().unwrap().1);
    for (line, status) in [
        ("get /a", 0),
        ("get /nowhere", 1),
        ("show status", 0),
        ("top --once", 0),
        ("ping /a -c 1", 0),
        ("capture --seconds 0.1", 0),
        ("completions bash", 0),
        ("table generate 1000", 0),
        ("--help", 0),
    ] {
        let mut run = command(&router, &Vec::from_iter(line.split(' ')));
        let ended = run.stdout(closed()).stderr(closed()).status().unwrap();
        assert_eq!(ended.code(), Some(status), "{line}");
    }
}
