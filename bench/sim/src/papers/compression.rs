//! How many prefixes CONSERT removes. This one needs no network.

use oche_tables::Builder;
use oche_tables::generate::{Expansion, Popularity};

use super::grid::Grid;
use super::{Experiment, Finding, Setup, Verdict};
use crate::Error;

pub(super) fn consert(setup: &Setup<'_>) -> Result<Finding, Error> {
    let series = [
        ("Skewed next hops", (Popularity::Skewed, 1)),
        ("Uniform next hops", (Popularity::Uniform, 1)),
        ("Sets of next hops", (Popularity::Skewed, 3)),
    ];
    let sizes = ("Prefixes", setup.pick(&[1e4, 1e5, 1e6][..], &[1e4]));
    let grid = Grid::run(setup, &series, sizes, |(popularity, most), size, seed| {
        let expansion = Expansion::new().popularity(popularity).most_per_prefix(most).seed(seed);
        let file = expansion.generate(size as usize);
        let table = Builder::new()
            .seed(seed)
            .build(file.iter().map(|route| (route.prefix, route.hops as u32)));
        table.map(|table| table.stats()).map_err(|error| Error(error.to_string()))
    })?;
    let removed = grid.plot("Prefixes removed (%)", |stats| {
        100.0 * (1.0 - stats.entries as f64 / stats.prefixes as f64)
    });
    let exceptions = grid.plot("Exceptions for each 100 prefixes", |stats| {
        100.0 * stats.exceptions as f64 / stats.prefixes as f64
    });
    let [skewed, uniform, sets] = [0, 1, 2].map(|series| removed.last(series));
    Ok(Finding {
        experiment: Experiment::Consert,
        claim: "CONSERT removes many prefixes, and most when next hops are skewed",
        source: "CONSERT paper, section 5",
        paper: "45% with skewed next hops, 18% with uniform ones, 31% with sets of them",
        ours: format!(
            "{skewed:.0}% (the generator is fitted to this one), {uniform:.0}% and {sets:.0}%"
        ),
        verdict: Verdict::of(
            skewed > uniform && sets.min(uniform) > 0.0,
            &[(skewed, 45.0), (uniform, 18.0), (sets, 31.0)],
        ),
        method: "Tables are grown from made-up hosts by the paper's method. Its text gives no parameters, \
                 so the generator's were inferred from its tables, and one of them from the 45% itself: \
                 that figure is no independent check. The paper drew its sets from a real table, and ours \
                 are made up. The paper's count leaves out the exceptions that an exact lookup needs \
                 beside a wildcard.",
        plots: vec![
            removed
                .beside("skewed", &[(1e5, 45.07), (1e6, 45.14)])
                .beside("uniform", &[(1e6, 18.23)])
                .beside("sets", &[(1e5, 31.05), (1e6, 31.92)]),
            exceptions,
        ],
    })
}
