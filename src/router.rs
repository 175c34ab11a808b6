//! `oche run`, `check`, `engine` and `control`.

mod log;
mod spool;

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use oche_formats::config::{Config, Face};
use oche_formats::text::FileError;
use oche_formats::{RunDir, key, process};
use serde_json::json;

use crate::output::{Output, count, note};

#[derive(Args)]
pub struct ConfigFile {
    /// The router's TOML file
    config: PathBuf,
}

impl ConfigFile {
    pub fn run(self) -> Result<()> {
        let _running = begin("run")?;
        let config = Config::load(&self.config)?;
        config.routing.key_file.as_deref().map(key::read).transpose()?;
        oche_control::read_routes(&config)?;
        oche_control::check_credentials(&config)?;
        oche_engine::check_host(&config)?;
        oche_control::check_metrics(&config)?;
        Ok(oche_control::supervise(&std::env::current_exe()?, &self.config, &config.run_dir)?)
    }

    /// A file may be meant for another host, so what this one lacks is only a warning.
    pub fn check(self, output: Output) -> Result<()> {
        let config = Config::load(&self.config)?;
        config.routing.key_file.as_deref().map(key::read).transpose()?;
        let (faces, routes) = (config.faces.len(), oche_control::read_routes(&config)?.count());
        let mut warnings = Vec::from_iter(config.faces.iter().filter_map(Face::warning));
        warnings.extend(oche_control::check_credentials(&config)?);
        warnings.iter().for_each(|warning| note!("warning: {warning}"));
        if let Err(lack) = oche_engine::check_host(&config) {
            note!("warning: on this host, {lack}");
            warnings.push(lack.to_string());
        }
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
        let resumes = self.resume.is_some();
        self.run("engine", Config::resumed, |config| Ok(oche_engine::run(config, resumes)?))
    }

    pub fn control(self) -> Result<()> {
        self.run("control", Config::running, |config| Ok(oche_control::run(config)?))
    }

    fn run(
        self,
        role: &'static str,
        resume: impl FnOnce(&Path, &RunDir) -> Result<Config, FileError>,
        run: impl FnOnce(Config) -> Result<()>,
    ) -> Result<()> {
        let _running = begin(role)?;
        let Some(run_dir) = self.resume else { return run(Config::load(&self.file.config)?) };
        // Under `oche run` nobody is at a terminal, so a failure is a line of the log.
        let config = resume(&self.file.config, &RunDir::new(run_dir));
        config.map_err(Into::into).and_then(run).map_err(|error| {
            ::log::error!("{error}");
            spool::finish();
            std::process::exit(1)
        })
    }
}

/// When this is dropped, the last lines of the log are written.
struct Running;

impl Drop for Running {
    fn drop(&mut self) {
        spool::finish();
    }
}

/// Readies a long-running process.
fn begin(role: &'static str) -> Result<Running> {
    process::renew_tie()?;
    log::start(role)?;
    // A router that has lost a thread must not look alive, even if nobody reads why.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        spool::finish();
        nix::unistd::alarm::set(1);
        report(panic);
        std::process::abort();
    }));
    Ok(Running)
}
