//! `oche convert`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use oche_formats::nfd::{self, Converted, Lan, Omission};
use oche_formats::text;
use oche_wire::NameBuf;
use serde_json::json;

use crate::files::write_whole;
use crate::output::{Output, counted, note};

#[derive(Args)]
pub struct Convert {
    /// NFD's configuration. Convert it on its own host, whose interfaces it speaks of
    #[arg(value_name = "NFD_CONF")]
    file: PathBuf,
    /// Where to write oche's [default: print it]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The router's name [default: the host's, as one component]
    #[arg(long)]
    name: Option<NameBuf>,
}

impl Convert {
    pub fn run(self, output: Output) -> Result<()> {
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or("oche".into());
        let name = self.name.unwrap_or_else(|| NameBuf::default().child(host.trim()));
        let Converted { config, omissions } =
            nfd::convert(&self.file, &text::read(&self.file)?, &name, &Lan::all()?)?;
        if let Some(path) = &self.output {
            let is_input = path.canonicalize().ok() == Some(self.file.canonicalize()?);
            anyhow::ensure!(!is_input, "{} is the file to convert; name another", path.display());
            write_whole(path, |file| Ok(file.write_all(config.as_bytes())?))?;
        }
        for Omission { line, key, reason } in omissions.iter().filter(|_| !output.json) {
            let (file, key) = (self.file.display(), key.escape_debug());
            note!("{file}:{line}: `{key}` is not carried over: {reason}");
        }
        output.print(&json!({"config": config, "omissions": omissions}), || match &self.output {
            Some(path) => {
                format!("wrote {}, without {}", path.display(), counted(omissions.len(), "setting"))
            }
            None => config.clone(),
        })
    }
}
