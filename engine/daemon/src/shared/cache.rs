//! An operator's changes to the Content Store, which each worker makes to its own share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam::sync::WaitGroup;
use oche_formats::config::Config;
use oche_formats::engine_request::CacheUpdate;
use oche_forward::{CacheRules, Erasure};
use oche_wire::Name;

use super::Router;
use super::inbox::Change;

pub(super) fn first_rules(config: &Config) -> CacheRules {
    CacheRules::of_size((config.engine.cache_mb as usize) << 20)
}

impl Router {
    /// Returns once every worker is within the new capacity.
    pub fn configure_cache(&self, update: CacheUpdate) {
        let (most, mut rules) = (first_rules(&self.config), self.cache_rules.lock());
        let asked = update.max_entries.map(|asked| asked.min(most.capacity as u64) as usize);
        *rules = CacheRules {
            capacity: asked.unwrap_or(rules.capacity),
            admits: update.admits.unwrap_or(rules.admits) && most.admits,
            serves: update.serves.unwrap_or(rules.serves) && most.serves,
        };
        self.tell_workers(|| Change::CacheRules(*rules));
        drop(rules);
        self.erase_cached(Name::ROOT, 0);
    }

    /// Returns how many packets went.
    pub fn erase_cached(&self, prefix: Name<'_>, most: u64) -> u64 {
        let (allowance, done) = (Arc::new(AtomicU64::new(most)), WaitGroup::new());
        let erasure = Erasure { prefix: prefix.to_buf(), allowance: allowance.clone(), done };
        self.tell_workers(|| Change::Erase(erasure.clone()));
        erasure.done.wait();
        most - allowance.load(Relaxed)
    }
}
