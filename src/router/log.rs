//! A router's log: one line of logfmt for each event, and only so many.

use std::collections::HashMap;
use std::fmt::Write as _;
use std::io;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::spool;

/// One statement in the source logs at most `LINES` times in each `PERIOD`.
const LINES: u32 = 50;
const PERIOD: Duration = Duration::from_secs(10);
/// A message is cut after this many characters.
const LONGEST: usize = 2000;

/// Logs to standard error, at the level that `OCHE_LOG` gives.
pub fn start(process: &'static str) -> io::Result<()> {
    spool::start()?;
    // Each statement's limit, and how many lines have found no room since the last that did.
    let state = Mutex::new((HashMap::<_, Limit>::new(), 0u64));
    env_logger::Builder::from_env(env_logger::Env::new().filter_or("OCHE_LOG", "info"))
        .target(env_logger::Target::Pipe(Box::new(io::sink())))
        .format(move |out, line| {
            let (limits, dropped) = &mut *state.lock().unwrap_or_else(PoisonError::into_inner);
            let limit = limits.entry((line.file_static(), line.line())).or_default();
            let Some(suppressed) = limit.admit(Instant::now()) else { return Ok(()) };
            let (time, level) = (out.timestamp_millis(), line.level().as_str().to_lowercase());
            let message = escape(&line.args().to_string());
            let mut text = format!("time={time} level={level} process={process} msg=\"{message}\"");
            for (key, count) in [("suppressed", suppressed), ("dropped", *dropped)] {
                if count > 0 {
                    let _ = write!(text, " {key}={count}");
                }
            }
            *dropped = if spool::push(&(text + "\n")) { 0 } else { *dropped + 1 };
            Ok(())
        })
        .init();
    Ok(())
}

#[derive(Default)]
struct Limit {
    period_end: Option<Instant>,
    lines: u32,
    suppressed: u64,
}

impl Limit {
    /// If a line may be written, how many were not since the last.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if self.period_end.is_none_or(|end| end <= now) {
            (self.period_end, self.lines) = (Some(now + PERIOD), 0);
        }
        if self.lines == LINES {
            self.suppressed += 1;
            return None;
        }
        self.lines += 1;
        Some(std::mem::take(&mut self.suppressed))
    }
}

/// Leaves only printable ASCII, so no text can end the line, add a field or steer a terminal.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars().take(LONGEST) {
        match character {
            '"' | '\\' => escaped.extend(['\\', character]),
            ' '..='~' => escaped.push(character),
            _ => {
                for unit in character.encode_utf16(&mut [0; 2]) {
                    let _ = write!(escaped, "\\u{unit:04x}");
                }
            }
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_becomes_printable_ascii_that_reads_back_as_json() {
        let text = "a\" level=error\n\u{1b}[2J\\ \u{202e}é🎯";
        let escaped = escape(text);
        assert!(escaped.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
        assert_eq!(serde_json::from_str::<String>(&format!("\"{escaped}\"")).unwrap(), text);
    }

    #[test]
    fn a_flood_is_cut_and_counted_on_the_next_line() {
        let (mut limit, now) = (Limit::default(), Instant::now());
        assert_eq!((0..LINES + 7).filter_map(|_| limit.admit(now)).count(), LINES as usize);
        assert_eq!([(); 2].map(|()| limit.admit(now + PERIOD)), [Some(7), Some(0)]);
    }
}
