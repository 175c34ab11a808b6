//! `cs`: the Content Store's commands and its dataset.

use oche_formats::engine_request::CacheUpdate;
use oche_formats::report::Cache;
use oche_wire::management::{ADMIT, Parameters, SERVE, dataset};

use super::errands::{Errand, Fetched};
use super::reply::success;
use super::{Refusal, flag};

pub(super) fn info() -> Errand {
    Box::new(|engine| {
        let cache = engine.status()?.cache;
        let Cache { max_entries, entries, hits, misses, .. } = cache;
        Ok(Fetched::Dataset(dataset::cache(max_entries, flags(&cache), entries, hits, misses)))
    })
}

/// The answer has the capacity that the cache's memory allows, if that is less than was asked for.
pub(super) fn configure(asked: &Parameters<'_>) -> Result<Errand, Refusal> {
    let (admits, serves) = (flag(asked, ADMIT)?, flag(asked, SERVE)?);
    let update = CacheUpdate { max_entries: asked.capacity, admits, serves };
    Ok(Box::new(move |engine| {
        let cache = engine.configure_cache(update)?;
        let (capacity, flags) = (Some(cache.max_entries), Some(flags(&cache)));
        Ok(Fetched::Response(success(Parameters { capacity, flags, ..Default::default() })))
    }))
}

pub(super) fn erase(asked: &Parameters<'_>) -> Result<Errand, Refusal> {
    let prefix = asked.name.ok_or_else(|| Refusal::missing("Name"))?.to_buf();
    let most = asked.count.unwrap_or(u64::MAX);
    if most == 0 {
        return Err(Refusal::new(400, "the Count must be at least 1"));
    }
    Ok(Box::new(move |engine| {
        let (name, count) =
            (Some(prefix.as_name()), Some(engine.erase_cached(prefix.as_name(), most)?));
        Ok(Fetched::Response(success(Parameters { name, count, ..Default::default() })))
    }))
}

fn flags(cache: &Cache) -> u64 {
    u64::from(cache.admits) * ADMIT + u64::from(cache.serves) * SERVE
}
