//! Certificates, SafeBags, and what a hub's neighbours send it.

use std::sync::LazyLock;

use oche_registration::testing::Identity;
use oche_registration::{Certificate, Now, Output, Policy, Signer, Verifier, decode_base64};
use oche_wire::FaceId;
use oche_wire::management::Parameters;

use crate::{name, record, records};

const UNIX: u64 = 1_800_000_000_000;
static ROOT: LazyLock<Identity> = LazyLock::new(|| Identity::root("/site"));

pub fn check(input: &[u8]) {
    let anchors = vec![ROOT.certificate().clone()];
    let mut hub = Verifier::new(Policy { anchors, ..Policy::default() }, 0, 1);
    let (mut now, mut commands) = (Now { steady: 0, unix: UNIX }, 0);
    for (choices, body) in records(input) {
        now.steady += u64::from(choices >> 2).pow(2);
        match choices & 3 {
            0 => {
                hub.command(FaceId(1), body.into(), now);
                commands += 1;
            }
            1 => hub.data(FaceId(1), body, now),
            2 => _ = Signer::open(body, b"word"),
            _ => {
                _ = decode_base64(&String::from_utf8_lossy(body)).map(|it| Certificate::parse(&it))
            }
        }
        hub.tick(now);
    }
    while let Some(due) = hub.deadline() {
        hub.tick(Now { steady: due, ..now });
    }
    let verdicts = hub.take_output().into_iter().filter(|it| matches!(it, Output::Verdict(..)));
    assert!(verdicts.count() <= commands, "a command was judged twice");
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (leaf, prefix) = (ROOT.issue("/site/a"), name("/site/a/b"));
    let asked = Parameters { name: Some(prefix.as_name()), ..Parameters::default() };
    let command = record(0, &leaf.command("register", asked, UNIX));
    vec![
        [command.clone(), record(1, leaf.certificate().packet()), command].concat(),
        [record(2, &leaf.export("word")), record(3, b"BgA=")].concat(),
    ]
}
