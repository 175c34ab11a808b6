//! The machine that a benchmark ran on.

use std::{fmt, fs};

use serde::Serialize;

/// The machine that a benchmark ran on.
#[derive(Clone, Debug, Serialize)]
pub struct Host {
    /// Its processor.
    pub cpu: String,
    /// The clock that the kernel states for that.
    pub mhz: Option<f64>,
    /// How many cores it has.
    pub cores: usize,
    /// Whether it is a virtual machine.
    pub is_virtual: bool,
    /// Its Linux release.
    pub kernel: String,
    /// Whether oche was built with optimisation, and without debug assertions.
    pub is_release_build: bool,
}

impl Host {
    pub(crate) fn read() -> Self {
        let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let fields = || info.lines().filter_map(|line| line.split_once(':'));
        let field =
            |name| fields().find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim());
        // Where the clock varies, the one in cpuinfo is only that of the moment.
        let base = fs::read_to_string("/sys/devices/system/cpu/cpu0/cpufreq/base_frequency");
        let base = base.ok().and_then(|khz| Some(khz.trim().parse::<f64>().ok()? / 1000.0));
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        Self {
            cpu: field("model name").unwrap_or(std::env::consts::ARCH).into(),
            mhz: base.or_else(|| field("cpu MHz")?.parse().ok()),
            cores: fields().filter(|(key, _)| key.trim() == "processor").count(),
            is_virtual: field("flags").is_some_and(|flags| flags.contains("hypervisor")),
            kernel: kernel.trim().into(),
            is_release_build: !cfg!(debug_assertions),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let clock = self.mhz.map_or(String::new(), |mhz| format!(" at {:.2} GHz", mhz / 1000.0));
        let kind = if self.is_virtual { "virtual cores" } else { "cores" };
        let build = if self.is_release_build { "" } else { "; a debug build, which is far slower" };
        write!(f, "{}{clock}, {} {kind}, Linux {}{build}", self.cpu, self.cores, self.kernel)
    }
}
