//! `oche bench recovery`.

use std::path::Path;

use anyhow::{Result, bail};

use crate::output::Output;

pub fn run(_routes: Option<&Path>, _output: Output) -> Result<()> {
    bail!("this version has no such benchmark")
}
