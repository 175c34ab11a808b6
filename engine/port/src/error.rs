use std::io;

/// Why a port cannot be had. Each message says what to do.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// AF_XDP needs capabilities that the process lacks.
    #[error(
        "no permission to use AF_XDP; run as root, or with CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF, \
         CAP_PERFMON and CAP_IPC_LOCK, and not in a rootless container; or use only faces that \
         have no `interface`"
    )]
    Privileges,
    /// The verifier did not take the XDP program: what to do, and the end of its log.
    #[error("the kernel's verifier refused the XDP program; {0}. Its log ends:\n{1}")]
    Verifier(&'static str, String),
    /// The packet buffers are over the limit on locked memory.
    #[error("cannot lock the packet buffers; raise `ulimit -l`, or grant CAP_IPC_LOCK")]
    Memlock,
    /// The configuration names an interface that does not exist.
    #[error("there is no interface `{name}`; this host has: {known}")]
    NoInterface {
        /// The name given.
        name: String,
        /// The names that exist.
        known: String,
    },
    /// The interface does not carry Ethernet frames.
    #[error("`{0}` is not an Ethernet interface; choose one that is")]
    NotEthernet(String),
    /// Another program holds the interface.
    #[error(
        "`{interface}` already has an XDP program (id {id}); stop the process that attached it, \
         or remove it with `ip link set dev {interface} {hook} off`"
    )]
    Occupied {
        /// The interface.
        interface: String,
        /// The program, as `bpftool prog show` numbers it.
        id: u32,
        /// What `ip link` calls the place where it is attached.
        hook: &'static str,
    },
    /// Another AF_XDP socket holds a queue.
    #[error("queue {1} of `{0}` has another AF_XDP socket; stop the process that opened it")]
    QueueBusy(String, u32),
    /// The configuration names a core that the process may not use.
    #[error("core {0} is not available to this process; set `cores` to some of {1:?}")]
    Core(usize, Vec<usize>),
    /// The NIC takes VLAN tags off before XDP can see them.
    #[error("cannot stop `{0}` from removing VLAN tags ({1}); try `ethtool -K {0} rxvlan off`")]
    VlanOffload(String, io::Error),
    /// A system call failed.
    #[error("cannot {0}: {1}")]
    Io(String, io::Error),
}

/// Says what was being done when a system call failed.
pub fn failed<E: Into<io::Error>>(action: impl Into<String>) -> impl FnOnce(E) -> Error {
    move |error| Error::Io(action.into(), error.into())
}

/// Like [`failed`], for the calls that need privileges.
pub(crate) fn refused(action: String) -> impl FnOnce(io::Error) -> Error {
    move |error| match error.kind() {
        io::ErrorKind::PermissionDenied => Error::Privileges,
        _ => Error::Io(action, error),
    }
}
