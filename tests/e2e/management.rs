//! NFD's management protocol.
