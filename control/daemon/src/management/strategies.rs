//! `strategy-choice`.

use oche_wire::management::strategy::{self, Strategy};
use oche_wire::management::{Parameters, dataset};

use super::reply::{Request, Step};
use super::routes::{Accepted, prefix};
use super::{Refusal, Sender};
use crate::rib::{Record, Rib};

pub(super) fn set(
    request: &Request,
    asked: &Parameters<'_>,
    sender: Sender,
) -> Result<Step, Refusal> {
    sender.must_be_privileged()?;
    let name = asked.strategy.ok_or_else(|| Refusal::missing("Strategy"))?;
    let (_, name) = Strategy::parse(name).map_err(|error| {
        Refusal::new(if error == strategy::Error::Unknown { 404 } else { 409 }, error.to_string())
    })?;
    let (prefix, strategy) = (prefix(asked)?, Some(name.as_name()));
    let body = Parameters { name: Some(prefix), strategy, ..Parameters::default() };
    Ok(request.accept(Record::choose(prefix, strategy), body))
}

pub(super) fn unset<'a>(asked: &Parameters<'a>, sender: Sender) -> Result<Accepted<'a>, Refusal> {
    sender.must_be_privileged()?;
    match prefix(asked)? {
        prefix if prefix.is_root() => Err(Refusal::new(400, "`/` always has a strategy")),
        prefix => Ok((
            Record::choose(prefix, None),
            Parameters { name: Some(prefix), ..Default::default() },
        )),
    }
}

pub(super) fn list(rib: &Rib) -> Vec<u8> {
    rib.strategies()
        .flat_map(|(prefix, it)| dataset::strategy_choice(prefix, it.as_name()))
        .collect()
}
