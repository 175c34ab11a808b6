use super::*;

const ANY: Mac = Mac([0; 6]);

fn identity(name: &str) -> Identity {
    Identity {
        router: name.parse().unwrap(),
        instance: 1,
        plane: Plane::Dart,
        protocol: "dcr".into(),
        interval: 100,
        hold: 300,
        keys: Keys::new([[7; 32]]),
    }
}

/// Each seed is another link, or another start.
fn end(name: &str, seed: u8) -> Adjacency {
    Adjacency::new(identity(name), ANY, [seed; 32])
}

/// Passes hellos both ways until neither end has more to say, and returns those of `b`.
fn talk(a: &mut Adjacency, b: &mut Adjacency, now: Millis) -> Vec<Vec<u8>> {
    let mut said = Vec::new();
    for _ in 0..10 {
        let from_a = a.poll(now).inspect(|hello| _ = b.receive(now, hello, a.address));
        let from_b = b.poll(now).inspect(|hello| _ = a.receive(now, hello, b.address));
        if from_a.is_none() && from_b.is_none() {
            return said;
        }
        said.extend(from_b);
    }
    panic!("the two ends never fall silent");
}

fn states(a: &Adjacency, b: &Adjacency) -> [State; 2] {
    [a.state().0, b.state().0]
}

fn connected() -> (Adjacency, Adjacency) {
    let (mut a, mut b) = (end("/a", 1), end("/b", 2));
    talk(&mut a, &mut b, 0);
    assert_eq!(states(&a, &b), [State::Up; 2]);
    (a, b)
}

#[test]
fn a_link_that_works_one_way_does_not_come_up() {
    let (mut a, mut b) = (end("/a", 1), end("/b", 2));
    for now in [0, 100] {
        assert_eq!(b.receive(now, &a.poll(now).unwrap(), ANY), Ok(None));
    }
    assert_eq!(states(&a, &b), [State::Down, State::OneWay]);
}

#[test]
fn a_silent_neighbour_is_dropped_at_its_hold_time_and_learns_of_it() {
    let (mut a, mut b) = connected();
    assert!(a.poll(299).is_some() && a.up().is_some());
    b.receive(300, &a.poll(300).unwrap(), ANY).unwrap();
    assert!(a.up().is_none() && b.up().is_none());
}

#[test]
fn a_restarted_neighbour_is_up_again_without_any_wait() {
    let (mut a, _) = connected();
    let mut b = Adjacency::new(Identity { instance: 3, ..identity("/b") }, ANY, [3; 32]);
    talk(&mut a, &mut b, 10);
    assert_eq!((states(&a, &b), a.up().unwrap().instance), ([State::Up; 2], 3));
}

#[test]
fn a_wrong_key_plane_or_protocol_is_named() {
    for (other, expected) in [
        (Identity { keys: Keys::new([[8; 32]]), ..identity("/b") }, State::WrongKey),
        (Identity { keys: Keys::default(), ..identity("/b") }, State::WrongKey),
        (Identity { plane: Plane::Gram, ..identity("/b") }, State::WrongPlane),
        (Identity { protocol: "lscr".into(), ..identity("/b") }, State::WrongProtocol),
    ] {
        let (mut a, mut b) = (end("/a", 1), Adjacency::new(other, ANY, [2; 32]));
        talk(&mut a, &mut b, 0);
        assert_eq!(states(&a, &b), [expected; 2]);
        assert_eq!(a.up().is_some(), expected == State::WrongProtocol);
    }
}

#[test]
fn a_third_router_our_own_name_and_another_source_address_change_nothing() {
    let at = |name, byte| Adjacency::new(identity(name), Mac([byte; 6]), [byte; 32]);
    let (mut a, mut b) = (at("/a", 2), at("/b", 4));
    talk(&mut a, &mut b, 0);
    for mut other in [at("/c", 6), at("/a", 8)] {
        let refusal = a.receive(1, &other.poll(1).unwrap(), other.address).map(drop);
        assert_eq!(refusal, Err(DropReason::HelloRefused));
    }
    assert_eq!(a.receive(100, &b.poll(100).unwrap(), Mac([6; 6])), Err(DropReason::Replayed));
    assert_eq!(a.up().unwrap().address, b.address);
}

