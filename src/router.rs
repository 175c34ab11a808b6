//! `oche run`, `check`, `engine` and `control`.

mod log;

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use oche_formats::config::{Config, Kept};
use oche_formats::{RunDir, key};
use serde_json::json;

use crate::output::{Output, count};

#[derive(Args)]
pub struct ConfigFile {
    /// The router's TOML file
    config: PathBuf,
}

impl ConfigFile {
    pub fn run(self) -> Result<()> {
        begin("run");
        let config = Config::load(&self.config)?;
        config.routing.key_file.as_deref().map(key::read).transpose()?;
        oche_control::read_routes(&config)?;
        oche_engine::check_host(&config)?;
        oche_control::check_metrics(&config)?;
        Ok(oche_control::supervise(&std::env::current_exe()?, &self.config, &config.run_dir)?)
    }

    /// A file may be meant for another host, so what this one lacks is only a warning.
    pub fn check(self, output: Output) -> Result<()> {
        let config = Config::load(&self.config)?;
        config.routing.key_file.as_deref().map(key::read).transpose()?;
        let (faces, routes) = (config.faces.len(), oche_control::read_routes(&config)?.count());
        let warnings =
            Vec::from_iter(oche_engine::check_host(&config).err().map(|error| error.to_string()));
        warnings.iter().for_each(|warning| eprintln!("warning: on this host, {warning}"));
        let report = json!({"name": config.name.to_string(), "faces": faces, "routes": routes, "warnings": warnings});
        output.print(&report, || {
            format!(
                "{} is valid: router {}, faces: {faces}, routes: {}",
                self.config.display(),
                config.name,
                count(routes)
            )
        })
    }
}

#[derive(Args)]
pub struct Process {
    #[command(flatten)]
    file: ConfigFile,
    /// Read the copies of the file that an engine kept in this run folder
    #[arg(long, hide = true, value_name = "DIR")]
    resume: Option<PathBuf>,
}

impl Process {
    pub fn engine(self) -> Result<()> {
        begin("engine");
        Ok(oche_engine::run(match self.resume.map(RunDir::new) {
            Some(run_dir) => Config::kept(&self.file.config, &run_dir, Kept::Latest)?,
            None => Config::load(&self.file.config)?,
        })?)
    }

    pub fn control(self) -> Result<()> {
        begin("control");
        Ok(oche_control::run(match self.resume.map(RunDir::new) {
            Some(run_dir) => Config::running(&self.file.config, &run_dir)?,
            None => Config::load(&self.file.config)?,
        })?)
    }
}

/// Readies a long-running process.
fn begin(role: &'static str) {
    log::start(role);
    // A router that has lost a thread must not look alive.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}
