//! The crate through its public API. Random cases are seeded, and a failure names its seed.

mod consert;
mod generate;
mod images;
mod incremental;
mod lookup;
mod model;
mod route_file;
mod snapshot;
