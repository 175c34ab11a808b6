//! What a check comes to.

use oche_port::xdp::Obstacle;
use serde::Serialize;

pub(crate) const NEWER_KERNEL: &str = "sudo apt install -t \"$(. /etc/os-release; echo $VERSION_CODENAME)-backports\" \"linux-image-$(dpkg --print-architecture)\"";

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// Nothing to do.
    Ok,
    /// It works, and could be faster.
    Advice,
    /// Some kinds of face will not work.
    Warning,
    /// A router with a face on the interface will not start.
    Problem,
}

/// The result of one check.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// Which check.
    pub check: &'static str,
    /// The interface, unless it is about the host.
    pub interface: Option<String>,
    /// How much it matters.
    pub status: Status,
    /// What was found.
    pub finding: String,
    /// A shell command that mends it.
    pub fix: Option<String>,
}

/// How much it matters, what was found, and the command that mends it.
pub(crate) type Verdict = (Status, String, Option<String>);

pub(crate) fn ok(finding: impl Into<String>) -> Verdict {
    (Status::Ok, finding.into(), None)
}

pub(crate) fn mend(status: Status, finding: impl Into<String>, fix: impl Into<String>) -> Verdict {
    (status, finding.into(), Some(fix.into()))
}

pub(crate) fn remove(Obstacle { cause, fix, .. }: Obstacle) -> Verdict {
    (Status::Advice, cause, fix.map(|fix| format!("sudo {fix}")))
}

pub(crate) fn findings(
    interface: Option<&str>,
    verdicts: impl IntoIterator<Item = (&'static str, Verdict)>,
) -> Vec<Finding> {
    let interface = || interface.map(String::from);
    let finding = |(check, (status, finding, fix))| Finding {
        check,
        interface: interface(),
        status,
        finding,
        fix,
    };
    verdicts.into_iter().map(finding).collect()
}
