//! memif ports and `oche gen`.
