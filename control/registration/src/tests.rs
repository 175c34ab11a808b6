use oche_wire::management::{Command, HUB_PREFIX, Parameters, Response};
use oche_wire::signature::{ECDSA, ED25519};
use oche_wire::{Data, DataBuilder, FaceId, Interest, NameBuf};

use crate::testing::{ALWAYS, Identity};
use crate::*;

const SECOND: i64 = 1_800_000_000;
const LEAF: FaceId = FaceId(300);

fn name(uri: &str) -> NameBuf {
    uri.parse().unwrap()
}

/// A verifier, and a leaf that serves some certificates.
struct Hub {
    verifier: Verifier,
    now: Now,
    served: Vec<Certificate>,
    /// Whether those are found only by the routes.
    are_far: bool,
    asked: usize,
}

impl Hub {
    fn new(root: &Identity, served: &[&Identity]) -> Self {
        let anchors = vec![root.certificate().clone()];
        let policy = Policy { anchors, open_prefixes: vec![name("/open")], is_insecure: false };
        let served = served.iter().map(|it| it.certificate().clone()).collect();
        let now = Now { steady: 0, unix: SECOND as u64 * 1000 };
        Self { verifier: Verifier::new(policy, 0, 1), now, served, are_far: false, asked: 0 }
    }

    fn pass(&mut self, ms: u64) {
        self.now = Now { steady: self.now.steady + ms, unix: self.now.unix + ms };
        self.verifier.tick(self.now);
    }

    fn command(&mut self, signer: &Identity, prefix: &str) -> Vec<u8> {
        self.pass(1);
        let prefix = name(prefix);
        let asked = Parameters { name: Some(prefix.as_name()), ..Default::default() };
        signer.command("register", asked, self.now.unix)
    }

    fn register(&mut self, signer: &Identity, prefix: &str) -> Result<(), Rejection> {
        let command = self.command(signer, prefix);
        self.judge(command)
    }

    fn judge(&mut self, command: Vec<u8>) -> Result<(), Rejection> {
        self.verifier.command(LEAF, command, self.now);
        loop {
            let output = self.verifier.take_output();
            if output.is_empty() {
                self.pass(self.verifier.deadline().unwrap() - self.now.steady);
            }
            for each in output {
                let (way, interest) = match each {
                    Output::Verdict(_, _, verdict) => return verdict,
                    Output::Ask(way, interest) => (way, interest),
                };
                self.asked += 1;
                let wanted = Interest::parse(&interest).unwrap().name;
                let found = self.served.iter().find(|it| wanted.is_prefix_of(it.name()));
                if let Some(found) = found.filter(|_| way.is_none() == self.are_far) {
                    self.verifier.data(way.unwrap_or(FaceId(9)), found.packet(), self.now);
                }
            }
        }
    }
}

#[test]
fn a_chain_is_fetched_once_from_the_leaf_or_else_by_the_routes() {
    let root = Identity::root("/net");
    let site = Identity::new("/net/site", ED25519, Some(&root), ALWAYS);
    let user = site.issue("/net/site/KEY/user");
    for (are_far, asked) in [(false, 2), (true, 6)] {
        let mut hub = Hub { are_far, ..Hub::new(&root, &[&user, &site]) };
        assert_eq!(hub.register(&user, "/net/site/KEY/user/app"), Ok(()));
        assert_eq!(hub.register(&user, "/open/x"), Ok(()));
        assert_eq!(hub.register(&site, "/net/site"), Ok(()));
        assert_eq!((hub.register(&root, "/net/any"), hub.asked), (Ok(()), asked));
    }
}

