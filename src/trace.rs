//! `oche trace`.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use oche_client::trace::{Hop, trace};
use oche_wire::NameBuf;
use serde_json::json;

use crate::Global;
use crate::apps::Socket;
use crate::output::{Output, seconds};

#[derive(Args)]
pub struct Trace {
    /// The name or prefix
    name: NameBuf,
    /// The most routers to try
    #[arg(short, long, default_value_t = 32, value_parser = value_parser!(u8).range(1..))]
    max_hops: u8,
    /// Seconds to wait for each
    #[arg(short, long, default_value = "1", value_parser = seconds)]
    timeout: Duration,
    #[command(flatten)]
    socket: Socket,
}

impl Trace {
    pub fn run(self, global: &Global, output: Output) -> Result<()> {
        let (name, mut connection) = (self.name, self.socket.connect(global)?);
        let hops = trace(&mut connection, name.as_name(), self.max_hops, self.timeout, |hop| {
            crate::apps::say(output, &line(hop));
        })?;
        let reached = hops.last().is_some_and(Hop::is_destination);
        if output.json {
            output.print(
                &json!({"name": name.to_string(), "reached": reached, "hops": hops}),
                String::new,
            )?;
        }
        ensure!(reached, "the trace did not reach an anchor of {name}");
        Ok(())
    }
}

fn line(hop: &Hop) -> String {
    let Some(time) = hop.rtt_ms else { return format!("{:>2}  *", hop.hop) };
    let outcome = match (hop.outcome, hop.distance) {
        ("relay", Some(distance)) => format!("distance {distance}"),
        ("tree", _) => "on the multicast tree".into(),
        (outcome, _) => outcome.replace('_', " "),
    };
    format!("{:>2}  {}  {time:.3} ms  {outcome}", hop.hop, hop.router.as_deref().unwrap_or("-"))
}
