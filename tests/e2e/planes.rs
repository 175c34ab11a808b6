//! One suite of behaviour, for every forwarding plane.
