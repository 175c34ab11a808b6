//! Reading and checking a configuration file.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use oche_wire::NameBuf;
use serde::Deserialize;
use toml::de::{DeTable, DeValue};

use super::{Config, DEFAULT_APP_SOCKET, Engine, Face, Hub, Leaf, Limits, MAX_COST, Peer};
use super::{Routing, Uri, WebSocket};
use crate::RunDir;
use crate::text::{self, FileError};

/// A hello must fit one frame.
const MAX_ROUTER_NAME: usize = 512;
/// What `sockaddr_un` holds.
const MAX_SOCKET_PATH: usize = 107;
const MAX_FACES: usize = 255;
const MAX_WORKERS: usize = 256;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    name: String,
    #[serde(default, deserialize_with = "super::names")]
    regions: Vec<NameBuf>,
    run_dir: Option<PathBuf>,
    routes: Option<PathBuf>,
    #[serde(default)]
    listen: Vec<Uri>,
    #[serde(default)]
    engine: Engine,
    #[serde(default)]
    routing: Routing,
    #[serde(default)]
    apps: Apps,
    #[serde(default)]
    limits: Limits,
    #[serde(default)]
    metrics: Metrics,
    #[serde(default)]
    websocket: WebSocket,
    hub: Option<Hub>,
    leaf: Option<Leaf>,
    #[serde(default)]
    face: Vec<Face>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Apps {
    socket: Option<PathBuf>,
    group: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Metrics {
    listen: Option<std::net::SocketAddr>,
}

impl Config {
    /// Reads and checks a file. It does not look at the host, or read the route file.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        Self::parse(path, &text::read(path)?)
    }

    pub(crate) fn parse(path: &Path, text: &str) -> Result<Self, FileError> {
        Source { path, text }.parse()
    }
}

struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