#[test]
fn routing_payloads_pass_once_each_in_any_order() {
    let (mut a, mut b) = connected();
    let [first, second] = [b"1", b"2"].map(|payload| b.seal(payload));
    assert_eq!(a.receive(1, &second, ANY), Ok(Some(&b"2"[..])));
    assert_eq!(a.receive(1, &first, ANY), Ok(Some(&b"1"[..])));
    assert_eq!(a.receive(1, &first, ANY), Err(DropReason::Replayed));
}

/// All that `b` has said, on this link or another and before any restart, is played back to `a`.
#[test]
fn no_recording_changes_anything() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut ends = [[end("/a", 1), end("/b", 2)], [end("/a", 3), end("/b", 4)]];
        let mut tape = Vec::new();
        for (now, start) in (0..).step_by(100).zip(5..25) {
            let [a, b] = &mut ends[random.usize(..2)];
            match random.u8(..6) {
                0 => *a = end("/a", start),
                1 => *b = end("/b", start),
                2 => a.reset(),
                _ => {}
            }
            for [a, b] in &mut ends {
                tape.extend(talk(a, b, now));
                tape.push(b.seal(b"update"));
                assert!(a.receive(now, &tape[tape.len() - 1], ANY).unwrap().is_some());
            }
            let [a, _] = &mut ends[0];
            let before = a.up().cloned();
            for _ in 0..10 {
                let packet = &tape[random.usize(..tape.len())];
                assert_eq!(a.receive(now, packet, ANY), Err(DropReason::Replayed), "seed {seed}");
            }
            assert!(before.is_some() && a.up() == before.as_ref(), "seed {seed}");
        }
        let [a, _] = &mut ends[0];
        a.poll(10_000);
        for packet in &tape {
            assert!(!matches!(a.receive(10_000, packet, ANY), Ok(Some(_))) && a.up().is_none());
        }
    }
}

/// Runs a link for a minute with the default timers, while each end's NIC drops a share of what
/// comes and passes on traffic or not. Returns when an end first took the link for down.
fn first_failure(seed: u64, losses: [f64; 2], has_traffic: bool) -> Option<Millis> {
    let usual = |name| Identity { interval: 500, hold: 3000, ..identity(name) };
    let mut ends =
        [("/a", 1), ("/b", 2)].map(|(name, seed)| Adjacency::new(usual(name), ANY, [seed; 32]));
    let [a, b] = &mut ends;
    talk(a, b, 0);
    let (mut random, mut now) = (fastrand::Rng::with_seed(seed), 0);
    while now < 60_000 {
        for (from, to) in [(0, 1), (1, 0)] {
            ends[from].note_traffic(now, if has_traffic { now } else { 0 });
            if let Some(hello) = ends[from].poll(now).filter(|_| random.f64() >= losses[to]) {
                let _ = ends[to].receive(now, &hello, ANY);
            }
            if ends[from].up().is_none() {
                return Some(now);
            }
        }
        now = ends[0].deadline().min(ends[1].deadline()).max(now + 1);
    }
    None
}

#[test]
fn a_link_holds_while_a_nic_drops_most_hellos() {
    for seed in 0..10 {
        assert_eq!(first_failure(seed, [0.9, 0.0], false), None, "seed {seed}");
        assert_eq!(first_failure(seed, [0.9, 0.9], true), None, "seed {seed}");
    }
}

#[test]
fn traffic_with_no_hello_holds_a_link_only_so_long() {
    assert_eq!(first_failure(0, [1.0; 2], false), Some(3000));
    assert_eq!(first_failure(0, [1.0; 2], true), Some(30_000));
}

#[test]
fn a_neighbour_that_restarts_while_it_is_overdue_need_not_answer_at_once() {
    let (mut a, _) = connected();
    let mut b = Adjacency::new(Identity { instance: 3, ..identity("/b") }, ANY, [3; 32]);
    let _ = a.receive(200, &b.poll(200).unwrap(), ANY);
    b.receive(200, &a.poll(200).unwrap(), ANY).unwrap();
    assert!((201..250).filter_map(|now| a.poll(now)).count() > 10);
    a.receive(250, &b.poll(250).unwrap(), ANY).unwrap();
    assert_eq!(a.up().unwrap().instance, 3);
}

