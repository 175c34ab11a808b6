//! Outcomes, for people.

use oche_sim::{Outcome, Size};

use crate::output::{count, counted, facts, or_dash, table};

fn percent(fraction: f64) -> String {
    // Rounding must not hide a loss.
    format!("{:.2}%", (fraction * 1e4).floor() / 100.0)
}

fn yes_or_no(fact: bool) -> String {
    if fact { "yes" } else { "no" }.into()
}

pub fn outcome(outcome: &Outcome) -> String {
    let Outcome { routers, links, convergence_ms, lookups, tables, hops, .. } = outcome;
    let incident =
        convergence_ms.incident.map(|ms| format!(", and {ms:.0} ms after the worst change"));
    let delay = outcome.delay_ms.map(|delay| {
        format!(
            "{:.1} ms, median {:.1} ms, 99th percentile {:.1} ms",
            delay.mean, delay.p50, delay.p99
        )
    });
    let drops: Vec<_> =
        outcome.drops.iter().map(|(reason, &n)| format!("{reason} {}", count(n))).collect();
    let summary = facts([
        ("network", format!("{}, {}", counted(*routers, "router"), counted(*links, "link"))),
        ("converged", yes_or_no(outcome.converged)),
        (
            "convergence",
            format!(
                "{:.0} ms from the start{}",
                convergence_ms.start,
                incident.unwrap_or_default()
            ),
        ),
        ("routing loops", count(outcome.loops)),
        (
            "signalling",
            format!(
                "{} messages, {} bytes",
                count(outcome.control_messages),
                count(outcome.control_bytes)
            ),
        ),
        (
            "Interests",
            format!(
                "{}, and {} with no reachable anchor",
                count(outcome.interests),
                count(outcome.unreachable)
            ),
        ),
        (
            "delivered",
            format!(
                "{}, with {} retransmissions; {} from caches",
                percent(outcome.delivered),
                count(outcome.retransmissions),
                percent(outcome.cache_hits)
            ),
        ),
        ("delay", or_dash(delay)),
        (
            "an Interest",
            format!(
                "reaches {hops:.1} routers, which look up {:.1} names, {:.1} anchors, {:.1} labels and {:.1} pending entries",
                lookups.names, lookups.anchors, lookups.labels, lookups.pending
            ),
        ),
        ("drops", if drops.is_empty() { "none".into() } else { drops.join(", ") }),
    ]);
    let sizes = [
        ("prefixes", tables.prefixes),
        ("anchors", tables.anchors),
        ("advertisements", tables.advertisements),
        ("labels", tables.labels),
        ("pending", tables.pending),
    ];
    let row =
        |(name, Size { mean, max }): (&str, Size)| [name.into(), format!("{mean:.1}"), count(max)];
    let sizes = table(
        ["TABLE", "MEAN", "MOST"],
        sizes.into_iter().filter(|(_, size)| size.max > 0).map(row),
    );
    let routes = outcome.routes.iter().map(|routes| {
        let rows = routes.iter().cloned().map(|route| {
            [route.router, route.prefix, route.next_hop, route.distance.to_string(), route.anchor]
        });
        table(["ROUTER", "PREFIX", "NEXT HOP", "DISTANCE", "ANCHOR"], rows)
    });
    [summary, sizes].into_iter().chain(routes).collect::<Vec<_>>().join("\n")
}

pub fn sweep<'a>(
    flags: &[String],
    runs: impl Iterator<Item = (&'a [String], &'a Outcome)>,
) -> String {
    let rows = runs.map(|(values, outcome)| {
        [
            values.join(" "),
            yes_or_no(outcome.converged),
            count(outcome.loops),
            count(outcome.control_messages),
            percent(outcome.delivered),
            or_dash(outcome.delay_ms.map(|delay| format!("{:.1}", delay.mean))),
            format!("{:.1}", outcome.mean_table_entries),
        ]
    });
    let swept = flags.join(" ").to_uppercase();
    table([&swept, "CONVERGED", "LOOPS", "SIGNALLING", "DELIVERED", "DELAY (MS)", "ENTRIES"], rows)
}
