//! The rules of drivers that the kernel does not report. `docs/hardware.md` has the same table.

use super::kernel::Version;

/// The largest MTU whose frames fit one page beside XDP's own room.
pub(super) const ONE_PAGE: usize = 3498;
/// The same for a buffer of 3 KiB, which is also what is left of a chunk that is rounded down.
pub(super) const THREE_KIB: usize = 3046;

/// One driver's rules.
#[derive(Clone, Copy, Debug)]
pub(super) struct Driver {
    /// The first kernel in which it can redirect to a socket, if it is known here.
    pub native_since: Option<Version>,
    /// The first in which it has zero-copy, if any does.
    pub zero_copy_since: Option<Version>,
    /// The first in which it runs XDP on frames of several buffers, if that is before Linux 6.3,
    /// which reports it.
    pub multi_buffer_since: Option<Version>,
    /// Whether it claims no XDP features while its settings forbid them.
    pub hides_features: bool,
    /// The largest MTU at which it takes a program, unless it has multi-buffer.
    pub mtu: usize,
    /// Whether it lets a larger MTU pass, before or after it takes a program, and loses the frames.
    pub overlooks_mtu: bool,
    /// Whether XDP needs half of its queues.
    pub takes_half: bool,
    /// Whether it refuses XDP while the NIC merges frames.
    pub refuses_lro: bool,
    /// Whether it refuses XDP while it has virtual functions.
    pub refuses_sriov: bool,
    /// Whether in zero-copy it may round a buffer down to whole KiB, and split or drop the rest.
    pub rounds_buffers: bool,
    /// Whether sockets may stop working, in native mode, once the interface has been down.
    pub loses_sockets: bool,
    /// Whether its `rx_dropped` includes the frames that a program drops.
    pub counts_xdp_drops: bool,
    /// Whether that includes the frames that a socket had no room for.
    pub counts_socket_drops: bool,
}

const UNKNOWN: Driver = Driver {
    native_since: None,
    zero_copy_since: None,
    multi_buffer_since: None,
    hides_features: false,
    mtu: ONE_PAGE,
    overlooks_mtu: false,
    takes_half: false,
    refuses_lro: false,
    refuses_sriov: false,
    rounds_buffers: true,
    loses_sockets: false,
    counts_xdp_drops: false,
    counts_socket_drops: false,
};

/// In every kernel that oche runs on.
const ALWAYS: Option<Version> = Some((0, 0));
const NATIVE: Driver = Driver { native_since: ALWAYS, ..UNKNOWN };
const INTEL: Driver = Driver { zero_copy_since: ALWAYS, mtu: THREE_KIB, ..NATIVE };

impl Driver {
    pub fn named(name: &str) -> Self {
        let since = |major, minor| Some((major, minor));
        match name {
            "i40e" | "ice" => Self { rounds_buffers: false, ..INTEL },
            "ixgbe" => Self { refuses_lro: true, refuses_sriov: true, ..INTEL },
            "igb" => Self { zero_copy_since: since(6, 14), ..INTEL },
            "igc" => Self {
                native_since: since(5, 13),
                zero_copy_since: since(5, 14),
                mtu: 1500,
                ..INTEL
            },
            "mlx5_core" => Self {
                // Until then its zero-copy queues had other numbers, and RSS did not reach them.
                zero_copy_since: since(6, 1),
                hides_features: true,
                refuses_lro: true,
                rounds_buffers: false,
                ..NATIVE
            },
            "bnxt_en" => Self { multi_buffer_since: since(5, 19), ..NATIVE },
            "ena" => Self {
                native_since: since(5, 11),
                hides_features: true,
                takes_half: true,
                counts_xdp_drops: true,
                ..NATIVE
            },
            "gve" => Self {
                native_since: since(6, 4),
                mtu: 2032,
                loses_sockets: true,
                takes_half: true,
                refuses_lro: true,
                ..NATIVE
            },
            "hv_netvsc" => Self { native_since: since(5, 19), refuses_lro: true, ..NATIVE },
            "mana" => Self {
                native_since: since(6, 0),
                counts_xdp_drops: true,
                counts_socket_drops: true,
                ..NATIVE
            },
            "virtio_net" => Self {
                zero_copy_since: since(6, 13),
                overlooks_mtu: true,
                rounds_buffers: false,
                counts_xdp_drops: true,
                counts_socket_drops: true,
                ..NATIVE
            },
            "vmxnet3" => {
                Self { native_since: since(6, 6), mtu: 3494, loses_sockets: true, ..NATIVE }
            }
            "veth" => Self {
                multi_buffer_since: since(5, 18),
                hides_features: true,
                counts_socket_drops: true,
                ..NATIVE
            },
            _ => UNKNOWN,
        }
    }
}
