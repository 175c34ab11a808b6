//! The strategy that each prefix has been given.

use oche_formats::routes;
use oche_wire::management::strategy::{self, Kind};
use oche_wire::tlv::Sink;
use oche_wire::{Name, NameBuf};

use super::classes::Sources;
use super::{Announce, Rib};

pub(super) struct Choice {
    pub kind: Kind,
    /// With its version and parameters.
    pub name: NameBuf,
}

impl Choice {
    pub fn named(name: Name<'_>) -> Result<Self, routes::Error> {
        let (strategy, name) = strategy::Strategy::parse(name)
            .map_err(|error| routes::Error::Route(error.to_string()))?;
        Ok(Self { kind: strategy.kind, name })
    }
}

impl Rib {
    /// Each prefix that has a strategy, and that one's name, beginning with `/`.
    pub fn strategies(&self) -> impl Iterator<Item = (Name<'_>, NameBuf)> {
        let unchosen = self.strategies.get(Name::ROOT).is_none();
        let chosen =
            self.strategies.under(Name::ROOT).map(|(prefix, it)| (prefix, it.name.clone()));
        unchosen.then(|| (Name::ROOT, Kind::BestRoute.to_name())).into_iter().chain(chosen)
    }

    /// Those as the engine reads them, if they have changed.
    pub fn take_choices(&mut self) -> Option<Vec<u8>> {
        std::mem::take(&mut self.has_new_choices).then(|| {
            let mut bytes = Vec::new();
            for (prefix, strategy) in self.strategies() {
                bytes.put_element(Name::KIND, prefix.as_bytes());
                bytes.put_element(Name::KIND, strategy.as_name().as_bytes());
            }
            bytes
        })
    }

    pub(super) fn kind(&self, name: Name<'_>) -> Kind {
        self.strategies.longest_match(name).map_or(Kind::BestRoute, |choice| choice.kind)
    }

    pub(super) fn choose(&mut self, top: Name<'_>, choice: Option<Choice>, announce: Announce<'_>) {
        let before = self.kind(top);
        self.strategies.set(top, choice);
        self.has_new_choices = true;
        self.stale.insert(top.to_buf());
        if self.kind(top) != before {
            let may_change = |sources: &Sources| sources.fixed.is_some() || sources.is_replicated;
            let has_any = self.classes.iter().any(|(sources, _)| may_change(sources));
            let under = self.under(top).take_while(|_| has_any);
            let found = under.filter(|&(_, class)| may_change(self.classes.sources(class)));
            let found: Vec<_> = found.map(|(prefix, _)| prefix.to_buf()).collect();
            found.iter().for_each(|prefix| self.update(prefix.as_name(), announce, |_| {}));
        }
    }
}
