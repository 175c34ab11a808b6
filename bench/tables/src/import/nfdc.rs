//! NFD's FIB or RIB, as `nfdc` prints it.
//!
//! ```text
//! FIB:
//!   /example nexthops={faceid=262 (cost=9), faceid=272 (cost=50)}
//!
//! prefix=/example nexthop=262 origin=static cost=9 flags=child-inherit expires=never
//! ```

use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Result};
use oche_tables::NameBuf;
use oche_tables::route_file::split;

use super::{Import, ndn_name};

const HEADING: &str = "FIB:";
const ROUTE: &str = "prefix=/";
const HOPS: &str = "nexthops={";

/// Whether a file that starts so is from `nfdc`.
pub(super) fn is_start(line: &str) -> bool {
    [HEADING, "General NFD status:"].contains(&line)
        || split(line).1.starts_with(HOPS)
        || line.starts_with(ROUTE)
}

pub(super) fn read(import: &mut Import<'_>) -> Result<()> {
    if import.lines.advance()? {
        import.lines.hold();
        if import.lines.lossy().trim().starts_with(ROUTE) {
            return read_routes(import);
        }
    }
    let mut is_in_fib = true;
    while import.lines.advance()? {
        match import.lines.text() {
            // A status report has other sections.
            Ok(line) if line.ends_with(':') && line.starts_with(char::is_uppercase) => {
                is_in_fib = line == HEADING
            }
            _ if !is_in_fib => {}
            Ok(line) if line.ends_with("nexthops={}") => import.skip("the prefix has no next hops"),
            Ok(line) => import.take(route(line))?,
            Err(error) => import.take(Err(error.into()))?,
        }
    }
    Ok(())
}

/// A prefix has a line for each face and origin, in any order.
fn read_routes(import: &mut Import<'_>) -> Result<()> {
    let mut routes = BTreeMap::<NameBuf, Vec<_>>::new();
    let parse = |line: &str| {
        let field = |key| line.split_whitespace().find_map(|word| word.strip_prefix(key));
        let number = |key| field(key)?.parse::<u64>().ok();
        let found = field("prefix=").zip(number("cost=").zip(number("nexthop=")));
        let (prefix, hop) = found
            .context("`nfdc route list` prints lines such as `prefix=/a nexthop=262 cost=9`")?;
        Ok((ndn_name(prefix)?, hop))
    };
    while import.lines.advance()? {
        match import.lines.text().map_err(Into::into).and_then(parse) {
            Ok((prefix, hop)) => routes.entry(prefix).or_default().push(hop),
            Err(error) => import.take(Err(error))?,
        }
    }
    routes.into_iter().try_for_each(|(prefix, hops)| import.take(Ok((prefix, Some(words(hops))))))
}

/// From costs and faces to `FACE:COST`, the cheapest first. A face counts once.
fn words(mut hops: Vec<(u64, u64)>) -> String {
    hops.sort_unstable();
    let mut seen = HashSet::new();
    let hops = hops.iter().filter(|(_, face)| seen.insert(face));
    Vec::from_iter(hops.map(|(cost, face)| format!("{face}:{cost}"))).join(",")
}

fn route(line: &str) -> Result<(NameBuf, Option<String>)> {
    let (prefix, rest) = split(line);
    let hop = |text: &str| -> Option<(u64, u64)> {
        let (face, cost) =
            text.trim().strip_prefix("faceid=")?.strip_suffix(')')?.split_once("(cost=")?;
        Some((cost.parse().ok()?, face.trim().parse().ok()?))
    };
    let list = rest.strip_prefix(HOPS).and_then(|rest| rest.strip_suffix('}'));
    let hops: Option<Vec<_>> = list.and_then(|list| list.split(',').map(hop).collect());
    let hops =
        hops.context("`nfdc fib list` prints lines such as `/a nexthops={faceid=262 (cost=9)}`")?;
    Ok((ndn_name(prefix)?, Some(words(hops))))
}
