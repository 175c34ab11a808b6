//! A face's `memif` table.

use std::path::PathBuf;

use serde::Deserialize;

/// Which end of a memif socket a face is.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// It listens, and uses its peer's memory.
    #[default]
    Server,
    /// It connects, and provides the memory.
    Client,
}

/// A port in shared memory.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Memif {
    /// Its control socket. A leading `@` puts it in the abstract namespace.
    pub socket: PathBuf,
    /// Which end it is.
    #[serde(default)]
    pub role: Role,
    /// The interface's number, on which both ends agree.
    #[serde(default)]
    pub id: u32,
    /// What the client must present, if anything.
    #[serde(default)]
    pub secret: String,
    /// The most queues. By default a server has one for each worker, and a client one.
    pub queues: Option<u32>,
    /// A client's slots in each ring.
    #[serde(default = "number::<1024>")]
    pub ring_size: u32,
    /// A client's bytes in each buffer.
    #[serde(default = "number::<2048>")]
    pub buffer_size: u32,
    /// The cache line that the peer aligns a ring's fields to.
    #[serde(default = "number::<64>")]
    pub cache_line: u32,
}

fn number<const N: u32>() -> u32 {
    N
}

impl Memif {
    /// Whether the socket has a name in place of a file.
    pub fn is_abstract(&self) -> bool {
        self.socket.as_os_str().as_encoded_bytes().starts_with(b"@")
    }

    /// What is wrong with it, alone or beside the ports of earlier faces.
    pub(super) fn fault<'a>(
        &self,
        earlier: impl Iterator<Item = &'a Self>,
    ) -> Option<&'static str> {
        let mut sharing = earlier.filter(|other| other.socket == self.socket);
        Some(if self.socket.as_os_str().is_empty() {
            "`socket` must be a path"
        } else if self.queues.is_some_and(|queues| !(1..=256).contains(&queues)) {
            "`queues` must be from 1 to 256"
        } else if !self.ring_size.is_power_of_two() || !(64..=16_384).contains(&self.ring_size) {
            "`ring_size` must be a power of 2, from 64 to 16384"
        } else if !(256..=32_768).contains(&self.buffer_size) {
            "`buffer_size` must be from 256 to 32768"
        } else if ![64, 128].contains(&self.cache_line) {
            "`cache_line` must be 64 or 128"
        } else if self.secret.len() > 24 || self.secret.contains('\0') {
            "`secret` has at most 24 bytes, none of them zero"
        } else if sharing
            .any(|other| other.id == self.id || [other.role, self.role].contains(&Role::Server))
        {
            "another face has this socket; only clients with different ids can share one"
        } else {
            return None;
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    /// The fault of a face on socket `a`, and a second one with these keys.
    fn fault(first_role: &str, second: &str) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        let text = format!(
            "name = '/r'\nrouting.insecure = true\nface = [\n\
             {{ name = 'a', peer = 'ndn', memif = {{ socket = 'a', role = '{first_role}' }} }},\n\
             {{ name = 'b', peer = 'oche', {second} }}]"
        );
        std::fs::write(&file, text).unwrap();
        Config::load(file.path()).err().map(|error| error.to_string()).unwrap_or_default()
    }

    #[test]
    fn a_memif_face_that_cannot_work_is_refused_at_its_line() {
        assert_eq!(fault("server", "memif.socket = '@b'"), "");
        assert_eq!(fault("client", "memif = { socket = 'a', role = 'client', id = 1 }"), "");
        for (keys, expected) in [
            ("memif = { socket = 'a', role = 'client', id = 1 }", "another face has this socket"),
            ("memif = { socket = 'b', queues = 0 }", "`queues`"),
            ("memif = { socket = 'b', ring_size = 1000 }", "power of 2"),
            ("memif = { socket = 'b', cache_line = 96 }", "64 or 128"),
            ("memif = { socket = 'b', secert = 'x' }", "`secret`"),
            ("memif.socket = 'b', interface = 'eth1'", "takes the place of"),
            ("memif.socket = 'b', remote = 'udp://192.0.2.1'", "only Ethernet"),
        ] {
            let fault = fault("server", keys);
            assert!(fault.contains(":5: ") && fault.contains(expected), "{fault}");
        }
    }
}
