//! Reports as one HTML page.

use oche_report::{Axis, BarPlot, LinePlot, Page, Table};

use crate::{Measured, Report, dut};

const METHOD: &str = "Rates count Interests and Data. The sides of a case take short turns, and each \
    figure is the median of the rounds in which every forwarder had its core to itself and the \
    baseline was near its best. ns and cycles are a forwarder's busy time for one packet. \
    Latency is a round trip at half of a side's own rate. Cores for 10 and 100 GbE are an estimate: \
    that busy time at 14.88 and 148.8 Mpps, with perfect scaling and nothing for a NIC's driver.";

/// The page.
pub fn page(reports: &[Report]) -> String {
    let mut page = Page::new("oche benchmarks");
    if let Some(Report { host, prefixes, .. }) = reports.first() {
        page.paragraph(&format!("{host}. Each router has {prefixes} prefixes.")).paragraph(METHOD);
    }
    if reports.len() > 1 {
        summary(&mut page, reports);
    }
    reports.iter().for_each(|report| section(&mut page, report));
    page.to_html()
}

/// The page of `oche bench dut`.
pub fn dut_page(report: &dut::Report) -> String {
    let dut::Report { host, prefixes, packets, ns_per_packet, .. } = report;
    let mut page = Page::new("oche as the device under test");
    page.paragraph(&format!(
        "{host}. With {prefixes} prefixes, the router forwarded {packets} packets in \
         {ns_per_packet:.1} ns each. The generator's host has the rate."
    ));
    let mut shares = BarPlot::new("Packets that each worker took in", Axis::linear("packets"));
    for worker in &report.workers {
        shares.bar(format!("core {}", worker.core), worker.packets as f64, "oche");
    }
    let mut drops = Table::new(["reason", "packets"]);
    report
        .drops
        .iter()
        .for_each(|drop| _ = drops.row([drop.reason.clone(), drop.packets.to_string()]));
    page.bars(&shares).heading("Drops");
    if report.drops.is_empty() { page.paragraph("None.") } else { page.table(&drops) }.to_html()
}

fn summary(page: &mut Page, reports: &[Report]) {
    let mut table = Table::new(["case", "Mpps", "baseline", "its Mpps", "ratio", "by", "target"]);
    let mut plot = BarPlot::new("Each ratio over its target", Axis::linear("ratio / target"));
    for report in reports {
        let number = |value: Option<f64>| value.map_or("-".into(), |value| format!("{value:.3}"));
        let missing = report.missing_peer.map(|peer| format!("{peer} is missing"));
        let baseline = report.baseline.map(String::from).into_iter().chain(missing);
        table.row([
            report.case.into(),
            number(Some(report.oche_mpps)),
            baseline.collect::<Vec<_>>().join("; "),
            number(report.baseline_mpps),
            number(report.ratio),
            report.compared_by.unwrap_or("-").into(),
            report.target.map_or("-".into(), |target| target.to_string()),
        ]);
        if let (Some(ratio), Some(target)) = (report.ratio, report.target) {
            plot.bar(report.case, ratio / target, if ratio >= target { "met" } else { "missed" });
        }
    }
    page.heading("Summary").table(&table).bars(&plot);
}

fn section(page: &mut Page, report: &Report) {
    let mut table = Table::new(Measured::COLUMNS);
    let mut times = BarPlot::new("Busy time a packet", Axis::linear("ns"));
    let mut rates = LinePlot::new("Rate of each turn", Axis::linear("turn"), Axis::linear("Mpps"));
    for side in &report.sides {
        table.row(side.row());
        times.bar(side.name, side.ns_per_packet, if side.is_oche { "oche" } else { "other" });
        rates.series(side.name, (1..).map(f64::from).zip(side.mpps_runs.iter().copied()));
    }
    page.heading(&format!("{}: {}", report.case, report.about));
    page.paragraph(&format!("{} Ports: {}.", report.verdict().join(" "), report.port_mode));
    page.table(&table).bars(&times).lines(&rates);
}
