//! One router: a protocol, control's tables and an engine, wired as in the real one.

use std::sync::Arc;

use oche_control::Tables;
use oche_routing::{Adara, Change, Config, Discovery, Protocol, Time};
use oche_tables::snapshot::Names;
use oche_wire::{AnchorId, Name, NameBuf};
use rand::Rng;

use crate::baselines::{Aodv, Flooding, Ndn};
use crate::clock::Alarm;
use crate::engine::{Engine, Shipped, Size, Snapshot};
use crate::plan::PREFIX_COMPONENTS;
use crate::wires::PRODUCER;
use crate::{Plan, Random, Routing, Scenario};

/// Control's tables, and the snapshot that the engine has of them.
pub(crate) struct Published {
    pub tables: Tables,
    snapshot: Option<Snapshot>,
    is_stale: bool,
}

impl Published {
    pub fn learn(&mut self, change: Change<'_>) {
        self.tables.learn(change);
        self.is_stale = true;
    }

    /// Only a packet can tell one snapshot from the next, so none is compiled until one comes.
    pub fn snapshot(&mut self) -> &Snapshot {
        const VALID: &str = "control publishes valid snapshots, and a name table first";
        if std::mem::take(&mut self.is_stale)
            && let Some(publication) = self.tables.publish()
        {
            let next = match publication.names.map(|image| Names::open(image).expect(VALID)) {
                Some(names) => Snapshot::open(Arc::new(names), &publication.routes),
                None => self.snapshot.as_ref().expect(VALID).update(&publication.routes),
            };
            self.snapshot = Some(next.expect(VALID));
        }
        self.snapshot.as_ref().expect(VALID)
    }
}

pub(crate) struct Router {
    pub id: AnchorId,
    pub protocol: Option<Box<dyn Protocol>>,
    pub published: Published,
    pub engine: Box<dyn Engine>,
    pub control: Alarm,
    pub timers: Alarm,
    /// Whether a measured Interest has reached it.
    pub is_used: bool,
}

impl Router {
    /// It is named as it would be in a lab, so ties between routes fall the same way.
    pub fn new(
        name: &str,
        scenario: &Scenario,
        plan: &Plan,
        size: Size,
        secrets: &mut Random,
    ) -> Self {
        let name = NameBuf::default().child("lab").child(name);
        let id = AnchorId::of(name.as_name());
        let second_anchors = !scenario.nearest_only;
        let config = Config { second_anchors, ..Config::new(id, secrets.random(), false) };
        let discovery = Discovery {
            components: PREFIX_COMPONENTS,
            idle: scenario.route_idle,
            ..Discovery::default()
        };
        let protocol: Option<Box<dyn Protocol>> = match scenario.routing {
            Routing::Dcr => Some(Box::new(oche_routing::Router::dcr(Time::ZERO, config))),
            Routing::Lscr => Some(Box::new(oche_routing::Router::lscr(Time::ZERO, config))),
            Routing::Adara => Some(Box::new(Adara::new(config, discovery))),
            Routing::Flooding => Some(Box::new(Flooding::new(id))),
            Routing::Aodv => Some(Box::new(Aodv::new(id, discovery))),
            Routing::Static => None,
        };
        let (tables, seed) = (Tables::new(id, secrets.random()), secrets.random());
        Self {
            id,
            protocol,
            published: Published { tables, snapshot: None, is_stale: true },
            engine: match Shipped::new(name, scenario, plan, size, seed) {
                Some(shipped) => Box::new(shipped),
                None => Box::new(Ndn::new(scenario)),
            },
            control: Alarm::default(),
            timers: Alarm::default(),
            is_used: false,
        }
    }

    /// Registers a producer, before the run.
    pub fn serve(&mut self, prefix: Name<'_>) {
        self.published.tables.serve(PRODUCER, prefix, true);
        if let Some(protocol) = &mut self.protocol {
            protocol.announce(Time::ZERO, prefix);
        }
    }
}
