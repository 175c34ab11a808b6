//! What the consumers ask for, and what the producers answer.

use std::num::NonZeroU32;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use oche_generator::{Pattern, Payload, Refusals, Workload};
use oche_wire::NameBuf;
use oche_wire::lp::NackReason;

use crate::workload::Routes;

/// A consumer keeps four bytes for each.
const MOST_NAMES: u32 = 100_000_000;
const MOST_SIZES: usize = 64;

/// What can be said of all Interests, or of one pattern's.
#[derive(Args, Clone, Default)]
struct Asking {
    /// Ask for this many names, again and again [default: no name repeats]
    #[arg(long, value_name = "N", value_parser = names)]
    names: Option<NonZeroU32>,
    /// Set CanBePrefix. Producers then answer with a longer name
    #[arg(long)]
    can_be_prefix: bool,
    /// Set MustBeFresh
    #[arg(long)]
    must_be_fresh: bool,
    /// The InterestLifetime [default: none, which is 4,000]
    #[arg(long, value_name = "MS")]
    lifetime: Option<u64>,
}

/// One `--pattern`.
#[derive(Clone)]
struct Kind {
    /// Without one, it is the table's prefixes.
    prefix: Option<NameBuf>,
    weight: NonZeroU32,
    asking: Asking,
}

#[derive(Clone, Copy, ValueEnum)]
enum Reason {
    Congestion,
    Duplicate,
    NoRoute,
}

#[derive(Args)]
pub struct Traffic {
    #[command(flatten)]
    routes: Routes,
    /// Ask for names under this one prefix, in place of a table's
    #[arg(long, value_name = "NAME", conflicts_with = "routes")]
    prefix: Option<NameBuf>,
    /// One of several kinds of Interest: a prefix or `table`, and any of weight=N, names=N,
    /// can_be_prefix, must_be_fresh and lifetime=MS
    #[arg(long, value_name = "NAME[,OPTION]..", conflicts_with = "prefix")]
    pattern: Vec<Kind>,
    /// Draw a table's prefixes by Zipf's law with this exponent [default: each in turn, shuffled]
    #[arg(long, value_name = "S", value_parser = within(0.0, 10.0))]
    zipf: Option<f64>,
    #[command(flatten)]
    asking: Asking,
    /// Bytes of content in each Data, or a mix of sizes with their weights
    #[arg(long, default_value = "8", value_name = "BYTES[:WEIGHT],..", value_delimiter = ',', value_parser = size)]
    size: Vec<(usize, NonZeroU32)>,
    /// The Data's FreshnessPeriod [default: none]
    #[arg(long, value_name = "MS")]
    freshness: Option<u64>,
    /// The fraction of Interests that producers answer with a Nack
    #[arg(long, default_value = "0", requires = "producer", value_name = "F", value_parser = within(0.0, 1.0))]
    nack: f64,
    /// What those say
    #[arg(long, default_value = "no-route", requires = "nack", value_name = "REASON")]
    nack_reason: Reason,
    /// The fraction of Interests that producers drop
    #[arg(long, default_value = "0", requires = "producer", value_name = "F", value_parser = within(0.0, 1.0))]
    drop: f64,
}

/// All the patterns' draws, and the patterns.
pub type Drawn = (Arc<Workload>, Vec<Pattern>);

impl Traffic {
    /// Each pattern's prefixes.
    pub fn prefixes(&self, progress: &dyn Fn(&str)) -> Result<Vec<Workload>> {
        let kinds = self.kinds();
        let has_table = kinds.iter().any(|kind| kind.prefix.is_none());
        ensure!(has_table || self.routes.routes.is_none(), "--routes needs `--pattern table`");
        let table = has_table.then(|| self.routes.load(progress)).transpose()?;
        let prefixes = kinds.iter().map(|kind| match (&kind.prefix, &table) {
            (None, Some(table)) => Workload::new(table),
            (prefix, _) => Workload::single(prefix.clone().unwrap_or_default().as_name()),
        });
        prefixes.collect()
    }

    /// What a producer registers: `/` stands for a table.
    pub fn registered(&self) -> Vec<NameBuf> {
        self.kinds().into_iter().map(|kind| kind.prefix.unwrap_or_default()).collect()
    }

