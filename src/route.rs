//! `oche route`.

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use oche_formats::routes::RouteSet;
use oche_formats::{RunDir, report};
use oche_wire::NameBuf;
use serde_json::json;

use crate::output::{Output, count, or_dash, table};

#[derive(Subcommand)]
pub enum Route {
    /// Set a prefix's static route
    Add {
        /// The prefix, as an NDN URI
        prefix: NameBuf,
        /// Next hops, best first: FACE for an ndn face, FACE:DISTANCE[:ANCHOR] for an oche face
        #[arg(required = true, value_delimiter = ',')]
        hops: Vec<String>,
    },
    /// Remove a prefix's static route
    Del {
        /// The prefix, as an NDN URI
        prefix: NameBuf,
    },
    /// Add all of a route file's routes, or none if one is bad
    Load {
        /// The route file, which may be compressed with gzip or xz
        file: PathBuf,
        /// Remove the static routes that the file lacks
        #[arg(long)]
        replace: bool,
    },
    /// Say where a name would go, and why
    Get {
        /// The name, as an NDN URI
        name: NameBuf,
    },
}

impl Route {
    pub fn run(self, router: &RunDir, output: Output) -> Result<()> {
        match self {
            Self::Add { prefix, mut hops } => {
                hops.retain(|hop| !hop.is_empty());
                router.set_routes(RouteSet::single(prefix.as_name(), hops)?, false)?;
                output.print(&json!({"prefix": prefix.to_string()}), || format!("added {prefix}"))
            }
            Self::Del { prefix } => {
                router.delete_route(&prefix.to_string())?;
                output.print(&json!({"prefix": prefix.to_string()}), || format!("removed {prefix}"))
            }
            Self::Load { file, replace } => {
                let routes = RouteSet::read(&file)?;
                let loaded = routes.count();
                router.set_routes(routes, replace)?;
                output.print(&json!({"routes": loaded}), || {
                    format!("routes loaded: {}", count(loaded))
                })
            }
            Self::Get { name } => {
                let lookup = router.lookup(&name.to_string())?;
                output.print(&lookup, || explain(&lookup))
            }
        }
    }
}

fn explain(lookup: &report::Lookup) -> String {
    let passed_over = lookup
        .unreachable
        .iter()
        .map(|prefix| format!("{prefix} matches, but has no usable next hop\n"));
    let verdict = match &lookup.route {
        None => format!("{} has no route", lookup.name),
        Some(route) => {
            let steered = route.steered.iter().cloned();
            let steered =
                steered.map(|hop| report::Hop { source: hop.source + ", steered", ..hop });
            let rows =
                route.hops.iter().cloned().chain(steered).map(|hop| {
                    [hop.face, hop.distance.to_string(), hop.source, or_dash(hop.anchor)]
                });
            let hops = table(["FACE", "DISTANCE", "SOURCE", "ANCHOR"], rows);
            let which = if route.multicast { "each but its sender" } else { "the first" };
            format!(
                "{} goes by its longest usable prefix, {}, to {which} of:\n{hops}",
                lookup.name, route.prefix
            )
        }
    };
    passed_over.chain([verdict]).collect()
}
