//! Fuzz targets: each gives any bytes to one family of parsers, and to the code behind them.
//!
//! `make fuzz` runs them under libFuzzer. The tests replay their seeds, and every input in
//! `findings/TARGET/`, each of which once showed a fault.
#![forbid(unsafe_code)]

mod credentials;
mod files;
mod images;
mod messages;
mod packets;
mod routing;

/// A name, what it does with an input, and some valid inputs to start from.
pub type Target = (&'static str, fn(&[u8]), fn() -> Vec<Vec<u8>>);

/// Every target.
pub const TARGETS: &[Target] = &[
    ("packets", packets::forward, packets::seeds),
    ("signals", messages::signal, messages::signal_seeds),
    ("routing", routing::converse, routing::seeds),
    ("management", messages::management, messages::management_seeds),
    ("snapshot", images::open, images::seeds),
    ("route_file", files::route_file, files::route_file_seeds),
    ("import", files::import, files::import_seeds),
    ("topology", files::topology, files::topology_seeds),
    ("config", files::config, files::config_seeds),
    ("nfd_conf", files::nfd_conf, files::nfd_conf_seeds),
    ("credentials", credentials::check, credentials::seeds),
    ("websocket", messages::websocket, messages::websocket_seeds),
];

/// Runs a target on one input.
pub fn run(name: &str, input: &[u8]) {
    TARGETS.iter().find(|target| target.0 == name).expect("there is such a target").1(input);
}

/// Divides an input into records, each a byte of choices, a length in two bytes, and a body.
fn records(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[choices, high, low], rest) = input.split_first_chunk()?;
        let body;
        (body, input) = rest.split_at(rest.len().min(u16::from_be_bytes([high, low]).into()));
        Some((choices, body))
    })
}

fn record(choices: u8, body: &[u8]) -> Vec<u8> {
    [&[choices][..], &(body.len() as u16).to_be_bytes(), body].concat()
}

fn name(uri: &str) -> oche_wire::NameBuf {
    uri.parse().expect("it is a name")
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    #[test]
    fn no_seed_and_no_past_finding_panics() {
        for (name, run, seeds) in super::TARGETS {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("findings").join(name);
            let findings = fs::read_dir(folder).into_iter().flatten();
            let findings = findings.map(|file| fs::read(file.unwrap().path()).unwrap());
            assert!(seeds().into_iter().chain(findings).map(|input| run(&input)).count() > 0);
        }
    }
}
