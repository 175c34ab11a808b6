//! `oche key`.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;
use oche_formats::key;
use serde_json::json;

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
        let file = File::options().write(true).create_new(true).mode(0o600).open(&path);
        file.and_then(|mut file| writeln!(file, "{line}")).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => anyhow!(
                "{shown} exists, and was left alone; `oche key >> FILE` adds a key for a roll-over"
            ),
            _ => anyhow!("cannot write {shown}: {error}"),
        })?;
        output.print(&json!({"file": shown}), || {
            format!("wrote {shown}; copy it to every router, as `key_file` under [routing]")
        })
    }
}
