//! `oche completions` and `oche man`, both made from the definitions of the commands.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::{Args, Command};
use clap_complete::Shell;

use crate::files::write_whole;
use crate::output::stdout;

#[derive(Args)]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut command: Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "oche", &mut script);
        Ok(stdout().write_all(&script)?)
    }
}

#[derive(Args)]
pub struct Man {
    /// Where to write them, such as /usr/local/share/man/man1
    folder: PathBuf,
}

impl Man {
    pub fn run(self, command: Command) -> Result<()> {
        std::fs::create_dir_all(&self.folder)
            .map_err(|error| anyhow!("cannot write to {}: {error}", self.folder.display()))?;
        let mut command = command.disable_help_subcommand(true);
        command.build();
        write_pages(&command, &self.folder)
    }
}

/// A page for a command, and for each under it.
fn write_pages(command: &Command, folder: &Path) -> Result<()> {
    let page = clap_mangen::Man::new(command.clone());
    write_whole(&folder.join(page.get_filename()), |file| Ok(page.render(file)?))?;
    let mut shown = command.get_subcommands().filter(|under| !under.is_hide_set());
    shown.try_for_each(|under| write_pages(under, folder))
}
