//! `oche top`.

mod rates;

use std::io::{self, IsTerminal, Write};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use crossterm::terminal::{self, Clear, ClearType};
use crossterm::{cursor, execute, queue, style};
use oche_formats::RunDir;

use self::rates::{Rates, Sample};
use crate::output::{Output, seconds};

#[derive(Args)]
pub struct Top {
    /// Seconds between samples
    #[arg(short, long, default_value = "1", value_parser = seconds)]
    interval: Duration,
    /// Print one view and end, as when the output is not a terminal
    #[arg(long)]
    once: bool,
}

impl Top {
    pub fn run(self, router: &RunDir, output: Output) -> Result<()> {
        let mut last = Sample::take(router)?;
        if self.once || output.json || !io::stdout().is_terminal() {
            thread::sleep(self.interval);
            let rates = Rates::between(&last, &Sample::take(router)?);
            return output.print(&rates, || rates.text());
        }
        let screen = Screen::open()?;
        let mut text = Rates::between(&last, &last).text();
        while screen.show(&text, Instant::now() + self.interval)? {
            // A router that restarts is waited for.
            text = Sample::take(router).map_or_else(
                |error| error.to_string(),
                |now| Rates::between(&std::mem::replace(&mut last, now), &last).text(),
            );
        }
        Ok(())
    }
}

/// The whole terminal, until this is dropped.
struct Screen;

impl Screen {
    fn open() -> io::Result<Self> {
        terminal::enable_raw_mode()?;
        let screen = Self;
        execute!(io::stdout(), terminal::EnterAlternateScreen, cursor::Hide)?;
        Ok(screen)
    }

    /// Shows some text until a deadline, and says whether the user wants more.
    fn show(&self, text: &str, until: Instant) -> io::Result<bool> {
        loop {
            let ((width, height), mut out) = (terminal::size()?, io::stdout().lock());
            let lines = ["q ends this view"].into_iter().chain(text.lines());
            for (row, line) in (0..height).zip(lines.chain(std::iter::repeat(""))) {
                let line: String = line.chars().take(width.into()).collect();
                queue!(
                    out,
                    cursor::MoveTo(0, row),
                    Clear(ClearType::CurrentLine),
                    style::Print(line)
                )?;
            }
            out.flush()?;
            if !event::poll(until.saturating_duration_since(Instant::now()))? {
                return Ok(true);
            }
            if let Event::Key(key) = event::read()?
                && (matches!(key.code, KeyCode::Char('q') | KeyCode::Esc)
                    || (key.code, key.modifiers) == (KeyCode::Char('c'), KeyModifiers::CONTROL))
            {
                return Ok(false);
            }
        }
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        let _ = execute!(io::stdout(), cursor::Show, terminal::LeaveAlternateScreen);
        let _ = terminal::disable_raw_mode();
    }
}
