//! The generator's report, for people.

use oche_generator::search::Trial;
use oche_generator::{Latency, Reading, Served, Summary};

use super::Report;
use crate::output::{count, facts, or_dash, table};

pub fn report(report: &Report) -> String {
    let mut lines = vec![("ports", report.port_mode.clone())];
    if let left_out @ 1.. = report.prefixes_too_long as u64 {
        lines.push(("left out", format!("{} prefixes, whose Data would not fit", count(left_out))));
    }
    lines.extend(report.run.iter().flat_map(run));
    lines.extend(report.producer.map(|Served { data, nacks, dropped, unsent, wrong, .. }| {
        let counts = [
            (data, "answered"),
            (nacks, "Nacks"),
            (dropped, "dropped"),
            (unsent, "unsent"),
            (wrong, "wrong"),
        ];
        ("producer", counts.map(|(number, what)| format!("{} {what}", count(number))).join(", "))
    }));
    match &report.trials {
        Some(trials) => format!("{}\n{}", search(trials), facts(lines)),
        None => facts(lines),
    }
}

/// What the consumers did in one second.
pub fn second(number: usize, reading: &Reading) -> String {
    let [interests, data, nacks, lost] =
        [reading.interests, reading.data, reading.nacks, reading.lost].map(count);
    format!("second {number}: {interests} Interests, {data} Data, {nacks} Nacks, {lost} lost")
}

/// What the producers did.
pub fn served(number: usize, reading: &Reading) -> String {
    format!("second {number}: {} answered", count(reading.served))
}

fn run(run: &Summary) -> [(&'static str, String); 5] {
    let [interests, data, nacks, late, wrong] =
        [run.interests, run.data, run.nacks, run.late, run.wrong].map(count);
    let latency = run.latency_us.map(|Latency { p50, p90, p99, p999, max }| {
        format!("median {p50:.1} us; 90% {p90:.1}, 99% {p99:.1}, 99.9% {p999:.1}, most {max:.1}")
    });
    let (offered, packets) = (count(run.interests_per_second as u64), run.packets_per_second);
    [
        ("sent", format!("{interests} Interests in {:.2} s, or {offered} a second", run.seconds)),
        ("replies", format!("{data} Data, {nacks} Nacks, {late} late, {wrong} wrong")),
        ("loss", format!("{:.4}%", run.loss * 100.0)),
        (
            "rate",
            format!(
                "{} packets a second, {:.3} Gbit/s",
                count(packets as u64),
                run.bits_per_second / 1e9
            ),
        ),
        ("round trip", or_dash(latency)),
    ]
}

fn search(trials: &[Trial]) -> String {
    let row = |trial: &Trial| {
        let verdict = match trial {
            Trial { passed: true, .. } => "passed",
            Trial { kept_up: true, .. } => "lost packets",
            _ => "could not be sent",
        };
        let [rate, sent] = [trial.rate, trial.run.interests_per_second].map(|n| count(n as u64));
        [rate, sent, format!("{:.4}%", trial.run.loss * 100.0), verdict.into()]
    };
    table(["INTERESTS/S", "SENT/S", "LOSS", "TRIAL"], trials.iter().map(row))
}
