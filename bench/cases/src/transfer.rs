//! Fetching a file from one application with another, as a user would.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use oche_client::{Connection, Incoming};
use oche_generator::Tally;
use oche_wire::{InterestBuilder, NameBuf};

use crate::forwarder::{Process, nfd};

pub(crate) const CHUNKS: [&str; 2] = ["ndnputchunks", "ndncatchunks"];
/// With a key, signing a large file would take minutes before each turn.
const SIGNER: &str = "id:/localhost/identity/digest-sha256";
/// What `timeout` exits with when it has ended its command.
const TIMED_OUT: i32 = 124;

/// A pair of applications.
#[derive(Clone)]
pub(crate) enum Tools {
    /// ndn-tools' [`CHUNKS`].
    Chunks,
    /// `put` and `get` of this program.
    Oche(PathBuf),
}

/// A file, and the applications that carry it through a forwarder's socket.
pub(crate) struct Transfer {
    pub tools: Tools,
    pub file: PathBuf,
    pub socket: PathBuf,
    /// Where they may write.
    pub folder: PathBuf,
    /// Where they may run.
    pub cores: Vec<usize>,
    /// For one fetch. `ndncatchunks` can fail to exit once it has the whole file.
    pub time_limit: Duration,
}

/// A server of the file, under a name that no cache has seen.
pub(crate) struct Served {
    name: NameBuf,
    _server: Process,
}

impl Transfer {
    pub fn serve(&self) -> Result<Served> {
        let name = NameBuf::default().child("oche-bench").child(format!("{:x}", fastrand::u64(..)));
        let mut command = match &self.tools {
            Tools::Chunks => self.command(&[], CHUNKS[0].as_ref(), &["-q", "-S", SIGNER]),
            Tools::Oche(program) => self.command(&[], program, &["put"]),
        };
        let log = self.folder.join("server.log");
        command.arg(name.to_string()).stdin(File::open(&self.file)?).stdout(Stdio::null());
        let mut server = Process::start(command.stderr(File::create(&log)?), log)?;
        server.wait_until(|| self.is_answered(&name).unwrap_or(false))?;
        Ok(Served { name, _server: server })
    }

    /// Fetches it, and counts an Interest that was sent again as lost. The time is what the
    /// application reports, which leaves out its start.
    pub fn fetch(&self, served: &Served, is_compared: bool) -> Result<Tally> {
        let copy = if is_compared { self.folder.join("copy") } else { "/dev/null".into() };
        let limit = self.time_limit.as_secs_f64().to_string();
        let timeout = ["timeout", "--foreground", &limit];
        let mut command = match &self.tools {
            Tools::Chunks => self.command(&timeout, CHUNKS[1].as_ref(), &[]),
            Tools::Oche(program) => self.command(&timeout, program, &["get", "--json"]),
        };
        match self.tools {
            Tools::Chunks => command.stdout(File::create(&copy)?),
            Tools::Oche(_) => command.arg("--output").arg(&copy),
        };
        let output = command.arg(served.name.to_string()).output()?;
        let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        ensure!(
            output.status.code() != Some(TIMED_OUT),
            "the fetch through {} had not ended after {limit} s: {report}",
            self.socket.display()
        );
        ensure!(output.status.success(), "the fetch failed: {report}");
        if is_compared {
            ensure!(fs::read(&copy)? == fs::read(&self.file)?, "the fetched file differs");
            fs::remove_file(copy)?;
        }
        let labels = match self.tools {
            Tools::Chunks => ["Time elapsed:", "Segments received:", "Retransmitted segments:"],
            Tools::Oche(_) => ["\"seconds\":", "\"segments\":", "\"retransmissions\":"],
        };
        let [Some(seconds), Some(segments), Some(repeats)] = labels.map(|it| after(&report, it))
        else {
            bail!("the fetch's report was not understood: {report}");
        };
        let mut tally = Tally::default();
        (tally.sent, tally.answered) = ((segments + repeats) as u64, segments as u64);
        tally.answered_bytes = self.file.metadata()?.len();
        tally.time = Duration::try_from_secs_f64(seconds).context("the fetch took no time")?;
        Ok(tally)
    }

    fn command(&self, wrapper: &[&str], program: &Path, arguments: &[&str]) -> Command {
        let cores = Vec::from_iter(self.cores.iter().map(usize::to_string)).join(",");
        let mut command = nfd::client("taskset", &self.socket, &self.folder);
        command.args(["-c", &cores]).args(wrapper).arg(program).args(arguments);
        if let Tools::Oche(_) = self.tools {
            command.arg("--socket").arg(&self.socket);
        }
        command
    }

    fn is_answered(&self, name: &NameBuf) -> Result<bool> {
        let mut connection = Connection::open(&self.socket)?;
        connection.express(InterestBuilder {
            name: name.as_name(),
            can_be_prefix: true,
            ..Default::default()
        });
        let deadline = Instant::now() + Duration::from_secs(1);
        Ok(matches!(connection.receive(Some(deadline))?, Some(Incoming::Data(_))))
    }
}

/// The number that follows a label.
fn after(text: &str, label: &str) -> Option<f64> {
    text.split_once(label)?.1.split_whitespace().next()?.trim_end_matches(',').parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fetch_that_never_ends_is_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let (program, log) = (folder.path().join("get"), folder.path().join("log"));
        // A script that this process wrote could be busy in another test's child.
        let write = r#"printf '#!/bin/sh\nexec sleep 20\n' >"$0" && chmod +x "$0""#;
        assert!(Command::new("sh").args(["-c", write]).arg(&program).status().unwrap().success());
        let transfer = Transfer {
            tools: Tools::Oche(program),
            file: "/dev/null".into(),
            socket: "nfd.sock".into(),
            folder: folder.path().into(),
            cores: oche_lab::cores(),
            time_limit: Duration::from_millis(200),
        };
        let server = Process::start(&mut Command::new("true"), log).unwrap();
        let served = Served { name: NameBuf::default(), _server: server };
        let error = transfer.fetch(&served, false).map(drop).unwrap_err().to_string();
        assert!(error.contains("through nfd.sock had not ended after 0.2 s"), "{error}");
    }
}
