//! Routers in memory, each linked to every other.

use std::collections::VecDeque;

use oche_forward::{Millis, Peer, Settings};
use oche_tables::snapshot::Hop;
use oche_wire::{AnchorId, FaceId};

use crate::router::*;

/// On every router, face `n + 1` leads to router `n`, and then come applications.
pub const ROUTERS: u32 = 6;
pub const CONSUMER: u32 = ROUTERS + 1;
pub const PRODUCER: u32 = ROUTERS + 2;
pub const APPS: u32 = 6;

pub fn anchor(router: u32) -> AnchorId {
    AnchorId::of(name(&format!("/r{router}")).as_name())
}

/// A hop through one router to an anchor.
pub fn via(router: u32, distance: u16, to: u32) -> Hop {
    hop(router + 1, distance, anchor(to))
}

pub fn local(face: u32, at: u32) -> Hop {
    hop(face, 0, anchor(at))
}

pub fn tree(branches: &[Hop]) -> Vec<Hop> {
    [&[hop(FaceId::TREE.0, 0, AnchorId::UNKNOWN)], branches].concat()
}

pub struct Mesh {
    pub routers: Vec<Router>,
    /// Each packet that has crossed a link, and the router that sent it.
    pub crossed: Vec<(u32, Sent)>,
    /// How many of the next packets on links are lost.
    pub lose: usize,
}

impl Mesh {
    pub fn new(settings: &Settings, seed: u64) -> Self {
        let peers = [[Peer::Oche; ROUTERS as usize], [Peer::App; APPS as usize]].concat();
        let router = |index: u32| {
            let settings = Settings { router: name(&format!("/r{index}")), ..settings.clone() };
            Router::with(&peers, &[], settings, seed * 9 + u64::from(index))
        };
        let routers: Vec<_> = (0..ROUTERS).map(router).collect();
        for (router, (face, other)) in
            routers.iter().flat_map(|r| (1..).zip(&routers).map(move |o| (r, o)))
        {
            router.face(face).set_instance(other.shared.instance());
        }
        Self { routers, crossed: Vec::new(), lose: 0 }
    }

    /// Routers 0, 1 and 2 in a line, with a producer of `/p` at the last.
    pub fn line(settings: &Settings) -> Self {
        let mut mesh = Self::new(settings, 1);
        mesh.route(0, &[via(1, 2, 2)]);
        mesh.route(1, &[via(2, 1, 2)]);
        mesh.route(2, &[local(PRODUCER, 2)]);
        mesh
    }

    /// Gives a router its one route, for `/p`.
    pub fn route(&mut self, router: u32, hops: &[Hop]) {
        self.routers[router as usize].set_hops([("/p", hops.to_vec())]);
    }

    pub fn cut(&self, a: u32, b: u32) {
        self.routers[a as usize].face(b + 1).set_up(false);
        self.routers[b as usize].face(a + 1).set_up(false);
    }

    /// Gives a router a packet, and returns all that applications then get, and where.
    pub fn input(&mut self, at: u32, face: u32, bytes: &[u8]) -> Vec<(u32, Sent)> {
        let sent = self.routers[at as usize].input(face, bytes);
        self.carry(sent.into_iter().map(|sent| (at, sent)).collect())
    }

    #[track_caller]
    pub fn one(&mut self, at: u32, face: u32, bytes: &[u8]) -> (u32, Sent) {
        let [got] = self.input(at, face, bytes).try_into().expect("exactly one packet arrives");
        got
    }

    pub fn wait(&mut self, time: Millis) -> Vec<(u32, Sent)> {
        let each = (0..).zip(&mut self.routers);
        let sent =
            each.flat_map(|(at, router)| router.wait(time).into_iter().map(move |s| (at, s)));
        let sent = sent.collect();
        self.carry(sent)
    }

    fn carry(&mut self, mut moving: VecDeque<(u32, Sent)>) -> Vec<(u32, Sent)> {
        let mut arrived = Vec::new();
        while let Some((at, sent)) = moving.pop_front() {
            if sent.face > ROUTERS {
                arrived.push((at, sent));
            } else if self.lose > 0 {
                self.lose -= 1;
            } else {
                let next = self.routers[sent.face as usize - 1].input(at + 1, &sent.bytes);
                moving.extend(next.into_iter().map(|next| (sent.face - 1, next)));
                self.crossed.push((at, sent));
            }
        }
        arrived.sort_by_key(|(at, sent)| (*at, sent.face));
        arrived
    }
}

/// Where packets arrived, as router and face.
pub fn places(arrived: &[(u32, Sent)]) -> Vec<(u32, u32)> {
    arrived.iter().map(|(at, sent)| (*at, sent.face)).collect()
}
