//! What is found of one method.

use oche_tables::consert::Size;
use serde::Serialize;

/// One method's results. A figure that means nothing for it is `None`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Method {
    /// A fixed name, for scripts.
    pub method: String,
    /// A name for people.
    pub title: String,
    /// Whether it is never wrong.
    pub exact: bool,
    /// Entries, as the paper counts them.
    pub entries: Option<usize>,
    /// The entries that are a `#`.
    pub wildcards: Option<usize>,
    /// The sets S_v.
    pub exceptions: Option<usize>,
    /// The trie's nodes.
    pub nodes: Option<usize>,
    /// All that a lookup reads.
    pub bytes: Option<usize>,
    /// That, over the prefixes that went in.
    pub bytes_per_prefix: Option<f64>,
    /// From the parsed routes to the table.
    pub build_ms: f64,
    /// Millions of names a second, as the median of the repeats.
    pub mpps: Option<f64>,
    /// That over the baseline's, in turns.
    pub ratio: Option<f64>,
    /// The names whose answers were compared with the baseline's.
    pub names_checked: usize,
    /// Those that got a hop that their prefix does not have.
    pub wrong_answers: usize,
    /// The least `mpps` of the repeats.
    pub mpps_low: Option<f64>,
    /// The greatest.
    pub mpps_high: Option<f64>,
    /// The least `ratio` of the repeats.
    pub ratio_low: Option<f64>,
    /// The greatest.
    pub ratio_high: Option<f64>,
    /// Its rate with more and more threads, if that was measured.
    pub scaling: Vec<Scaling>,
}

/// Several threads that share one table.
#[derive(Clone, Debug, Serialize)]
pub struct Scaling {
    /// How many.
    pub threads: usize,
    /// Their millions of names a second, together.
    pub mpps: f64,
}

impl Method {
    pub(super) const COLUMNS: [&str; 18] = [
        "method",
        "title",
        "exact",
        "entries",
        "wildcards",
        "exceptions",
        "nodes",
        "bytes",
        "bytes_per_prefix",
        "build_ms",
        "mpps",
        "ratio",
        "names_checked",
        "wrong_answers",
        "mpps_low",
        "mpps_high",
        "ratio_low",
        "ratio_high",
    ];

    pub(super) fn new(method: &str, title: &str, build_ms: f64, bytes: Option<usize>) -> Self {
        let (method, title) = (method.into(), title.into());
        Self { method, title, exact: true, build_ms, bytes, ..Self::default() }
    }

    pub(super) fn counted(self, size: Size) -> Self {
        let [entries, wildcards, exceptions, nodes] =
            [size.entries, size.wildcards, size.exceptions, size.nodes].map(Some);
        Self { entries, wildcards, exceptions, nodes, ..self }
    }
}
