//! The generator's side of a rig.

use std::num::NonZeroU32;
use std::sync::Arc;

use anyhow::{Context, Result};
use oche_generator::port::Any;
use oche_generator::{
    Consumer, Dialect, Expected, Generator, Keys, Link, Pattern, Payload, Producer, SENT_DISTANCE,
    Workload,
};
use oche_wire::{Distance, lp};

/// Eight bytes are the least that Data can be checked by.
pub(crate) const SMALL_CONTENT: usize = 8;

/// What a generator sends, and expects.
pub(crate) struct Traffic {
    pub workload: Arc<Workload>,
    /// The consumer's and the producer's.
    pub dialects: [Dialect; 2],
    pub labels: u32,
    /// Whether the forwarder takes part in hellos.
    pub greets: bool,
    /// What the producer must see.
    pub distance: Option<Distance>,
    pub content: usize,
    pub names: Option<NonZeroU32>,
}

impl Traffic {
    /// For a forwarder that passes labelled packets on as they are.
    pub fn plain(workload: Arc<Workload>, content: usize) -> Self {
        let dialect = Dialect::oche(lp::Plane::Dart, &workload);
        Self {
            workload,
            dialects: [dialect.clone(), dialect],
            labels: 0,
            greets: false,
            distance: Some(SENT_DISTANCE),
            content,
            names: None,
        }
    }

    /// A generator for each queue, given the queues of the consumer's port and of the producer's.
    pub fn generators(&self, [asking, answering]: [Vec<Any>; 2]) -> Result<Vec<Generator<Any>>> {
        let links = self.links(asking, 0)?.into_iter().zip(self.links(answering, 1)?);
        let (payload, workload) = (Payload::new(self.content)?, &self.workload);
        let expected =
            Expected { workload: Some(workload.clone()), outlet: None, distance: self.distance };
        let generator = |(asking, answering)| {
            let mut consumer = Consumer::new(asking, workload.clone(), Some(payload.clone()))?;
            consumer.use_labels(self.labels);
            consumer.follow(&[Pattern { names: self.names, ..Pattern::plain(workload.count()) }]);
            let producer = Producer::new(answering, payload.clone(), expected.clone());
            Ok(Generator::new(consumer, vec![producer]))
        };
        links.map(generator).collect()
    }

    fn links(&self, queues: Vec<Any>, end: usize) -> Result<Vec<Link<Any>>> {
        let mut queues = queues.into_iter();
        let port = queues.next().context("the forwarder has no queue")?;
        let mut first = Link::new(port, self.dialects[end].clone());
        if self.greets {
            first.greet(Keys::new([oche_lab::key().0]))?;
        }
        let others: Vec<_> = queues.map(|port| first.beside(port)).collect();
        Ok([first].into_iter().chain(others).collect())
    }
}