impl Source<'_> {
    fn parse(&self) -> Result<Config, FileError> {
        let mut file: File = toml::from_str(self.text).map_err(|error| {
            let line = error.span().map(|span| text::line_of(self.text, span.start));
            let odd = line.and_then(|line| odd_space(self.text.lines().nth(line - 1)?));
            FileError::new(self.path, line, odd.unwrap_or_else(|| explain(error.message())))
        })?;
        let name: NameBuf = file.name.parse().map_err(|error| self.error("name", error))?;
        let is_usable = (1..=MAX_ROUTER_NAME).contains(&name.as_name().as_bytes().len());
        self.require(is_usable, "name", "must have a component, and at most 512 bytes")?;
        self.check_engine(&file.engine)?;
        self.check_routing(&file.routing)?;
        self.require(
            file.routing.protocol != super::Protocol::Adara
                || file.engine.plane != super::Plane::Ramp,
            "engine.plane",
            "RAMP's relays look up no names, so they cannot keep ADARA's routes alive",
        )?;
        self.check_limits(&file.limits)?;
        self.check_roles(&file)?;
        file.face.iter_mut().for_each(Face::settle);
        self.check_faces(&file.face)?;
        let has_port = file.metrics.listen.is_none_or(|address| address.port() != 0);
        self.require(has_port, "metrics.listen", "needs a port, as in \"127.0.0.1:9464\"")?;

        let folder = std::path::absolute(self.path).unwrap_or_else(|_| self.path.into());
        let resolve = |path: PathBuf| folder.parent().unwrap_or(Path::new("/")).join(path);
        let run_dir = RunDir::new(file.run_dir.map_or(RunDir::DEFAULT.into(), resolve));
        let app_socket = file.apps.socket.map_or(DEFAULT_APP_SOCKET.into(), resolve);
        self.check_socket_path(&run_dir.control_socket(), "run_dir")?;
        self.check_socket_path(&app_socket, "apps.socket")?;
        let File { regions, routes, mut listen, engine, mut routing, limits, .. } = file;
        let mut faces = file.face;
        let settle = |uri: &mut Uri, key: String| {
            let Uri::Unix(path) = uri else { return Ok(()) };
            *path = resolve(path.clone());
            self.check_socket_path(path, &key)
        };
        for uri in &mut listen {
            self.require(
                !matches!(uri, Uri::Ether(_)),
                "listen",
                "takes UDP, TCP, WebSocket and Unix",
            )?;
            self.require(!matches!(uri, Uri::Named(_)), "listen", "takes addresses in numbers")?;
            self.require(!uri.is_group(), "listen", "a multicast group is a [[face]]'s `remote`")?;
            settle(uri, "listen".into())?;
        }
        for (index, face) in faces.iter_mut().enumerate() {
            if let Some(memif) = &mut face.memif {
                if !memif.is_abstract() {
                    memif.socket = resolve(memif.socket.clone());
                }
                self.check_socket_path(&memif.socket, &format!("face.{index}.memif"))?;
            }
            for (key, uri) in [("remote", &mut face.remote), ("local", &mut face.local)] {
                uri.iter_mut().try_for_each(|uri| settle(uri, format!("face.{index}.{key}")))?;
            }
        }
        routing.key_file = routing.key_file.map(resolve);
        let (mut hub, mut leaf) = (file.hub, file.leaf);
        let anchors = hub.iter_mut().flat_map(|hub| &mut hub.trust_anchors);
        let credentials = leaf.iter_mut().flat_map(|leaf| {
            [&mut leaf.safebag, &mut leaf.password_file].into_iter().chain(&mut leaf.certificates)
        });
        anchors.chain(credentials).for_each(|path| *path = resolve(path.clone()));
        Ok(Config {
            path: folder.clone(),
            text: self.text.into(),
            name,
            regions,
            run_dir,
            routes: routes.map(resolve),
            engine,
            routing,
            app_socket,
            app_group: file.apps.group,
            metrics: file.metrics.listen,
            listen,
            websocket: file.websocket,
            hub,
            leaf,
            limits,
            faces,
        })
    }

    fn check_socket_path(&self, path: &Path, key: &str) -> Result<(), FileError> {
        let fits = path.as_os_str().len() <= MAX_SOCKET_PATH;
        self.require(fits, key, "a socket's whole path may have 107 bytes; use a shorter one")
    }

    fn check_engine(&self, engine: &Engine) -> Result<(), FileError> {
        let workers = engine.cores.as_ref().map_or(1, Vec::len);
        self.require((1..=MAX_WORKERS).contains(&workers), "engine.cores", "must list 1 to 256")?;
        self.within(engine.spin_us, 0..=1_000_000, "engine.spin_us")?;
        self.within(engine.ring_size, 128..=16_384, "engine.ring_size")?;
        self.require(
            engine.ring_size.is_power_of_two(),
            "engine.ring_size",
            "must be a power of 2",
        )?;
        self.within(engine.cache_mb, 0..=1 << 20, "engine.cache_mb")
    }

    fn check_routing(&self, routing: &Routing) -> Result<(), FileError> {
        let cause = match routing.insecure {
            true => "a router has a key or `insecure = true`, and not both",
            false => {
                "set it under [routing] to a file that `oche key` made, or set `insecure = true` \
                 to let anyone on a link change routes"
            }
        };
        self.require(routing.key_file.is_some() != routing.insecure, "routing.key_file", cause)?;
        self.within(routing.discovery_components, 1..=32, "routing.discovery_components")?;
        self.within(routing.hello_ms, 5..=60_000, "routing.hello_ms")?;
        self.within(routing.hold_ms, 2 * routing.hello_ms..=600_000, "routing.hold_ms")
    }

    fn check_roles(&self, File { hub, leaf, websocket, .. }: &File) -> Result<(), FileError> {
        self.require(
            hub.as_ref().is_none_or(|hub| hub.trust_anchors.is_empty() == hub.insecure),
            "hub.trust_anchors",
            "a hub has these, or else `insecure = true` to let any neighbour register any prefix",
        )?;
        let is_origin = |origin: &String| {
            let host = origin.split_once("://").map(|(_, host)| host.trim_end_matches('/'));
            host.is_some_and(|host| !host.is_empty() && !host.contains(['/', '*', ' ']))
        };
        self.require(
            websocket.origins.iter().flatten().all(is_origin),
            "websocket.origins",
            "write each as a browser sends it, as in \"https://app.example\"",
        )?;
        leaf.iter().try_for_each(|leaf| self.within(leaf.refresh_s, 1..=86_400, "leaf.refresh_s"))
    }

    fn check_limits(&self, limits: &Limits) -> Result<(), FileError> {
        self.within(limits.labels_per_face, 1..=1 << 22, "limits.labels_per_face")?;
        self.within(limits.label_idle_s, 1..=86_400, "limits.label_idle_s")?;
        self.within(limits.pending_per_face, 1..=1 << 26, "limits.pending_per_face")?;
        self.within(limits.reassembly_per_face, 1..=65_536, "limits.reassembly_per_face")?;
        self.within(limits.groups_per_face, 1..=65_536, "limits.groups_per_face")?;
        self.within(limits.on_demand_faces, 1..=3072, "limits.on_demand_faces")?;
        self.within(limits.face_idle_s, 1..=86_400, "limits.face_idle_s")?;
        self.within(limits.udp_mtu, Peer::Ndn.mtus(), "limits.udp_mtu")?;
        self.within(limits.pending, 1..=1 << 26, "limits.pending")
    }

    fn check_faces(&self, faces: &[Face]) -> Result<(), FileError> {
        self.require(faces.len() <= MAX_FACES, "face", "a router has at most 255 of them")?;
        for (index, face) in faces.iter().enumerate() {
            let key = |key| format!("face.{index}.{key}");
            if let Some((name, cause)) = face.fault(&faces[..index]) {
                return Err(self.error(&key(name), cause));
            }
            face.vlan.map_or(Ok(()), |id| self.within(id.into(), 1..=4094, &key("vlan")))?;
            face.mtu.map_or(Ok(()), |mtu| self.within(mtu, face.peer.mtus(), &key("mtu")))?;
            self.within(face.cost.into(), 1..=MAX_COST.into(), &key("cost"))?;
        }
        Ok(())
    }

    fn within(&self, value: u32, range: RangeInclusive<u32>, key: &str) -> Result<(), FileError> {
        let cause = format!("must be from {} to {}, and is {value}", range.start(), range.end());
        self.require(range.contains(&value), key, cause)
    }

    fn require(&self, holds: bool, key: &str, cause: impl Display) -> Result<(), FileError> {
        if holds { Ok(()) } else { Err(self.error(key, cause)) }
    }

    /// An error at a dotted key, or at the nearest table above it that the file has.
    fn error(&self, key: &str, cause: impl Display) -> FileError {
        let root = DeTable::parse(self.text).ok().map(|root| DeValue::Table(root.into_inner()));
        let (mut value, mut line) = (root.as_ref(), None);
        for step in key.split('.') {
            let found = value.and_then(|value| match step.parse::<usize>() {
                Ok(index) => value.get(index),
                Err(_) => value.get(step),
            });
            line = found.map(|found| text::line_of(self.text, found.span().start)).or(line);
            value = found.map(|found| found.get_ref());
        }
        let last = key.rsplit('.').next().unwrap_or(key);
        FileError::new(self.path, line, format!("`{last}`: {cause}"))
    }
}

