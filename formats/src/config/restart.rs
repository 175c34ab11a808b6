//! Which changes to a configuration a running router cannot take.

use std::fmt::Debug;

use super::Config;

/// The keys of `[routing]` that a reload applies.
const RELOADED: [&str; 2] = ["key_file", "insecure"];

impl Config {
    /// The keys that differ in `new`, and are read only at the start.
    pub fn needs_restart_for(&self, new: &Self) -> Vec<String> {
        let mut keys: Vec<String> = [
            ("name", self.name != new.name),
            ("regions", self.regions != new.regions),
            ("run_dir", self.run_dir.path() != new.run_dir.path()),
            ("listen", self.listen != new.listen),
            ("websocket.origins", self.websocket != new.websocket),
            ("apps.socket", self.app_socket != new.app_socket),
            ("metrics.listen", self.metrics != new.metrics),
            ("apps.group", self.app_group != new.app_group),
        ]
        .into_iter()
        .filter(|(_, differs)| *differs)
        .map(|(key, _)| key.into())
        .collect();
        for (table, old, new) in [
            ("engine", fields(&self.engine), fields(&new.engine)),
            ("routing", fields(&self.routing), fields(&new.routing)),
            ("limits", fields(&self.limits), fields(&new.limits)),
        ] {
            let changed = old.iter().zip(&new).filter(|(old, new)| old != new);
            let changed =
                changed.map(|((key, _), _)| key).filter(|key| !RELOADED.contains(&&key[..]));
            keys.extend(changed.map(|key| format!("{table}.{key}")));
        }
        keys
    }
}

/// A table's keys and values, read from its `Debug` form so that no key can be forgotten here.
fn fields(table: &impl Debug) -> Vec<(String, String)> {
    let mut fields: Vec<(String, String)> = Vec::new();
    for line in format!("{table:#?}").lines().filter_map(|line| line.strip_prefix("    ")) {
        match (line.split_once(": "), fields.last_mut()) {
            (Some((key, value)), _) if !key.starts_with(' ') => {
                fields.push((key.into(), value.into()))
            }
            (_, Some((_, value))) => value.push_str(line),
            _ => {}
        }
    }
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_changed_key_is_named_unless_a_reload_applies_it() {
        let load = |text: &str| {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, format!("name = '/r'\n{text}")).unwrap();
            Config::load(file.path()).unwrap()
        };
        let old = load("routing.insecure = true\nengine.cores = [1, 2]");
        let new = load(
            "listen = ['udp://0.0.0.0']\nrouting = { key_file = 'k', hold_ms = 9000 }\n\
             engine.cores = [1, 3]",
        );
        assert_eq!(old.needs_restart_for(&new), ["listen", "engine.cores", "routing.hold_ms"]);
        assert!(new.needs_restart_for(&new).is_empty());
    }
}
