//! `faces/events`: a stream of numbered notifications.
//!
//! A subscriber asks for any fresh one, and then for each by its number. An Interest that must wait
//! is ended as a command and kept here, so that it does not keep its face from closing.

use std::collections::VecDeque;
use std::time::Duration;

use ahash::HashMap;
use oche_formats::message::FaceState;
use oche_wire::management::dataset::FaceEvent;
use oche_wire::{Component, NameBuf, management};

use super::faces;
use super::reply::{Request, Step};
use crate::clock::unix_ms;

/// How many are kept for subscribers that are behind.
const KEPT: usize = 4096;
const FRESH: Duration = Duration::from_secs(1);
/// One face's Interests that may wait. A newer one takes the oldest's place.
const WAITING: usize = 8;

struct Subscription {
    request: Request,
    /// The number that it wants, unless any will do.
    number: Option<u64>,
    expires: Duration,
}

pub(super) struct Events {
    /// Each with its time, from the one numbered `first`.
    kept: VecDeque<(Duration, Vec<u8>)>,
    first: u64,
    waiting: HashMap<u32, VecDeque<Subscription>>,
}

fn stream() -> NameBuf {
    management::PREFIX.to_buf().child("faces").child("events")
}

impl Events {
    /// Its numbers are beyond those of any control before it.
    pub fn new() -> Self {
        Self { kept: VecDeque::new(), first: unix_ms() * 1000, waiting: HashMap::default() }
    }

    pub fn subscribe(&mut self, request: &Request, now: Duration) -> Step {
        let (name, next) = (request.name.as_name(), self.first + self.kept.len() as u64);
        let number = match name.split_last().filter(|(stem, _)| *stem == stream().as_name()) {
            Some((_, last)) => Some(last.number(Component::SEQUENCE).unwrap_or(0)),
            None if name == stream().as_name() && request.can_be_prefix => None,
            None => return request.nack(),
        };
        let stale = self.kept.partition_point(|(time, _)| *time + FRESH <= now) as u64;
        match number.unwrap_or(self.first + stale) {
            // A subscriber then starts afresh.
            old if old < self.first => request.nack(),
            past if past < next => self.notification(request, past),
            _ => {
                let expires = now.saturating_add(Duration::from_millis(request.lifetime_ms));
                let waiting = self.waiting.entry(request.id.face).or_default();
                waiting.retain(|other| other.request.name != request.name);
                waiting.push_front(Subscription { request: request.clone(), number, expires });
                waiting.truncate(WAITING);
                Step::Reply(None)
            }
        }
    }

    /// Returns each subscriber's face, and its link packet.
    pub fn publish(
        &mut self,
        faces: [Option<&FaceState>; 2],
        now: Duration,
    ) -> Vec<(u32, Vec<u8>)> {
        let (event, face) = match faces {
            [None, Some(new)] => (FaceEvent::Created, new),
            [Some(old), None] => (FaceEvent::Destroyed, old),
            [Some(old), Some(new)] if old.is_up == new.is_up => return Vec::new(),
            [_, Some(new)] => (if new.is_up { FaceEvent::Up } else { FaceEvent::Down }, new),
            [None, None] => return Vec::new(),
        };
        if event == FaceEvent::Destroyed {
            self.waiting.remove(&face.id);
        }
        if self.kept.len() == KEPT {
            self.kept.pop_front();
            self.first += 1;
        }
        let (number, mut due) = (self.first + self.kept.len() as u64, Vec::new());
        self.kept.push_back((now, faces::outline(face).encode_event(event)));
        self.waiting.retain(|_, waiting| {
            let is_over =
                |it: &Subscription| it.expires <= now || it.number.is_none_or(|it| it == number);
            let (over, left): (VecDeque<_>, _) =
                std::mem::take(waiting).into_iter().partition(is_over);
            due.extend(over.into_iter().filter(|it| now < it.expires).map(|it| it.request));
            *waiting = left;
            !waiting.is_empty()
        });
        let packet = |request: Request| match self.notification(&request, number) {
            Step::Reply(packet) => Some((request.id.face, packet?)),
            _ => None,
        };
        due.into_iter().filter_map(packet).collect()
    }

    fn notification(&self, request: &Request, number: u64) -> Step {
        let name = stream().numbered_child(Component::SEQUENCE, number);
        request.data(name.as_name(), &self.kept[(number - self.first) as usize].1, None)
    }
}