/// Names a space that cannot be told from a plain one, as text pasted from a web page has.
fn odd_space(line: &str) -> Option<String> {
    let code = line.split('#').next()?;
    let odd = code.chars().find(|&c| !c.is_ascii() && (c.is_whitespace() || c == '\u{200b}'))?;
    Some(format!("this line has the special space U+{:04X}; use a plain one", u32::from(odd)))
}

/// Rewords serde's message for an unknown key or word, which quotes it and then the valid ones.
fn explain(message: &str) -> String {
    let message: String = message.chars().map(|c| if c.is_control() { ' ' } else { c }).collect();
    let mut quoted = message.split('`').skip(1).step_by(2);
    let wrong = quoted.next().unwrap_or_default();
    if message.starts_with("unknown field") {
        let nearest = text::nearest(wrong, quoted).unwrap_or_default();
        format!("unknown key `{wrong}`; the nearest valid key here is `{nearest}`")
    } else if message.starts_with("unknown variant") {
        format!("unknown value `{wrong}`; use `{}`", quoted.collect::<Vec<_>>().join("` or `"))
    } else if message.contains("map, expected a sequence") {
        "this takes a list; each face is a table with two brackets, so write [[face]]".into()
    } else {
        message.replace("missing field", "missing key")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BASE: &str = "name = \"/r1\"\n[routing]\ninsecure = true\n";
    const FACE: &str = "[[face]]\nname = \"a\"\ninterface = \"eth1\"\npeer = \"oche\"\n";

    fn parse(text: &str) -> Result<Config, String> {
        Source { path: Path::new("/etc/r.toml"), text }.parse().map_err(|error| error.to_string())
    }

    #[test]
    fn relative_paths_start_at_the_files_folder() {
        let config = parse(&format!("routes = \"r.txt\"\nrun_dir = \"run\"\n{BASE}")).unwrap();
        assert_eq!(config.routes.unwrap(), Path::new("/etc/r.txt"));
        assert_eq!(config.run_dir.path(), Path::new("/etc/run"));
        assert_eq!(config.app_socket, Path::new("/run/nfd/nfd.sock"));
    }

    #[test]
    fn a_fault_gives_the_file_the_line_and_the_cause() {
        for (tail, expected) in [
            (
                "[engine]\ncoers = [1]",
                ":5: unknown key `coers`; the nearest valid key here is `cores`",
            ),
            (
                "[engine]\nlayout = \"x\"",
                ":5: unknown value `x`; use `exact` or `compact` or `plain` or `succinct`",
            ),
            ("[engine]\n\nring_size = 1000", ":6: `ring_size`: must be a power of 2"),
            ("hello_ms = 2000", ":2: `hold_ms`: must be from 4000 to 600000, and is 3000"),
            ("key_file = \"k\"", ":4: `key_file`: a router has a key or"),
            ("[[face]]\nname = \"a\"", ":4: missing key `peer`"),
            (&format!("{FACE}{FACE}"), ":9: `name`: another face has it"),
            (&format!("{FACE}cost = 0"), ":8: `cost`: must be from 1"),
            ("hello_ms\u{a0}= 9", ":4: this line has the special space U+00A0"),
            ("[engine", ":4: "),
            ("[face]\nname = 'a'", ":4: this takes a list; each face is a table with two brackets"),
            ("[hub]", ":4: `trust_anchors`: a hub has these, or else"),
            ("[leaf]\nsafebag = 's'", ":4: missing key `password_file`"),
            ("[websocket]\norigins = ['app.example']", ":5: `origins`: write each as"),
            ("strategies = { '/a' = 'random' }", ":4: \"/a\": oche has the strategies"),
            ("discovery_components = 0", ":4: `discovery_components`: must be from 1 to 32"),
            ("protocol = 'adara'\n[engine]\nplane = 'ramp'", ":6: `plane`: RAMP's relays"),
        ] {
            let error = parse(&format!("{BASE}{tail}")).unwrap_err();
            assert!(error.starts_with(&format!("/etc/r.toml{expected}")), "{error}");
        }
    }

    /// The first fault of faces that are written as `key=value` words.
    fn face_fault(faces: &[&str]) -> Option<String> {
        let mut text = BASE.to_string();
        for (number, words) in faces.iter().enumerate() {
            let peer = if words.contains("peer") { "" } else { "peer='ndn'" };
            text += &format!("[[face]] name='f{number}' {peer} {words} ").replace(' ', "\n");
        }
        parse(&text).err()
    }

    #[test]
    fn faces_may_share_an_interface_if_their_packets_can_be_told_apart() {
        let faces = [
            "interface='e'",
            "interface='e' vlan=7",
            "interface='e' peer='oche'",
            "interface='e' remote='ether://[02:00:00:00:00:01]'",
            "interface='e' remote='udp://192.0.2.1' local='udp://0.0.0.0:7000'",
            "interface='e' remote='udp://192.0.2.1:7000'",
            "interface='e' remote='udp://192.0.2.1' peer='oche'",
            "remote='tcp://192.0.2.1'",
            "interface='e' remote='udp://224.0.23.170'",
            "interface='f' remote='udp://224.0.23.170'",
            "local='unix://peer.sock' peer='oche'",
        ];
        assert_eq!(face_fault(&faces), None);
        for twin in [
            "interface='e' remote='ether://[01:00:5e:00:17:aa]'",
            "interface='e' peer='oche'",
            "interface='f' remote='udp://224.0.23.170:56363'",
            "interface='e' remote='udp://192.0.2.1:9' local='udp://0.0.0.0:6363'",
        ] {
            let fault = face_fault(&[&faces[..], &[twin]].concat()).unwrap();
            assert!(fault.contains("could not be told from"), "{fault}");
        }
    }

    #[test]
    fn keys_of_a_face_that_do_not_go_together_are_named() {
        for (face, expected) in [
            ("cost=1", "give an `interface`"),
            ("remote='ether://[02:00:00:00:00:01]'", "needs an `interface`"),
            ("remote='udp://192.0.2.1' vlan=7", "`vlan`: needs"),
            ("interface='e' vlan=4095", "`vlan`: must be from 1 to 4094"),
            ("interface='e' remote='tcp://192.0.2.1'", "kernel sockets"),
            ("remote='udp://0.0.0.0'", "one host"),
            ("remote='udp://224.0.23.170'", "a multicast face has an `interface`"),
            ("interface='e' remote='udp://224.0.23.170' peer='oche'", "a multicast face has"),
            ("interface='e' reliability=true", "no one peer"),
            ("remote='ws://192.0.2.1'", "only for `listen`"),
            ("local='tcp://hub.example'", "in numbers"),
            ("interface='e' remote='tcp://hub.example'", "kernel sockets"),
            ("remote='udp4://hub.example' local='udp://[::]'", "IP version"),
            ("remote='udp://192.0.2.1' local='udp://[::]'", "IP version"),
            ("local='udp://0.0.0.0'", "`local`: goes with"),
            ("interface='e' peer='oche' mtu=500", "from 1024"),
        ] {
            let fault = face_fault(&[face]).unwrap();
            assert!(fault.contains(expected), "{fault}");
        }
    }

    #[test]
    fn a_router_does_not_start_unauthenticated_by_accident() {
        assert!(parse("name = \"/r1\"").unwrap_err().contains("insecure = true"));
    }

    #[test]
    fn a_file_saved_on_windows_reads_like_a_clean_one() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let text = format!("\u{feff}{BASE}{FACE}").replace('\n', "\r\n");
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.into_bytes(), utf16] {
            std::fs::write(&file, bytes).unwrap();
            assert_eq!(Config::load(file.path()).unwrap().faces[0].name, "a");
        }
    }
}
