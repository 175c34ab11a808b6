//! `oche capture`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use clap::Args;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::engine_request::Filter;
use oche_formats::{RunDir, pcapng, rpc, text};
use oche_wire::NameBuf;
use serde_json::json;

use crate::files::{Kind, write_as};
use crate::output::{Output, count, note, seconds, stdout};

#[derive(Args)]
pub struct Capture {
    /// Only packets under this prefix; of a fragmented one, that is its first fragment
    #[arg(default_value = "/")]
    prefix: NameBuf,
    /// Only this face; may be repeated
    #[arg(long = "face", value_name = "NAME")]
    faces: Vec<String>,
    /// The pcapng file to write, which appears when the capture ends [default: standard output]
    #[arg(short, long, value_name = "FILE", required_if_eq("json", "true"))]
    output: Option<PathBuf>,
    /// End after this many packets
    #[arg(short, long, value_name = "N")]
    count: Option<u64>,
    /// End after this many seconds [default: when interrupted]
    #[arg(long, value_parser = seconds, value_name = "N")]
    seconds: Option<Duration>,
}

impl Capture {
    pub fn run(self, router: &RunDir, output: Output) -> Result<()> {
        let faces = router.faces()?;
        if let Some(name) =
            self.faces.iter().find(|name| faces.iter().all(|face| face.name != **name))
        {
            let nearest = text::nearest(name, faces.iter().map(|face| &face.name[..]));
            let hint = nearest.map(|near| format!("; the nearest is `{near}`")).unwrap_or_default();
            bail!("there is no face `{}`{hint}", name.escape_debug());
        }
        let prefix = self.prefix.as_name().as_bytes().to_vec();
        let filter = Filter { id: std::process::id().into(), faces: self.faces.clone(), prefix };
        let record = |file: &mut dyn Write| self.record(router, &filter, BufWriter::new(file));
        let outcome = match &self.output {
            Some(path) => write_as(Kind::Private, path, record),
            None if io::stdout().is_terminal() => {
                bail!("give -o FILE, or pipe this into `tshark -r -`")
            }
            None => record(&mut stdout()),
        };
        let _ = router.end_capture(filter.id);
        let (packets, missed) = outcome??;
        let text = format!("packets captured: {}, missed: {}", count(packets), count(missed));
        match self.output {
            Some(_) => output.print(&json!({"packets": packets, "missed": missed}), || text)?,
            None => note!("{text}"),
        }
        Ok(())
    }

    /// Returns how many packets it wrote and missed. The inner error is that the router has gone, and
    /// what was captured until then is whole.
    fn record(
        &self,
        router: &RunDir,
        filter: &Filter,
        file: impl Write,
    ) -> Result<Result<(u64, u64), rpc::Error>> {
        let stop: SigSet = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect();
        stop.thread_block()?;
        let stop = SignalFd::with_flags(&stop, SfdFlags::SFD_NONBLOCK)?;
        let (mut writer, started) = (pcapng::Writer::new(file)?, Instant::now());
        let (mut packets, mut missed, most) = (0, 0, self.count.unwrap_or(u64::MAX));
        let mut batch = router.capture(filter.clone())?;
        note!("capturing; Ctrl-C ends it");
        let mut is_last = false;
        loop {
            for packet in batch.packets.iter().take((most - packets) as usize) {
                writer.write(packet)?;
                packets += 1;
            }
            missed += batch.missed;
            writer.flush()?;
            if is_last || packets == most {
                return Ok(Ok((packets, missed)));
            }
            is_last = stop.read_signal()?.is_some()
                || self.seconds.is_some_and(|time| started.elapsed() >= time);
            batch = match router.capture(filter.clone()) {
                Ok(batch) => batch,
                Err(gone) => return Ok(Err(gone)),
            };
        }
    }
}
