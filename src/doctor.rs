//! `oche doctor`.

use anyhow::{Result, ensure};
use clap::Args;
use oche_doctor::{Finding, Status};
use serde_json::json;

use crate::output::{Output, note, table};

#[derive(Args)]
pub struct Doctor {
    /// The interface to check [default: every Ethernet interface]
    interface: Option<String>,
    /// Also attach XDP and bind every queue for a moment, and report the mode granted. This may
    /// reset the link
    #[arg(long, requires = "interface")]
    attach: bool,
}

impl Doctor {
    pub fn run(self, output: Output) -> Result<()> {
        let mut findings = oche_doctor::examine(self.interface.as_deref())?;
        if let Some(interface) = self.interface.filter(|_| self.attach) {
            note!("attaching XDP for a moment, which may reset the link");
            findings.extend(oche_doctor::try_attaching(&interface)?);
        }
        let is_ready = findings.iter().all(|finding| finding.status < Status::Problem);
        output.print(&json!({"ready": is_ready, "findings": findings}), || {
            table(["of", "check", "status", "finding"], findings.iter().flat_map(rows))
        })?;
        ensure!(
            is_ready,
            "a router with a face on an interface would not start; faces on kernel sockets will work"
        );
        Ok(())
    }
}

fn rows(finding: &Finding) -> Vec<[String; 4]> {
    let subject = finding.interface.as_deref().unwrap_or("host");
    let status = format!("{:?}", finding.status).to_lowercase();
    let (check, mut lines) = (finding.check.replace('_', " "), finding.finding.lines());
    // A verifier's log has many lines.
    let mut rows = vec![[subject, &check, &status, lines.next().unwrap_or_default()]];
    rows.extend(lines.map(|line| ["", "", "", line]));
    rows.extend(finding.fix.as_deref().map(|fix| ["", "", "  fix:", fix]));
    rows.iter().map(|row| row.map(|cell| cell.replace(char::is_control, "?"))).collect()
}
