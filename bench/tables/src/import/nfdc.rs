//! NFD's forwarding table, as `nfdc` prints it.
//!
//! ```text
//! FIB:
//!   /example nexthops={faceid=262 (cost=9), faceid=272 (cost=50)}
//! ```

use anyhow::{Context, Result};
use oche_tables::NameBuf;
use oche_tables::route_file::split;

use super::{Import, ndn_name};

const HEADING: &str = "FIB:";
const HOPS: &str = "nexthops={";

/// Whether a file that starts so is from `nfdc`.
pub(super) fn is_start(line: &str) -> bool {
    [HEADING, "General NFD status:"].contains(&line) || split(line).1.starts_with(HOPS)
}

pub(super) fn read(import: &mut Import<'_>) -> Result<()> {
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

/// Each hop becomes `FACE:COST`, the cheapest first.
fn route(line: &str) -> Result<(NameBuf, Option<String>)> {
    let (prefix, rest) = split(line);
    let hop = |text: &str| -> Option<(u64, u64)> {
        let (face, cost) =
            text.trim().strip_prefix("faceid=")?.strip_suffix(')')?.split_once("(cost=")?;
        Some((cost.parse().ok()?, face.trim().parse().ok()?))
    };
    let list = rest.strip_prefix(HOPS).and_then(|rest| rest.strip_suffix('}'));
    let hops: Option<Vec<_>> = list.and_then(|list| list.split(',').map(hop).collect());
    let mut hops =
        hops.context("`nfdc fib list` prints lines such as `/a nexthops={faceid=262 (cost=9)}`")?;
    hops.sort_unstable();
    let words: Vec<_> = hops.iter().map(|(cost, face)| format!("{face}:{cost}")).collect();
    Ok((ndn_name(prefix)?, Some(words.join(","))))
}
