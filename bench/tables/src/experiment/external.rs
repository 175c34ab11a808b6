//! A method in another process. `docs/experiments.md` has the protocol.

use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use oche_tables::Name;

use crate::race::{BURST, Runner};

const LONGEST_LINE: u64 = 256;
/// How long a program may be silent, as it may well be while it builds its table.
const PATIENCE: Duration = Duration::from_secs(1800);

/// A program that is stopped when this is dropped.
pub(super) struct Program {
    child: Child,
    input: BufWriter<ChildStdin>,
    lines: Receiver<String>,
}

impl Program {
    /// The command is split into words as a shell would, but no shell runs.
    pub fn start(command: &str) -> Result<Self> {
        let words = shlex::split(command).context("a quote in it is never closed")?;
        let (program, arguments) = words.split_first().context("it names no program")?;
        let mut command = Command::new(program);
        let child = command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.map_err(|error| anyhow!("cannot start it: {error}"))?;
        let (input, output) =
            child.stdin.take().zip(child.stdout.take()).context("it has no pipes")?;
        let ((sender, lines), mut output) = (channel(), BufReader::new(output));
        // It may answer while it is still being written to.
        std::thread::spawn(move || -> Option<()> {
            loop {
                let mut line = Vec::new();
                let size = output.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line).ok()?;
                let line = (size > 0).then(|| String::from_utf8_lossy(&line).trim().to_owned())?;
                sender.send(line).ok()?;
            }
        });
        Ok(Self { child, input: BufWriter::new(input), lines })
    }

    /// Gives it the routes. Returns its table's bytes, and whether it says that it is never wrong.
    pub fn build(&mut self, routes: &[(Name<'_>, u32)]) -> Result<(usize, bool)> {
        let lines = routes.iter().map(|(prefix, hop)| format!("{prefix} {hop}"));
        self.send(&format!("routes {}", routes.len()), lines)?;
        let line = self.line()?;
        match line.split_once(' ').map(|(bytes, kind)| (bytes.parse(), kind)) {
            Some((Ok(bytes), kind @ ("exact" | "approximate"))) => Ok((bytes, kind == "exact")),
            _ => {
                bail!("it answered `routes` with {line:?}, and not with a line like \"4096 exact\"")
            }
        }
    }

    /// It also keeps the names, to be timed on.
    pub fn answer(&mut self, names: &[Name<'_>]) -> Result<Vec<Option<u32>>> {
        self.send(&format!("names {}", names.len()), names.iter().map(Name::to_string))?;
        let parse = |line: String| match line.as_str() {
            "-" => Ok(None),
            hop => hop.parse().map(Some).map_err(|_| anyhow!("it gave {hop:?} for a hop")),
        };
        names.iter().map(|_| parse(self.line()?)).collect()
    }

    /// Times it by the wall clock, on the names that it gave these answers for. It must find them again.
    pub fn runner<'a>(&'a mut self, answers: &'a [Option<u32>]) -> Runner<'a> {
        let (mut first, mut step) = (0, BURST);
        Box::new(move |length| {
            let (mut spent, mut done) = (Duration::ZERO, 0);
            while done == 0 || spent < length {
                let (count, start) = (step.min(answers.len() - first), Instant::now());
                self.send(&format!("time {first} {count}"), [].into_iter())?;
                let (line, time) = (self.line()?, start.elapsed());
                let sum: u64 =
                    answers[first..][..count].iter().flatten().map(|&it| u64::from(it)).sum();
                ensure!(line.parse() == Ok(sum), "it answered `time` with {line:?}, and not {sum}");
                (spent, done, first) =
                    (spent + time, done + count, (first + count) % answers.len());
                // Long steps hide the cost of asking.
                step = if time < length / 4 { answers.len().min(2 * step) } else { step };
            }
            Ok(done as f64 / spent.as_secs_f64() / 1e6)
        })
    }

    fn send(&mut self, request: &str, lines: impl Iterator<Item = String>) -> Result<()> {
        let mut lines = [request.into()].into_iter().chain(lines);
        let written = lines.try_for_each(|line| writeln!(self.input, "{line}"));
        written
            .and_then(|()| self.input.flush())
            .map_err(|_| anyhow!("it ended before `{request}`"))
    }

    fn line(&mut self) -> Result<String> {
        let silent = "it ended, or was silent for half an hour; it must flush each answer";
        self.lines.recv_timeout(PATIENCE).map_err(|_| anyhow!(silent))
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
    }
}
