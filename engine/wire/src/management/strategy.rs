//! Strategies, and the names that NFD gives them: `/localhost/nfd/strategy/asf/v=5/max-timeouts~5`.

use super::PREFIX;
use crate::{Component, Name, NameBuf};

/// How a version was written before typed components: this byte, and then the number.
const VERSION_MARKER: u8 = 0xfd;

/// A strategy's rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// The best-ranked next hop.
    #[default]
    BestRoute,
    /// Every next hop.
    Multicast,
    /// The one that last answered, or else every one.
    Access,
    /// Adaptive SRTT-based Forwarding: the one that answers soonest.
    Asf,
}

impl Kind {
    const ALL: [Self; 4] = [Self::BestRoute, Self::Multicast, Self::Access, Self::Asf];

    /// Its word, and its version in NFD 24.07. As there, that serves a request for an older one.
    fn word_and_version(self) -> (&'static str, u64) {
        match self {
            Self::BestRoute => ("best-route", 5),
            Self::Multicast => ("multicast", 5),
            Self::Access => ("access", 1),
            Self::Asf => ("asf", 5),
        }
    }

    /// Its name, with no parameters.
    pub fn to_name(self) -> NameBuf {
        let (word, version) = self.word_and_version();
        top().child(word).numbered_child(Component::VERSION, version)
    }
}

/// `/localhost/nfd/strategy`.
pub fn top() -> NameBuf {
    PREFIX.to_buf().child("strategy")
}

/// For how long a pending Interest is not forwarded again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Suppression {
    /// After it was first forwarded.
    pub initial_ms: u32,
    /// The most that this grows to.
    pub max_ms: u32,
    /// What it grows by, each time.
    pub multiplier: f32,
}

impl Suppression {
    /// That of all strategies but access.
    pub const DEFAULT: Self = Self { initial_ms: 10, max_ms: 250, multiplier: 2.0 };
}

/// A strategy, with its parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Strategy {
    /// Its rules.
    pub kind: Kind,
    /// How it holds retransmissions back.
    pub suppression: Suppression,
    /// The time between ASF's probes.
    pub probing_interval_ms: u32,
    /// After so many timeouts in a row, ASF gives a next hop up.
    pub max_timeouts: u32,
}

/// Why a name is not that of a strategy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// There is no such strategy, or none of that version.
    #[error("oche has the strategies best-route, multicast, access and asf")]
    Unknown,
    /// This parameter, as a URI, is not the strategy's or has a bad value.
    #[error("the strategy cannot take the parameter {0}")]
    Parameter(String),
}

impl Strategy {
    /// It with NFD's defaults.
    pub const fn new(kind: Kind) -> Self {
        let suppression = match kind {
            Kind::Access => Suppression { initial_ms: 100, max_ms: 100, multiplier: 1.0 },
            _ => Suppression::DEFAULT,
        };
        Self { kind, suppression, probing_interval_ms: 60_000, max_timeouts: 3 }
    }

    /// Reads a name. Also returns it as it is to be shown, with the version that serves it.
    pub fn parse(name: Name<'_>) -> Result<(Self, NameBuf), Error> {
        let rest = name.strip_prefix(top().as_name()).ok_or(Error::Unknown)?;
        let mut rest = rest.components().peekable();
        let word = rest.next().map(Component::value);
        let is_named = |kind: &Kind| word == Some(kind.word_and_version().0.as_bytes());
        let kind = Kind::ALL.into_iter().find(is_named).ok_or(Error::Unknown)?;
        let asked = rest.next_if(|&it| version(it).is_some()).and_then(version);
        if asked > Some(kind.word_and_version().1) {
            return Err(Error::Unknown);
        }
        let (mut strategy, mut shown) = (Self::new(kind), kind.to_name());
        let fault = |parameter: &[u8]| {
            Error::Parameter(NameBuf::default().child(parameter).to_string().split_off(1))
        };
        for parameter in rest.map(Component::value) {
            strategy.set(parameter).ok_or_else(|| fault(parameter))?;
            shown = shown.child(parameter);
        }
        let Suppression { initial_ms, max_ms, .. } = strategy.suppression;
        match initial_ms <= max_ms {
            true => Ok((strategy, shown)),
            false => Err(fault(format!("retx-suppression-max~{max_ms}").as_bytes())),
        }
    }

    fn set(&mut self, parameter: &[u8]) -> Option<()> {
        let (key, value) = str::from_utf8(parameter).ok()?.split_once('~')?;
        let at_least = |least: u32| value.parse().ok().filter(|&number| number >= least);
        match (self.kind, key) {
            (Kind::Access, _) => return None,
            (_, "retx-suppression-initial") => self.suppression.initial_ms = at_least(1)?,
            (_, "retx-suppression-max") => self.suppression.max_ms = at_least(1)?,
            (_, "retx-suppression-multiplier") => {
                self.suppression.multiplier = value.parse().ok().filter(|&it| it >= 1.0)?;
            }
            (Kind::Asf, "probing-interval") => self.probing_interval_ms = at_least(1000)?,
            (Kind::Asf, "max-timeouts") => self.max_timeouts = at_least(0)?,
            _ => return None,
        }
        Some(())
    }
}

fn version(component: Component<'_>) -> Option<u64> {
    match (component.kind(), component.value()) {
        (Component::GENERIC, &[VERSION_MARKER, number]) => Some(number.into()),
        _ => component.number(Component::VERSION),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(rest: &str) -> Result<(Strategy, String), Error> {
        let name: NameBuf = format!("/localhost/nfd/strategy/{rest}").parse().unwrap();
        Strategy::parse(name.as_name()).map(|(strategy, shown)| (strategy, shown.to_string()))
    }

    #[test]
    fn a_name_gives_its_parameters_under_any_version_that_is_served() {
        for version in ["", "/v=5", "/%FD%04"] {
            let (strategy, shown) = parse(&format!("asf{version}/max-timeouts~5")).unwrap();
            assert_eq!(strategy, Strategy { max_timeouts: 5, ..Strategy::new(Kind::Asf) });
            assert_eq!(shown, "/localhost/nfd/strategy/asf/v=5/max-timeouts~5");
        }
    }

    #[test]
    fn what_nfd_refuses_is_refused() {
        for unknown in ["random", "access/v=2", "multicast/v=6"] {
            assert_eq!(parse(unknown), Err(Error::Unknown));
        }
        for bad in [
            "access/retx-suppression-max~200",
            "asf/probing-interval~999",
            "asf/max-timeouts~-1",
            "best-route/max-timeouts~1",
            "best-route/retx-suppression-max~5",
            "multicast/retx-suppression-multiplier~0.9",
            "multicast/retx-suppression-multiplier~NaN",
        ] {
            assert_eq!(parse(bad), Err(Error::Parameter(bad.split_once('/').unwrap().1.into())));
        }
    }
}
