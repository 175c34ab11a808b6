//! Each kind of face.
