//! `oche key`.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use oche_formats::key;
use serde_json::json;

use crate::files::{Kind, write_as};
use crate::output::Output;

#[derive(Args)]
pub struct Key {
    /// A new file, which only its owner can read [default: print the key]
    file: Option<PathBuf>,
}

impl Key {
    pub fn run(self, output: Output) -> Result<()> {
        let line = key::Key::generate()?.to_line();
        let Some(path) = self.file else { return output.print(&json!({"key": line}), || line) };
        let shown = path.display().to_string();
        let written = write_as(Kind::Secret, &path, |file| Ok(writeln!(file, "{line}")?));
        written.map_err(|error| match error.downcast_ref().map(io::Error::kind) {
            Some(ErrorKind::AlreadyExists) => anyhow!(
                "{shown} exists, and was left alone; `oche key >> FILE` adds a key for a roll-over"
            ),
            _ => error,
        })?;
        output.print(&json!({"file": shown}), || {
            format!("wrote {shown}; copy it to every router, as `key_file` under [routing]")
        })
    }
}
