//! Where the routes of a router under test lead.

use oche_generator::anchor;

/// The face that a lab gives a router's second link to the generator.
pub(crate) const OUT: &str = "gen.2";

/// The next hop of a static route that leaves by this face for an outlet's anchor.
pub(crate) fn hop(face: &str, outlet: usize) -> String {
    format!("{face}:1:{}", anchor(outlet))
}
