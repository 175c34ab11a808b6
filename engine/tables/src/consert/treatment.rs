//! The three ways to compress prefixes that have several next hops (§3.2).

use std::fmt;

use ahash::AHashMap;
use oche_wire::Name;

use crate::route_file::RouteFile;

/// What a compressed table must keep of a prefix's list of hops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Treatment {
    /// The whole list, in its order. Only this one loses nothing.
    #[default]
    Atomic,
    /// The best hop, which is the first. If every hop of the list states a distance, as `core:3`
    /// does, it is any of those with the least.
    Best,
    /// Any one of the hops.
    AnyOf,
}

impl fmt::Display for Treatment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Atomic => "atomic",
            Self::Best => "best",
            Self::AnyOf => "any",
        })
    }
}

/// A route file under a [`Treatment`]: the answers that are right for each prefix.
#[derive(Clone, Debug)]
pub struct Choices<'a> {
    file: &'a RouteFile,
    /// For each of the file's lists, indexes into `answers`.
    accepted: Vec<Vec<u32>>,
    answers: Vec<String>,
}

impl<'a> Choices<'a> {
    /// Applies a treatment to each route.
    pub fn new(file: &'a RouteFile, treatment: Treatment) -> Self {
        let (mut numbers, mut answers) = (AHashMap::new(), Vec::new());
        let mut number = |answer: String| {
            *numbers.entry(answer).or_insert_with_key(|answer: &String| {
                answers.push(answer.clone());
                answers.len() as u32 - 1
            })
        };
        let accepted = file.hop_lists().iter().map(|list| match treatment {
            Treatment::Atomic => vec![number(list.join(","))],
            Treatment::Best => best(list).into_iter().map(&mut number).collect(),
            Treatment::AnyOf => list.iter().cloned().map(&mut number).collect(),
        });
        Self { file, accepted: accepted.collect(), answers }
    }

    /// Each prefix, with the indexes of the [answers](Choices::answers) that it accepts.
    pub fn routes(&self) -> impl ExactSizeIterator<Item = (Name<'a>, &[u32])> + Clone {
        self.file.iter().map(|route| (route.prefix, &self.accepted[route.hops][..]))
    }

    /// What a lookup's value stands for: one hop, or for [`Treatment::Atomic`] a list with commas.
    pub fn answers(&self) -> &[String] {
        &self.answers
    }
}

fn best(list: &[String]) -> Vec<String> {
    let distance = |hop: &String| hop.split(':').nth(1)?.parse::<u64>().ok();
    // One hop without a distance makes this `None`.
    match list.iter().map(distance).min().flatten() {
        Some(least) => list.iter().filter(|hop| distance(hop) == Some(least)).cloned().collect(),
        None => list[..1].to_vec(),
    }
}
