//! The `oche` command.
fn main() {}