/// Two ends that probe, and what the path between them lets through.
struct Link {
    ends: [Adjacency; 2],
    now: Millis,
}

impl Link {
    fn new(mtus: [Option<usize>; 2]) -> Self {
        let end = |at: usize| {
            let medium = |mtu| Medium { mtu, overhead: 28, needs_probes: true, can_spread: true };
            let identity = Identity { interval: 500, hold: 3000, ..identity(["/a", "/b"][at]) };
            let plain = Adjacency::new(identity, ANY, [at as u8; 32]);
            match mtus[at] {
                Some(mtu) => plain.probing(medium(mtu)),
                None => plain,
            }
        };
        Self { ends: [end(0), end(1)], now: 0 }
    }

    /// Runs for a time, and says whether both ends were up throughout. `passes` is told each probe's
    /// sender and shape.
    fn run(&mut self, time: Millis, mut passes: impl FnMut(usize, Shape) -> bool) -> bool {
        let (end, mut was_up) = (self.now + time, true);
        while self.now < end {
            let [a, b] = &mut self.ends;
            talk(a, b, self.now);
            for (from, to) in [(0, 1), (1, 0)] {
                for (shape, probe) in self.ends[from].probes(self.now) {
                    assert_eq!(probe.len(), shape.size);
                    if passes(from, shape) {
                        self.ends[to].receive(self.now, &probe, ANY).unwrap();
                    }
                }
            }
            was_up &= self.ends.iter().all(|end| end.up().is_some());
            self.now = self.ends[0].deadline().min(self.ends[1].deadline()).max(self.now + 1);
        }
        was_up
    }

    fn shapes(&self) -> [Option<(usize, bool)>; 2] {
        self.ends.each_ref().map(|end| end.up().and(end.shape()).map(|it| (it.size, it.is_spread)))
    }
}

#[test]
fn ends_agree_on_the_smaller_mtu_at_once_and_then_probe_little() {
    let (mut link, mut probes) = (Link::new([Some(8972), Some(1452)]), 0);
    link.run(3, |_, _| true);
    assert_eq!(link.shapes(), [Some((1452, true)); 2]);
    assert!(link.run(60_000, |_, _| {
        probes += 1;
        true
    }));
    assert!((60..=82).contains(&probes), "{probes}");
}

#[test]
fn each_way_follows_what_its_path_carries_and_the_link_stays_up() {
    let mut link = Link::new([Some(8972); 2]);
    link.run(200, |from, shape| {
        shape.size <= [1400, 9000][from] && !(from == 1 && shape.is_spread)
    });
    assert_eq!(link.shapes(), [Some((1392, true)), Some((8972, false))]);
    assert!(link.run(6000, |_, shape| shape.size <= 1260));
    assert_eq!(link.shapes(), [Some((1252, true)); 2]);
    assert!(link.run(31_000, |_, _| true));
    assert_eq!(link.shapes(), [Some((8972, true)); 2]);
}

#[test]
fn a_link_whose_hellos_pass_and_whose_traffic_does_not_is_down_at_both_ends() {
    let mut link = Link::new([Some(1472); 2]);
    for _ in 0..2 {
        link.run(6000, |from, _| from == 0);
        assert_eq!(states(&link.ends[0], &link.ends[1]), [State::NoPath; 2]);
        link.run(2500, |_, _| true);
        assert_eq!(link.shapes(), [Some((1472, true)); 2]);
    }
}

#[test]
fn a_link_holds_while_most_probes_are_lost() {
    for seed in 0..10 {
        let (mut link, mut random) = (Link::new([Some(1472); 2]), fastrand::Rng::with_seed(seed));
        link.run(3, |_, _| true);
        assert!(link.run(120_000, |_, _| random.f64() > 0.9), "seed {seed}");
    }
}

#[test]
fn a_neighbour_that_knows_no_probes_is_sent_none_and_is_up() {
    let mut link = Link::new([Some(1472), None]);
    assert!(link.run(10_000, |_, _| panic!("a probe was sent")));
}
