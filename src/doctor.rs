//! `oche doctor`.

use anyhow::{Result, ensure};
use clap::Args;
use oche_doctor::{Finding, Status};
use serde_json::json;

use crate::output::{Output, table};

#[derive(Args)]
pub struct Doctor {
    /// The interface to check [default: every Ethernet interface]
    interface: Option<String>,
}

impl Doctor {
    pub fn run(self, output: Output) -> Result<()> {
        let findings = oche_doctor::examine(self.interface.as_deref())?;
        let is_ready = findings.iter().all(|finding| finding.status < Status::Problem);
        output.print(&json!({"ready": is_ready, "findings": findings}), || {
            table(["of", "check", "status", "finding"], findings.iter().flat_map(rows))
        })?;
        ensure!(is_ready, "this host cannot run AF_XDP ports; faces on kernel sockets will work");
        Ok(())
    }
}

fn rows(finding: &Finding) -> impl Iterator<Item = [String; 4]> {
    let subject = finding.interface.as_deref().unwrap_or("host");
    let status = format!("{:?}", finding.status).to_lowercase();
    let found = [subject, &finding.check.replace('_', " "), &status, &finding.finding];
    let fix = finding.fix.as_deref().map(|fix| ["", "", "  fix:", fix]);
    let plain = |cell: &str| cell.replace(char::is_control, "?");
    [Some(found.map(plain)), fix.map(|row| row.map(plain))].into_iter().flatten()
}
