//! Writing a lab router's configuration.

use std::sync::LazyLock;

use oche_formats::config::Protocol;
use oche_formats::key::Key;
use toml::{Table, Value};

use crate::Error;

/// What can differ between a lab's routers.
#[derive(Clone, Debug)]
pub struct Settings {
    /// A worker runs on each.
    pub cores: Vec<usize>,
    /// How long workers poll before they sleep. Routers that share cores should not.
    pub spin_us: u32,
    /// The routing protocol.
    pub protocol: Protocol,
    /// The text of its route file.
    pub routes: String,
    /// The keys in its key file. With none, it is `insecure`.
    pub keys: Vec<Key>,
    /// More of the `[routing]` table, and any further tables.
    pub more: String,
    /// What [`Self::set`] was given.
    pub overrides: Vec<(Vec<String>, Value)>,
}

impl Default for Settings {
    /// Two workers, which share a core if there is only one.
    fn default() -> Self {
        Self {
            cores: cores().into_iter().cycle().take(2).collect(),
            spin_us: 0,
            protocol: Protocol::Dcr,
            routes: String::new(),
            keys: vec![key()],
            more: String::new(),
            overrides: Vec::new(),
        }
    }
}

/// The key that this process's labs use by default.
pub fn key() -> Key {
    static KEY: LazyLock<Key> =
        LazyLock::new(|| Key::generate().expect("Linux has random numbers"));
    KEY.clone()
}

/// The cores that this thread may use.
pub fn cores() -> Vec<usize> {
    core_affinity::get_core_ids().into_iter().flatten().map(|core| core.id).collect()
}

impl Settings {
    /// Sets any key of the configuration, such as `regions` or `engine.plane`. The keys of a link's
    /// face are `face.NAME.KEY`.
    #[must_use]
    pub fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        let path = match key.strip_prefix("face.").and_then(|rest| rest.rsplit_once('.')) {
            Some((name, key)) => vec!["face", name, key],
            None => key.split('.').collect(),
        };
        self.overrides.push((path.into_iter().map(String::from).collect(), value.into()));
        self
    }

    /// The configuration, for a file that lies in the router's run folder beside the files that it names.
    pub(crate) fn to_toml(&self, router: &str, faces: &[Table]) -> Result<String, Error> {
        let Self { cores, spin_us, protocol, more, .. } = self;
        let trust = if self.keys.is_empty() { "insecure = true" } else { "key_file = 'keys'" };
        let parse = |text: String| {
            text.parse().map(Value::Table).map_err(|error| Error::Settings(format!("{error}")))
        };
        let mut root = parse(format!(
            "name = '/lab/{router}'\nrun_dir = '.'\nroutes = 'routes.txt'\n\
             engine = {{ cores = {cores:?}, spin_us = {spin_us} }}\n\
             apps.socket = 'apps.sock'\n\
             routing = {{ protocol = '{protocol}', {trust} }}"
        ))?;
        merge(&mut root, nest(&["face".into()], faces.to_vec().into()));
        merge(&mut root, parse(format!("[routing]\n{more}"))?);
        for (path, value) in &self.overrides {
            let (table, path) = match &path[..] {
                [face, name, key @ ..] if face == "face" => {
                    let mut faces = root["face"].as_array_mut().into_iter().flatten();
                    let face = faces.find(|face| face["name"].as_str() == Some(name));
                    let missing = || Error::Settings(format!("{router} has no face `{name}`"));
                    (face.ok_or_else(missing)?, key)
                }
                path => (&mut root, path),
            };
            merge(table, nest(path, value.clone()));
        }
        toml::to_string(&root).map_err(|error| Error::Settings(error.to_string()))
    }
}

fn nest(path: &[String], value: Value) -> Value {
    path.iter().rfold(value, |inner, key| Table::from_iter([(key.clone(), inner)]).into())
}

/// Tables merge, lists of tables grow, and anything else is replaced.
fn merge(old: &mut Value, new: Value) {
    match (old, new) {
        (Value::Table(old), Value::Table(new)) => {
            for (key, value) in new {
                merge(old.entry(key).or_insert(false.into()), value);
            }
        }
        (Value::Array(old), Value::Array(new)) if new.iter().any(Value::is_table) => {
            old.extend(new)
        }
        (old, new) => *old = new,
    }
}
