//! The files and messages that oche's processes share.
