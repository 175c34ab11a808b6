//! `oche sim`.

use anyhow::{Result, bail};
use clap::Args;

use crate::output::Output;

#[derive(Args)]
pub struct Sim {}

impl Sim {
    pub fn run(self, _output: Output) -> Result<()> {
        bail!("this version has no such command")
    }
}