#[test]
fn each_fault_of_a_chain_is_refused() {
    let (root, stranger) = (Identity::root("/net"), Identity::root("/net"));
    let (alice, site) = (root.issue("/net/alice"), stranger.issue("/net/site"));
    let dated = |period| Identity::new("/net/bob", ECDSA, Some(&root), period);
    let (lapsed, early) = (dated(0..SECOND - 1), dated(SECOND + 60..SECOND + 99));
    let mut deep = vec![root.issue("/net/bob")];
    (1..=8).for_each(|depth| {
        deep.push(deep[depth - 1].issue(&format!("/net/bob{}", "/x".repeat(depth))))
    });
    for (chain, rejection) in [
        (vec![&Identity::root("/net/bob")], Rejection::Untrusted),
        (vec![&alice.issue("/net/bob"), &alice], Rejection::Untrusted),
        (deep.iter().rev().collect(), Rejection::Untrusted),
        (vec![&stranger.issue("/net/bob")], Rejection::Forged),
        (vec![&site.issue("/net/site/bob"), &site], Rejection::Forged),
        (vec![&alice.issue("/net/alice/bob")], Rejection::Unfetched),
        (vec![&lapsed], Rejection::Expired),
        (vec![&early], Rejection::Expired),
        (vec![&lapsed.issue("/net/bob/x"), &lapsed], Rejection::Expired),
    ] {
        assert_eq!(Hub::new(&root, &chain).register(chain[0], "/open"), Err(rejection));
    }
    let old_root = Identity::new("/net", ECDSA, None, 0..SECOND - 1);
    let bob = old_root.issue("/net/bob");
    assert_eq!(Hub::new(&old_root, &[&bob]).register(&bob, "/open"), Err(Rejection::Expired));
}

#[test]
fn a_command_is_good_once_in_its_time_under_its_identity_and_while_its_chain_lasts() {
    let root = Identity::root("/net");
    let site = Identity::new("/net/site", ECDSA, Some(&root), 0..SECOND + 900);
    let (user, impostor) = (site.issue("/net/site/user"), Identity::root("/net/site/user"));
    let mut hub = Hub::new(&root, &[&user, &site]);
    let [overtaken, command] = [(); 2].map(|()| hub.command(&user, "/net/site/user"));
    assert_eq!(hub.judge(command.clone()), Ok(()));
    for again in [overtaken, command.clone()] {
        assert_eq!(hub.judge(again), Err(Rejection::Replayed));
    }
    for foreign in ["/", "/net/site", "/net/site/users"] {
        assert_eq!(hub.register(&user, foreign), Err(Rejection::Foreign));
    }
    assert_eq!(hub.register(&impostor, "/net/site/user"), Err(Rejection::Forged));
    hub.pass(300_000);
    assert_eq!(hub.judge(command), Err(Rejection::Untimely));
    assert_eq!(hub.register(&user, "/net/site/user"), Ok(()));
    hub.pass(700_000);
    assert_eq!(hub.register(&user, "/net/site/user"), Err(Rejection::Expired));
}

#[test]
fn no_changed_byte_of_what_is_signed_gets_a_command_or_a_certificate_through() {
    let root = Identity::root("/net");
    let user = root.issue("/net/user");
    let mut hub = Hub::new(&root, &[&user]);
    let command = hub.command(&user, "/net/user/app");
    let signed = Interest::parse(&command).unwrap().signature().unwrap().signed;
    let places = |part: &[u8], whole: &[u8]| {
        let start = part.as_ptr().addr() - whole.as_ptr().addr();
        start..start + part.len()
    };
    let changed =
        |bytes: &[u8], at: usize| [&bytes[..at], &[bytes[at] ^ 1], &bytes[at + 1..]].concat();
    for at in signed.into_iter().flat_map(|part| places(part, &command)) {
        assert_ne!(hub.judge(changed(&command, at)), Ok(()));
    }
    let packet = user.certificate().packet();
    for damaged in (0..packet.len()).filter_map(|at| Certificate::parse(&changed(packet, at)).ok())
    {
        let mut hub = Hub { served: vec![damaged], ..Hub::new(&root, &[]) };
        assert_ne!(hub.register(&user, "/net/user"), Ok(()));
    }
    assert_eq!(hub.judge(command), Ok(()));
}

#[test]
fn one_face_can_neither_fill_the_wait_nor_answer_for_another() {
    let root = Identity::root("/net");
    let (user, impostor) = (root.issue("/net/user"), Identity::root("/net/user"));
    let (mut hub, other) = (Hub::new(&root, &[]), FaceId(301));
    for number in 0..1000 {
        let command = hub.command(&root.issue(&format!("/net/{}", number % 50)), "/open");
        hub.verifier.command(other, command, hub.now);
    }
    let is_busy = |it: &Output| matches!(it, Output::Verdict(_, _, Err(Rejection::Busy)));
    assert_eq!(hub.verifier.take_output().into_iter().filter(is_busy).count(), 920);
    let command = hub.command(&user, "/net/user");
    hub.verifier.command(LEAF, command.clone(), hub.now);
    hub.verifier.data(other, impostor.certificate().packet(), hub.now);
    hub.verifier.data(LEAF, user.certificate().packet(), hub.now);
    assert_eq!(hub.verifier.take_output().pop(), Some(Output::Verdict(LEAF, command, Ok(()))));
}

