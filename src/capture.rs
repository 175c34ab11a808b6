//! `oche capture`.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use oche_formats::engine_request::Filter;
use oche_formats::{RunDir, pcapng, text};
use oche_wire::NameBuf;
use serde_json::json;

use crate::output::{Output, count, seconds};

#[derive(Args)]
pub struct Capture {
    /// Only packets under this prefix; of a fragmented one, that is its first fragment
    #[arg(default_value = "/")]
    prefix: NameBuf,
    /// Only this face; may be repeated
    #[arg(long = "face", value_name = "NAME")]
    faces: Vec<String>,
    /// The pcapng file to write [default: standard output]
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
            anyhow::bail!("there is no face `{}`{hint}", name.escape_debug());
        }
        let file: Box<dyn Write> = match &self.output {
            Some(path) => {
                let file =
                    File::options().write(true).create(true).truncate(true).mode(0o600).open(path);
                Box::new(file.map_err(|error| anyhow!("cannot write {}: {error}", path.display()))?)
            }
            None => {
                ensure!(
                    !io::stdout().is_terminal(),
                    "give -o FILE, or pipe this into `tshark -r -`"
                );
                Box::new(io::stdout())
            }
        };
        let prefix = self.prefix.as_name().as_bytes().to_vec();
        let filter = Filter { id: std::process::id().into(), faces: self.faces.clone(), prefix };
        let outcome = self.record(router, &filter, BufWriter::new(file));
        let _ = router.end_capture(filter.id);
        let (packets, missed) = match outcome {
            // A reader such as `tshark -c` has had enough.
            Err(error) if error.downcast_ref().is_some_and(is_broken_pipe) => return Ok(()),
            outcome => outcome?,
        };
        let text = format!("packets captured: {}, missed: {}", count(packets), count(missed));
        match self.output {
            Some(_) => output.print(&json!({"packets": packets, "missed": missed}), || text)?,
            None => eprintln!("{text}"),
        }
        Ok(())
    }

    fn record(&self, router: &RunDir, filter: &Filter, file: impl Write) -> Result<(u64, u64)> {
        let stop: SigSet = [Signal::SIGINT, Signal::SIGTERM].into_iter().collect();
        stop.thread_block()?;
        let stop = SignalFd::with_flags(&stop, SfdFlags::SFD_NONBLOCK)?;
        let (mut writer, started) = (pcapng::Writer::new(file)?, Instant::now());
        let (mut packets, mut missed, most) = (0, 0, self.count.unwrap_or(u64::MAX));
        let mut batch = router.capture(filter.clone())?;
        eprintln!("capturing; Ctrl-C ends it");
        let mut is_last = false;
        loop {
            for packet in batch.packets.iter().take((most - packets) as usize) {
                writer.write(packet)?;
                packets += 1;
            }
            missed += batch.missed;
            writer.flush()?;
            if is_last || packets == most {
                return Ok((packets, missed));
            }
            is_last = stop.read_signal()?.is_some()
                || self.seconds.is_some_and(|time| started.elapsed() >= time);
            batch = router.capture(filter.clone())?;
        }
    }
}

fn is_broken_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}