    pub fn draw(&self, mut prefixes: Vec<Workload>) -> Result<Drawn> {
        for each in prefixes.iter_mut().filter(|each| each.count() > 1) {
            if let Some(exponent) = self.zipf {
                *each = each.zipf(exponent)?;
            }
        }
        let (workload, ranges) = Workload::join(&prefixes)?;
        let all = &self.asking;
        let patterns = self.kinds().into_iter().zip(ranges).map(|(kind, draws)| Pattern {
            draws,
            weight: kind.weight,
            names: kind.asking.names.or(all.names),
            can_be_prefix: kind.asking.can_be_prefix || all.can_be_prefix,
            must_be_fresh: kind.asking.must_be_fresh || all.must_be_fresh,
            lifetime_ms: kind.asking.lifetime.or(all.lifetime),
        });
        Ok((Arc::new(workload), patterns.collect()))
    }

    pub fn payload(&self) -> Result<Payload> {
        ensure!(self.size.len() <= MOST_SIZES, "--size takes at most {MOST_SIZES} sizes");
        let mut payload = Payload::mixed(&self.size, self.freshness)?;
        let mut askings = self.pattern.iter().map(|kind| &kind.asking).chain([&self.asking]);
        payload.is_extended = askings.any(|asking| asking.can_be_prefix);
        Ok(payload)
    }

    pub fn refusals(&self) -> Result<Refusals> {
        ensure!(self.nack + self.drop <= 1.0, "--nack and --drop add up to more than 1");
        let reason = match self.nack_reason {
            Reason::Congestion => NackReason::Congestion,
            Reason::Duplicate => NackReason::Duplicate,
            Reason::NoRoute => NackReason::NoRoute,
        };
        Ok(Refusals { nack: self.nack, reason, drop: self.drop })
    }

    fn kinds(&self) -> Vec<Kind> {
        match &self.pattern[..] {
            [] => vec![Kind::of(self.prefix.clone())],
            given => given.into(),
        }
    }
}

impl Kind {
    fn of(prefix: Option<NameBuf>) -> Self {
        Self { prefix, weight: NonZeroU32::MIN, asking: Asking::default() }
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut parts = text.split(',');
        let prefix = parts.next().filter(|&first| first != "table").map(NameBuf::from_str);
        let mut kind = Self::of(prefix.transpose().map_err(|error| error.to_string())?);
        for option in parts {
            match option.replace('-', "_").split_once('=') {
                Some(("weight", number)) => kind.weight = weight(number)?,
                Some(("names", number)) => kind.asking.names = Some(names(number)?),
                Some(("lifetime", time)) => {
                    let time = time.parse().map_err(|_| "a lifetime is in whole milliseconds")?;
                    kind.asking.lifetime = Some(time);
                }
                _ if option.replace('-', "_") == "can_be_prefix" => {
                    kind.asking.can_be_prefix = true
                }
                _ if option.replace('-', "_") == "must_be_fresh" => {
                    kind.asking.must_be_fresh = true
                }
                _ => {
                    return Err(format!(
                        "`{option}` is not one of weight=N, names=N, can_be_prefix, must_be_fresh \
                         and lifetime=MS"
                    ));
                }
            }
        }
        Ok(kind)
    }
}

fn names(text: &str) -> Result<NonZeroU32, &'static str> {
    let count = text.parse().ok().filter(|count: &NonZeroU32| count.get() <= MOST_NAMES);
    count.ok_or("give from 1 to 100,000,000 names")
}

fn weight(text: &str) -> Result<NonZeroU32, &'static str> {
    text.parse().map_err(|_| "a weight is a whole number, at least 1")
}

fn size(text: &str) -> Result<(usize, NonZeroU32), &'static str> {
    let (bytes, share) = text.split_once(':').unwrap_or((text, "1"));
    let bytes = bytes.parse().ok().filter(|bytes| (8..=8800).contains(bytes));
    Ok((bytes.ok_or("a size is from 8 to 8800 bytes")?, weight(share)?))
}

pub fn within(least: f64, most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| (least..=most).contains(number));
        number.ok_or_else(|| format!("give a number from {least} to {most}"))
    }
}
