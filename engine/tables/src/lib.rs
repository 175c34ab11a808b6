//! Longest-prefix match on NDN names, in compressed tables that are read in place.
//!
//! A [`Builder`] compresses prefixes and their values into a [`Table`]. A table is one run of bytes
//! with no pointers, so it can be stored, mapped or shared, and opened again with [`Table::open`].
//! Its answers are those of the routes that it was built from: always in the default [`Layout`], and
//! all but very rarely in the compact one.
//!
//! ```
//! use oche_tables::{Builder, NameBuf, Table};
//!
//! let site: NameBuf = "/org/example".parse()?;
//! let video: NameBuf = "/org/example/video".parse()?;
//! let table = Builder::new().build([(site.as_name(), 1), (video.as_name(), 2)])?;
//!
//! let name: NameBuf = "/org/example/video/intro/seg=0".parse()?;
//! assert_eq!(table.lookup(name.as_name()), Some(2));
//!
//! let reopened = Table::open(table.as_bytes())?;
//! let elsewhere: NameBuf = "/org/examples".parse()?;
//! let mut values = [None; 2];
//! reopened.lookup_batch(&[site.as_name(), elsewhere.as_name()], &mut values);
//! assert_eq!(values, [Some(1), None]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`route_file`] reads routes from text, [`generate`] makes some up, and [`Compiled`] keeps a table
//! with the names of its hops. [`Table::stats`] sets a table's bytes beside the fewest entries that
//! CONSERT finds for it, and [`consert`] has the rest of that paper's methods.

mod builder;
mod compiled;
pub mod consert;
mod envelope;
mod error;
mod flat;
pub mod generate;
mod name_list;
pub mod route_file;
mod rows;
pub mod snapshot;

pub use builder::{Builder, Layout};
pub use compiled::Compiled;
pub use error::{BuildError, OpenError};
pub use flat::{Stats, Table};
pub use oche_wire::{
    Component, Components, Error as WireError, MAX_PREFIX, Name, NameBuf, UriError,
};
