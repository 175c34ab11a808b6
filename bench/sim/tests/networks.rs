//! Whole runs: every protocol and plane, and each thing that a scenario can set.

use std::time::Duration;

use oche_sim::{Flow, Outcome, Plan, Prefix, Routing, Scenario, Wants};
use oche_topology::Topology;

/// A small scenario, changed by settings such as `plane=ndn`.
fn scenario(settings: &str) -> Scenario {
    let mut scenario = Scenario::default();
    for setting in ["prefixes=6", "seconds=3"].into_iter().chain(settings.split_whitespace()) {
        let (flag, value) = setting.split_once('=').unwrap();
        scenario.set(flag, value).unwrap();
    }
    scenario
}

fn run(recipe: &str, settings: &str) -> Outcome {
    let scenario = scenario(settings);
    oche_sim::run(&Topology::load(recipe.as_ref(), scenario.seed).unwrap(), &scenario).unwrap()
}

#[test]
fn every_protocol_delivers_on_every_plane_through_failures_and_repeats_itself() {
    for routing in ["dcr", "lscr", "flooding", "adara", "aodv"] {
        for plane in ["dart", "gram", "ramp", "sifah", "ndn"] {
            if plane == "ramp" && routing.starts_with('a') {
                continue;
            }
            let settings =
                format!("routing={routing} plane={plane} fail-links=3 replicas=2 consumers=6");
            let outcome = run("grid:4x4", &settings);
            assert!(outcome.converged && outcome.interests > 100, "{settings}: {outcome:?}");
            assert!(outcome.delivered > 0.99, "{settings}: {outcome:?}");
            assert_eq!(run("grid:4x4", &settings), outcome, "{settings}");
        }
    }
    assert_ne!(run("grid:4x4", "seed=1"), run("grid:4x4", "seed=2"));
}

#[test]
fn dcr_and_adara_never_loop_under_loss_movement_and_replicas_where_link_state_does() {
    let loops = |routing| -> u64 {
        let run = |seed| {
            let settings = format!(
                "routing={routing} seed={seed} loss=3% speed=80 replicas=2 seconds=8 route-idle=2"
            );
            let outcome = run("random:16:900x400:250", &settings);
            assert!(outcome.converged && outcome.delivered > 0.7, "{settings}: {outcome:?}");
            outcome.loops
        };
        (1..=6).map(run).sum()
    };
    assert_eq!([loops("dcr"), loops("adara")], [0, 0]);
    assert!(loops("flooding") > 0);
}

#[test]
fn static_routes_do_not_survive_a_failure_and_the_outcome_says_so() {
    let outcome = run("grid:3x3", "routing=static fail-links=4 cache=none");
    assert!(!outcome.converged && outcome.delivered < 0.95, "{outcome:?}");
    assert_eq!(outcome.control_messages, 0);
}

#[test]
fn interests_across_a_partition_are_counted_apart_until_it_heals() {
    let cut = run("grid:4x4", "partition=50% seconds=6");
    let healed = run("grid:4x4", "partition=50% seconds=6 repair=1");
    assert!(cut.converged && healed.converged && healed.delivered > 0.99, "{healed:?}");
    assert!(healed.unreachable > 0 && cut.unreachable > 2 * healed.unreachable);
    assert_eq!(cut.interests + cut.unreachable, healed.interests + healed.unreachable);
    assert!(cut.convergence_ms.incident.unwrap() > 10.0);
    assert!(run("grid:4x4", "fail-routers=2").unreachable > 0);
}

#[test]
fn a_link_has_its_delay_rate_and_loss() {
    let far_end = |settings| {
        let flow = Flow { router: 0, wants: Wants::Stream(0), rate: 400.0, start: Duration::ZERO };
        let plan = Plan {
            prefixes: vec![Prefix::numbered(0, vec![3])],
            flows: vec![flow],
            ..Plan::default()
        };
        let scenario = scenario(&format!("retries=0 delay=5ms {settings}"));
        oche_sim::run_plan(&Topology::grid(1, 4), &scenario, &plan).unwrap()
    };
    let plain = far_end("");
    assert!((30.0..30.1).contains(&plain.delay_ms.unwrap().p99), "{plain:?}");
    assert!(
        (plain.hops - 4.0).abs() < 0.05 && (plain.lookups.labels - 6.0).abs() < 0.05,
        "{plain:?}"
    );
    assert_eq!((plain.tables.labels.max, plain.delivered), (1, 1.0));
    // Six crossings that each succeed nine times in ten.
    assert!((far_end("loss=10%").delivered - 0.531).abs() < 0.05);
    let narrow = far_end("bandwidth=1Mbps payload=4000");
    assert!(narrow.drops["link_queue_full"] > 0 && narrow.delivered < 0.2, "{narrow:?}");
}

#[test]
fn caches_and_replicas_shorten_the_way() {
    for plane in ["dart", "ndn"] {
        let hops = |settings| {
            run("grid:5x5", &format!("plane={plane} objects=20 anchors=6 {settings}")).hops
        };
        let [none, edge, path] = ["cache=none", "cache=edge", "cache=path"].map(hops);
        assert!(none > edge && edge > path && none > hops("cache=none replicas=3"), "{plane}");
    }
}

/// Section 8.2 of the thesis. Its table gives ADARA 11 requests and 5 replies, 16 in all. Its text,
/// from which this network is rebuilt, has each of nine routers send one request, so we get 14.
#[test]
fn adara_needs_no_more_than_the_papers_16_packets_where_aodv_needs_39() {
    let [source, a, b, m, n, o, p, q, r, destination] = std::array::from_fn(|router| router);
    let links = [
        [source, m],
        [b, m],
        [a, r],
        [m, n],
        [m, o],
        [n, o],
        [r, o],
        [n, p],
        [p, q],
        [o, q],
        [q, destination],
    ];
    let flow = |(router, ms)| Flow {
        router,
        wants: Wants::Stream(0),
        rate: 0.01,
        start: Duration::from_millis(ms),
    };
    let plan = Plan {
        prefixes: vec![Prefix::numbered(0, vec![destination])],
        flows: [(source, 0), (a, 5), (b, 5)].map(flow).into(),
        ..Plan::default()
    };
    let signalling = |routing| {
        let scenario = Scenario { routing, ..scenario("warm-up=0") };
        let outcome = oche_sim::run_plan(&Topology::numbered(10, links), &scenario, &plan).unwrap();
        assert_eq!((outcome.interests, outcome.delivered, outcome.retransmissions), (3, 1.0, 0));
        outcome.control_transmissions
    };
    assert_eq!([Routing::Adara, Routing::Aodv].map(signalling), [9 + 5, 27 + 12]);
}

#[test]
fn a_scenario_that_cannot_run_names_its_flag() {
    for (settings, cause) in [
        ("fail-links=13", "--fail-links is 13, but there are only 12 links"),
        ("anchors=2 replicas=3", "--replicas is 3"),
        ("speed=5", "random:50"),
        ("prefixes=4000000000", "--prefixes"),
        ("plane=ramp routing=adara", "RAMP"),
    ] {
        let error = oche_sim::run(&Topology::grid(3, 3), &scenario(settings)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