#[test]
fn a_safebag_opens_only_with_its_password_however_its_text_is_wrapped() {
    for kind in [ECDSA, ED25519] {
        let bag = Identity::new("/a", kind, None, ALWAYS).export("word");
        let text = data_encoding::BASE64_MIME.encode(&bag);
        let framed = format!("-----BEGIN NDN KEY-----\nName: /a\n\n{text}-----END NDN KEY-----");
        assert!([text, framed].iter().all(|text| decode_base64(text).as_ref() == Some(&bag)));
        assert_eq!(
            Signer::open(&bag, b"word").unwrap().certificate.identity(),
            name("/a").as_name()
        );
        assert_eq!(Signer::open(&bag, b"wrong").err(), Some(Error::Password));
        assert_eq!(Signer::open(&bag[1..], b"word").err(), Some(Error::SafeBag));
    }
}

/// Runs a readvertiser for a time, and returns each command's second, face and verb.
fn run(leaf: &mut Readvertiser, now: &mut Now, seconds: u64, code: Option<u64>) -> Vec<String> {
    let (mut commands, end) = (Vec::new(), now.steady + seconds * 1000);
    while let Some(due) = leaf.deadline().filter(|&due| due < end) {
        now.steady = now.steady.max(due);
        let Some((face, packet)) = leaf.poll(*now) else { continue };
        let name = Interest::parse(&packet).unwrap().name;
        let verb = Command::from_name(name).unwrap().verb.escape_ascii();
        commands.push(format!("{} {face} {verb}", now.steady / 1000));
        if let Some(code) = code {
            let content = &Response { code, text: b"why\n", body: None }.encode();
            let data = DataBuilder { name, content, ..Default::default() }.encode();
            leaf.data(&Data::parse(&data).unwrap(), *now);
        }
    }
    now.steady = end;
    commands
}

#[test]
fn a_prefix_is_registered_renewed_retried_moved_and_withdrawn() {
    let terms =
        Terms { top: HUB_PREFIX.to_buf(), signer: None, cost: Some(15), refresh_ms: 25_000 };
    let (leaf, now, prefix) = (&mut Readvertiser::new(terms, 1), &mut Now::default(), name("/a"));
    leaf.set(prefix.as_name(), true);
    assert!(run(leaf, now, 10, Some(200)).is_empty());
    leaf.set_face(Some(FaceId(1)));
    assert_eq!(run(leaf, now, 30, Some(200)), ["10 1 register", "35 1 register"]);
    assert_eq!(run(leaf, now, 25, Some(403)), ["60 1 register", "61 1 register", "63 1 register"]);
    leaf.set_face(Some(FaceId(2)));
    assert_eq!(run(leaf, now, 5, Some(200)), ["65 2 register"]);
    leaf.set(prefix.as_name(), false);
    let withdrawals = ["70", "79", "89", "101"].map(|at| format!("{at} 2 unregister"));
    assert_eq!(run(leaf, now, 999, None), withdrawals);
    let registered = || Report::Registered(prefix.clone());
    let failed = |cause: &str| Report::Failed(prefix.clone(), cause.into());
    let reports = [registered(), failed("403 why\\n"), registered(), failed("no answer came")];
    assert_eq!(leaf.take_reports(), reports);
}

#[test]
fn a_command_for_nlsr_has_only_a_name_and_an_origin() {
    let (top, prefix) = ("/localhost/nlsr".parse().unwrap(), HUB_PREFIX.to_buf());
    let mut hub = Readvertiser::new(Terms { top, signer: None, cost: None, refresh_ms: 1000 }, 1);
    hub.set_face(Some(FaceId(1)));
    hub.set(prefix.as_name(), true);
    let (_, packet) = hub.poll(Now::default()).unwrap();
    let asked = Interest::parse(&packet).unwrap().name.components().nth(4).unwrap().value();
    let plain = Parameters { name: Some(prefix.as_name()), origin: Some(65), ..Default::default() };
    assert_eq!(Parameters::parse(asked), Ok(plain));
}
