//! `strategy-choice`.

use std::sync::LazyLock;

use oche_wire::management::{self, Parameters, dataset};
use oche_wire::{Component, Name, NameBuf};

use super::routes::{Accepted, prefix};
use super::{Refusal, Sender};
use crate::rib::{Record, Rib, Strategy};

/// That of both strategies in NFD 24.07. As there, it also serves a request for an older one.
const VERSION: u64 = 5;

fn name_of(strategy: Strategy) -> Name<'static> {
    static NAMES: LazyLock<[NameBuf; 2]> = LazyLock::new(|| {
        ["best-route", "multicast"].map(|word| {
            let name = management::PREFIX.to_buf().child("strategy").child(word);
            name.numbered_child(Component::VERSION, VERSION)
        })
    });
    NAMES[usize::from(strategy == Strategy::Multicast)].as_name()
}

fn find(asked: Name<'_>) -> Result<Strategy, Refusal> {
    let unknown = || Refusal::new(404, "oche has the strategies best-route and multicast");
    let (strategy, rest) = [Strategy::BestRoute, Strategy::Multicast]
        .into_iter()
        .find_map(|each| Some((each, asked.strip_prefix(name_of(each).split_last()?.0)?)))
        .ok_or_else(unknown)?;
    let mut rest = rest.components();
    match (rest.next().map(|version| version.number(Component::VERSION)), rest.next()) {
        (None | Some(Some(..=VERSION)), None) => Ok(strategy),
        (Some(Some(..=VERSION)), Some(_)) => {
            Err(Refusal::new(409, "oche's strategies take no parameters"))
        }
        _ => Err(unknown()),
    }
}

pub(super) fn set<'a>(asked: &Parameters<'a>, sender: Sender) -> Result<Accepted<'a>, Refusal> {
    sender.must_be_privileged()?;
    let strategy = find(asked.strategy.ok_or_else(|| Refusal::missing("Strategy"))?)?;
    Ok(accept(prefix(asked)?, Some(strategy)))
}

pub(super) fn unset<'a>(asked: &Parameters<'a>, sender: Sender) -> Result<Accepted<'a>, Refusal> {
    sender.must_be_privileged()?;
    match prefix(asked)? {
        prefix if prefix.is_root() => Err(Refusal::new(400, "`/` always has a strategy")),
        prefix => Ok(accept(prefix, None)),
    }
}

pub(super) fn list(rib: &Rib) -> Vec<u8> {
    let choices = rib.strategies();
    choices.flat_map(|(prefix, each)| dataset::strategy_choice(prefix, name_of(each))).collect()
}

fn accept(prefix: Name<'_>, strategy: Option<Strategy>) -> Accepted<'_> {
    let body =
        Parameters { name: Some(prefix), strategy: strategy.map(name_of), ..Parameters::default() };
    (Record::Choose { prefix: prefix.as_bytes().into(), strategy }, body)
}
