//! AF_XDP ports: a program on an interface, and a socket on each of its receive queues.
//!
//! The program goes first. Only then is it known whether the driver runs it, which zero-copy needs,
//! and how many queues there are. And gve takes any socket that it finds at an attach for a
//! zero-copy one.

mod attach;
mod backoff;
mod bind;
mod drivers;
mod interface;
mod ioctl;
mod kernel;
mod links;
mod losses;
mod multi_buffer;
mod nic;
mod open;
mod outlook;
mod packet;
mod plan;
mod private_umem;
mod rings;
mod shared_umem;
mod socket;
mod umem;

pub use self::attach::try_loading;
pub use self::interface::{Interface, ethernet_names};
pub use self::ioctl::Channels;
pub use self::kernel::Kernel;
pub use self::losses::Losses;
pub use self::nic::Nic;
pub use self::open::{Attachment, Opened, Traits, locked_memory, open};
pub use self::open::{Hold, add_queues, open_private_umem};
pub use self::outlook::{Obstacle, Outlook};
pub use self::packet::PacketSocket;
pub use self::plan::{Options, full_queues};
pub use self::socket::Socket;
